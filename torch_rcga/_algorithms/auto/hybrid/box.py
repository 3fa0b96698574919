"""The bounds, and what the hybrid works out from them once."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._core.context import Context
from torch_rcga._core.floats import as_float64


class Box(NamedTuple):
    """All are `(runs, 1, vars)`, and the numbers are float64."""

    low: Tensor
    high: Tensor
    width: Tensor  # 1 for a variable that is fixed or categorical
    largest: Tensor  # the largest absolute value in the range; 1 for a variable fixed at 0
    smallest: Tensor  # the smallest absolute value
    one_signed: Tensor  # whether the range does not cross zero
    varies: Tensor  # whether steps can move the variable: it is neither fixed nor categorical
    continuous: Tensor  # whether it is neither fixed nor an integer


def box_of(context: Context) -> Box:
    return context.constant(_box)


def _box(context: Context) -> Box:
    low, high = as_float64(context.low), as_float64(context.high)
    varies, one_signed = low < high, (low >= 0) | (high <= 0)
    if context.categorical is not None:
        varies = varies & ~context.categorical
    return Box(
        low=low,
        high=high,
        width=(high - low).where(varies, 1),
        largest=torch.maximum(-low, high).where(varies | (low != 0), 1),
        smallest=torch.minimum(low.abs(), high.abs()) * one_signed,
        one_signed=one_signed,
        varies=varies,
        continuous=varies if context.integrality is None else varies & ~context.integrality,
    )


def nearest_valid(points: Tensor, context: Context) -> Tensor:
    """Return the nearest points `(runs, n, vars)` in the box, with integers where they must be."""
    points = points.to(context.low.dtype)
    if context.integrality is not None:
        points = torch.where(context.integrality, points.round(), points)
    return points.nan_to_num().clamp_(context.low, context.high)
