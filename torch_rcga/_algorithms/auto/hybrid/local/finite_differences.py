"""Forward differences for the gradient, and how their step is chosen.

The differences are taken along the conjugate directions of BFGS (Coope, 1989), where the curvature
tends to 1. So one step serves all directions, even in the narrowest valley and in float32.

The step is chosen in three places. Here eps is that of the points' dtype.

1. `first_difference_step`, when a search starts: a few times √eps.
2. `next_difference_step`, after each iteration: a small share of the move to the next candidate,
   but above the errors of the cost and of the points. `QuasiNewtonIteration._judge_candidate`
   estimates the cost's error.
3. `FiniteDifferences` caps it for each direction, so that no point lies beyond `_largest_distance`.
   That cap grows with the iterations, up to a power of eps that the `StepRule` sets. It can be
   less than the first step.

Functions with a coarse `Resolution` (../resolution.py) raise all three. The first step and the cap
are then at least `_coarse_step`: 3e-3 for a resolution of 1e-6. In 2, the points count as rounded
to `LocalSearch.shortest_move`, which starts near the resolution and then adapts.

These distances are all in scaled units:

| Name                | What it is                                   | What it does               |
| ------------------- | -------------------------------------------- | -------------------------- |
| cost_distance       | The resolution that it assumes; 0 if exact   | Gives `_coarse_step`       |
| constraint_distance | The same, of the constraints                 | The same                   |
| shortest_move       | The cost's resolution, as since adapted      | Part of `rounding`         |
| rounding            | How far a point may be off                   | A floor, in 2              |
| _largest_distance   | How far a difference point may lie           | The cap, in 3              |
| least_distances     | For a variable that alone seems rounded      | A floor; overrides the cap |

See __init__.py for `rows` and for the units.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid.arithmetic import finite
from torch_rcga._algorithms.auto.hybrid.local.state import LocalSearch
from torch_rcga._algorithms.auto.hybrid.resolution import Resolution
from torch_rcga._algorithms.auto.hybrid.scaling import LogScaling
from torch_rcga._core.floats import as_float64
from torch_rcga._core.primitives import may_be_any
from torch_rcga._core.products import dot, norm

# The first step is eps to this power, and at least so many rounding errors of the position.
_FIRST_STEP_POWER = tuned(0.45, "bbob")
_LEAST_ROUNDING_ERRORS = tuned(100, "everyday")
# A later step is at least this times √(the cost's error / its curvature), and this times the
# points' rounding.
_TIMES_ROOT_OF_COST_ERROR = tuned(2.0, "bbob")
_TIMES_POINT_ROUNDING = tuned(10.0, "bbob")
# How far a difference point may lie from the candidate, in scaled units. At first the directions
# are guesses, so it starts small. It is multiplied by e^growth in as many iterations as variables.
_FIRST_LARGEST_DISTANCE = tuned(1.5e-4, "bbob")
_DISTANCE_GROWTH = tuned(0.5, "bbob")
_TIMES_ROOT_OF_RESOLUTION = tuned(3.0, "simulator")  # gives `_coarse_step`

# `LocalSearch.shortest_move` follows the cost's resolution, which was measured in one place only.
# Nearer the optimum it is the same if the points are rounded, finer if the cost has a fixed number
# of digits, and coarser if it has a fixed number of decimals. So it starts as this share of what
# was measured, and each iteration multiplies it by one of three factors:
_FIRST_SHORTEST_MOVE = tuned(0.3, "simulator")
_FACTOR_IF_VANISHED = tuned(30.0, "simulator")  # many differences were 0: the step was too short
_FACTOR_IF_FAILED = tuned(0.03, "simulator")  # they were not, yet nothing was gained: try shorter
_FACTOR_OTHERWISE = tuned(0.8, "simulator")
_VANISHED_SHARE = tuned(0.2, "simulator")  # "many" is more than this share
_LARGEST_SHORTEST_MOVE = tuned(0.01, "simulator")
_DISTANCE_IF_UNCHANGED = tuned(0.01, "simulator")  # see `next_least_distances`


class StepRule(NamedTuple):
    """The settings that differ between searches with and without constraints."""

    share_of_move: float  # a later step is at least this share of the move to the next candidate
    largest_distance_power: float  # `_largest_distance` grows no further than eps to this power
    largest_curvature: float  # that a line search is believed to show


_SHARE_OF_MOVE = tuned(1e-5, "bbob")
_LARGEST_DISTANCE_POWER = tuned(0.2, "bbob")
_LARGEST_CURVATURE = tuned(1e4, "simulator")
UNCONSTRAINED = StepRule(_SHARE_OF_MOVE, _LARGEST_DISTANCE_POWER, _LARGEST_CURVATURE)

_SHARE_OF_MOVE_IF_CONSTRAINED = tuned(1e-4, "cec2006")
_LARGEST_DISTANCE_POWER_IF_CONSTRAINED = tuned(0.4, "cec2006")
_LARGEST_CURVATURE_IF_CONSTRAINED = tuned(1.0, "cec2006")  # a short step is the constraints' doing
CONSTRAINED = StepRule(
    _SHARE_OF_MOVE_IF_CONSTRAINED,
    _LARGEST_DISTANCE_POWER_IF_CONSTRAINED,
    _LARGEST_CURVATURE_IF_CONSTRAINED,
)


def first_difference_step(position: Tensor, resolution: Resolution, dtype: torch.dtype) -> Tensor:
    """Return the step `(rows, 1)` of searches that start at `position` `(rows, k)`."""
    eps = torch.finfo(dtype).eps
    step = _above_rounding(position, eps).clamp_(min=eps**_FIRST_STEP_POWER)
    return torch.maximum(step, _coarse_step(resolution))


def first_shortest_move(resolution: Resolution) -> Tensor:
    return resolution.cost_distance * _FIRST_SHORTEST_MOVE


def next_difference_step(
    state: LocalSearch,
    full_step: Tensor,
    cost_error: Tensor,
    rounding: Tensor,
    inverse_directions: Tensor,
    rule: StepRule,
) -> Tensor:
    """Return the step `(rows, 1)` for the next iteration, in multiples of the directions.

    Args:
        state: Its `step_length` is the share of `full_step` that leads to the next candidate.
        full_step: `(rows, k)`, the quasi-Newton step along the directions.
        cost_error: `(rows, 1)`, the absolute error of the cost.
        rounding: `FiniteDifferences.rounding`.
    """
    above_cost_error = (cost_error / _curvature_shown(state, rule)).sqrt_()
    point_rounding = norm(norm(inverse_directions)[..., 0] * rounding)
    least = torch.maximum(
        above_cost_error * _TIMES_ROOT_OF_COST_ERROR, point_rounding * _TIMES_POINT_ROUNDING
    )
    move_length = state.step_length * norm(full_step)
    return finite(torch.maximum(move_length * rule.share_of_move, least), 1)


class FiniteDifferences:
    """The points that give the gradient at a search's candidate.

    Attributes:
        points: `(rows, 1 + k, k)`, the block's variables, unscaled and in the search's dtype: at
            the origin, and then one step along each direction.
        useful: `(rows, 1 + k)`, False for the points of variables that cannot move.
        origin: `(rows, k)`, the candidate, moved inside so that all the points are in the box.
        rounding: `(rows, k)`, how far a point may be off, in scaled units: by rounding to the
            dtype, and by the functions' own resolution.
    """

    def __init__(self, state: LocalSearch, scaling: LogScaling, rule: StepRule, dtype: torch.dtype):
        self._state, self._rule, eps = state, rule, torch.finfo(dtype).eps
        self._may_be_coarse = may_be_any(state.cost_distance != 0)
        extents = state.directions.abs()
        direction_lengths = extents.amax(2)
        largest_distance = _largest_distance(state, rule, eps)
        steps = torch.minimum(state.difference_step, largest_distance / direction_lengths)
        steps = torch.maximum(steps, finite(state.least_distances / direction_lengths))
        # They change sides each time, so that the errors of the differences do not add up.
        self._steps = torch.where(state.iterations % 2 == 0, steps, -steps)

        margin = extents.mul_(steps[..., None]).amax(1)
        self.origin = state.candidate.clamp(scaling.low[:, 0] + margin, scaling.high[:, 0] - margin)
        x = as_float64(scaling.unscaled(self.origin[:, None]).to(dtype))
        x_per_unit = scaling.unit * (scaling.linear_below + x.abs())  # the scaling's derivative
        of_the_functions = torch.maximum(state.shortest_move, state.constraint_distance)
        self.rounding = (x.abs() * eps / x_per_unit)[:, 0] + of_the_functions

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
        derivatives = ((values[:, 1:] - values[:, :1]) / self._steps[..., None]).mT.contiguous()
        # A forward difference errs by half the step times the curvature.
        derivatives[:, 0] -= self._steps * 0.5 * self._curvatures() * curvature_is_known
        # Where a variable cannot move, another search's point was evaluated in its place.
        return finite(derivatives).masked_fill_(~self.useful[:, None, 1:], 0)

    def next_shortest_move(self, costs: Tensor, succeeded: Tensor) -> Tensor:
        """Return the next `LocalSearch.shortest_move`, from the `costs` `(rows, 1 + k)`."""
        if not self._may_be_coarse:  # it is then 0, and stays so
            return self._state.shortest_move
        useful = self.useful[:, 1:]
        zeros = as_float64((costs[:, 1:] == costs[:, :1]) & useful).sum(1, keepdim=True)
        vanished = zeros > as_float64(useful).sum(1, keepdim=True) * _VANISHED_SHARE
        factor = torch.full_like(zeros, _FACTOR_IF_FAILED).masked_fill_(
            succeeded, _FACTOR_OTHERWISE
        )
        factor.masked_fill_(vanished, _FACTOR_IF_VANISHED)
        return (self._state.shortest_move * factor).clamp_(max=_LARGEST_SHORTEST_MOVE)

    def next_least_distances(self, values: Tensor) -> Tensor:
        """Return the next `LocalSearch.least_distances`, from the `values` at the `points`.

        In the first iteration the directions are the variables. If the cost seems exact, and yet a
        step in one variable changed nothing, then that variable alone may be rounded on input. It
        gets long steps from then on. If the cost simply ignores it, those do no harm.
        """
        state, unchanged = self._state, (values[:, 1:] == values[:, :1]).all(2)
        if self.points.dtype == torch.float32:  # where the cost's own rounding often hides a step
            return state.least_distances
        suspects = unchanged & (state.iterations == 0) & (state.cost_distance == 0)
        return state.least_distances.masked_fill(suspects, _DISTANCE_IF_UNCHANGED)

    def _curvatures(self) -> Tensor | float:
        """Return the cost's curvature `(rows, k)` along each direction.

        It is 1 along those that BFGS has learnt. The others are still too long, and curvature grows
        with the square of a direction's length. Taking the longest to have the curvature c that the
        last line search showed gives max(1, c * (length / longest length)²). That matters only for
        the long steps of a coarse cost; an exact one gets 1.
        """
        if not self._may_be_coarse:
            return 1.0
        state = self._state
        squared_lengths = dot(state.directions, state.directions)[..., 0]
        shares = finite(squared_lengths / squared_lengths.amax(1, keepdim=True))
        curvatures = (shares * _curvature_shown(state, self._rule)).clamp_(min=1)
        return curvatures.masked_fill_(state.cost_distance == 0, 1)


def _curvature_shown(state: LocalSearch, rule: StepRule) -> Tensor:
    """Return the curvature `(rows, 1)` along the last quasi-Newton step, from the share taken."""
    return state.step_length.reciprocal().clamp_(1, rule.largest_curvature)


def _coarse_step(resolution: Resolution | LocalSearch) -> Tensor:
    """Return the step `(rows, 1)`, in scaled units, that balances resolution against curvature."""
    distance = torch.maximum(resolution.cost_distance, resolution.constraint_distance)
    return distance.sqrt_() * _TIMES_ROOT_OF_RESOLUTION


def _above_rounding(position: Tensor, eps: float) -> Tensor:
    return position.abs().amax(1, keepdim=True) * (_LEAST_ROUNDING_ERRORS * eps)


def _largest_distance(state: LocalSearch, rule: StepRule, eps: float) -> Tensor:
    """Return how far `(rows, 1)` a difference point may lie from the candidate, in scaled units."""
    growth = (state.iterations * (_DISTANCE_GROWTH / state.candidate.shape[1])).exp_()
    distance = torch.maximum(
        growth * _FIRST_LARGEST_DISTANCE, _above_rounding(state.candidate, eps)
    )
    distance.clamp_(max=eps**rule.largest_distance_power)
    return torch.maximum(distance, _coarse_step(state))
