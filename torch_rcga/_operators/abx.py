"""Average-bound crossover: Ling & Leung, equations (1) to (4)."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from torch_rcga._core.batch import Batch
from torch_rcga._core.context import Context
from torch_rcga._core.settings import PerRun, Settings, per_run


def _blend(bound: Tensor, pull: Tensor, parents: Tensor, out: Tensor | None = None) -> Tensor:
    """Return bound·(1 − w) + parents·w for pull = 1 − w, exactly `parents` where the two agree."""
    return torch.sub(bound, parents, out=out).mul_(pull).add_(parents)


@dataclass(frozen=True)
class ABX(Settings):
    """Makes four candidates of two parents; the best two replace them.

    Args:
        w_a: 1 puts the second candidate at the parents' average, 0 at the centre of the box.
        w_b: 1 puts the third and fourth at the parents' larger and smaller genes, 0 at the
            bounds. Below 1 they favour the diagonal of the box, which harms most problems.
    """

    w_a: PerRun = per_run(0.5, "[0, 1]")
    w_b: PerRun = per_run(1.0, "[0, 1]")

    candidates: ClassVar[int] = 4
    _pulls_to_bounds: ClassVar[bool]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("_pulls_to_bounds", self.w_b != 1.0)

    def __call__(self, first: Tensor, second: Tensor, context: Context) -> tuple[Tensor, ...]:
        """Return four candidates `(runs, pairs, vars)` of the parents `(runs, pairs, vars)`."""
        return self._together(first, second, context).chunk(4, dim=1)

    def _together(self, p1: Tensor, p2: Tensor, context: Context) -> Tensor:
        """Return the candidates as one tensor `(runs, 4 × pairs, vars)`, inside the bounds."""
        p_min, p_max = context.low, context.high
        centre, pull_a, pull_b = context._batch.constant(self._constants)
        runs, pairs, size = p1.shape
        # Eagerly each is written straight to its place; the compiler does that by itself.
        whole = None if torch.compiler.is_compiling() else p1.new_empty(runs, 4 * pairs, size)
        out = [None] * 4 if whole is None else whole.split_with_sizes([pairs] * 4, dim=1)

        o1 = torch.lerp(p1, p2, 0.5, out=out[0])  # (1)
        o2 = _blend(centre, pull_a, o1, out=out[1])  # (2)
        o3 = torch.maximum(p1, p2, out=out[2])  # (3) for w_b = 1
        o4 = torch.minimum(p1, p2, out=out[3])  # (4) for w_b = 1
        if self._pulls_to_bounds:
            o3 = torch.minimum(_blend(p_max, pull_b, o3), p_max, out=out[2])  # (3)
            o4 = torch.maximum(_blend(p_min, pull_b, o4), p_min, out=out[3])  # (4)
        return torch.cat([o1, o2, o3, o4], dim=1) if whole is None else whole

    def _constants(self, batch: Batch) -> tuple[Tensor, Tensor, Tensor]:
        centre = (batch.high + batch.low) / 2
        return centre, 1 - batch.setting(self.w_a), 1 - batch.setting(self.w_b)
