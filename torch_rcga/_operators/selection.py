"""Selection: normalised geometric ranking (Joines & Houck, 1994) and tournaments."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from torch_rcga._core.checks import whole_number
from torch_rcga._core.context import Context
from torch_rcga._core.primitives import best_first, stored
from torch_rcga._core.settings import PerRun, Settings


@dataclass(frozen=True)
class GeometricRanking(Settings):
    """Picks rank r (1 is best) with probability q(1 − q)^(r − 1) / (1 − (1 − q)^pop)."""

    q: PerRun = 0.08

    per_run: ClassVar = {"q": "(0, 1]"}

    def __call__(self, cost: Tensor, context: Context) -> Tensor:
        """Return the positions `(runs, pop)` of the parents, given the costs `(runs, pop)`."""
        (ranks,) = context.ahead(self._ranks, cost.shape[1])
        return best_first(cost).gather(1, ranks)

    def _ranks(self, context: Context, size: int) -> tuple[Tensor]:
        # The inverse of the cumulative distribution, in closed form.
        log_miss, reach = context.constant(self._distribution, size)
        ranks = stored(torch.log1p(context.uniform(size) * reach) / log_miss)
        return (ranks.clamp_(0, size - 1).long(),)

    def _distribution(self, context: Context, size: int) -> tuple[Tensor, Tensor]:
        log_miss = torch.log1p(-context.setting(self.q)[..., 0])
        return log_miss, torch.expm1(size * log_miss)


@dataclass(frozen=True)
class Tournament(Settings):
    """Picks the best of `size` chromosomes, drawn with replacement."""

    size: int = 2

    def __post_init__(self) -> None:
        self._set("size", whole_number("size", self.size, 1))

    def __call__(self, cost: Tensor, context: Context) -> Tensor:
        """Return the positions `(runs, pop)` of the parents, given the costs `(runs, pop)`."""
        (entrants,) = context.ahead(self._entrants, cost.shape[1])
        winner = cost.gather(1, entrants.flatten(1)).view_as(entrants).argmin(2, keepdim=True)
        return entrants.gather(2, winner).squeeze(2)

    def _entrants(self, context: Context, pop_size: int) -> tuple[Tensor]:
        return (context.integers(pop_size, pop_size, self.size),)
