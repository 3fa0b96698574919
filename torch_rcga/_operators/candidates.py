"""A crossover's candidates in one tensor, so that the algorithm need not copy them to join them."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torch_rcga._core.primitives import is_eager_on_a_cpu

# For a candidate with fewer numbers, the copy costs less than making the views does. Not tuned.
_LEAST_NUMBERS = 1 << 14


class _Filled(tuple[Tensor, ...]):
    whole: Tensor


class Slots:
    """Room for `count` candidates like `parent` `(runs, pairs, vars)`, side by side.

    Attributes:
        outs: A view for each candidate, to pass as `out=`. All are None where that would not pay.
    """

    def __init__(self, parent: Tensor, count: int):
        self._whole: Tensor | None = None
        self.outs: Sequence[Tensor | None] = [None] * count
        is_large = parent.ndim == 3 and parent.numel() >= _LEAST_NUMBERS
        if is_large and is_eager_on_a_cpu(parent) and not torch.is_grad_enabled():
            runs, pairs, size = parent.shape
            self._whole = parent.new_empty(runs, count * pairs, size)
            self.outs = self._whole.chunk(count, dim=1)

    def filled(self, *candidates: Tensor) -> tuple[Tensor, ...]:
        """Return the `candidates`, which were written to the `outs`, for `joined_already`."""
        if self._whole is None:
            return candidates
        marked = _Filled(candidates)
        marked.whole = self._whole
        return marked


def joined_already(candidates: Sequence[Tensor]) -> Tensor | None:
    """Return the one tensor that holds the `candidates`, if they are from `Slots.filled`."""
    return candidates.whole if isinstance(candidates, _Filled) else None
