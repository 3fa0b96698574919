"""The evaluator of an objective and constraints that take the whole batch."""

import math
import time
from collections.abc import Iterator

from torch import Tensor

from torch_rcga._core.checks import warn
from torch_rcga._core.evaluation import Evaluation
from torch_rcga._engine.evaluation import exits, failures
from torch_rcga._engine.evaluation.batch_call import BatchCall
from torch_rcga._engine.evaluation.constraints import BOOLEAN_WARNING
from torch_rcga._engine.evaluation.functions import UserFunctions
from torch_rcga._engine.evaluation.interface import OutOfTimeError, Request
from torch_rcga._engine.evaluation.parts import CallInParts
from torch_rcga._engine.evaluation.sharing import Workers
from torch_rcga._engine.runs.ranks import Ranks
from torch_rcga._engine.setup.memory import is_out_of_memory
from torch_rcga._engine.setup.search import Search

_SLOW_CALL_SECONDS = 0.02  # max_seconds breaks off a generation only if its calls are slower


class BatchEvaluator:
    """An `Evaluator` that calls each function once for a round, or once for each part of it.

    A round is one stage. Only ranks that share points join several, in `with_later_stages`.

    Args:
        deadline: When `max_seconds` runs out, by `time.monotonic`.

    Attributes:
        call: Calls the functions in this process.
    """

    def __init__(
        self,
        search: Search,
        functions: UserFunctions,
        deadline: float,
        workers: Workers,
        ranks: Ranks,
    ):
        self.call = BatchCall.of(functions, search)
        self._in_parts = CallInParts(self.call, workers, ranks, search)
        self._search, self._ranks = search, ranks
        self._failures_rank_worst = functions.failures_rank_worst
        self._deadline = deadline
        self._last_two_durations = (0.0, 0.0)
        self.constrained = bool(self.call.constraints)
        self.uses_context = self.call.uses_context

    def __call__(self, request: Request) -> Evaluation[Tensor]:
        started = self._start_the_round(request)
        evaluation = self._after_any_failure(request, self._attempt(request, request.points))
        self._end_the_round(started)
        return evaluation

    def with_later_stages(self, request: Request) -> Iterator[Evaluation[Tensor]]:
        """Yield the evaluation of the request's points, and then that of each later stage.

        All are shared out at once. The caller must take them all, and tell each in its turn.
        """
        started = self._start_the_round(request)
        first, *others = self._in_parts(request, request.points, request.later_stages)
        yield self._after_any_failure(request, first)
        for stage, outcome in zip(request.later_stages, others, strict=True):
            if isinstance(outcome, Exception):
                outcome = self._after_any_failure(request._replace(points=stage.make()), outcome)
            yield outcome
        self._end_the_round(started)

    def close(self) -> None:
        self._in_parts.close()

    def _attempt(self, request: Request, points: Tensor) -> Evaluation[Tensor] | Exception:
        """Return the values at `points`, or else the exception of the user's functions."""
        if self._in_parts.is_shared:
            (outcome,) = self._in_parts(request, points)
            return outcome
        x = self._search.in_user_units(points)
        try:
            evaluation, gave_booleans = self.call(x, request.context, request.first_population)
        except SystemExit as exit:
            return exits.as_error(exit)
        except Exception as error:
            if is_out_of_memory(error):  # returned, it would keep its tensors for longer
                raise
            return error
        if gave_booleans:
            warn(BOOLEAN_WARNING)
        return evaluation

    def _after_any_failure(
        self, request: Request, outcome: Evaluation[Tensor] | Exception
    ) -> Evaluation[Tensor]:
        """Return the `outcome` of an attempt. An exception is raised, or traced to its points."""
        if not isinstance(outcome, Exception):
            return outcome
        if request.first_population:
            failures.advise_on_shapes(outcome, self._search)
        if not self._failures_rank_worst or is_out_of_memory(outcome):
            raise outcome
        return self._bisect(request, outcome)

    def _start_the_round(self, request: Request) -> float:
        """Return the time, or raise if that is up."""
        if self._deadline < math.inf and self._should_break_off(request):
            raise OutOfTimeError
        return time.monotonic()

    def _end_the_round(self, started: float) -> None:
        self._last_two_durations = self._last_two_durations[1], time.monotonic() - started

    def _should_break_off(self, request: Request) -> bool:
        """Whether to leave a generation half done, as the time is up."""
        slow = min(self._last_two_durations) > _SLOW_CALL_SECONDS
        # With `uses_context`, a half-done generation cannot be resumed.
        may_break_off = slow and not request.opens_generation and not self.uses_context
        wanted = may_break_off and time.monotonic() >= self._deadline
        return any(self._ranks.gather(wanted)) if self._ranks.share_points else wanted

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
            part = self._attempt(request, some_points)
            if isinstance(part, Exception):
                if len(rows) * len(columns) > 1:
                    blocks += _halves(rows, columns)
                elif request.active is None or request.active[rows[0]]:
                    x = self._search.in_user_units(points[rows[0], columns[0]]).cpu().numpy()
                    point = failures.point_text(x, self._search.space)
                    failures.count_failure(failed, rows[0], columns[0], point, part)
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
