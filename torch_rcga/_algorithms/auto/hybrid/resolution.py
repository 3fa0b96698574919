"""Measuring how finely the user's functions resolve a move, before any finite difference is taken.

A simulator's input and output are often rounded, and its solver has a tolerance. To see by how
much, a few points are evaluated on a very short line from the best first point. A smooth function
is a cubic there, to the last digits of a float, so whatever is left over is its error (the idea of
Moré & Wild, "Estimating computational noise", 2011).

Say that a cost of 25 is written with six digits, and has a slope of 20. Its error is then about
3e-5, and a move of 1.5e-6 changes it by that much. This distance is its resolution.

A *well*, a dip in the cost that is narrower than the line, is no cubic either. A random point
hardly ever lies in one, but a good `x0` may. So with an `x0` there is one more point, the *near
point*, which tells a well from rounding. That needs float64: in float32 it rounds to the start.

Under a `batch_size` the line starts from the first point, as it cannot wait for the best. If any of
its points fails, or the budget is too small for it (see sizes.py), the functions count as exact.

The line's first point is a repeat. That is how the engine finds noise that the user did not
declare; see _engine/evaluation/noise.py.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_rcga._algorithms.auto.constants import tuned, untuned
from torch_rcga._algorithms.auto.hybrid import scaling
from torch_rcga._algorithms.auto.hybrid.arithmetic import finite
from torch_rcga._algorithms.auto.hybrid.box import box_of, nearest_valid
from torch_rcga._algorithms.auto.memory import select_part
from torch_rcga._core.context import Context
from torch_rcga._core.floats import as_float64
from torch_rcga._core.products import matvec

_LINE_LENGTH = tuned(5e-4, "simulator")  # in scaled units
# Where the points lie on it. With even gaps, rounded values would often lie on a cubic by chance.
_PLACES = (0.0, 0.19, 0.47, 0.71, 1.0)
POINTS = len(_PLACES)
POINTS_WITH_THE_NEAR_ONE = POINTS + 1

_NEAR_PLACE = untuned(1e-6, "everyday")  # as a share of the line
# Up to the near point, a well is this many times as steep as the whole line. A greater factor
# misses more wells, and a lesser one mistakes more rounded costs for wells.
_STEEPNESS_OF_A_WELL = untuned(2.0, "everyday")
# A rounded function that changes there at all does so by a whole rounding step. A well changes by
# less than this share of the error.
_SMOOTH_BELOW_SHARE_OF_ERROR = untuned(0.01, "everyday")

# An error counts only above this many rounding errors of the points' dtype, and if the
# resolution is above this distance. Less may be the function's own curvature, and does no harm.
_LEAST_ROUNDING_ERRORS = tuned(8, "simulator")
_LEAST_DISTANCE = tuned(1e-10, "simulator")
# A cost is taken to have at least three digits, and just three if it is flat all along the line.
_LARGEST_RELATIVE_ERROR = tuned(1e-3, "simulator")
# One place may mislead. So every few local searches assume the opposite of what was measured: an
# exact cost, or one with this relative error.
_DOUBT_EVERY = tuned(5, "everyday")
_ERROR_IN_DOUBT = tuned(1e-6, "everyday")


class Resolution(NamedTuple):
    """All are `(runs, 1)`, and 0 for functions that are as exact as their floats."""

    relative_error: Tensor  # of the cost
    cost_distance: Tensor  # in scaled units: the move that changes the cost by its error
    constraint_distance: Tensor  # the same for the coarsest constraint


def exact(context: Context) -> Resolution:
    zeros = as_float64(context.low[:, :, 0]) * 0
    return Resolution(zeros, zeros, zeros)


def line_from(start: Tensor, context: Context) -> Tensor:
    """Return `(runs, POINTS + 1, vars)`: the line from `start`, and then the near point."""
    box, start = box_of(context), as_float64(start)
    # Some searches will go by a variable's size and not its range, and the line must suit both.
    unit = box.width * scaling.UNIT_SHARE_OF_RANGE
    by_size = (box.one_signed | scaling.box_is_too_wide(start, box)) & (start != 0)
    unit = torch.minimum(unit, start.abs()).where(by_size, unit)

    draws = as_float64(context.uniform(1, start.shape[2])) - 0.5
    line = (draws + draws.sign() / 2) * unit * _LINE_LENGTH * box.continuous
    leaves_the_box = (start + line < box.low) | (start + line > box.high)
    line = torch.where(leaves_the_box, -line, line)
    points = [start + line * place for place in (*_PLACES, _NEAR_PLACE)]
    return nearest_valid(torch.cat(points, dim=1), context)


def measured(values: Tensor, first_costs: Tensor, context: Context) -> Resolution:
    """Return the resolution that the points of `line_from` show.

    Args:
        values: `(runs, points, values)` at those points, with or without the near point: the cost,
            and then any constraints.
        first_costs: `(runs, n)`, those of the first population.
    """
    values, near_values = values[:, :POINTS].mT.contiguous(), values[:, POINTS:]
    weights = values.new_tensor(_weights_that_cancel_a_cubic())
    errors = matvec(values - values[..., :1], weights).abs()
    slopes = (values.amax(2) - values.amin(2)) / _LINE_LENGTH
    sizes = values[..., 0].abs()

    from_floats = (sizes + slopes) * torch.finfo(context.low.dtype).eps
    least_error = torch.maximum(from_floats * _LEAST_ROUNDING_ERRORS, slopes * _LEAST_DISTANCE)
    is_coarse = errors > least_error
    if near_values.shape[1]:
        is_coarse &= ~_is_a_narrow_well((near_values[:, 0] - values[..., 0]).abs(), slopes, errors)
    distances = finite(errors / slopes) * is_coarse
    relative_error = finite(errors / sizes)[:, :1] * is_coarse[:, :1]

    # A constraint may simply not depend on the line, but a cost that differs elsewhere should.
    varies_elsewhere = (first_costs != first_costs[:, :1]).any(1, keepdim=True)
    flat = (slopes[:, :1] == 0) & varies_elsewhere
    relative_error = relative_error.masked_fill(flat, _LARGEST_RELATIVE_ERROR)
    return Resolution(
        relative_error=relative_error.clamp_(max=_LARGEST_RELATIVE_ERROR),
        cost_distance=distances[:, :1].masked_fill(flat, _LINE_LENGTH),
        constraint_distance=pad(distances[:, 1:], (1, 0)).amax(1, keepdim=True),
    )


def assumed_after(restarts: Tensor, resolution: Resolution) -> Resolution:
    """Return what a local search assumes after so many `restarts`. All are `(rows, 1)`."""
    doubts = restarts % _DOUBT_EVERY == _DOUBT_EVERY - 1
    error = as_float64(resolution.cost_distance == 0) * _ERROR_IN_DOUBT
    # With nothing measured, a move of one scaled unit is taken to change the cost by its own size,
    # so the distance equals the relative error. The constraints then count as exact.
    opposite = Resolution(relative_error=error, cost_distance=error, constraint_distance=error * 0)
    return select_part(doubts, opposite, resolution)


def _is_a_narrow_well(near_changes: Tensor, slopes: Tensor, errors: Tensor) -> Tensor:
    near_slopes = near_changes / (_NEAR_PLACE * _LINE_LENGTH)
    is_steep = near_slopes > slopes * _STEEPNESS_OF_A_WELL
    return is_steep & (near_changes < errors * _SMOOTH_BELOW_SHARE_OF_ERROR)


def _weights_that_cancel_a_cubic() -> list[float]:
    """Return the weights of the highest divided difference, with a Euclidean length of 1."""
    weights = [
        1 / math.prod([place - other for other in _PLACES if other != place]) for place in _PLACES
    ]
    return [weight / math.hypot(*weights) for weight in weights]
