"""Reading and checking the points of `x0`, for named variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from torch_rcga._core.checks import host_array
from torch_rcga._space.domains import Grid
from torch_rcga._space.space import NamedVariable, Space

# A value may be off by this share of its size, as it is if it comes from a float32 result, and on a
# grid by this share of a step, as 0.1 + 0.2 - 0.3 is.
_FLOAT32_ROUNDING = 2.0**-23
_STEP_TOLERANCE = 1e-6


def as_numbers(x0: Any, space: Space) -> Any:
    """Return `x0` with a vector `(vars,)` in place of each dict, at any depth of its lists."""
    if isinstance(x0, Mapping):
        return _vector(x0, space)
    if isinstance(x0, list | tuple):
        return [as_numbers(part, space) for part in x0]
    return x0


def checked_points(x: np.ndarray, space: Space) -> np.ndarray:
    """Return the points `(..., vars)` with exactly valid values, or refuse a value that is not."""
    parts = [_checked_values(x[..., each.columns], each) for each in space.variables]
    return np.concatenate(parts, axis=-1)


def _vector(point: Mapping[Any, Any], space: Space) -> np.ndarray:
    names = list(space.given)
    faults = []
    if missing := [name for name in names if name not in point]:
        faults.append(f"has no value for {_listed(missing)}")
    if unknown := [name for name in point if name not in names]:
        faults.append(f"has {_listed(unknown)}, which bounds does not name")
    if faults:
        raise ValueError(f"x0 {', and '.join(faults)}; give one value for each variable.")
    return np.concatenate([_numbers(point[each.name], each) for each in space.variables])


def _listed(names: list[Any]) -> str:
    return ", ".join(map(repr, names))


def _numbers(value: Any, variable: NamedVariable) -> np.ndarray:
    if variable.options is not None:
        position = variable.options.position_of(value)
        if position is None:
            raise ValueError(
                f"x0 has {value!r} for {variable.name!r}, which is not one of its options; give "
                f"one of {', '.join(variable.options.labels)}."
            )
        return np.array([position])
    numbers = host_array(f"x0's value for {variable.name!r}", value)
    if numbers.shape != variable.shape:
        raise ValueError(
            f"x0 has shape {numbers.shape} for {variable.name!r}; give it the variable's shape, "
            f"{variable.shape}."
        )
    return numbers.ravel()


def _checked_values(values: np.ndarray, variable: NamedVariable) -> np.ndarray:
    domain = variable.domain
    nearest, tolerance = domain.nearest(values), abs(values) * _FLOAT32_ROUNDING
    allowed = f"a value from {domain.low:.16g} to {domain.high:.16g}"
    if isinstance(domain, Grid) and domain.count > 1:
        tolerance = np.clip(tolerance, domain.step * _STEP_TOLERANCE, domain.step / 4)
        allowed += f" in steps of {domain.step:.15g}"
    wrong = ~(np.isfinite(values) & (abs(values - nearest) <= tolerance))
    if wrong.any():
        raise ValueError(
            f"x0 has {values[wrong][0]:.15g} for {variable.name!r}; give {allowed}, or change the "
            "variable."
        )
    return nearest
