"""The subproblem of SQP: the nearest point that keeps linear constraints.

A primal-dual interior-point method solves it (Nocedal & Wright, section 16.6). That takes a fixed
number of iterations, and constraints that repeat or contradict each other do it no harm.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid.arithmetic import (
    CHOLESKY_ALIGNMENT,
    MOST_CHOLESKY_ROWS,
    cholesky_solve,
    finite,
)
from torch_rcga._algorithms.auto.hybrid.exact_products import exact_matmul
from torch_rcga._core.mps import cholesky_factor
from torch_rcga._core.products import matvec, norm

_ITERATIONS = tuned(15, "cec2006")
# In lengths of the step. A constraint starts from its old multiplier only if it is within the
# first distance, and none counts as further away than the second.
_WARM_START_WITHIN = tuned(10.0, "cec2006")
_FARTHEST = tuned(1e3, "cec2006")
_FIRST_SLACK = tuned(0.3, "cec2006")
_FIRST_DUALITY_GAP = tuned(0.03, "cec2006")
# The centring parameter σ is (1 − the last step length)², within limits.
_FIRST_CENTRING = tuned(0.1, "cec2006")
_LEAST_CENTRING = tuned(0.01, "cec2006")
_LARGEST_CENTRING = tuned(0.15, "cec2006")
_FRACTION_TO_THE_BOUNDARY = tuned(0.99, "cec2006")
# The old multipliers are used if they shorten the target to less than this share.
_GUESS_HELPS_BELOW = tuned(0.5, "cec2006")
_FEASIBLE_WITHIN = tuned(0.01, "cec2006")  # of the solution's length

# The most constraints and bounds that a step minds. With more, sqp.py holds variables at their
# bounds as plain BFGS does.
MOST_ROWS = MOST_CHOLESKY_ROWS
# Against rounding: what is added to the diagonal, the least duality gap, and the least tolerance.
_REGULARISATION_IN_EPS = 1e4
_LARGEST_REGULARISATION = 1e-5
_LEAST_GAP_IN_EPS = 10
_LEAST_TOLERANCE = 1e-9


class _DualSolution(NamedTuple):
    multipliers: Tensor  # (batch, m)
    active: Tensor  # (batch, m): the constraints that hold the point back
    violation: Tensor  # (batch, 1): that of the most broken constraint
    cholesky: Tensor  # (batch, m, m): the factor of the last Newton system


class Projection:
    """The point nearest to `target` `(batch, k)` with `lower` ≤ `normals` × point ≤ `upper`.

    Each row of `normals` is a constraint. Of more than `MOST_ROWS`, those that leave the origin the
    least room are kept, and the others are ignored in this step.

    Args:
        normals: `(batch, m, k)`.
        lower, upper, guess: `(batch, m)`; the last is a guess at the multipliers.

    Attributes:
        point: `(batch, k)`.
        multipliers, norms: Of the rows, `(batch, m)`.
        feasible: `(batch, 1)`, whether the point does keep the constraints.
    """

    def __init__(
        self, target: Tensor, normals: Tensor, lower: Tensor, upper: Tensor, guess: Tensor
    ):
        # With normals of length 1, `room` is the distance to the upper and to the lower side.
        self.norms = norm(normals)[..., 0]
        self._scale = scale = finite(1 / self.norms)
        room = torch.stack([upper, -lower], dim=1) * scale[:, None]
        room = room.nan_to_num(math.inf).where(scale[:, None] > 0, math.inf)
        least_room = room.amin(1)

        # Keep the nearest normals, and pad them with zeros.
        self._kept = kept = least_room.argsort(dim=1, stable=True)[:, :MOST_ROWS]
        self._padding = -kept.shape[1] % CHOLESKY_ALIGNMENT
        normals = (normals * scale[..., None]).gather(
            1, kept[..., None].expand(-1, -1, normals.shape[2])
        )
        normals = pad(finite(normals), (0, 0, 0, self._padding))
        self._columns = normals.mT.contiguous()

        # Near a solution the answer is far shorter than the target, and sets the scale to work in.
        guess = self._of_kept_rows(guess * self.norms)
        guessed_length, target_length = norm(target - matvec(self._columns, guess)), norm(target)
        guess_helps = guessed_length < target_length * _GUESS_HELPS_BELOW
        worst_violation = -least_room.amin(1, keepdim=True)
        length_scale = torch.maximum(
            guessed_length.where(guess_helps, target_length), worst_violation
        )
        length_scale = length_scale.where(length_scale > 0, 1)
        room = room.gather(2, kept[:, None].expand(-1, 2, -1)) / length_scale[..., None]
        room = pad(room.clamp(max=_FARTHEST), (0, self._padding), value=_FARTHEST)

        dual = _solve_dual(
            gram=exact_matmul(normals, self._columns),
            at_target=matvec(normals, target / length_scale),
            room=room,
            guess=guess * guess_helps / length_scale,
        )
        self._cholesky = dual.cholesky
        self.point = target - matvec(self._columns, dual.multipliers) * length_scale
        tolerance = _FEASIBLE_WITHIN * norm(self.point) / length_scale + _LEAST_TOLERANCE
        self.feasible = dual.violation <= tolerance
        of_kept = (dual.multipliers * length_scale * dual.active)[:, : kept.shape[1]]
        self.multipliers = torch.zeros_like(scale).scatter_(1, kept, of_kept) * scale

    def correction(self, errors: Tensor) -> Tensor:
        """Return the shortest step that undoes the `errors` `(batch, m)` of the active rows."""
        weights = cholesky_solve(self._cholesky, self._of_kept_rows(errors * self._scale))
        return -finite(matvec(self._columns, weights))

    def _of_kept_rows(self, values: Tensor) -> Tensor:
        return pad(values.gather(1, self._kept), (0, self._padding))


def _solve_dual(gram: Tensor, at_target: Tensor, room: Tensor, guess: Tensor) -> _DualSolution:
    """Find the multipliers λ, with which the rows' values are `at_target` − `gram` λ.

    `room`, `slack` and `dual` are `(batch, 2, m)`, for the upper and the lower side of each row.
    """
    eps = torch.finfo(gram.dtype).eps
    sides = torch.arange(1, -2, -2, dtype=gram.dtype, device=gram.device)[:, None]  # 1 and −1
    regularisation = min(eps * _REGULARISATION_IN_EPS, _LARGEST_REGULARISATION)
    gram = gram + torch.diag_embed(torch.full_like(at_target, regularisation))

    dual = (sides * guess[:, None]).relu() * (room < _WARM_START_WITHIN)
    slack = torch.where(dual > 1, _FIRST_SLACK / dual, room.abs().clamp(min=_FIRST_SLACK))
    dual = dual + _FIRST_DUALITY_GAP / slack
    multipliers = dual[:, 0] - dual[:, 1]
    centring = torch.full_like(at_target[:, :1, None], _FIRST_CENTRING)

    for _ in range(_ITERATIONS):
        # Newton's step for the perturbed KKT conditions, with the slacks and the sides eliminated.
        residual = room - slack - sides * (at_target - matvec(gram, multipliers))[:, None]
        duality_gap = (slack * dual).flatten(1).mean(1)[:, None, None]
        dual_per_slack = dual / slack
        diagonal = 1 / dual_per_slack.sum(1)
        cholesky = cholesky_factor(gram + torch.diag_embed(diagonal))
        wanted_gap = (duality_gap * centring).clamp_(min=eps * _LEAST_GAP_IN_EPS)
        right = wanted_gap / slack - dual - dual_per_slack * residual
        change = cholesky_solve(cholesky, (right[:, 0] - right[:, 1]) * diagonal)
        row_change = sides * matvec(gram, change)[:, None]
        slack_change, dual_change = residual + row_change, right - dual_per_slack * row_change

        # As much of it as keeps every slack and dual variable positive.
        steepest_fall = torch.minimum(slack_change / slack, dual_change / dual)
        steepest_fall = steepest_fall.amin((1, 2), keepdim=True)
        length = 1 / (steepest_fall / -_FRACTION_TO_THE_BOUNDARY).clamp_(min=1)
        slack, dual = slack + length * slack_change, dual + length * dual_change
        multipliers = multipliers + length[:, 0] * change
        centring = (1 - length).square_().clamp_(_LEAST_CENTRING, _LARGEST_CENTRING)

    multipliers = finite(multipliers)
    violations = sides * (at_target - matvec(gram, multipliers))[:, None] - room
    active = diagonal < 1  # its dual variable has outgrown its slack
    return _DualSolution(multipliers, active, violations.amax((1, 2))[:, None], cholesky)
