"""Whether to sample in opposite pairs.

A pair cancels the even part of the cost, which is noise to the search for a slope, but tells of
one direction only. That pays when the even part varies more than the odd one, which is when the
two ranks of a pair are correlated. Some generations are mirrored in any case, to find out.
"""

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.large_scale.state import Strategy

FIRST_CORRELATION = tuned(-0.5, "networks")
# Pairs are used above a correlation of 0; in fitting data above this one, as less noise in the
# weights is then worth some speed.
_THRESHOLD_IN_FITTING = tuned(-0.4, "networks")
_MIRRORED_EVERY = tuned(12, "networks")  # generations, at the least
_LEARNING_RATE = tuned(0.15, "networks")


def is_due(state: Strategy, fits_data: bool) -> Tensor:
    """Return `(runs, 1, 1)`: whether this generation's samples come in pairs."""
    pays = state.pair_correlation > (_THRESHOLD_IN_FITTING if fits_data else 0)
    return pays | (state.age % _MIRRORED_EVERY == _MIRRORED_EVERY - 1)


def updated_correlation(before: Tensor, mirrored: Tensor, weights: Tensor) -> Tensor:
    """Return the running correlation `(runs, 1, 1)` within pairs of `weights` `(runs, n, 1)`."""
    first, second = weights.chunk(2, dim=1)
    seen = 2 * (first[:, : second.shape[1]] * second).sum(1, keepdim=True)
    return torch.where(mirrored, before + _LEARNING_RATE * (seen - before), before)
