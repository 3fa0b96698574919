"""Calling an objective and constraints that take the whole batch."""

import math
import time
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torch_rcga._core.checks import warn
from torch_rcga._core.context import Context
from torch_rcga._core.evaluation import Evaluation
from torch_rcga._core.primitives import own_copy
from torch_rcga._engine.evaluation import exits, failures
from torch_rcga._engine.evaluation.by_name import taking_x
from torch_rcga._engine.evaluation.checks import (
    checked_constraints,
    checked_costs,
    refuse_unstacked,
)
from torch_rcga._engine.evaluation.constraints import (
    BOOLEAN_WARNING,
    Constraint,
    has_booleans,
    parse_constraints,
)
from torch_rcga._engine.evaluation.functions import UserFunctions
from torch_rcga._engine.evaluation.interface import OutOfTimeError, Request
from torch_rcga._engine.evaluation.scipy_functions import BatchOrVectorCall
from torch_rcga._engine.setup.memory import is_out_of_memory
from torch_rcga._engine.setup.search import Search

_SLOW_CALL_SECONDS = 0.02  # max_seconds breaks off a generation only if its calls are slower


class BatchEvaluator:
    """An `Evaluator` that calls each function once, with a copy of the points of its own.

    Args:
        deadline: When `max_seconds` runs out, by `time.monotonic`.
    """

    def __init__(self, search: Search, functions: UserFunctions, deadline: float):
        def to_tensor(matrix: np.ndarray) -> Tensor:
            dtype = search.dtype if search.device.type == "mps" else torch.float64
            return torch.tensor(matrix, dtype=dtype, device=search.device)

        constraints = parse_constraints(
            functions.constraints,
            functions.equalities,
            search.size,
            to_tensor,
            search.step_rounding,
        )
        self._search = search
        self._constraints = [self._for_batches(each) for each in constraints]
        self._objective, self._args = functions.objective, functions.args
        self._failures_rank_worst = functions.failures_rank_worst
        self._shape_advice = failures.shape_advice(search)
        self._deadline = deadline
        self._last_two_durations = (0.0, 0.0)
        self.constrained = bool(constraints)
        self.uses_context = hasattr(self._objective, "with_context")

    def __call__(self, request: Request) -> Evaluation[Tensor]:
        started = time.monotonic()
        if started >= self._deadline and self._should_break_off(request):
            raise OutOfTimeError
        try:
            evaluation = self._call_for(request, request.points)
        except Exception as error:
            if request.first_population:
                failures.advise_on_shapes(error, self._search)
            if not self._failures_rank_worst or is_out_of_memory(error):
                raise
            evaluation = self._bisect(request, error)
        self._last_two_durations = self._last_two_durations[1], time.monotonic() - started
        return evaluation

    def close(self) -> None:
        pass

    def call(self, points: Tensor, context: Context, first_population: bool) -> Evaluation[Tensor]:
        """Call every function on `points` `(runs, n, vars)`. This is the part that is compiled."""
        x, space = self._search.in_user_units(points), self._search.space
        if self.uses_context:
            objective, args = self._objective.with_context, (context, *self._args)
        else:
            objective, args = self._objective, self._args
        costs = taking_x(objective, space, guards_options=first_population)(own_copy(x), *args)
        inequalities, equalities = [], []
        for constraint in self._constraints:
            fun = constraint.fun
            if constraint.takes_names:
                fun = taking_x(fun, space, guards_options=first_population)
            given = fun(own_copy(x), *constraint.args)
            if first_population and has_booleans(given):
                warn(BOOLEAN_WARNING)
            kind = "equalities" if constraint.low == constraint.high else "constraints"
            unequal, equal = constraint.standard_form(checked_constraints(kind, given, points))
            inequalities += unequal
            equalities += equal
        if self._search.objectives is not None:
            refuse_unstacked(costs, points, self._shape_advice)
        cost = checked_costs(costs, points, self._search.cost_shape, self._shape_advice)
        return Evaluation(cost, _joined(inequalities), _joined(equalities))

    def _for_batches(self, constraint: Constraint) -> Constraint:
        if not constraint.from_scipy:
            return constraint
        taking_either = BatchOrVectorCall(constraint.fun, self._search.space)
        return replace(constraint, fun=taking_either, takes_names=False)  # it makes the dict itself

    def _call_for(self, request: Request, points: Tensor) -> Evaluation[Tensor]:
        try:
            return self.call(points, request.context, request.first_population)
        except SystemExit as exit:
            raise exits.as_error(exit) from None

    def _should_break_off(self, request: Request) -> bool:
        """Whether to leave a generation half done once the time is up."""
        slow = min(self._last_two_durations) > _SLOW_CALL_SECONDS
        # With `uses_context`, a half-done generation cannot be resumed.
        return slow and not request.opens_generation and not self.uses_context

    def _bisect(self, request: Request, error: Exception) -> Evaluation[Tensor]:
        """Find the points that raise by halving the batch, and evaluate the others."""
        points = request.points
        runs, n = points.shape[:2]
        failed = failures.no_failures(runs)
        whole: Evaluation[Tensor] | None = None
        blocks = _halves(range(runs), range(n))
        while blocks:
            rows, columns = blocks.pop()
            # An objective may count on getting every run, so the other rows repeat the first.
            padded_rows = [row if row in rows else rows[0] for row in range(runs)]
            some_points = points[padded_rows, columns.start : columns.stop]
            try:
                part = self._call_for(request, some_points)
            except Exception as failure:
                if len(rows) * len(columns) > 1:
                    blocks += _halves(rows, columns)
                elif request.active is None or request.active[rows[0]]:
                    x = self._search.in_user_units(points[rows[0], columns[0]]).cpu().numpy()
                    point = failures.point_text(x, self._search.space)
                    failures.count_failure(failed, rows[0], columns[0], point, failure)
                continue
            if whole is None:
                whole = _all_nan(part, n)
            _write_block(whole, part, rows, columns)

        if whole is None:
            if request.last_chance:
                failures.note_that_all_failed(error)
                raise error
            cost = points.new_full((runs, n, *self._search.cost_shape), math.nan)
            excess = points.new_full((runs, n, 1), math.nan) if self.constrained else None
            whole = Evaluation(cost, excess=excess)
        return whole._replace(failures=failed if failed.counts.any() else None)


def _halves(rows: range, columns: range) -> list[tuple[range, range]]:
    """Split a block of points by its columns, or else by its rows; the first half comes last."""
    if len(columns) > 1:
        middle = len(columns) // 2
        return [(rows, columns[middle:]), (rows, columns[:middle])]
    middle = len(rows) // 2
    return [(half, columns) for half in (rows[middle:], rows[:middle]) if half]


def _all_nan(like: Evaluation[Tensor], n: int) -> Evaluation[Tensor]:
    """Return a record of n points for each run, with the fields of `like` and NaN in them all."""

    def nan(values: Tensor) -> Tensor:
        return (values[:, :1] * math.nan).repeat_interleave(n, dim=1)

    return Evaluation(
        nan(like.cost),
        None if like.constraints is None else nan(like.constraints),
        None if like.equalities is None else nan(like.equalities),
    )


def _write_block(
    whole: Evaluation[Tensor], part: Evaluation[Tensor], rows: range, columns: range
) -> None:
    """Copy the `rows` of `part` to the same rows and the `columns` of `whole`."""
    own_rows = slice(rows.start, rows.stop)
    for target, values in (
        (whole.cost, part.cost),
        (whole.constraints, part.constraints),
        (whole.equalities, part.equalities),
    ):
        if target is not None and values is not None:
            target[own_rows, columns.start : columns.stop] = values[own_rows]


def _joined(parts: list[Tensor]) -> Tensor | None:
    if not parts:
        return None
    return parts[0] if len(parts) == 1 else torch.cat(parts, dim=2)
