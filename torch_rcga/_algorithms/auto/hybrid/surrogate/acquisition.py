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


def promising_points(
    process: GaussianProcess, known: Tensor, count: int, decoder: Decoder, context: Context
) -> Tensor:
    """Return new points `(runs, count, vars)`, given the `known` ones `(runs, m, vars)`, best first."""
    mutations = max(_MUTATIONS // count, _LEAST_MUTATIONS)
    searches = torch.arange(count, device=known.device)
    optimism = (searches[:, None] + as_float64(context.uniform(count, 1))) / count * _MOST_OPTIMISM

    chosen = known[:, :1].expand(-1, count, -1)
    for _ in range(_STEPS):
        candidates = _mutated(chosen.repeat_interleave(mutations, dim=1), context)
        candidates[:, ::mutations] = chosen
        candidates = decoder.snapped(candidates)
        mean, deviation = (each.unflatten(1, (count, -1)) for each in process.predict(candidates))
        is_known = (candidates[:, :, None] == known[:, None]).all(3).any(2).view_as(mean)
        bounds = finite(mean - optimism * deviation).masked_fill(is_known, math.inf)
        chosen = context.take(candidates, bounds.argmin(2) + searches * mutations)
    return chosen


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
