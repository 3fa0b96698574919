"""Under noise the lowest cost seen is mostly luck, so the answer is picked on fresh evaluations.

Three candidates are evaluated a few times each: the present answer, the Gaussian's mean and the
elite. The mean averages many samples, and is usually far better than any of them (Arnold & Beyer,
2002), so it need only win most comparisons. The elite may be lucky, and must win them all.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid.arithmetic import finite, interpolate
from torch_rcga._algorithms.auto.memory import select
from torch_rcga._core.context import Context
from torch_rcga._core.floats import as_float64
from torch_rcga._core.score import Score

_REPEATS = tuned(3, "everyday")
_NOISE_LEARNING_RATE = tuned(0.3, "everyday")

_CANDIDATES = 3
POINTS = _CANDIDATES * _REPEATS


class Reevaluation(NamedTuple):
    answer: Tensor  # (runs, 1, vars)
    noise: Tensor  # (runs, 2): the usual range of one point's costs, at the mean and at the elite


def begin(best: Tensor) -> Reevaluation:
    return Reevaluation(best, as_float64(best).new_zeros(len(best), 2))


def noise_at_the_mean(state: Reevaluation) -> Tensor:
    return state.noise[:, :1]


def noise_at_the_elite(state: Reevaluation) -> Tensor:
    return state.noise[:, 1:]


def points_to_reevaluate(
    answer: Tensor, mean: Tensor, elite: Tensor, n: int, context: Context
) -> Tensor:
    """Return `(runs, n, vars)`: the three candidates in turn, and the answer first.

    Args:
        answer, mean, elite: `(runs, 1, vars)`.
        n: At least `POINTS`.
    """
    candidates = torch.cat([answer, mean, elite], dim=1)
    # A new answer would come too late, so the last points all go into the mean of the present one.
    is_last_generation = context.at(context.generation + 1).progress >= 1
    candidates = torch.where(is_last_generation, answer, candidates)
    return candidates.repeat(1, math.ceil(n / _CANDIDATES), 1)[:, :n]


def pick_answer(state: Reevaluation, points: Tensor, score: Score) -> Reevaluation:
    """Return the answer and the noise once the `points_to_reevaluate` have their scores."""
    repeats = points.shape[1] // _CANDIDATES
    score = score.part(slice(repeats * _CANDIDATES))
    costs = as_float64(score.cost).unflatten(1, (repeats, _CANDIDATES))
    keys = as_float64(score.key()).unflatten(1, (repeats, _CANDIDATES))

    mean_wins, elite_wins = _winners(keys, failed=costs == math.inf)
    answer, mean, elite = points[:, :1], points[:, 1:2], points[:, 2:3]
    answer = select(elite_wins, elite, select(mean_wins, mean, answer))
    # A range grows with the number of costs, so it is always that of the same number.
    return Reevaluation(answer, _updated_noise(state.noise, costs[:, :_REPEATS, 1:]))


def _winners(keys: Tensor, failed: Tensor) -> tuple[Tensor, Tensor]:
    """Return `(runs, 1)` whether the mean beats the answer, and whether the elite beats both.

    An evaluation that `failed` counts neither for its point nor against it. Both arguments are
    `(runs, repeats, candidates)`.
    """
    keys = keys.masked_fill(failed, math.nan)  # which makes every comparison false
    answer, mean, elite = keys.unbind(2)
    answer_always_failed, mean_always_failed, _ = failed.all(1).split(1, 1)
    mean_won = _count_pairs(mean[..., None] <= answer[:, None])
    mean_lost = _count_pairs(mean[..., None] > answer[:, None])
    mean_wins = (mean_won > mean_lost) | (answer_always_failed & ~mean_always_failed)

    elite_lost = _count_pairs(elite[..., None] >= keys[..., :2].flatten(1)[:, None])
    elite_mostly_failed = failed[..., 2:].sum(1) * 2 > keys.shape[1]
    return mean_wins, (elite_lost == 0) & ~elite_mostly_failed


def _count_pairs(comparisons: Tensor) -> Tensor:
    return comparisons.sum((1, 2))[:, None]


def _updated_noise(noise: Tensor, costs: Tensor) -> Tensor:
    """Return `Reevaluation.noise` after the `costs` `(runs, repeats, 2)`, if two did not fail."""
    valid = costs < math.inf
    ranges = costs.where(valid, -math.inf).amax(1) - costs.amin(1)
    return interpolate(noise, finite(ranges).where(valid.sum(1) > 1, noise), _NOISE_LEARNING_RATE)
