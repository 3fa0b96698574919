"""Picking the points of a round, by the model's lower confidence bound.

Each point is the end of a short random search of its own on the model. The searches start at the
best known point, and differ in how much they value uncertainty. So a round refines and explores.
"""

import math

import torch
from torch import Tensor

from torch_rcga._algorithms import variation
from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid.arithmetic import as_float64, finite
from torch_rcga._algorithms.auto.hybrid.box import box_of, nearest_valid
from torch_rcga._algorithms.auto.hybrid.surrogate.model import GaussianProcess
from torch_rcga._core.context import Context
from torch_rcga._core.primitives import best_first
from torch_rcga._space.decoder import Decoder

# A search makes so many steps, each to the best of some mutations. The round's searches share the
# mutations, but each has a least number.
_STEPS = tuned(4, "mixed")
_MUTATIONS = tuned(128, "mixed")
_LEAST_MUTATIONS = tuned(16, "mixed")
# A mutation moves a number by a share of its range, which is log-uniform between these two.
_LONGEST_MOVE = tuned(0.5, "mixed")
_SHORTEST_MOVE = tuned(0.005, "mixed")
# The bound lies between 0 and so many standard deviations below the mean.
_MOST_OPTIMISM = tuned(4.0, "mixed")
_PENALTY = tuned(5.0, "designs")  # for a predicted excess of 1, in the units of outputs.py


def promising_points(
    process: GaussianProcess, count: int, decoder: Decoder, context: Context
) -> Tensor:
    """Return the new points `(runs, count, vars)` of a round."""
    known, mutations = process.points, max(_MUTATIONS // count, _LEAST_MUTATIONS)
    searches = torch.arange(count, device=known.device)
    optimism = (searches + as_float64(context.uniform(count))) / count * _MOST_OPTIMISM
    optimism = optimism.repeat_interleave(mutations, dim=1)

    chosen = context.take(known, known_best_first(process)[:, :1]).expand(-1, count, -1)
    for _ in range(_STEPS):
        candidates = _mutated(chosen.repeat_interleave(mutations, dim=1), context)
        candidates[:, ::mutations] = chosen  # so that a step never makes it worse
        candidates = decoder.snapped(candidates)
        is_known = (candidates[:, :, None] == known[:, None]).all(3).any(2)
        merits = _merits(process, candidates, optimism).masked_fill(is_known, math.inf)
        best_of_each = merits.unflatten(1, (count, mutations)).argmin(2)
        chosen = context.take(candidates, best_of_each + searches * mutations)
    return chosen


def known_best_first(process: GaussianProcess) -> Tensor:
    """Return the positions `(runs, m)` of the known points, as the model ranks them."""
    return best_first(_merits(process, process.points, optimism=0))


def _merits(process: GaussianProcess, points: Tensor, optimism: Tensor | float) -> Tensor:
    """Return `(runs, n)`: the cost's lower bound, and a penalty for the constraints' excess.

    Args:
        optimism: `(runs, n)`, in standard deviations.
    """
    mean, deviation = process.predict(points)
    lower_bound = mean[:, 0] - optimism * deviation[:, 0]
    excess = mean[:, 1:].clamp(min=0).mT.contiguous().sum(2)
    return finite(lower_bound + _PENALTY * excess)


def _mutated(points: Tensor, context: Context) -> Tensor:
    """Return `points` `(runs, n, vars)` with a few or all variables changed, a little or much."""
    n, size = points.shape[1:]
    chance = _log_uniform(1 / size, 1, n, context)  # of each variable to change
    length = _log_uniform(_SHORTEST_MOVE, _LONGEST_MOVE, n, context) * box_of(context).width
    moved = variation.round_at_random(points + context.normal(n, size) * length, context)
    moved = variation.with_other_options(nearest_valid(moved, context), points, context)
    return torch.where(context.uniform(n, size) < chance, moved, points)


def _log_uniform(low: float, high: float, n: int, context: Context) -> Tensor:
    """Return `(runs, n, 1)` numbers from `low` to `high`."""
    return (as_float64(context.uniform(n, 1)) * math.log(high / low)).exp() * low
