"""The best points so far, in order of how much each adds to the front.

That is measured by the additive ε-indicator: ε(j, i) is by how much point j would have to improve
in every objective to be as good as point i. It is 0 or less if j dominates i.

1. The points get a priority, as in IBEA (Zitzler & Künzli, 2004).
2. A point's *contribution* is the least ε(j, i) over the points j of higher priority. So of two
   near twins only one has a small contribution, and many points can be dropped in one step.
3. The points are sorted by violation, and then by contribution. Any number of the first ones are
   well spread along the front, and the dominated ones come after all the others.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import published, tuned, untuned
from torch_rcga._core.context import Context
from torch_rcga._core.dominance import repeats_an_earlier_score
from torch_rcga._core.primitives import cycled, places_of, sorted_by
from torch_rcga._core.score import Score, Scored

_KAPPA = published(0.05, "Zitzler & Künzli (2004)")
# A point may be the best in one objective by a hair, and very poor in the others. Such a point must
# not set the scales. So an end of the front is the best point once the other objectives count for
# this much, and of the other points only those with this contribution count.
_WEIGHT_OF_THE_OTHERS_AT_AN_END = untuned(1e-3, "fronts")
_LEAST_CONTRIBUTION_TO_SET_THE_SCALE = tuned(0.01, "fronts")

_EPSILON_RANGE = (-1, 2)  # within which exp(−ε/κ) stays an ordinary float32
_FAR_BEHIND = 1e9  # in scales; for the points that do not compete, and a limit for the others


class Archive(NamedTuple):
    points: Scored  # (runs, capacity, vars), best first; repeated if there are too few
    scale: Tensor  # (runs, 1, m), the front's extent in each objective, as far as it is known


def first_scale(cost: Tensor) -> Tensor:
    """Return `(runs, 1, m)` for random points' costs `(runs, n, m)`: from the least to the median.

    If half of them are equally good, it reaches to the greatest. If all are, it is 1.
    """
    ordered = cost.sort(dim=1).values
    finite_count = (ordered < math.inf).sum(1, keepdim=True)
    to_median, to_greatest = (
        ordered.gather(1, place) - ordered[:, :1]
        for place in (finite_count // 2, (finite_count - 1).clamp(min=0))
    )
    return _if_positive(to_median, _if_positive(to_greatest, torch.ones_like(to_median)))


def of_the_best(
    candidates: Scored, judged_by: Score, scale: Tensor, capacity: int, context: Context
) -> tuple[Archive, Tensor]:
    """Return the archive of the best `candidates`, and all their positions from best to worst.

    Args:
        judged_by: Their scores, or other ones to sort them by.
        scale: That of the last archive.
    """
    cost, violation = judged_by
    is_repeat = repeats_an_earlier_score(cost, violation)
    competes = (cost[..., 0] < math.inf) & ~is_repeat
    if violation is not None:
        violation = violation.masked_fill(is_repeat, math.inf)
        competes &= violation == violation.amin(1, keepdim=True)

    ideal = cost.where(competes[..., None], math.inf).amin(1, keepdim=True)
    scaled = ((cost - ideal) / scale).where(competes[..., None], _FAR_BEHIND)
    scaled = scaled.clamp(max=_FAR_BEHIND).float()
    total = scaled.sum(2)
    contribution = _contributions(scaled, total).where(competes, -math.inf)
    keys = [-contribution, total] if violation is None else [violation, -contribution, total]
    order = sorted_by(*keys)

    sets_the_scale = contribution[..., None] > _LEAST_CONTRIBUTION_TO_SET_THE_SCALE
    extent = cost.where(sets_the_scale, -math.inf).amax(1, keepdim=True) - ideal
    points = candidates.take(cycled(order, capacity), context)
    return Archive(points, _if_positive(extent, scale)), order


def _contributions(scaled: Tensor, total: Tensor) -> Tensor:
    """Return `(runs, n)` for the `scaled` costs `(runs, n, m)`; +inf at the ends of the front."""
    first, *others = scaled.mT.contiguous().unbind(1)
    epsilon = first[:, None] - first[:, :, None]  # ε(j, i) at [run, i, j]
    for objective in others:
        epsilon = torch.maximum(epsilon, objective[:, None] - objective[:, :, None])

    ibea_penalty = epsilon.clamp(*_EPSILON_RANGE).mul_(-1 / _KAPPA).exp_().sum(2)
    ends = (scaled + _WEIGHT_OF_THE_OTHERS_AT_AN_END * total[..., None]).argmin(1)
    place = places_of(sorted_by(ibea_penalty, total)).scatter(1, ends, -1).float()
    lacks_priority = place[:, None] >= place[:, :, None]
    return epsilon.masked_fill_(lacks_priority, math.inf).amin(2)


def _if_positive(scale: Tensor, otherwise: Tensor) -> Tensor:
    return scale.where((scale > 0) & (scale < math.inf), otherwise)
