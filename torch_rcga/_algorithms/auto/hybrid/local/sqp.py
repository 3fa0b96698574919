"""The local search under constraints: sequential quadratic programming (Powell, 1978).

Each step keeps the linearised constraints. An ℓ1 merit function judges it, and a second-order
correction brings it back to curved constraints (Nocedal & Wright, sections 15.4 and 15.6).
"""

import math

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid.arithmetic import finite
from torch_rcga._algorithms.auto.hybrid.exact_products import exact_matmul
from torch_rcga._algorithms.auto.hybrid.local import finite_differences, line_search
from torch_rcga._algorithms.auto.hybrid.local.quadratic_programme import MOST_ROWS, Projection
from torch_rcga._algorithms.auto.hybrid.local.quasi_newton import (
    DifferenceValues,
    QuasiNewtonIteration,
    Tolerances,
)
from torch_rcga._algorithms.auto.hybrid.local.state import LocalSearch
from torch_rcga._core.context import Context
from torch_rcga._core.floats import as_float64
from torch_rcga._core.products import matvec, norm

# A step aims this far inside a constraint, or rounding and curvature would leave it just outside:
# so many rounding errors of the point, and this share of the finite-difference step.
_MARGIN_IN_ROUNDING_ERRORS = tuned(4.0, "cec2006")
_MARGIN_IN_DIFFERENCE_STEPS = tuned(1e-3, "cec2006")
# A constraint's penalty is this times its own multiplier, plus this times the largest.
_PENALTY_FACTOR = tuned(1.5, "cec2006")
_LEAST_PENALTY = tuned(0.03, "cec2006")
# The share of a constraint's curvature that the second-order correction is counted on to undo.
_CORRECTED_SHARE = tuned(0.9, "cec2006")
_BACKTRACK = tuned(4, "cec2006")  # divides the shortest trial, if every trial was too long
# See `Tolerances`. The accepted rise is small, as the recent gain is mostly that of the penalties.
_ACCEPTED_RISE = tuned(1e-3, "cec2006")
_LARGEST_GROWTH = tuned(1.0, "cec2006")
_LONGEST_MOVE = tuned(2.0, "cec2006")


class SqpIteration(QuasiNewtonIteration):
    """An iteration under constraints. Below, "constraints" includes the equalities."""

    tolerances = Tolerances(
        _ACCEPTED_RISE, _LARGEST_GROWTH, _LONGEST_MOVE, finite_differences.CONSTRAINED
    )

    # What `_feasible_step` works out beside the step, for `_next_candidate`.
    _projection: Projection
    _multipliers: Tensor  # the new values of these two fields of `LocalSearch`
    _penalties: Tensor

    def __init__(
        self, state: LocalSearch, trials: int, equality_tolerance: float, context: Context
    ):
        super().__init__(state, trials, "modest", context)
        self._count = state.penalties.shape[1]  # of the constraints
        self._equality_tolerance, self._context = equality_tolerance, context

    def trial_points(self, evaluated: DifferenceValues) -> Tensor:
        self._least_feasible, self._greatest_feasible = self._context.constant(
            _feasible_range, evaluated.inequalities, self._count, self._equality_tolerance
        )
        return super().trial_points(evaluated)

    def _gradients(self, derivatives: Tensor) -> Tensor:
        return exact_matmul(derivatives, self._old.inverse_directions.mT)

    def _merit(self, values: Tensor, penalties: Tensor) -> Tensor:
        return self._merits(values[:, None], penalties)

    def _merits(self, values: Tensor, penalties: Tensor) -> Tensor:
        """Return the ℓ1 merits `(rows, n)` of n points with `values` `(rows, n, values)`."""
        cost, constraints = values[..., 0], values[..., 1:]
        nearest = constraints.clamp(self._least_feasible, self._greatest_feasible)
        return finite(cost + matvec((constraints - nearest).abs_(), penalties), math.inf)

    def _lagrangian_gradient(self, gradients: Tensor) -> Tensor:
        multipliers = self._old.multipliers[:, : self._count]
        return gradients[:, 0] + matvec(gradients[:, 1:].mT, multipliers)

    def _free_variables(self) -> Tensor:
        # The quadratic programme minds the bounds itself, as long as it has room for all of them.
        return super()._free_variables() | (self._old.multipliers.shape[1] <= MOST_ROWS)

    def _feasible_step(self, descent: Tensor) -> Tensor:
        """Solve the quadratic programme. In the directions' coordinates it is a projection."""
        jacobian, constraints = self._new_gradients[:, 1:], self._values[:, 1:]
        constraint_rows = exact_matmul(jacobian * self._free[:, None], self._columns)
        bound_rows = self._columns * self._free[..., None]

        margin = matvec(jacobian.abs(), self._differences.rounding) * _MARGIN_IN_ROUNDING_ERRORS
        step_share = self._old.difference_step * _MARGIN_IN_DIFFERENCE_STEPS * ~self._is_first
        margin += norm(constraint_rows)[..., 0] * step_share
        margin = torch.minimum(margin, (self._greatest_feasible - self._least_feasible) / 2)
        least_change = self._least_feasible + margin - constraints
        greatest_change = self._greatest_feasible - margin - constraints

        self._projection = projection = Projection(
            descent,
            normals=torch.cat([constraint_rows, bound_rows], dim=1),
            lower=torch.cat([least_change, self._low - self._iterate], dim=1),
            upper=torch.cat([greatest_change, self._high - self._iterate], dim=1),
            guess=self._old.multipliers,
        )
        self._multipliers = projection.multipliers * projection.feasible
        self._penalties = self._updated_penalties(projection)
        return projection.point

    def _updated_penalties(self, projection: Projection) -> Tensor:
        """Return penalties above the multipliers. They rise at once, and fall geometrically."""
        unit_multipliers = projection.multipliers.abs() * projection.norms  # for rows of length 1
        largest = torch.maximum(unit_multipliers.amax(1, keepdim=True), norm(projection.point))
        needed = (unit_multipliers * _PENALTY_FACTOR + largest * _LEAST_PENALTY) / projection.norms
        needed = finite(needed[:, : self._count])
        return torch.maximum(needed, (needed * self._old.penalties).sqrt_())

    def _middle_length(self, usual: Tensor, longest: Tensor) -> Tensor:
        # Only the full step meets the constraints, so no trial goes beyond it.
        ratio = line_search.longest_factor(self._trials)
        return (torch.minimum(usual, longest) * ratio).clamp_(max=1) / ratio

    def _next_candidate(self, line_values: Tensor) -> tuple[LocalSearch, Tensor]:
        iterate, lengths = self._iterate[:, None], self._lengths
        tried = iterate + lengths[..., None] * self._step[:, None]
        moves = tried.clamp_(self._low[:, None], self._high[:, None]) - iterate
        linear_change = exact_matmul(moves, self._new_gradients.mT)
        # (rows, 1 + trials, constraints): by how much curvature has moved each constraint.
        curvature_errors = (line_values - self._values[:, None] - linear_change)[..., 1:]

        # Judge each trial as it will be after the correction, which costs the multipliers' price.
        multipliers = self._multipliers[:, : self._count]
        corrected = curvature_errors * (multipliers != 0)[:, None] * _CORRECTED_SHARE
        correction = torch.cat([matvec(corrected, multipliers)[..., None], -corrected], dim=2)
        merits = self._merits(line_values + correction, self._penalties)
        best = merits.argmin(1, keepdim=True)
        length = lengths.gather(1, best).where(best > 0, lengths[:, 1:2] / _BACKTRACK)

        error = curvature_errors.gather(1, best[..., None].expand(-1, -1, self._count))[:, 0]
        candidate = self._iterate + length * self._step + self._correction(finite(error), length)
        state = self._old._replace(
            candidate=candidate,
            step_length=length,
            multipliers=self._multipliers,
            penalties=self._penalties,
        )
        return state, merits[:, :1]

    def _correction(self, error: Tensor, length: Tensor) -> Tensor:
        """Return the second-order correction `(rows, k)`, no longer than the move itself."""
        no_bound_errors = torch.zeros_like(self._iterate)
        correction = self._projection.correction(torch.cat([error, no_bound_errors], dim=1))
        move_length = length * norm(self._step_along_directions)
        correction *= (move_length / norm(correction)).nan_to_num_(0).clamp_(max=1)
        return finite(matvec(self._columns, correction) * self._free)


def _feasible_range(
    context: Context, inequalities: int, count: int, tolerance: float
) -> tuple[Tensor, Tensor]:
    """Return the least and the greatest feasible values `(count,)`; inequalities come first."""
    is_equality = torch.arange(count, device=context.low.device) >= inequalities
    greatest = as_float64(is_equality) * tolerance
    return (-greatest).where(is_equality, -math.inf), greatest
