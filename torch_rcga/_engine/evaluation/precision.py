"""Whether the search's dtype can tell the costs apart. For the bounds, see setup/dtype.py.

The whole diagnosis is here, in the order in which it happens:

1. `score_first_population` sees how the first costs spread. A run whose float64 costs float32
   could not rank keeps them in float64 from then on, unless the user chose float32.
2. `ties_far_apart` looks at the last population for points that only rounding has tied.
3. `diagnose` gives the verdict from those two, which `Result.notes` puts into words.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._core.checks import warn
from torch_rcga._core.evaluation import Evaluation
from torch_rcga._core.floats import FEWEST_DISTINCT_VALUES, far_distance, largest_safe, spacing_at
from torch_rcga._core.primitives import may_be_any
from torch_rcga._core.score import Scored
from torch_rcga._engine.evaluation.scoring import scored, scored_with_dtype
from torch_rcga._engine.setup.search import Search

# Differences between costs, in spacings of their dtype.
_TIED_WITHIN = 2
_JUST_ABOVE_WITHIN = 4
_ROUNDING_SHOWS_WITHIN = 16

_FEWEST_EQUAL_COSTS = 4  # before they look like rounding
_FAR_SHARE_OF_RANGE = 0.002
_NEAR_UNDERFLOW = 1e-30  # of float32
_LARGEST_REAL_VIOLATION = 1e300  # `Score.of` puts points without a finite cost above this


class CostPrecision(NamedTuple):
    """What the first population showed of each run's costs.

    Attributes:
        spread: `(runs,)`, how far the better costs spread; inf if they show no sign of rounding.
        equal_in_float64: `(runs, 1)`, whether they were all equal before any rounding of ours.
        uses_float64: `(runs, 1)`, the runs that keep their scores in float64; None if none do.
    """

    spread: Tensor
    equal_in_float64: Tensor
    uses_float64: Tensor | None = None


class Diagnosis(NamedTuple):
    """The verdict on each run; all are `(runs,)`."""

    costs_tied: Tensor  # different points had costs that the dtype could not tell apart
    in_float32: Tensor  # float64 would have done better
    flat: Tensor  # the first points all had one cost, and no later one was better


def score_first_population(
    evaluation: Evaluation[Tensor], search: Search
) -> tuple[Evaluation[Tensor], CostPrecision]:
    """Return the record as `scoring.scored` does, and what it shows of the costs' precision."""
    uses_float64 = _runs_that_need_float64(evaluation, search)
    if uses_float64 is not None and not search.may_use_float64:
        warn(
            "float32 cannot tell these costs or constraint values apart, although they were given "
            "in float64; pass dtype=torch.float64, or leave dtype out."
        )
        uses_float64 = None
    scores = scored(evaluation, search, uses_float64)

    # Of several objectives the first stands for all, as a front's notes do not use these two.
    spread = _spread_if_rounded(_by_objective(scores.cost)[0])
    if scores.violation is not None:  # a search for any feasible point has one cost everywhere
        spread = spread.where(spread > 0, math.inf)
    given = _by_objective(evaluation.cost)[0]
    equal = (given == given[:, :1]).all(1, keepdim=True).to(search.device)
    return scores, CostPrecision(spread, equal & (given.dtype == torch.float64), uses_float64)


def ties_far_apart(population: Scored, best: Scored, width: Tensor) -> Tensor:
    """Return which runs `(runs,)` have points far from the best whose costs rounding has tied.

    Args:
        width: `(runs, 1, vars)`, the variables' ranges.
    """
    least = best.score.cost
    spacings_above = (population.score.cost - least) / spacing_at(least, least.dtype)
    tied = spacings_above.abs() <= _TIED_WITHIN
    if population.score.violation is not None:
        tied &= population.score.violation == 0
    # A true plateau has no value just above it.
    rounding_shows = ((spacings_above > 0) & (spacings_above <= _JUST_ABOVE_WITHIN)).any(1)
    if not may_be_any(rounding_shows):
        return rounding_shows

    distance = (population.x - best.x).abs_().mul_(tied[..., None]).amax(1)
    far = distance > far_distance(best.x, width, _FAR_SHARE_OF_RANGE)[:, 0]
    free_variables = (width[:, 0] > 0).sum(1)
    return rounding_shows & (2 * far.sum(1) > free_variables)


def diagnose(
    precision: CostPrecision | None, far_ties: Tensor | None, history: Tensor, dtype: torch.dtype
) -> Diagnosis:
    """Return the verdict on runs with this `history` `(runs, generations + 1)`.

    Args:
        precision: None for runs that have not started, or are from a checkpoint of version 1.
        far_ties: From `ties_far_apart`, for runs that have ended.
        dtype: That of the search.
    """
    last = history[:, -1]
    costs_tied = torch.zeros_like(last, dtype=torch.bool)
    in_float32 = torch.full_like(costs_tied, dtype == torch.float32)
    flat = torch.zeros_like(costs_tied)
    if precision is not None:
        spread = torch.maximum(precision.spread, history.amax(1) - history.amin(1))
        flat = spread == 0
        costs_tied = spread < FEWEST_DISTINCT_VALUES * spacing_at(last, history.dtype)
        in_float32 &= ~precision.equal_in_float64[:, 0]
        if precision.uses_float64 is not None:
            in_float32 &= ~precision.uses_float64[:, 0]
    if far_ties is not None:
        costs_tied |= far_ties
    return Diagnosis(costs_tied, in_float32, flat)


def _runs_that_need_float64(evaluation: Evaluation[Tensor], search: Search) -> Tensor | None:
    """Return which runs `(runs, 1)` of a first population float32 could not rank; None if none."""
    given = evaluation.cost, evaluation.constraints, evaluation.equalities, evaluation.excess
    given_in_64_bits = any(part is not None and part.dtype.itemsize == 8 for part in given)
    if search.dtype != torch.float32 or not given_in_64_bits or search.device.type == "meta":
        return None
    cost, constraints, equalities, excess = (None if part is None else part.cpu() for part in given)
    assert cost is not None
    on_the_cpu = Evaluation(cost, constraints, equalities, excess)  # MPS has no float64
    exact = scored_with_dtype(torch.float64, torch.device("cpu"), on_the_cpu, search)

    costs = _by_objective(exact.cost)
    lost = torch.stack([_lost_in_float32(cost) for cost in costs]).any(0)
    if exact.violation is not None:
        real = costs[0].isfinite() & (exact.violation < _LARGEST_REAL_VIOLATION)
        lost |= _lost_in_float32(exact.violation.where(real, math.nan))
    return lost.to(search.device) if lost.any() else None


def _by_objective(cost: Tensor) -> tuple[Tensor, ...]:
    """Return the costs `(runs, n)` of each objective, however many there are."""
    return (cost,) if cost.ndim == 2 else cost.unbind(2)


def _sorted_finite(values: Tensor) -> Tensor:
    """Return each run's `values` `(runs, n)` in order, with +inf for those that are not finite."""
    return values.where(values.isfinite(), math.inf).sort(dim=1).values


def _spread_of_best_quarter(ordered: Tensor) -> Tensor:
    """Return `(runs, 1)` how far the best quarter lies from the least, or else the next value."""
    least, count = ordered[:, :1], (ordered < math.inf).sum(1, keepdim=True)
    next_larger = ordered.where(ordered > least, math.inf).amin(1, keepdim=True)
    spread = torch.maximum(ordered.gather(1, count // 4), next_larger) - least
    return spread.nan_to_num(0, 0, 0)


def _lost_in_float32(values: Tensor) -> Tensor:
    """Return which runs `(runs, 1)` of float64 `values` `(runs, n)` float32 could not rank."""
    ordered = _sorted_finite(values)
    least, spread = ordered[:, :1], _spread_of_best_quarter(ordered)
    altered = (values.isfinite() & (values.float().double() != values)).any(1, keepdim=True)
    too_large = least.abs() + spread > largest_safe(torch.float32)
    too_close = spread < FEWEST_DISTINCT_VALUES * spacing_at(least, torch.float32)
    # Equal values lose nothing by rounding, unless they underflow.
    too_close &= (spread > 0) | (least.abs() < _NEAR_UNDERFLOW)
    return altered & (too_large | too_close)


def _spread_if_rounded(cost: Tensor) -> Tensor:
    """Return `(runs,)` how far the better costs `(runs, n)` spread; inf if no rounding shows."""
    ordered = _sorted_finite(cost)
    least, gaps = ordered[:, :1], ordered.diff(dim=1)
    tiny_gaps = (gaps > 0) & (gaps <= _ROUNDING_SHOWS_WITHIN * spacing_at(least, cost.dtype))
    all_equal = (cost == least).all(1, keepdim=True) & (cost.shape[1] >= _FEWEST_EQUAL_COSTS)
    rounding_shows = tiny_gaps.any(1, keepdim=True) | all_equal
    return _spread_of_best_quarter(ordered).where(rounding_shows, math.inf)[:, 0]
