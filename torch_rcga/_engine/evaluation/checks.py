"""Checking the type and the shape of what the user's functions gave for a batch of points."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_rcga._engine.evaluation.point_call import count_advice


def checked_costs(costs: Any, points: Tensor, cost_shape: tuple[int, ...], advice: str) -> Tensor:
    """Return the costs of points `(runs, n, vars)` as `(runs, n, *cost_shape)`."""
    cost, by_point = real_tensor("The costs", costs, advice), points.shape[:2]
    if cost.shape == (*by_point, *cost_shape):
        return cost
    message = (
        f"The costs have shape {tuple(cost.shape)}; expected {(*by_point, *cost_shape)} "
        f"for points of shape {tuple(points.shape)}. {advice}"
    )
    if cost.shape[:2] == by_point and cost.ndim <= 3:
        message += count_advice(cost[0, 0].numel(), cost_shape)
    elif not cost_shape and cost.shape[1:] == by_point:  # a tuple of them
        message += count_advice(len(cost), cost_shape)
    raise ValueError(message)


def refuse_unstacked(costs: Any, points: Tensor, advice: str) -> None:
    """Refuse a tuple or a list of objectives `(runs, n)`. If runs = n = m, its shape would pass."""
    by_point = points.shape[:2]
    if isinstance(costs, tuple | list) and any(
        getattr(each, "shape", ()) == by_point for each in costs
    ):
        raise TypeError(f"The costs must be one tensor, got a {type(costs).__name__}. {advice}")


def checked_constraints(kind: str, given: Any, points: Tensor) -> Tensor:
    """Return the "constraints" or "equalities" of points `(runs, n, vars)` as `(runs, n, m)`."""
    advice = "Stack them with torch.stack([...], dim=-1), or pass vectorized=False."
    values = real_tensor(f"The {kind}", given, advice)
    runs, n = points.shape[:2]
    if values.shape[:2] != (runs, n) or values.ndim > 3:
        raise ValueError(
            f"The {kind} have shape {tuple(values.shape)}; expected ({runs}, {n}, m) for points of "
            f"shape {tuple(points.shape)}. {advice}"
        )
    if not values.is_floating_point():
        values = values.to(points.dtype)
    return values if values.ndim == 3 else values[..., None]


def real_tensor(name: str, value: Any, advice: str) -> Tensor:
    if not isinstance(value, Tensor):
        try:
            value = torch.from_numpy(np.asarray(value).copy())
        except (TypeError, ValueError, RuntimeError):
            raise TypeError(
                f"{name} must be a tensor or an array of numbers, got {type(value).__name__}. "
                + advice
            ) from None
    if value.is_complex():
        raise TypeError(f"{name} must be real, got {value.dtype}; take abs() or .real.")
    return value.detach() if value.requires_grad else value
