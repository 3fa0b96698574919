"""Settings that take one number, or one for each run."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self, TypeAlias

import numpy as np
from torch import Tensor

from torch_rcga._core.checks import real_number

PerRun: TypeAlias = float | Sequence[float] | np.ndarray | Tensor


def per_run(default: float, interval: str) -> Any:
    """Declare a field of a `Settings` class that may differ per run."""
    return field(default=default, metadata={"interval": interval})


def checked_per_run(name: str, value: Any, interval: str) -> float | tuple[float, ...]:
    if isinstance(value, Tensor | np.ndarray):
        value = value.tolist()
    if isinstance(value, Sequence) and not isinstance(value, str):
        if not value:
            raise ValueError(f"{name} is empty; give one number, or one for each run.")
        return tuple(real_number(f"{name}[{i}]", item, interval) for i, item in enumerate(value))
    return real_number(name, value, interval)


@dataclass(frozen=True)
class Settings:
    """Base of frozen dataclasses with `per_run` fields, which it checks and makes immutable."""

    def __post_init__(self) -> None:
        for spec in fields(self):
            if "interval" in spec.metadata:
                value = getattr(self, spec.name)
                self._set(spec.name, checked_per_run(spec.name, value, spec.metadata["interval"]))

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _bound(self, to_tensor: Callable[[PerRun, str], Tensor]) -> Self:
        """Return a copy whose settings are tensors, so that a new value does not recompile."""
        twin = copy.copy(self)
        for spec in fields(self):
            value = getattr(self, spec.name)
            if "interval" in spec.metadata:
                twin._set(spec.name, to_tensor(value, spec.name))
            elif isinstance(value, Settings):
                twin._set(spec.name, value._bound(to_tensor))
        return twin
