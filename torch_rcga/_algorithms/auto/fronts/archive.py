"""The best points so far, in order of how much each adds to the front.

That is measured by the additive ε-indicator: ε(j, i) is by how much point j would have to improve
in every objective to be as good as point i. It is 0 or less if j dominates i.

1. The points get a priority, as in IBEA (Zitzler & Künzli, 2004).
2. A point's *contribution* is the least ε(j, i) over the points j of higher priority. So of two
   near twins only one has a small contribution, and many points can be dropped in one step.
3. The points are sorted by violation, and then by contribution. So the first ones are well spread
   along the front, and the dominated ones come after all the others.
4. The best point in each objective is moved up, if it would otherwise be dropped.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import published, tuned, untuned
from torch_rcga._core.context import Context
from torch_rcga._core.dominance import repeats_an_earlier_score
from torch_rcga._core.extents import extent_without_outliers
from torch_rcga._core.floats import as_float64
from torch_rcga._core.primitives import cycled, places_of, sorted_by
from torch_rcga._core.score import Score, Scored

_KAPPA = published(0.05, "Zitzler & Künzli (2004)")
# A point may be the best in one objective by a hair, and very poor in the others. Such a point must
# not set the scales, so three rules keep it out. An end of the front is the best point by one
# objective plus this small multiple of the sum of all.
_WEIGHT_OF_THE_SUM_AT_AN_END = untuned(1e-3, "fronts")
# Any other point helps to set the scales only if it contributes more than this.
_LEAST_CONTRIBUTION_TO_SET_THE_SCALE = tuned(0.01, "fronts")
# And a few values that are over so many times the next one are left out.
_GAP_BEFORE_OUTLIERS = untuned(10, "fronts")

_EPSILON_RANGE = (-1, 2)  # within which exp(−ε/κ) stays an ordinary float32
_FAR_BEHIND = 1e9  # in scales; for the points that do not compete, and a limit for the others


class Archive(NamedTuple):
    points: Scored  # (runs, capacity, vars), best first; repeated if there are too few
    scale: Tensor  # (runs, 1, m), the front's extent in each objective, or 0 while it is not known


def first_scale(cost: Tensor) -> Tensor:
    """Return `(runs, 1, m)` for random points' costs `(runs, n, m)`: from the least to the median.

    If half of them are equally good, it reaches to the greatest. If all are, it is 0.
    """
    ordered = as_float64(cost).sort(dim=1).values
    finite_count = (ordered < math.inf).sum(1, keepdim=True)
    to_median, to_greatest = (
        ordered.gather(1, place) - ordered[:, :1]
        for place in (finite_count // 2, (finite_count - 1).clamp(min=0))
    )
    return _if_positive(to_median, _if_positive(to_greatest, torch.zeros_like(to_median)))


def select(
    candidates: Scored, judged_by: Score, scale: Tensor, capacity: int, context: Context
) -> tuple[Archive, Tensor]:
    """Return the archive of the best `candidates`, and all their positions from best to worst.

    Args:
        judged_by: Their scores, or other ones to sort them by.
        scale: That of the last archive.
    """
    is_repeat = repeats_an_earlier_score(*judged_by)
    competes = judged_by.are_finite_and_least_violating() & ~is_repeat
    cost, violation = as_float64(judged_by.cost), judged_by.violation
    above_the_ideal = cost - cost.where(competes[..., None], math.inf).amin(1, keepdim=True)

    def extent_of(points: Tensor) -> Tensor:
        return above_the_ideal.where(points[..., None], 0).amax(1, keepdim=True)

    scale = _if_positive(scale, extent_of(competes))
    scaled = normalised(above_the_ideal, scale).where(competes[..., None], _FAR_BEHIND)
    scaled = scaled.clamp(max=_FAR_BEHIND).float()
    total = scaled.sum(2)
    contribution = _contributions(scaled, total).where(competes, -math.inf)
    if violation is None:
        order = sorted_by(-contribution, total)
    else:
        order = sorted_by(violation.masked_fill(is_repeat, math.inf), -contribution, total)
    order = _with_the_bests_kept(order, (above_the_ideal == 0) & competes[..., None], capacity)

    on_the_front = above_the_ideal.where(contribution[..., None] > 0, 0)
    limit = extent_without_outliers(on_the_front, _GAP_BEFORE_OUTLIERS)
    extent = extent_of(contribution > _LEAST_CONTRIBUTION_TO_SET_THE_SCALE)
    # Under a scale that is far too large only one point contributes much, and `extent` is 0.
    # If the front is one point, `limit` is 0 too, and the scale stays.
    scale = _if_positive(extent.minimum(limit), _if_positive(limit, scale))
    return Archive(candidates.take(cycled(order, capacity), context), scale), order


def _with_the_bests_kept(order: Tensor, is_best: Tensor, capacity: int) -> Tensor:
    """Move up each objective's first point that `is_best` `(runs, n, m)`, until it has room."""
    place = places_of(order).float()
    bests = place[..., None].where(is_best, math.inf).argmin(1)
    last_safe_place = capacity - is_best.shape[2] - 0.5  # between two places, so that none ties
    return sorted_by(place.scatter(1, bests, place.gather(1, bests).clamp(max=last_safe_place)))


def normalised(cost: Tensor, scale: Tensor) -> Tensor:
    """Return `cost` `(runs, n, m)` over its `scale`; 0 for an objective that has none yet."""
    return as_float64(cost) / scale.where(scale > 0, math.inf)


def _contributions(scaled: Tensor, total: Tensor) -> Tensor:
    """Return `(runs, n)` for the `scaled` costs `(runs, n, m)`; +inf at the ends of the front."""
    first, *others = scaled.mT.contiguous().unbind(1)
    epsilon = first[:, None] - first[:, :, None]  # ε(j, i) at [run, i, j]
    for objective in others:
        epsilon = torch.maximum(epsilon, objective[:, None] - objective[:, :, None])

    ibea_penalty = epsilon.clamp(*_EPSILON_RANGE).mul_(-1 / _KAPPA).exp_().sum(2)
    ends = (scaled + _WEIGHT_OF_THE_SUM_AT_AN_END * total[..., None]).argmin(1)
    place = places_of(sorted_by(ibea_penalty, total)).scatter(1, ends, -1).float()
    lacks_priority = place[:, None] >= place[:, :, None]
    return epsilon.masked_fill_(lacks_priority, math.inf).amin(2)


def _if_positive(scale: Tensor, otherwise: Tensor) -> Tensor:
    return scale.where((scale > 0) & (scale < math.inf), otherwise)
