"""Constraints in any of their forms, SciPy's included, as functions with a feasible range.

Worker processes load this file, so it works on tensors and arrays alike without importing torch.
"""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from torch_rcga._core.products import matvec

BOOLEAN_WARNING = (
    "A constraint gave True or False, and True counts as violated: it is read as the number 1, and "
    "only values up to 0 are feasible. Return a difference instead: for x >= 2, return 2 - x."
)
_ROWS_AT_ONCE = 8  # of a linear constraint; each takes a copy of the points

# Converts a matrix to the kind of array that the points are, on their device.
Converter: TypeAlias = Callable[[np.ndarray], Any]


@dataclass(frozen=True)
class Constraint:
    """`fun(x, *args)` is to lie from `low` to `high`: one number each, or one for each value."""

    fun: Callable[..., Any]
    low: tuple[float, ...]
    high: tuple[float, ...]
    args: tuple[Any, ...] = ()
    from_scipy: bool = False  # where `fun` takes one vector
    takes_names: bool = True  # False if `fun` takes x even where the variables have names
    # The columns and limits that are on a device already, as each copy makes the host wait.
    _placed: dict[Any, Any] = field(default_factory=dict, compare=False, repr=False)

    def standard_form(self, values: Any) -> tuple[list[Any], list[Any]]:
        """Split the function's `values` `(..., m)` into inequalities and equalities.

        Returns:
            Arrays `(..., k)` that are feasible at ≤ 0, and arrays that are feasible at 0.
        """
        count = values.shape[-1]
        if len(self.low) not in (1, count):
            raise ValueError(
                f"A constraint gave {count} values for {len(self.low)} pairs of lb and ub; give "
                "one pair, or one for each value."
            )
        upper_limits, lower_limits, exact_values = {}, {}, {}
        for column, (low, high) in enumerate(zip(self.low, self.high, strict=True)):
            if low == high:
                exact_values[column] = low
                continue
            if high < math.inf:
                upper_limits[column] = high
            if low > -math.inf:
                lower_limits[column] = low
        above = self._minus(values, upper_limits)
        below = [-part for part in self._minus(values, lower_limits)]
        return above + below, self._minus(values, exact_values)

    def _minus(self, values: Any, limits: dict[int, float]) -> list[Any]:
        """Return the columns that have `limits`, minus those: in a list of one array, or none."""
        if not limits:
            return []
        columns, numbers = self._beside(values, limits)
        if len(limits) < len(self.low):
            values = values[..., columns]
        return [values - numbers if any(limits.values()) else values]

    def _beside(self, values: Any, limits: dict[int, float]) -> tuple[Any, Any]:
        """Return the columns and the numbers of `limits`, in a form that suits `values`."""
        columns, numbers = list(limits), list(limits.values())
        if isinstance(values, np.ndarray):
            return columns, numbers
        key = values.device, values.dtype, *limits.items()
        if key not in self._placed:
            self._placed[key] = values.long().new_tensor(columns), values.new_tensor(numbers)
        placed: tuple[Any, Any] = self._placed[key]
        return placed


def inequality_excess(values: Any) -> Any:
    """Return by how much each of the inequalities `(..., m)` in standard form is broken."""
    return values.clip(min=0)


def equality_excess(values: Any, tolerance: float) -> Any:
    return (abs(values) - tolerance).clip(min=0)


def has_booleans(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(has_booleans, value))
    return isinstance(value, bool) or str(getattr(value, "dtype", "")).endswith("bool")


def as_args(args: Any) -> tuple[Any, ...]:
    """Return further arguments as a tuple; as in SciPy, a single one may stand alone."""
    return args if isinstance(args, tuple) else (args,)


def parse_constraints(
    constraints: Any, equalities: Any, size: int, convert: Converter, rounding: np.ndarray | None
) -> tuple[Constraint, ...]:
    """Return what `minimize` got as `constraints` and `equalities`, for `size` variables.

    Args:
        rounding: `(vars,)`, the share of its size by which each variable's term in a sum may be
            off. A linear constraint allows for it, so that 0.1 + 0.2 is at most 0.3.
    """
    parsed = [_constraint(given, size, convert, rounding) for given in _as_list(constraints)]
    parsed += [_equality(given) for given in _as_list(equalities)]
    # One that is unbounded on both sides constrains nothing.
    return tuple(each for each in parsed if np.isfinite([*each.low, *each.high]).any())


def _as_list(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def _equality(given: Any) -> Constraint:
    if not callable(given):
        raise TypeError(
            "equalities must be one function whose values are 0 if feasible, or a list of those; "
            f"got {given!r}."
        )
    return Constraint(given, (0.0,), (0.0,))


def _constraint(
    given: Any, size: int, convert: Converter, rounding: np.ndarray | None
) -> Constraint:
    if callable(given):
        return Constraint(given, (-math.inf,), (0.0,))
    if isinstance(given, Mapping):
        return _from_scipy_dict(given)
    if hasattr(given, "lb") and hasattr(given, "ub"):
        return _from_scipy_object(given, size, convert, rounding)
    raise TypeError(
        "constraints must be one function whose values are ≤ 0 if feasible, one of SciPy's "
        f"constraints, or a list of those; got {given!r}."
    )


def _from_scipy_dict(given: Mapping[str, Any]) -> Constraint:
    kind, args = str(given.get("type")).lower(), given.get("args", ())
    if kind not in ("eq", "ineq") or not callable(given.get("fun")):
        raise ValueError(
            'A constraint\'s dict needs "type": "eq" or "ineq" (feasible at ≥ 0), and a '
            f'function "fun"; got {given!r}.'
        )
    args = tuple(args) if _are_several(args, given["fun"]) else as_args(args)
    high = 0.0 if kind == "eq" else math.inf
    return Constraint(given["fun"], (0.0,), (high,), args, from_scipy=True)


def _are_several(args: Any, fun: Callable[..., Any]) -> bool:
    """Whether to unpack a dict's "args". SciPy always does, but `fun` may take an array whole."""
    if isinstance(args, list):
        return True
    if not isinstance(args, np.ndarray | range):
        return False
    try:
        inspect.signature(fun).bind("x", *args)
    except (TypeError, ValueError):
        return False
    return len(args) != 1


def _from_scipy_object(
    given: Any, size: int, convert: Converter, rounding: np.ndarray | None
) -> Constraint:
    """Read a `LinearConstraint`, a `NonlinearConstraint` or a `Bounds`."""
    low, high = (np.ravel(end).astype(float) for end in np.broadcast_arrays(given.lb, given.ub))
    if not ((low <= high) & (low < math.inf) & (high > -math.inf)).all():
        raise ValueError(f"A constraint has lb={low} and ub={high}, which no value can meet.")
    limits = tuple(low.tolist()), tuple(high.tolist())
    has_a_matrix = hasattr(given, "A")
    if hasattr(given, "fun") and not has_a_matrix:
        return Constraint(given.fun, *limits, from_scipy=True)

    fun: Callable[..., Any] = _LinearFunction(given.A, size, convert) if has_a_matrix else _identity
    if rounding is not None:
        fun = _AllowingForRounding(
            fun,
            absolute_fun=_LinearFunction(np.abs(given.A), size, convert) if has_a_matrix else fun,
            rounding=convert(rounding),
            low=convert(low),
            high=convert(high),
        )
    return Constraint(fun, *limits, takes_names=False)


def _identity(x: Any) -> Any:
    return x


class _LinearFunction:
    """A·x, for one vector or a batch."""

    def __init__(self, matrix: Any, size: int, convert: Converter):
        dense = np.atleast_2d(matrix.toarray() if hasattr(matrix, "toarray") else matrix)
        if dense.ndim != 2 or dense.shape[1] != size:
            raise ValueError(
                f"A LinearConstraint's A has shape {dense.shape}; give it one column for each of "
                f"the {size} variables."
            )
        self._matrix = convert(np.array(dense, dtype=np.float64))

    def __call__(self, x: Any) -> Any:
        values = x[..., :1] * self._matrix[:, 0]  # only for an array of the right shape and kind
        for start in range(0, len(self._matrix), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            values[..., rows] = matvec(self._matrix[rows], x)
        return values


@dataclass(frozen=True)
class _AllowingForRounding:
    """A·x, but exactly on a limit wherever it is beyond that by no more than x's rounding."""

    fun: Callable[..., Any]  # A·x
    absolute_fun: Callable[..., Any]  # |A|·x
    rounding: Any  # see `parse_constraints`
    low: Any
    high: Any

    def __call__(self, x: Any) -> Any:
        values = self.fun(x)
        beyond = values - values.clip(self.low, self.high)
        largest_error = self.absolute_fun(abs(x) * self.rounding)
        is_only_rounding = abs(beyond) <= largest_error
        return values - beyond * is_only_rounding  # a `where` that suits arrays and tensors
