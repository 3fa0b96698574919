"""Choosing the parents of each child from the archives."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned, untuned
from torch_rcga._algorithms.auto.fronts.archive import Archive, normalised
from torch_rcga._core.context import Context
from torch_rcga._core.score import Scored

# This share of the children have mates near their first parent on the front: each mate is the
# nearest of so many that are drawn. Near mates refine a part of the front, and far ones exchange
# what different parts have found.
_SHARE_WITH_NEAR_MATES = tuned(0.5, "fronts")
_CANDIDATES_FOR_A_MATE = untuned(8, "fronts")
# Under constraints, the share of the children whose parents come from the relaxed archive.
_SHARE_FROM_THE_RELAXED = untuned(0.25, "fronts")
_SHARE_FROM_THE_RELAXED_IF_INFEASIBLE = untuned(0.5, "fronts")


class Parents(NamedTuple):
    """Each child's first parent and three mates; all are `(runs, n, vars)`."""

    first: Tensor
    a: Tensor
    b: Tensor
    c: Tensor


def choose(
    archive: Archive, relaxed: Scored | None, pool_size: Tensor, n: int, context: Context
) -> Parents:
    """Return the parents of n children.

    Args:
        relaxed: The points of the relaxed archive, if there are constraints; see algorithm.py.
        pool_size: `(runs, 1)`, how many of an archive's first points may be parents.
    """
    points = archive.points
    # Each child's parents come from the `count` points that begin at `start`.
    count = pool_size.expand(-1, n)
    start = torch.zeros_like(count, dtype=torch.int64)
    if relaxed is not None:
        assert points.score.violation is not None
        is_feasible = points.score.violation[:, :1] == 0
        share = torch.where(
            is_feasible, _SHARE_FROM_THE_RELAXED, _SHARE_FROM_THE_RELAXED_IF_INFEASIBLE
        )
        from_the_relaxed = context.uniform(n) < share
        count = torch.where(from_the_relaxed, count.clamp(max=relaxed.x.shape[1]), count)
        start = from_the_relaxed * points.x.shape[1]
        points = points.joined(relaxed)

    def drawn(k: int) -> Tensor:
        """Return k positions for each child, `(runs, n, k)`, the earlier ones more often."""
        u = context.uniform(n, k)
        return start[..., None] + (u * u.sqrt() * count[..., None]).long()

    def scaled_costs(positions: Tensor) -> Tensor:
        cost = points.score.take(positions.flatten(1)).cost
        return normalised(cost, archive.scale).unflatten(1, (n, -1))

    first = drawn(1)
    origin, wants_near_mates = scaled_costs(first), context.uniform(n, 1) < _SHARE_WITH_NEAR_MATES
    family = [first]
    for _ in Parents._fields[1:]:
        candidates = drawn(_CANDIDATES_FOR_A_MATE)
        # Where all distances are 0 the first candidate wins, which is one at random.
        distance = (scaled_costs(candidates) - origin).abs().sum(3).nan_to_num()
        distance = distance.where(wants_near_mates, 0).masked_fill(
            candidates == family[-1], math.inf
        )
        family.append(candidates.gather(2, distance.argmin(2, keepdim=True)))
    return Parents(*(context.take(points.x, positions[..., 0]) for positions in family))
