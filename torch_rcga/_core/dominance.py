"""Sorting points of several objectives into fronts, as in NSGA-II (Deb et al., 2002).

A point *dominates* another if it breaks the constraints less, or else equally much and is no worse
in any objective and better in one. A point's *rank* is 0 if none dominates it, and otherwise one
more than the highest rank among those that do. The points of one rank are a *front*.

Everywhere, `cost` is `(runs, n, m)`, and `violation` is `(runs, n)` or None.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_rcga._core.primitives import best_first, ranks

_NO_CHAIN = -(2**13)  # a length that stays negative in every sum below, and inside int16


class Dominance(NamedTuple):
    """Who dominates whom, with the points in an order in which none dominates an earlier one.

    Attributes:
        order: `(runs, n)`, the points' own positions.
        dominates: `(runs, n, n)`, True at [run, i, j] if the ith of `order` dominates the jth.
        is_repeat: `(runs, n)`, True for those of `order` whose score an earlier point has.
    """

    order: Tensor
    dominates: Tensor
    is_repeat: Tensor

    @staticmethod
    def of(cost: Tensor, violation: Tensor | None) -> "Dominance":
        order, (leading, *others), is_repeat = _sorted_scores(cost, violation)
        number = (~is_repeat).cumsum(1).to(cost.dtype)  # equal scores have one number

        # An earlier point is no worse in the leading key, so that one needs no comparison.
        no_worse = others[0][:, :, None] <= others[0][:, None]
        for key in others[1:]:
            no_worse &= key[:, :, None] <= key[:, None]
        if violation is not None:
            no_worse |= leading[:, :, None] < leading[:, None]
        return Dominance(order, no_worse & (number[:, :, None] < number[:, None]), is_repeat)


def sorted_by(*keys: Tensor) -> Tensor:
    """Return the positions `(runs, n)` that sort by the first of the `keys`, ties by the next..."""
    order = best_first(keys[-1])
    for key in reversed(keys[:-1]):
        order = order.gather(1, best_first(key.gather(1, order)))
    return order


def places_of(order: Tensor) -> Tensor:
    """Return where each point stands in an `order` `(runs, n)`. Gathering by it undoes the sort."""
    places = torch.arange(order.shape[1], device=order.device).expand_as(order)
    return torch.empty_like(order).scatter_(1, order, places)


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


def repeats_an_earlier_score(cost: Tensor, violation: Tensor | None) -> Tensor:
    """Return a mask `(runs, n)`."""
    order, _, is_repeat = _sorted_scores(cost, violation)
    return is_repeat.gather(1, places_of(order))


def on_the_first_front(cost: Tensor, violation: Tensor | None) -> Tensor:
    """Return `(runs, n)`: which points have the rank 0. Of equal ones, only the first counts."""
    order, dominates, is_repeat = Dominance.of(cost, violation)
    return (~dominates.any(1) & ~is_repeat).gather(1, places_of(order))


def crowded_places(cost: Tensor, violation: Tensor | None) -> Tensor:
    """Return each point's place `(runs, n)`: by rank, and within a front the least crowded first.

    Points that repeat a score come last of all, as they add nothing to a front.
    """
    order, dominates, is_repeat = Dominance.of(cost, violation)
    last_rank = cost.shape[1] - 1  # with a repeat among them, no other point can have it
    rank = front_ranks(dominates).masked_fill(is_repeat, last_rank).gather(1, places_of(order))
    return ranks(rank.to(cost.dtype), -crowding_distances(cost, rank))


def front_ranks(dominates: Tensor) -> Tensor:
    """Return the ranks `(runs, n)`, given `Dominance.dominates` and in its order.

    A rank is the length of the longest chain of dominating points that ends at a point. Peeling
    off one front after another would take a number of steps that depends on the values. So the
    points go in about √n blocks instead: a chain enters a block once, and then stays inside it.
    """
    n = dominates.shape[1]
    width = math.isqrt(n - 1) + 1
    spare = -n % width
    edges = pad(dominates.to(torch.int16), (0, spare, 0, spare))
    inside = _longest_chains_inside_blocks(edges, width)

    rank = edges.new_zeros(len(edges), 0)
    for block, chains in enumerate(inside.unbind(1)):
        start = block * width
        if block:
            from_earlier_blocks = edges[:, :start, start : start + width]
            on_entry = (from_earlier_blocks * (rank + 1)[:, :, None]).amax(1)
            chains = on_entry[:, :, None] + chains
        rank = torch.cat([rank, chains.amax(1)], dim=1)
    return rank[:, :n].long()


def _longest_chains_inside_blocks(edges: Tensor, width: int) -> Tensor:
    """Return `(runs, blocks, width, width)`, the length from point i to point j of each block.

    This is the Floyd-Warshall algorithm, for longest paths.
    """
    by_block = edges.unflatten(2, (-1, width)).unflatten(1, (-1, width))
    # (i, j, runs, blocks): with the long dimensions last, a CPU can vectorise.
    own_edges = by_block.diagonal(dim1=1, dim2=3).permute(1, 2, 0, 3).contiguous()
    itself = torch.eye(width, dtype=torch.bool, device=edges.device)[:, :, None, None]
    length = own_edges.masked_fill((own_edges == 0) & ~itself, _NO_CHAIN)
    for via in range(1, width - 1):
        length = torch.maximum(length, length[:, via, None] + length[None, via])
    return length.permute(2, 3, 0, 1)


def crowding_distances(cost: Tensor, rank: Tensor) -> Tensor:
    """Return `(runs, n)`: the summed sides of the box between a point's neighbours on its front.

    Each side is a share of the front's extent in that objective, and infinite at its two ends. An
    objective in which the front has no extent does not count, except in a front of one point.
    """
    distance = torch.zeros_like(cost[..., 0])
    for objective in cost.unbind(2):
        order = sorted_by(rank.to(cost.dtype), objective)
        front, value = rank.gather(1, order), objective.gather(1, order)
        least, greatest = (
            value.scatter_reduce(1, front, value, end, include_self=False).gather(1, front)
            for end in ("amin", "amax")
        )
        gap = value.diff(dim=1).where(front.diff(dim=1) == 0, math.inf)
        side = pad(gap, (1, 0), value=math.inf) + pad(gap, (0, 1), value=math.inf)
        share = (side / (greatest - least)).where(greatest > least, 0)
        distance = distance + share.gather(1, places_of(order))
    front_sizes = torch.zeros_like(rank).scatter_add_(1, rank, torch.ones_like(rank))
    return distance.masked_fill(front_sizes.gather(1, rank) == 1, math.inf)
