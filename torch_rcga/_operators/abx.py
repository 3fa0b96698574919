"""Average-bound crossover: Ling & Leung, equations (1) to (4)."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from torch_rcga._core.context import Context
from torch_rcga._core.settings import PerRun, Settings
from torch_rcga._operators.candidates import Slots
from torch_rcga._operators.protocols import stays_in_bounds


def blend(bound: Tensor, genes: Tensor, pull: Tensor, out: Tensor | None = None) -> Tensor:
    """Return bound·(1 − w) + genes·w for pull = 1 − w; exactly `genes` where the two agree."""
    return torch.sub(bound, genes, out=out).mul_(pull).add_(genes)


@dataclass(frozen=True)
class ABX(Settings):
    """Makes four candidates of two parents; the best two replace them.

    Args:
        w_a: 1 puts the second candidate at the parents' average, 0 at the centre of the box.
        w_b: 1 puts the third and fourth at the parents' larger and smaller genes, 0 at the
            bounds. Below 1 they favour the diagonal of the box, which harms most problems.
    """

    w_a: PerRun = 0.5
    w_b: PerRun = 1.0

    per_run: ClassVar = {"w_a": "[0, 1]", "w_b": "[0, 1]"}
    candidates: ClassVar[int] = 4
    _pulls_to_bounds: ClassVar[bool]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("_pulls_to_bounds", self.w_b != 1.0)

    @stays_in_bounds
    def __call__(self, first: Tensor, second: Tensor, context: Context) -> tuple[Tensor, ...]:
        """Return four candidates `(runs, pairs, vars)` of the parents `(runs, pairs, vars)`."""
        p_min, p_max = context.low, context.high
        centre, pull_a, pull_b = context.constant(self._pulls)
        slots = Slots(first, 4)
        out1, out2, out3, out4 = slots.outs

        o1 = torch.lerp(first, second, 0.5, out=out1)  # (1)
        o2 = blend(centre, o1, pull_a, out=out2)  # (2)
        o3 = torch.maximum(first, second, out=out3)  # (3) at w_b = 1
        o4 = torch.minimum(first, second, out=out4)  # (4) at w_b = 1
        if self._pulls_to_bounds:
            o3 = torch.clamp(blend(p_max, o3, pull_b), max=p_max, out=out3)  # (3)
            o4 = torch.clamp(blend(p_min, o4, pull_b), min=p_min, out=out4)  # (4)
        return slots.filled(o1, o2, o3, o4)

    def _pulls(self, context: Context) -> tuple[Tensor, Tensor, Tensor]:
        centre = (context.high + context.low) / 2
        return centre, 1 - context.setting(self.w_a), 1 - context.setting(self.w_b)
