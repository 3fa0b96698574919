"""The limits of float32 and float64, and when two points count as different answers."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

NUMPY_DTYPES = {torch.float32: np.float32, torch.float64: np.float64}

# With fewer representable numbers than this across a variable's range, or among the better costs
# of a first population, a search ends visibly short of the answer.
FEWEST_DISTINCT_VALUES = 2**14

# Crossovers add and scale differences of points, which must not overflow.
_HEADROOM = 16
# The spacing of floats lies between eps / 2 and eps times their size.
_TYPICAL_SPACING = 0.75
# In a very wide box, a share of the range would pass answers that differ in their first digit.
_FAR_SHARE_OF_SIZE = 0.1


def largest_safe(dtype: torch.dtype) -> float:
    """Return the largest size that a bound or a cost may have in `dtype`."""
    return torch.finfo(dtype).max / _HEADROOM


def spacing_at(values: Tensor, dtype: torch.dtype) -> Tensor:
    """Return about how far apart the numbers of `dtype` lie around `values`."""
    limits = torch.finfo(dtype)
    return values.abs().clamp(min=limits.tiny) * (_TYPICAL_SPACING * limits.eps)


def far_distance(x: Any, width: Any, share_of_width: float) -> Any:
    """Return how far from `x` a variable must lie to be a different answer.

    Args:
        x: Points `(..., vars)`, in a tensor or an array.
        width: The variables' ranges, in the same form.
    """
    by_size = _FAR_SHARE_OF_SIZE * abs(x).clip(min=1)
    return (share_of_width * width).clip(max=by_size)


def has_float64(device: torch.device) -> bool:
    return device.type != "mps"


def as_float64(values: Tensor) -> Tensor:
    """Return `values` in float64; on MPS, which lacks it, in float32."""
    if values.dtype == torch.float64:
        return values
    return values.float() if values.is_mps else values.double()
