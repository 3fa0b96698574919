"""The trust region: an ellipsoid, whose points are centre + position · axes, for ‖position‖ ≤ 1.

A round's points are the model's minima within a few radii, and then samples on the ellipsoid.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned, untuned
from torch_rcga._algorithms.auto.hybrid import random_table
from torch_rcga._algorithms.auto.hybrid.arithmetic import MOST_CHOLESKY_ROWS, finite, interpolate
from torch_rcga._algorithms.auto.hybrid.box import box_of
from torch_rcga._algorithms.auto.hybrid.scaling import LogScaling
from torch_rcga._algorithms.auto.hybrid.starts import Start
from torch_rcga._algorithms.auto.hybrid.trust_region import model
from torch_rcga._algorithms.auto.memory import select_part
from torch_rcga._core.context import Context
from torch_rcga._core.floats import as_float64
from torch_rcga._core.products import matmul, norm

KNOWN_POINTS = MOST_CHOLESKY_ROWS
# The radii of the centre's move, and of the trials, as multiples of the ellipsoid.
_MOVE_RADIUS = tuned(0.9, "simulator")
_TRIAL_RADII = tuned((1.0, 5.0), "simulator")
TRIALS = len(_TRIAL_RADII)

# How far the samples lie from the centre in each variable, in scaled units.
_FIRST_WIDTH = tuned(0.65, "simulator")
_FIRST_TRIAL_GAP = untuned(0.1, "simulator")
_WIDEST = tuned(1.0, "simulator")
# A round succeeds if a trial is the best point that this search has had. The ellipsoid then shrinks
# to the length of the move, within a limit, or grows if the move reached its radius.
_GROWTH = tuned(1.25, "simulator")
_MOST_SHRINKING = tuned(0.35, "simulator")
_REACHED_WITHIN = 0.99  # of the radius
# After any other round it shrinks by this factor, and the centre goes part of the way to the best.
_SHRINKING_IF_FAILED = tuned(0.85, "simulator")
_PULL_TO_THE_BEST = tuned(0.5, "simulator")
_SHAPE_LEARNING_RATE = tuned(1.1, "simulator")
_PATIENCE = untuned(12, "simulator")  # rounds without a better point, before a restart

_SQUARINGS = 6  # in a matrix exponential; it and its inverse then agree to eight digits


class TrustRegion(NamedTuple):
    """Its points are in scaled units."""

    scaling: Tensor  # (runs, 4, vars), a stacked `LogScaling`
    centre: Tensor  # (runs, 1, vars)
    axes: Tensor  # (runs, vars, vars)
    inverse_axes: Tensor
    trials: Tensor  # (runs, TRIALS, vars), for the next round
    points: Tensor  # (runs, KNOWN_POINTS, vars): the nearest that it has evaluated
    costs: Tensor  # (runs, KNOWN_POINTS); inf in the places that are still empty
    best: Tensor  # (runs, 1, vars), since the restart
    best_cost: Tensor  # (runs, 1)
    stalled: Tensor  # (runs, 1): rounds since that point


def begin(start: Start, context: Context) -> TrustRegion:
    centre, varies = start.position, as_float64(box_of(context).varies[:, 0])
    runs, _, size = centre.shape
    radius = _FIRST_WIDTH * math.sqrt(size)
    return TrustRegion(
        scaling=start.scaling[:, 0],
        centre=centre,
        axes=torch.diag_embed(varies * radius),
        inverse_axes=torch.diag_embed(varies / radius),
        # Without a model yet, the trials are the centre and points a little beside it.
        trials=torch.cat([centre + _FIRST_TRIAL_GAP * step for step in range(TRIALS)], dim=1),
        points=centre.repeat(1, KNOWN_POINTS, 1),
        costs=centre.new_full((runs, KNOWN_POINTS), math.inf),
        best=centre,
        best_cost=centre.new_full((runs, 1), math.inf),
        stalled=centre.new_zeros(runs, 1),
    )


def restarted_if_stalled(state: TrustRegion, start: Start, context: Context) -> TrustRegion:
    return select_part(state.stalled > _PATIENCE, begin(start, context), state)


def propose(state: TrustRegion, n: int, context: Context) -> Tensor:
    """Return the n points `(runs, n, vars)` of a round, in scaled units."""
    normal = random_table.normal(n - TRIALS, context) * box_of(context).varies
    samples = state.centre + matmul(finite(normal / norm(normal)), state.axes)
    return _in_the_box(torch.cat([state.trials, samples], dim=1), state)


def learn(state: TrustRegion, points: Tensor, costs: Tensor, context: Context) -> TrustRegion:
    """Return the state after a round of the `points` of `propose`, with `costs` `(runs, n)`."""
    costs = as_float64(costs)
    least, place = costs.min(1, keepdim=True)
    improved = least < state.best_cost
    succeeded = (improved & (place < TRIALS))[..., None]
    best = torch.where(improved[..., None], context.take(points, place), state.best)

    known_points, known_costs, positions = _nearest_known(state, points, costs, context)
    quadratic = model.fitted(positions, known_costs)
    minima = model.minima_within(quadratic, context.constant(_radii))
    moved = _in_the_box(state.centre + matmul(minima, state.axes), state)
    centre, trials = moved[:, :1], moved[:, 1:]

    move_share = norm(minima[:, :1]) / _MOVE_RADIUS
    growth = move_share.clamp(min=_MOST_SHRINKING).masked_fill_(
        move_share > _REACHED_WITHIN, _GROWTH
    )
    axes, inverse_axes = _reshaped(state, quadratic, growth.where(succeeded, _SHRINKING_IF_FAILED))
    return state._replace(
        centre=centre.where(succeeded, interpolate(centre, best, _PULL_TO_THE_BEST)),
        axes=axes,
        inverse_axes=inverse_axes,
        trials=trials,
        points=known_points,
        costs=known_costs,
        best=best,
        best_cost=torch.minimum(least, state.best_cost),
        stalled=(state.stalled + 1) * ~improved,
    )


def _radii(context: Context) -> Tensor:
    return as_float64(context.low).new_tensor([_MOVE_RADIUS, *_TRIAL_RADII])[:, None]


def _in_the_box(points: Tensor, state: TrustRegion) -> Tensor:
    scaling = LogScaling.unstacked(state.scaling)
    return finite(points).clamp_(scaling.low, scaling.high)


def _nearest_known(
    state: TrustRegion, new_points: Tensor, new_costs: Tensor, context: Context
) -> tuple[Tensor, Tensor, Tensor]:
    """Return the points to keep of the old and the new, their costs, and their positions."""
    points = torch.cat([new_points, state.points], dim=1)
    costs = torch.cat([new_costs, state.costs], dim=1)
    positions = matmul(points - state.centre, state.inverse_axes)
    distances = norm(positions)[..., 0].where(costs < math.inf, math.inf)
    kept = distances.argsort(dim=1, stable=True)[:, :KNOWN_POINTS]
    return context.take(points, kept), costs.gather(1, kept), context.take(positions, kept)


def _reshaped(
    state: TrustRegion, quadratic: model.Quadratic, growth: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the axes and their inverse: narrower where the model curves more than on average."""
    hessian, size = quadratic.hessian, state.axes.shape[2]
    diagonal = hessian.diagonal(dim1=1, dim2=2).contiguous()
    excess = hessian - torch.diag_embed(diagonal.mean(1, keepdim=True).expand_as(diagonal))
    axes = matmul(_matrix_exp(excess * -_SHAPE_LEARNING_RATE), state.axes)
    inverse_axes = matmul(state.inverse_axes, _matrix_exp(excess * _SHAPE_LEARNING_RATE))

    width = axes.abs().amax((1, 2), keepdim=True) / math.sqrt(size)
    growth = torch.minimum(growth, _WIDEST / width)
    return axes * growth, inverse_axes / growth


def _matrix_exp(matrix: Tensor) -> Tensor:
    """Like `torch.matrix_exp` for a small matrix, with the same bits at any place in a batch."""
    small = matrix / 2**_SQUARINGS
    power = torch.diag_embed(torch.ones_like(matrix[:, 0])) + small + matmul(small, small) / 2
    for _ in range(_SQUARINGS):
        power = matmul(power, power)
    return power
