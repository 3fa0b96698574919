"""One iteration of BFGS within bounds. sqp.py extends it to constraints."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid.arithmetic import finite, interpolate
from torch_rcga._algorithms.auto.hybrid.local import bfgs, finite_differences, line_search
from torch_rcga._algorithms.auto.hybrid.local.finite_differences import FiniteDifferences, StepRule
from torch_rcga._algorithms.auto.hybrid.local.state import LocalSearch
from torch_rcga._algorithms.auto.hybrid.scaling import LogScaling
from torch_rcga._algorithms.auto.hybrid.sizes import FirstStep
from torch_rcga._algorithms.auto.memory import select, select_part
from torch_rcga._core.context import Context
from torch_rcga._core.primitives import may_be_any
from torch_rcga._core.products import dot, matvec

# The first inverse Hessian is scaled so that the quasi-Newton step is this long, in scaled units;
# the trials take only a small share of it. BFGS mends a guess that is far too large in about one
# iteration for each direction, and one that is too small only slowly. So sizes.py chooses by
# the budget: "modest" if there is no time to mend the guess, "very long" if there is time for that
# and little else, and "long" if there is time to spare.
_MODEST_FIRST_STEP = tuned(30.0, "bbob")
_LONG_FIRST_STEP = tuned(2e3, "bbob")
_VERY_LONG_FIRST_STEP = tuned(3e5, "simulator")
_FIRST_STEPS = {
    "modest": _MODEST_FIRST_STEP,
    "long": _LONG_FIRST_STEP,
    "very long": _VERY_LONG_FIRST_STEP,
}
# A large guess magnifies the gradient's errors. So for a coarse cost the step is at most
# max(_FIRST_STEP_AT_UNIT_RESOLUTION / √resolution, _SHORTEST_FIRST_STEP).
_FIRST_STEP_AT_UNIT_RESOLUTION = tuned(0.003, "simulator")
_SHORTEST_FIRST_STEP = tuned(5.0, "simulator")
_SHORTENING_IF_REJECTED = tuned(16.0, "bbob")  # of the trials, after a candidate that was worse
_LONGEST_GUESS = tuned(2, "bbob")  # of the middle trial, in quasi-Newton steps
_LEAST_GAIN_IN_ERRORS = tuned(4.0, "bbob")  # less, in errors of the cost, is a failure
_GAIN_LEARNING_RATE = tuned(0.3, "bbob")
# See `Tolerances`.
_ACCEPTED_RISE = tuned(0.5, "bbob")
_LARGEST_GROWTH = tuned(10.0, "bbob")
_LONGEST_MOVE = tuned(1.0, "bbob")


class Tolerances(NamedTuple):
    """The settings that differ between searches with and without constraints."""

    # The search is non-monotone: a candidate that is worse by up to this share of the recent gain
    # is accepted, for the sake of its new gradient.
    accepted_rise: float
    largest_growth: float  # of the inverse Hessian by self-scaling, in an iteration
    longest_move: float  # of any variable in the middle trial, in scaled units
    differences: StepRule


class DifferenceValues(NamedTuple):
    """What the finite-difference points gave."""

    values: Tensor  # (rows, 1 + k, values): the cost, then any inequalities, then any equalities
    inequalities: int  # how many
    precision: Tensor  # (rows, 1): the relative rounding error of the costs
    has_turn: Tensor  # (rows, 1): False where other points were evaluated, and nothing may change


class Finished(NamedTuple):
    """The outcome of an iteration. All but the state are `(rows, 1)`."""

    state: LocalSearch
    merit: Tensor  # at the iterate: the cost, plus any penalties
    gain: Tensor  # by how much the candidate was better than the iterate before it


class QuasiNewtonIteration:
    """Evaluate `difference_points`, then the `trial_points`, and then call `finish`.

    Attributes:
        difference_points: `(rows, 1 + k, vars)`.
        useful: `(rows, 1 + k)`, False for the points of variables that cannot move.
    """

    tolerances = Tolerances(
        _ACCEPTED_RISE, _LARGEST_GROWTH, _LONGEST_MOVE, finite_differences.UNCONSTRAINED
    )

    # What `trial_points` works out, in this order, for the later steps and for `finish`.
    _difference_values: Tensor  # (rows, 1 + k, values), at the finite-difference points
    _has_turn: Tensor  # (rows, 1), as are the next three
    _cost_error: Tensor  # the absolute error of the candidate's cost
    _gain: Tensor
    _failed_at_the_start: Tensor
    _iterate: Tensor  # the new `LocalSearch.iterate`
    _values: Tensor  # the new `LocalSearch.values`
    _new_gradients: Tensor  # the new `LocalSearch.gradients`
    _free: Tensor  # (rows, k): the variables that no bound holds
    _directions: bfgs.Directions  # the updated ones
    _columns: Tensor  # Dᵀ, which converts from along the directions to scaled units
    _step_along_directions: Tensor  # (rows, k): the quasi-Newton step
    _step: Tensor  # the same in scaled units
    _lengths: Tensor  # (rows, 1 + trials): 0, and the trials' shares of that step

    def __init__(self, state: LocalSearch, trials: int, first_step: FirstStep, context: Context):
        self._old, self._trials, self._dtype = state, trials, context.low.dtype
        self._first_step, self._step_rule = first_step, self.tolerances.differences
        if self._dtype == torch.float32:  # its gradients are too rough to take these risks
            self._first_step = "modest" if first_step == "very long" else first_step
            self._step_rule = self._step_rule._replace(largest_curvature=1)
        self._is_first = state.iterations == 0
        self._scaling = LogScaling.unstacked(state.scaling)
        self._low, self._high = self._scaling.low[:, 0], self._scaling.high[:, 0]
        self._differences = FiniteDifferences(state, self._scaling, self._step_rule, self._dtype)
        self.difference_points = self._whole_points(self._differences.points)
        self.useful = self._differences.useful

    def trial_points(self, evaluated: DifferenceValues) -> Tensor:
        """Take the values at the `difference_points`, and return `(rows, trials, vars)` to try."""
        old = self._old
        self._difference_values, self._has_turn = evaluated.values, evaluated.has_turn
        starting = self._is_first & self._has_turn

        # The gradient at the candidate, and whether that becomes the iterate.
        derivatives = self._differences.derivatives(evaluated.values, curvature_is_known=~starting)
        gradients = self._gradients(derivatives)
        offset = old.candidate - self._differences.origin
        values = evaluated.values[:, 0] + matvec(gradients, offset)
        accepted = self._judge_candidate(values, gradients, evaluated.precision, starting)
        self._iterate = select(accepted, old.candidate, old.iterate)
        self._values = select(accepted, values, old.values)
        self._new_gradients = select(accepted, gradients, old.gradients)

        # The quasi-Newton step from there: first along the directions, then in scaled units.
        self._free = self._free_variables()
        self._directions = self._updated_directions(derivatives[:, 0], starting)
        self._columns = self._directions.matrix.mT.contiguous()
        descent = -matvec(self._directions.matrix, self._new_gradients[:, 0] * self._free)
        self._step_along_directions = self._feasible_step(descent)
        self._step = finite(matvec(self._columns, self._step_along_directions) * self._free)

        # The trials along it. Unless `_middle_length` knows better, an accepted candidate's length
        # is followed by its geometric mean with a full step, and a rejected one's by far less.
        usual = torch.where(
            accepted, old.step_length.sqrt(), old.step_length / _SHORTENING_IF_REJECTED
        )
        longest = self.tolerances.longest_move / self._step.abs().amax(1, keepdim=True)
        self._lengths = line_search.trial_lengths(self._middle_length(usual, longest), self._trials)
        trials = self._iterate[:, None] + self._lengths[:, 1:, None] * self._step[:, None]
        return self._whole_points(self._scaling.unscaled(trials).to(self._dtype))

    def finish(self, trial_values: Tensor) -> Finished:
        """Take the values `(rows, trials, values)` at the trials, and choose the next candidate."""
        old = self._old
        line_values = torch.cat([self._values[:, None], trial_values], dim=1)
        state, merit = self._next_candidate(line_values)
        candidate = state.candidate.clamp(self._low, self._high)

        succeeded = (self._gain > self._cost_error * _LEAST_GAIN_IN_ERRORS) | self._is_first
        failures = (old.failures + 1) * ~succeeded
        # If the cost is rounded, a longer step may yet find a slope.
        stuck = (candidate == self._iterate).all(1, keepdim=True) & (old.cost_distance == 0)
        stuck |= self._failed_at_the_start
        state = state._replace(
            candidate=candidate,
            difference_step=finite_differences.next_difference_step(
                state,
                full_step=self._step_along_directions,
                cost_error=self._cost_error,
                rounding=self._differences.rounding,
                inverse_directions=self._directions.inverse,
                rule=self._step_rule,
            ),
            shortest_move=self._differences.next_shortest_move(
                self._difference_values[..., 0], succeeded
            ),
            least_distances=self._differences.next_least_distances(self._difference_values),
            recent_gain=interpolate(old.recent_gain, self._gain.relu(), _GAIN_LEARNING_RATE),
            failures=failures.masked_fill_(stuck, math.inf),
            iterations=old.iterations + 1,
        )
        # The large tensors need no selecting: without a turn, they have not changed.
        state = select_part(self._has_turn, state, old)._replace(
            iterate=self._iterate,
            values=self._values,
            gradients=self._new_gradients,
            directions=self._directions.matrix,
            inverse_directions=self._directions.inverse,
        )
        return Finished(state, merit, self._gain)

    def _judge_candidate(
        self, values: Tensor, gradients: Tensor, precision: Tensor, starting: Tensor
    ) -> Tensor:
        """Note the candidate's gain and its cost's error; return `(rows, 1)` if it is accepted."""
        old = self._old
        before, now = self._merit(old.values, old.penalties), self._merit(values, old.penalties)
        # The error is that of rounding the cost, any that was measured, and that of the point.
        from_rounding_x = dot(gradients[:, 0].abs(), self._differences.rounding)
        self._cost_error = finite(now).abs_() * (precision + old.relative_error) + from_rounding_x
        self._gain = finite(before - now).masked_fill_(starting, 0)

        good_enough = now <= before + old.recent_gain * self.tolerances.accepted_rise
        accepted = (starting | good_enough) & (now < math.inf) & self._has_turn
        self._failed_at_the_start = starting & ~accepted
        return accepted

    def _updated_directions(self, cost_derivatives: Tensor, starting: Tensor) -> bfgs.Directions:
        """Return the directions after the move to the new iterate."""
        old = self._old
        move = self._iterate - old.iterate
        gradient_change = self._lagrangian_gradient(self._new_gradients - old.gradients)

        # The directions are scaled twice. At the start, so that the step has a set length. And by
        # the first move that gains, which shows how small the landscape's features are.
        rescaled = starting | ((old.recent_gain == 0) & (self._gain > 0) & self._has_turn)
        scale = torch.ones_like(self._gain)
        if may_be_any(rescaled):
            steepness = cost_derivatives.abs().sum(1, keepdim=True) / math.sqrt(move.shape[1])
            first_scale = finite(self._first_newton_length() / steepness, 1)
            feature_size = move.abs().amax(1, keepdim=True).clamp_(max=1)
            scale = torch.where(starting, first_scale, feature_size)
        return bfgs.updated(
            bfgs.Directions(old.directions, old.inverse_directions),
            move,
            gradient_change * (self._free | (move != 0)),
            self.tolerances.largest_growth,
            rescaled,
            scale,
        )

    def _first_newton_length(self) -> Tensor:
        """Return how long `(rows, 1)` the first quasi-Newton step is to be, in scaled units."""
        length = _FIRST_STEP_AT_UNIT_RESOLUTION / self._old.cost_distance.sqrt()
        return length.clamp_(_SHORTEST_FIRST_STEP, _FIRST_STEPS[self._first_step])

    def _whole_points(self, block_values: Tensor) -> Tensor:
        """Return points `(rows, n, vars)` in which the block has the values `(rows, n, k)`."""
        start, n = self._old.start, block_values.shape[1]
        if block_values.shape[2] == start.shape[2]:
            return block_values
        points = start.to(self._dtype).repeat(1, n, 1)
        return points.scatter_(2, self._old.block.expand(-1, n, -1), block_values)

    # sqp.py overrides the methods below.

    def _gradients(self, derivatives: Tensor) -> Tensor:
        """Return gradients `(rows, values, k)` from the derivatives along the directions."""
        return matvec(self._old.inverse_directions, derivatives[:, 0])[:, None]

    def _merit(self, values: Tensor, penalties: Tensor) -> Tensor:
        """Return the number `(rows, 1)` that judges a point with `values` `(rows, values)`."""
        return values

    def _lagrangian_gradient(self, gradients: Tensor) -> Tensor:
        """Return `(rows, k)`; without constraints it is the cost's."""
        return gradients[:, 0]

    def _free_variables(self) -> Tensor:
        """Return `(rows, k)`, False for the variables that the gradient presses against a bound."""
        gradient = self._lagrangian_gradient(self._new_gradients)
        can_fall, can_rise = self._iterate > self._low, self._iterate < self._high
        return ((gradient > 0) & can_fall) | ((gradient <= 0) & can_rise)

    def _feasible_step(self, descent: Tensor) -> Tensor:
        """Return the step `(rows, k)` in multiples of the directions, given the unconstrained."""
        return descent

    def _middle_length(self, usual: Tensor, longest: Tensor) -> Tensor:
        """Return the length `(rows, 1)` of the middle trial."""
        # To gain as much as last time (Nocedal & Wright, equation 3.60).
        step = self._step_along_directions
        guess = (2 * self._gain / dot(step, step)).clamp_(max=_LONGEST_GUESS)
        return torch.minimum(torch.where(self._gain > 0, guess, usual), longest)

    def _next_candidate(self, line_values: Tensor) -> tuple[LocalSearch, Tensor]:
        """Return the old state with the next candidate, and the iterate's merit.

        Args:
            line_values: `(rows, 1 + trials, values)`, at the iterate and the trials.
        """
        slope = dot(self._new_gradients[:, 0], self._step)
        length = line_search.interpolated_minimum(self._lengths, line_values[..., 0], slope)
        candidate = self._iterate + length * self._step
        return self._old._replace(candidate=candidate, step_length=length), self._values
