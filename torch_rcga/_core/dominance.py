"""Sorting points of several objectives into fronts, as in NSGA-II (Deb et al., 2002).

A point *dominates* another if it breaks the constraints less, or else equally much and is no worse
in any objective and better in one. A point's *rank* is 0 if none dominates it, and otherwise one
more than the highest rank among those that do. The points of one rank are a *front*.

Everywhere, `cost` is `(runs, n, m)`, and `violation` is `(runs, n)` or None.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_rcga._core.chains import longest_chains
from torch_rcga._core.floats import as_float64
from torch_rcga._core.mps import scattered
from torch_rcga._core.primitives import places_of, ranks, sorted_by


def repeats_an_earlier_score(cost: Tensor, violation: Tensor | None) -> Tensor:
    """Return `(runs, n)`: True where an earlier point has the same costs and violation."""
    order, _, is_repeat = _sorted_scores(cost, violation)
    return is_repeat.gather(1, places_of(order))


def front_ranks(cost: Tensor, violation: Tensor | None) -> tuple[Tensor, Tensor]:
    """Return each point's rank, and whether it repeats an earlier score; both are `(runs, n)`.

    Once the scores are sorted, a point can dominate only later ones. It does so if it also comes
    first by each further objective. So a rank is the length of a chain that rises in all of those.
    """
    order, keys, is_repeat = _sorted_scores(cost, violation)
    if violation is None:
        places = [places_of(sorted_by(objective)) for objective in keys[1:]]
    else:  # the less violating point comes first by every objective, and so dominates
        places = [places_of(sorted_by(keys[0], objective)) for objective in keys[2:]]
    # A repeat is not dominated by the equal point before it, though it comes after it in a chain.
    rank = longest_chains(places, may_go_on=~is_repeat) - is_repeat.long()
    unsorted = places_of(order)
    return rank.gather(1, unsorted), is_repeat.gather(1, unsorted)


def crowding_distances(cost: Tensor, rank: Tensor) -> Tensor:
    """Return `(runs, n)`: the summed sides of the box between a point's neighbours on its front.

    Each side is a share of the front's extent in that objective, and infinite at its two ends. An
    objective in which the front has no extent does not count, except in a front of one point.
    """
    distance = as_float64(torch.zeros_like(cost[..., 0]))
    for objective in cost.unbind(2):
        order = sorted_by(rank.float(), objective)
        front, value = rank.gather(1, order), as_float64(objective.gather(1, order))
        least, greatest = (
            scattered(value, front, value, end, include_self=False).gather(1, front)
            for end in ("amin", "amax")
        )
        gap = value.diff(dim=1).where(front.diff(dim=1) == 0, math.inf)
        side = pad(gap, (1, 0), value=math.inf) + pad(gap, (0, 1), value=math.inf)
        share = (side / (greatest - least)).where(greatest > least, 0)
        distance = distance.scatter_add(1, order, share)
    front_sizes = torch.zeros_like(rank).scatter_add_(1, rank, torch.ones_like(rank))
    return distance.masked_fill(front_sizes.gather(1, rank) == 1, math.inf)


def crowded_places(cost: Tensor, violation: Tensor | None) -> Tensor:
    """Return each point's place `(runs, n)`: by rank, and within a front the least crowded first.

    Points that repeat a score come last of all, as they add nothing to a front.
    """
    rank, is_repeat = front_ranks(cost, violation)
    last_rank = cost.shape[1] - 1  # with a repeat among them, no other point can have it
    rank = rank.masked_fill(is_repeat, last_rank)
    return ranks(rank.float(), -crowding_distances(cost, rank).float())


def _sorted_scores(cost: Tensor, violation: Tensor | None) -> tuple[Tensor, list[Tensor], Tensor]:
    """Sort by the violation and then by each objective, so that equal scores are neighbours.

    Returns:
        The order, each of those keys in that order, and which points equal the one before.
    """
    keys = list(cost.unbind(2)) if violation is None else [violation, *cost.unbind(2)]
    order = sorted_by(*keys)
    keys = [key.gather(1, order) for key in keys]
    differs = torch.stack([key != key.roll(1, dims=1) for key in keys]).any(0)
    is_first = torch.arange(order.shape[1], device=order.device) == 0
    return order, keys, ~(differs | is_first)
