"""Picking the points of a round, by the model's lower confidence bound.

Each point is the end of a short random search of its own on the model. The searches start at the
best point so far, and differ in how much they value uncertainty. So a round refines and explores.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_rcga._algorithms import variation
from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid.arithmetic import finite
from torch_rcga._algorithms.auto.hybrid.box import box_of, nearest_valid
from torch_rcga._algorithms.auto.hybrid.surrogate.model import GaussianProcess
from torch_rcga._core.context import Context
from torch_rcga._core.floats import as_float64
from torch_rcga._core.primitives import best_first
from torch_rcga._core.products import dot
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


def candidate_count(round_size: int) -> int:
    """Return how many points the model judges at once, in a round of that size."""
    return round_size * max(_MUTATIONS // round_size, _LEAST_MUTATIONS)


def promising_points(
    process: GaussianProcess, evaluated: Tensor, count: int, decoder: Decoder, context: Context
) -> Tensor:
    """Return `count` points `(runs, count, vars)` that differ from all the `evaluated` ones."""
    mutations = candidate_count(count) // count
    searches = torch.arange(count, device=evaluated.device)
    optimism = (searches + as_float64(context.uniform(count))) / count * _MOST_OPTIMISM
    optimism = optimism.repeat_interleave(mutations, dim=1)
    evaluated = decoder.snapped(evaluated)

    chosen = context.take(process.points, modelled_best_first(process)[:, :1]).expand(-1, count, -1)
    for _ in range(_STEPS):
        candidates = _mutated(chosen.repeat_interleave(mutations, dim=1), context)
        candidates[:, ::mutations] = chosen  # a search may also stay where it is
        candidates = decoder.snapped(candidates)
        bound = _penalised_lower_bound(process, candidates, optimism)
        bound = bound.masked_fill(_repeats(candidates, evaluated, context), math.inf)
        best_of_each = bound.unflatten(1, (count, mutations)).argmin(2)
        chosen = context.take(candidates, best_of_each + searches * mutations)
    return chosen


def modelled_best_first(process: GaussianProcess) -> Tensor:
    """Return the positions `(runs, m)` of the model's own points, as it ranks them."""
    return best_first(_penalised_lower_bound(process, process.points, optimism=0))


def _penalised_lower_bound(
    process: GaussianProcess, points: Tensor, optimism: Tensor | float
) -> Tensor:
    """Return `(runs, n)`: the cost's lower bound, plus a penalty for the constraints' excess.

    Args:
        optimism: `(runs, n)`, in standard deviations.
    """
    mean, deviation = process.predict(points)
    lower_bound = mean[:, 0] - optimism * deviation[:, 0]
    excess = mean[:, 1:].clamp(min=0).mT.contiguous().sum(2)
    return finite(lower_bound + _PENALTY * excess)


def _repeats(candidates: Tensor, evaluated: Tensor, context: Context) -> Tensor:
    """Return `(runs, n)`: which `candidates` equal an `evaluated` point, or an earlier one."""
    points = as_float64(torch.cat([evaluated, candidates], dim=1)) / box_of(context).width
    # Along a random direction, only equal points coincide. A stable sort puts the first one first.
    places = dot(points, as_float64(context.normal(1, points.shape[2])))[..., 0]
    places, order = places.sort(dim=1, stable=True)
    follows_its_equal = pad(places[:, 1:] == places[:, :-1], (1, 0))
    repeats = torch.empty_like(follows_its_equal).scatter_(1, order, follows_its_equal)
    return repeats[:, evaluated.shape[1] :]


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
