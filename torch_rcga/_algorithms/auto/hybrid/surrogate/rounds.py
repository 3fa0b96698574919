"""The rounds in which the surrogate model picks points.

Each point of a round is the end of a short random search of its own over the model's lower
confidence bound. The searches start at the best point, and differ in how much they value
uncertainty, so that a round both refines and explores.
"""

import math
from collections.abc import Generator

import torch
from torch import Tensor

from torch_rcga._algorithms import variation
from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid.arithmetic import MOST_CHOLESKY_ROWS, as_float64, finite
from torch_rcga._algorithms.auto.hybrid.box import box_of, nearest_valid
from torch_rcga._algorithms.auto.hybrid.surrogate import model
from torch_rcga._algorithms.interface import Feedback, Stage
from torch_rcga._core.context import Context
from torch_rcga._core.primitives import best_first
from torch_rcga._core.score import Score, Scored
from torch_rcga._space.decoder import Decoder

_FITTING_STEPS = tuned(2, "mixed")  # in each round
# The search for a point makes so many steps, each to the best of some mutations. The round's
# points share the mutations, but each has a least number.
_SEARCH_STEPS = tuned(4, "mixed")
_MUTATIONS = tuned(128, "mixed")
_LEAST_MUTATIONS = tuned(16, "mixed")
# A mutation changes each variable with a chance that is e^−u, for u uniform from 0 to the logarithm
# of the variables. A number's step is its range times a factor between these two.
_LONGEST_STEP = tuned(0.5, "mixed")
_SHORTEST_STEP = tuned(0.005, "mixed")
# The bound lies up to so many standard deviations below the mean.
_MOST_OPTIMISM = tuned(2.0, "mixed")
_LOG_OFFSET = tuned(0.3, "mixed")
_MODE = 0


def guided_points(
    known: Scored, rounds: tuple[int, ...], decoder: Decoder, context: Context
) -> Generator[Stage, Feedback, Scored]:
    """Yield a stage of each size in `rounds`, and return the `known` points with all of those."""
    hyperparameters = model.prior(context)
    for count in rounds:
        kept = best_first(known.score.key())[:, :MOST_CHOLESKY_ROWS]
        points = decoder.snapped(context.take(known.x, kept))
        values = _values_to_model(known.score.take(kept))
        process = model.GaussianProcess(points, values, hyperparameters, context)
        for _ in range(_FITTING_STEPS):
            hyperparameters = process.likelier_hyperparameters()
            process = model.GaussianProcess(points, values, hyperparameters, context)

        x = _promising_points(process, points, count, decoder, context)
        feedback = yield Stage(x, kind="explore")
        known = known.joined(Scored(x, feedback.score))
    return known


def _values_to_model(score: Score) -> Tensor:
    """Return `(runs, m)` for scores that are sorted, best first."""
    cost = as_float64(score.cost)
    m = cost.shape[1]
    if _MODE == 1:
        rank = (cost[:, None] < cost[..., None]).sum(2) + (cost[:, None] <= cost[..., None]).sum(2)
        return (rank / (2 * m) * 2 - 1).to(cost.dtype).erfinv()
    heights = (cost - cost[:, :1]) / (cost[:, m // 2, None] - cost[:, :1])
    return (finite(heights, 1e3) + _LOG_OFFSET).log()


def _promising_points(
    process: model.GaussianProcess, known: Tensor, count: int, decoder: Decoder, context: Context
) -> Tensor:
    """Return `count` points `(runs, count, vars)`, given the `known` ones, best first."""
    mutations = max(_MUTATIONS // count, _LEAST_MUTATIONS)
    strata = torch.arange(count, device=known.device)[:, None]
    optimism = (strata + as_float64(context.uniform(count, 1))) / count * _MOST_OPTIMISM

    chosen = known[:, :1].expand(-1, count, -1)
    for _ in range(_SEARCH_STEPS):
        candidates = _mutated(chosen.repeat_interleave(mutations, dim=1), context)
        candidates[:, ::mutations] = chosen
        candidates = decoder.snapped(candidates)
        mean, deviation = (each.unflatten(1, (count, -1)) for each in process.predict(candidates))
        bounds = finite(mean - optimism * deviation)
        is_known = (candidates[:, :, None] == known[:, None]).all(3).any(2)
        bounds = bounds.masked_fill(is_known.view_as(bounds), math.inf)
        chosen = context.take(candidates, bounds.argmin(2) + strata[:, 0] * mutations)
    return chosen


def _mutated(points: Tensor, context: Context) -> Tensor:
    """Return `points` `(runs, n, vars)` with a few or all variables changed, a little or much."""
    box, (n, size) = box_of(context), points.shape[1:]
    chance_draw, length_draw = as_float64(context.uniform(n, 2)).split(1, 2)
    changes = context.uniform(n, size) < (chance_draw * -math.log(size)).exp()
    length = (length_draw * math.log(_SHORTEST_STEP / _LONGEST_STEP)).exp() * _LONGEST_STEP
    moved = points + context.normal(n, size) * length * box.width
    moved = nearest_valid(variation.round_at_random(moved, context), context)
    moved = variation.with_other_options(moved, points, context)
    return torch.where(changes, moved, points)
