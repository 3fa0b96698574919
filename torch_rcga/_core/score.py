"""How points compare: by constraint violation first, then by cost (Deb, 2000).

With several objectives, costs compare by dominance; see dominance.py.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_rcga._core.context import Context
from torch_rcga._core.dominance import crowded_places
from torch_rcga._core.primitives import cycled, finite_or_inf, ranks


class Score(NamedTuple):
    """Costs `(runs, n)` to be minimised, +inf where not finite, and any violations `(runs, n)`.

    With several objectives the costs are `(runs, n, m)`, and a point's are all finite or all +inf.
    `best` and `beats` are for one objective only.
    """

    cost: Tensor
    violation: Tensor | None = None

    @staticmethod
    def of(cost: Tensor, violation: Tensor | None) -> "Score":
        """Return scores by which a failed evaluation, or any cost not finite, ranks worst."""
        cost = worst = finite_or_inf(cost)
        if cost.ndim == 3:
            worst = cost.amax(2)
            cost = cost.where(worst[..., None] < math.inf, math.inf)
        if violation is None:
            return Score(cost)
        # Points without a finite cost rank behind all others, and by violation among themselves:
        # an objective is often undefined just where a constraint fails.
        cap = torch.finfo(cost.dtype).max / 4
        violation = violation.nan_to_num(cap, cap).clamp(max=cap)
        behind = cap * (3 - 1 / (1 + violation))  # from 2 to 3 times the cap
        return Score(cost, torch.where(worst < math.inf, violation, behind))

    @property
    def has_several_objectives(self) -> bool:
        return self.cost.ndim == 3

    def are_finite_and_least_violating(self) -> Tensor:
        """Return `(runs, n)`: the points of several objectives that may be on their run's front."""
        finite, violation = self.cost[..., 0] < math.inf, self.violation
        if violation is None:
            return finite
        return finite & (violation == violation.amin(1, keepdim=True))

    def reported_violation(self) -> Tensor:
        """Return `(runs, n)` for the user: 0 without constraints, +inf without a finite cost."""
        violation = torch.zeros_like(self.cost) if self.violation is None else self.violation
        return violation.where(self.cost < math.inf, math.inf)

    def key(self) -> Tensor:
        """Return `(runs, n)` numbers that order each run's points, the least being the best."""
        if self.has_several_objectives:
            return crowded_places(self.cost, self.violation)
        if self.violation is None:
            return self.cost
        return ranks(self.violation, self.cost)

    def best(self) -> tuple["Score", Tensor]:
        """Return each run's best score `(runs, 1)` and its position `(runs, 1)`."""
        if self.violation is None:
            cost, position = self.cost.min(1, keepdim=True)
            return Score(cost), position
        least = self.violation == self.violation.amin(1, keepdim=True)
        cost = self.cost.clamp(max=torch.finfo(self.cost.dtype).max)
        position = cost.where(least, math.inf).argmin(1, keepdim=True)
        return self.take(position), position

    def best_and_median(self, order: Tensor) -> "Score":
        """Return those two scores `(runs, 2)`, given the positions `order` from best to worst."""
        return self.take(order[:, :: order.shape[1] // 2][:, :2])

    def beats(self, other: "Score") -> Tensor:
        """Return where these scores are strictly better."""
        cheaper = self.cost < other.cost
        if self.violation is None or other.violation is None:
            return cheaper
        tied = self.violation == other.violation
        return torch.where(tied, cheaper, self.violation < other.violation)

    def take(self, positions: Tensor) -> "Score":
        """Return each run's scores at its `positions` `(runs, k)`."""
        violation = None if self.violation is None else self.violation.gather(1, positions)
        return Score(self.cost.gather(1, self._for_each_objective(positions)), violation)

    def part(self, columns: slice) -> "Score":
        violation = None if self.violation is None else self.violation[:, columns]
        return Score(self.cost[:, columns], violation)

    def put(self, positions: Tensor, other: "Score") -> "Score":
        cost = self.cost.scatter(1, self._for_each_objective(positions), other.cost)
        if self.violation is None or other.violation is None:
            return Score(cost)
        return Score(cost, self.violation.scatter(1, positions, other.violation))

    def joined(self, other: "Score") -> "Score":
        cost = torch.cat([self.cost, other.cost], dim=1)
        if self.violation is None or other.violation is None:
            return Score(cost)
        return Score(cost, torch.cat([self.violation, other.violation], dim=1))

    def where(self, keep: Tensor, other: "Score") -> "Score":
        """Return these scores where `keep` `(runs, n)` holds, and the `other` ones elsewhere."""
        cost = torch.where(self._for_each_objective(keep), self.cost, other.cost)
        if self.violation is None or other.violation is None:
            return Score(cost)
        return Score(cost, torch.where(keep, self.violation, other.violation))

    def _for_each_objective(self, by_point: Tensor) -> Tensor:
        if self.cost.ndim == 2:
            return by_point
        return by_point[..., None].expand(-1, -1, self.cost.shape[2])


class Scored(NamedTuple):
    """Points `(runs, n, vars)` with their scores."""

    x: Tensor
    score: Score

    def first(self) -> "Scored":
        """Return each run's first point `(runs, 1, vars)`, with its score."""
        return Scored(self.x[:, :1], self.score.part(slice(1)))

    def leading(self, count: int) -> "Scored":
        """Return a copy of each run's first `count` points, going round if it has fewer."""
        cost, violation = self.score
        violation = None if violation is None else cycled(violation, count)
        return Scored(cycled(self.x, count), Score(cycled(cost, count), violation))

    def take(self, positions: Tensor, context: Context) -> "Scored":
        """Return each run's points at its `positions` `(runs, k)`."""
        return Scored(context.take(self.x, positions), self.score.take(positions))

    def joined(self, other: "Scored") -> "Scored":
        return Scored(torch.cat([self.x, other.x], dim=1), self.score.joined(other.score))

    def where(self, keep: Tensor, other: "Scored") -> "Scored":
        x = torch.where(keep[..., None], self.x, other.x)
        return Scored(x, self.score.where(keep, other.score))


def best_run(cost: Tensor, violation: Tensor) -> int:
    """Return the row of the best of all runs' answers; both arguments are `(runs,)`."""
    return int(np.lexsort((cost.cpu().numpy(), violation.cpu().numpy()))[0])
