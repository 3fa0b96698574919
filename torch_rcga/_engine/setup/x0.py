"""Reading and checking `x0`, the user's points for the first population."""

from typing import Any

import numpy as np
import torch

from torch_rcga._core.checks import host_array
from torch_rcga._core.runs import Runs
from torch_rcga._space import x0 as named_x0
from torch_rcga._space.space import Space


def widened_to_hold(box: np.ndarray, x0: Any) -> np.ndarray:
    """Widen bounds `(..., vars, 2)` that the user did not choose, so that they hold `x0`."""
    points, size = host_array("x0", x0), box.shape[1]
    if points.shape[-1:] != (size,) or not points.size or not np.isfinite(points).all():
        return box  # `parse_x0` says what is wrong
    points = points.reshape(-1, size)
    low = np.minimum(box[..., 0], points.min(0))
    high = np.maximum(box[..., 1], points.max(0))
    return np.stack([low, high], axis=-1)


def parse_x0(
    x0: Any, runs: Runs, box: np.ndarray, integer: np.ndarray | None, dtype: torch.dtype
) -> np.ndarray:
    """Return `(1 or runs, points, vars)` inside the bounds `box` `(1 or runs, vars, 2)`."""
    points = _by_run(x0, runs, size=box.shape[1])
    points, low, high = np.broadcast_arrays(points, box[:, None, :, 0], box[:, None, :, 1])

    def refuse(wrong: np.ndarray, reason: str) -> None:
        if wrong.any():
            at = tuple(np.argwhere(wrong)[0])
            raise ValueError(
                f"x0 has {points[at]:g} for variable {at[2]} of point {at[1]}, which is {reason} "
                f"({low[at]:g}, {high[at]:g}); move the point or change the bounds."
            )

    inside = points.clip(low, high)
    # The bounds were rounded inwards, and a point on the bounds as given is still welcome.
    rounding = np.spacing(abs(inside).astype(np.float32)) if dtype == torch.float32 else 0
    refuse(~(abs(points - inside) <= rounding), "outside its bounds")
    if integer is not None:
        refuse(
            integer & (points != points.round()), "not a whole number, as an integer must be, in"
        )
    return inside


def parse_named_x0(x0: Any, runs: Runs, space: Space) -> np.ndarray:
    """Return `(1 or runs, points, vars)` in the user's units, from dicts or from such numbers."""
    return named_x0.checked_points(_by_run(named_x0.as_numbers(x0, space), runs, space.size), space)


def _by_run(x0: Any, runs: Runs, size: int) -> np.ndarray:
    points = host_array("x0", x0)
    if not 1 <= points.ndim <= 3 or points.shape[-1] != size or points.size == 0:
        raise ValueError(
            f"x0 must have shape ({size},), (points, {size}) or (runs, points, {size}), "
            f"got {points.shape}."
        )
    return runs.rows("x0", points) if points.ndim == 3 else points.reshape(1, -1, size)
