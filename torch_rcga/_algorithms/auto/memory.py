"""The memory of "auto": named tuples of tensors, each tensor with one row for each run.

The engine keeps them in one flat dict, under names such as "gaussian.mean".
"""

from collections.abc import Mapping
from typing import Any, TypeVar

import torch
from torch import Tensor

from torch_rcga._algorithms.interface import Memory
from torch_rcga._core.primitives import may_be_any

Part = TypeVar("Part", bound=tuple[Any, ...])


def packed(**parts: Any) -> Memory:
    """Return the named tuples as one flat dict. Fields that are None are left out."""
    return {
        f"{name}.{field}": value
        for name, part in parts.items()
        for field, value in zip(part._fields, part, strict=True)
        if value is not None
    }


def unpacked(memory: Memory, name: str, kind: type[Part]) -> Part:
    """Return the named tuple that was packed under `name`."""
    fields: tuple[str, ...] = kind._fields  # type: ignore[attr-defined]
    values: list[Any] = [memory.get(f"{name}.{field}") for field in fields]
    return kind(*values)


def names(parts: Mapping[str, Any]) -> list[str]:
    """Return the names that `packed` gives to parts of these classes."""
    return [f"{name}.{field}" for name, kind in parts.items() for field in kind._fields]


def select(runs: Tensor, first: Tensor, second: Tensor) -> Tensor:
    """Return `first` for the `runs` of a mask `(runs, 1)`, and `second` for the others."""
    return torch.where(runs if second.ndim == 2 else runs[..., None], first, second)


def select_part(runs: Tensor, first: Part, second: Part) -> Part:
    """Do the same for every field of two named tuples. It may return either of them itself."""
    if not may_be_any(runs):
        return second
    if not may_be_any(~runs):
        return first
    mask_by_ndim = {2: runs, 3: runs[..., None]}
    fields = [
        one if one is other else torch.where(mask_by_ndim[other.ndim], one, other)
        for one, other in zip(first, second, strict=True)
    ]
    return type(first)(*fields)
