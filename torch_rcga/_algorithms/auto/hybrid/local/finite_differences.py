"""Forward differences for the gradient, and how their step is chosen.

The differences are taken along the conjugate directions of BFGS (Coope, 1989), where the curvature
is about 1. So one step serves all directions, even in the narrowest valley and in float32.

The step is chosen in three places. Here eps is that of the points' dtype.

1. `first_step`, when a search starts: a few times √eps.
2. `next_step`, after each iteration: a small share of the move to the next candidate, but above
   the errors of the cost and of the points. `QuasiNewtonIteration._judge_candidate` estimates the
   cost's error.
3. `FiniteDifferences` caps it for each direction, so that no point lies beyond `_largest_distance`.
   That cap grows with the iterations, up to a power of eps that the `StepRule` sets. It can be
   less than the first step.

Every fifth search assumes that the cost has a relative error of 1e-5, as a simulator's may. Its
first step and its cap are then at least the square root of that.

See __init__.py for `rows` and for the units.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid.arithmetic import as_float64, finite
from torch_rcga._algorithms.auto.hybrid.local.state import LocalSearch
from torch_rcga._algorithms.auto.hybrid.resolution import Resolution
from torch_rcga._algorithms.auto.hybrid.scaling import LogScaling
from torch_rcga._algorithms.auto.memory import select_part
from torch_rcga._core.products import norm

# The first step is eps to this power, and at least so many rounding errors of the position.
_FIRST_STEP_POWER = tuned(0.45, "bbob")
_LEAST_ROUNDING_ERRORS = tuned(100, "everyday")
# A later step is at least this times √(the cost's error), and this times the points' rounding.
_TIMES_ROOT_OF_COST_ERROR = tuned(2.0, "bbob")
_TIMES_POINT_ROUNDING = tuned(10.0, "bbob")
# How far a difference point may lie from the candidate, in scaled units. At first the directions
# are guesses, so it starts small. It is multiplied by e^growth in as many iterations as variables.
_FIRST_LARGEST_DISTANCE = tuned(1.5e-4, "bbob")
_DISTANCE_GROWTH = tuned(0.5, "bbob")
# Every few searches take the cost to have this relative error, as a simulator's may.
_DOUBT_EVERY = tuned(5, "everyday")
_ASSUMED_ERROR = tuned(1e-5, "everyday")
_KK = tuned(1.0,'')
_KMIN = tuned(1e-4,'')
_FF = tuned(9,'')
_VV = tuned(0.2,'')
_COARSE = tuned(1.0, "simulator")
_COARSE_SHARE = tuned(0.3, "simulator")
_COARSE_CAP = tuned(1.0, "simulator")
_CAP_GROWTH = tuned(0.5, "simulator")
_LENGTHENING = tuned(10.0, "simulator")
_LONGEST = tuned(0.3, "simulator")


class StepRule(NamedTuple):
    """The settings that differ between searches with and without constraints."""

    share_of_move: float  # a later step is at least this share of the move to the next candidate
    largest_distance_power: float  # `_largest_distance` grows no further than eps to this power


_SHARE_OF_MOVE = tuned(1e-5, "bbob")
_LARGEST_DISTANCE_POWER = tuned(0.2, "bbob")
UNCONSTRAINED = StepRule(_SHARE_OF_MOVE, _LARGEST_DISTANCE_POWER)

_SHARE_OF_MOVE_IF_CONSTRAINED = tuned(1e-4, "cec2006")
_LARGEST_DISTANCE_POWER_IF_CONSTRAINED = tuned(0.4, "cec2006")
CONSTRAINED = StepRule(_SHARE_OF_MOVE_IF_CONSTRAINED, _LARGEST_DISTANCE_POWER_IF_CONSTRAINED)


def assumed_resolution(measured: Resolution, restarts: Tensor) -> Resolution:
    """Return what the searches assume after so many `restarts`. All are `(rows, 1)`."""
    doubts = restarts % _DOUBT_EVERY == _DOUBT_EVERY - 1
    opposite = as_float64(measured.cost_distance == 0) * _ASSUMED_ERROR
    return select_part(doubts, Resolution(opposite, opposite, opposite * 0), measured)


def first_step(position: Tensor, resolution: Resolution, dtype: torch.dtype) -> Tensor:
    """Return the step `(rows, 1)` of searches that start at `position` `(rows, k)`."""
    eps = torch.finfo(dtype).eps
    step = _above_rounding(position, eps).clamp_(min=eps**_FIRST_STEP_POWER)
    return torch.maximum(step, _coarse_step(resolution))


def next_step(
    state: LocalSearch,
    failures: Tensor,
    vanished: Tensor,
    move_length: Tensor,
    cost_error: Tensor,
    rounding: Tensor,
    inverse_directions: Tensor,
    rule: StepRule,
) -> Tensor:
    """Return the step `(rows, 1)` for the next iteration, in multiples of the directions.

    Args:
        move_length: `(rows, 1)`, of the move to the next candidate, in the same units.
        cost_error: `(rows, 1)`, the absolute error of the cost.
        rounding: `FiniteDifferences.rounding`.
    """
    point_rounding = norm(norm(inverse_directions)[..., 0] * rounding)
    least = torch.maximum(
        (cost_error * (state.step_length*_KK).clamp(_KMIN,1)).sqrt() * _TIMES_ROOT_OF_COST_ERROR, point_rounding * _TIMES_POINT_ROUNDING
    )
    share = (_coarse_step(state) * _COARSE_SHARE).clamp_(min=rule.share_of_move)
    step = torch.maximum(move_length * share, least)
    longer = state.difference_step * _LENGTHENING * ((failures > _FF)|(vanished>_VV)) * (state.cost_distance > 0)
    return finite(torch.maximum(step, longer), 1)


class FiniteDifferences:
    """The points that give the gradient at a search's candidate.

    Attributes:
        points: `(rows, 1 + k, k)`, the block's variables, unscaled and in the search's dtype: at
            the origin, and then one step along each direction.
        useful: `(rows, 1 + k)`, False for the points of variables that cannot move.
        origin: `(rows, k)`, the candidate, moved inside so that all the points are in the box.
        rounding: `(rows, k)`, how far rounding to the dtype may move a point, in scaled units.
    """

    def __init__(self, state: LocalSearch, scaling: LogScaling, rule: StepRule, dtype: torch.dtype):
        eps = torch.finfo(dtype).eps
        extents = state.directions.abs()
        direction_lengths = extents.amax(2)
        largest_distance = _largest_distance(state, rule, eps)
        steps = torch.minimum(state.difference_step, largest_distance / direction_lengths)
        # They change sides each time, so that the errors of the differences do not add up.
        self._steps = torch.where(state.iterations % 2 == 0, steps, -steps)

        margin = extents.mul_(steps[..., None]).amax(1)
        self.origin = state.candidate.clamp(scaling.low[:, 0] + margin, scaling.high[:, 0] - margin)
        x = as_float64(scaling.unscaled(self.origin[:, None]).to(dtype))
        x_per_unit = scaling.unit * (scaling.linear_below + x.abs())  # the scaling's derivative
        self.rounding = (x.abs() * eps / x_per_unit)[:, 0] + state.constraint_distance

        stepped = (state.directions * self._steps[..., None]).mul_(x_per_unit).add_(x)
        self.points = torch.cat([x.to(dtype), stepped.to(dtype)], dim=1)
        any_direction = direction_lengths.amax(1, keepdim=True)
        self.useful = torch.cat([any_direction, direction_lengths], dim=1) > 0

    def derivatives(self, values: Tensor, curvature_is_known: Tensor) -> Tensor:
        """Return the derivatives `(rows, values, k)` along the directions.

        Args:
            values: `(rows, 1 + k, values)`, at the `points`.
            curvature_is_known: `(rows, 1)`, False where the directions are not yet scaled.
        """
        self.vanished=((values[:,1:,0]==values[:,:1,0])&self.useful[:,1:]).sum(1,keepdim=True)/self.useful[:,1:].sum(1,keepdim=True)
        derivatives = ((values[:, 1:] - values[:, :1]) / self._steps[..., None]).mT.contiguous()
        # A forward difference errs by half the step times the curvature, which for the cost is 1.
        derivatives[:, 0] -= self._steps * 0.5 * curvature_is_known
        return finite(derivatives)


def _coarse_step(resolution: Resolution | LocalSearch) -> Tensor:
    return torch.maximum(resolution.cost_distance, resolution.constraint_distance).sqrt_() * _COARSE


def _above_rounding(position: Tensor, eps: float) -> Tensor:
    return position.abs().amax(1, keepdim=True) * (_LEAST_ROUNDING_ERRORS * eps)


def _largest_distance(state: LocalSearch, rule: StepRule, eps: float) -> Tensor:
    """Return how far `(rows, 1)` a difference point may lie from the candidate, in scaled units."""
    growth = (state.iterations * (_DISTANCE_GROWTH / state.candidate.shape[1])).exp_()
    distance = torch.maximum(
        growth * _FIRST_LARGEST_DISTANCE, _above_rounding(state.candidate, eps)
    )
    distance.clamp_(max=eps**rule.largest_distance_power)
    return torch.maximum(
        distance,
        (_coarse_step(state) * _COARSE_CAP * (state.failures * _CAP_GROWTH).exp()).clamp_(
            max=_LONGEST
        ),
    )
