"""Whether float32 can serve the bounds. For the costs, see evaluation/precision.py."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import torch

from torch_rcga._algorithms.interface import Traits
from torch_rcga._core.bounds import inner_ends
from torch_rcga._core.checks import warn
from torch_rcga._core.floats import FEWEST_DISTINCT_VALUES, largest_safe
from torch_rcga._space.domains import Grid
from torch_rcga._space.space import NamedVariable, Space

# Who gets the points.
Recipient: TypeAlias = Literal["batch objective", "scalar objective", "ask and tell"]

_LARGEST_EXACT_INTEGER = 2**24  # in float32
_MOST_STEPS_IN_FLOAT32 = 2**22  # from 0; up to there, the nearest float32 tells which step is meant
# A variable fixed at 0.1 or at π is served by the nearest float32. One at 2460100.41 is not.
_LARGEST_SHIFT_OF_A_FIXED_VARIABLE = 1e-4


class Precision(NamedTuple):
    """What decides the dtype, beside the variables."""

    dtype: torch.dtype  # the user's, the problem's, or else torch's default
    may_switch: bool  # to float64: nobody chose float32, and the device has float64
    recipient: Recipient
    traits: Traits


class _Float32Faults(NamedTuple):
    """What float32 does to each variable's bounds; all are `(1 or runs, vars)`."""

    too_large: np.ndarray  # arithmetic on the variable would overflow
    no_values: np.ndarray  # no float32 lies in its range
    few_values: np.ndarray  # too few do
    shift: np.ndarray  # how far rounding moves a fixed variable; 0 for the others


def dtype_for_a_box(
    box: np.ndarray, integer: np.ndarray | None, precision: Precision
) -> torch.dtype:
    """Return the dtype of a search over `box` `(..., vars, 2)`."""
    if precision.dtype == torch.float64:
        return torch.float64
    if precision.may_switch and _needs_float64(box, integer, precision.recipient, precision.traits):
        return torch.float64
    _check_float32(box, integer)
    return torch.float32


def _needs_float64(
    box: np.ndarray, integer: np.ndarray | None, recipient: Recipient, traits: Traits
) -> bool:
    if recipient == "batch objective":  # it may compute with float32 tensors of its own
        return False
    faults = _faults(box, integer)
    impossible = (faults.too_large | faults.no_values).any()
    if recipient == "ask and tell":  # the caller may expect float32 wherever that has a point
        return bool(impossible)
    # A scalar objective gets float64 vectors in any case.
    return bool(
        impossible or faults.few_values.any() or faults.shift.any() or traits.prefers_float64
    )


def _check_float32(box: np.ndarray, integer: np.ndarray | None) -> None:
    """Refuse bounds that hold no float32, and warn of those that hold too few."""
    faults = _faults(box, integer)
    judged = ~faults.too_large  # `rounded_inwards` refuses the others
    moved = faults.shift > _LARGEST_SHIFT_OF_A_FIXED_VARIABLE

    def message(mask: np.ndarray, how_many: str) -> str:
        at = tuple(np.argwhere(mask)[0])
        return (
            f"float32 has {how_many} values for variable {at[-1]}, whose bounds are "
            f"{tuple(box[at].tolist())}; pass dtype=torch.float64, or search for an offset."
        )

    if (empty := judged & (faults.no_values | moved)).any():
        raise ValueError(message(empty, "no"))
    if (coarse := judged & faults.few_values).any():
        warn(message(coarse, "too few"))


def dtype_for_named_variables(space: Space, precision: Precision) -> torch.dtype:
    if precision.dtype == torch.float64:
        return torch.float64
    too_fine = [variable.name for variable in space.variables if not _fits_float32(variable)]
    gets_python_floats = precision.recipient != "batch objective"
    if precision.may_switch and (too_fine or gets_python_floats):
        return torch.float64
    if too_fine:
        raise ValueError(
            f"Variable {too_fine[0]!r}: float32 has too few values for it; pass "
            "dtype=torch.float64, or give it a larger step or a range nearer to 1."
        )
    return torch.float32


def _fits_float32(variable: NamedVariable) -> bool:
    domain = variable.domain
    size = max(-domain.low, domain.high)
    smallest_normal = torch.finfo(torch.float32).tiny
    if size > largest_safe(torch.float32) or (domain.log and domain.low < smallest_normal):
        return False
    faults = _faults(np.array([[[domain.low, domain.high]]], np.float64), None)
    if domain.low == domain.high:
        underflows = 0 < size < smallest_normal
        return not underflows and faults.shift.item() <= _LARGEST_SHIFT_OF_A_FIXED_VARIABLE
    if isinstance(domain, Grid):
        steps = max(size / domain.step, domain.gene_bounds[1])
        return domain.step >= smallest_normal and steps <= _MOST_STEPS_IN_FLOAT32
    return not faults.few_values.item()


def _faults(box: np.ndarray, integer: np.ndarray | None) -> _Float32Faults:
    low, high = box[..., 0], box[..., 1]
    size, fixed = np.maximum(-low, high), low == high
    if integer is None:
        integer = np.zeros_like(fixed)
    with np.errstate(over="ignore", invalid="ignore"):
        inner_low, inner_high = inner_ends(box, torch.float32)
        spacing = np.spacing(size.astype(np.float32)).astype(np.float64)
        shift = abs(low.astype(np.float32) - low)
    narrow = high - low < FEWEST_DISTINCT_VALUES * spacing
    return _Float32Faults(
        too_large=size > largest_safe(torch.float32),
        no_values=(inner_low > inner_high) & (integer | ~fixed),
        few_values=np.where(integer, size > _LARGEST_EXACT_INTEGER, narrow) & ~fixed,
        shift=np.where(fixed, shift, 0),
    )
