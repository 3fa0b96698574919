"""Calling an objective and constraints that take one point, here or wherever `Sharing` does."""

import math
import time
from collections.abc import Iterator

import numpy as np
from torch import Tensor

from torch_rcga._core.evaluation import Evaluation
from torch_rcga._engine.evaluation import failures
from torch_rcga._engine.evaluation.constraints import parse_constraints
from torch_rcga._engine.evaluation.functions import UserFunctions
from torch_rcga._engine.evaluation.interface import OutOfTimeError, Request
from torch_rcga._engine.evaluation.known_points import KnownPoints, key_of
from torch_rcga._engine.evaluation.point_call import Point, PointCall
from torch_rcga._engine.evaluation.recorder import Recorder
from torch_rcga._engine.evaluation.sharing import Sharing, Workers
from torch_rcga._engine.evaluation.tasks import Failure, Reply
from torch_rcga._engine.runs.ranks import Ranks
from torch_rcga._engine.setup.search import Search


class ScalarEvaluator:
    """An `Evaluator` that goes point by point.

    If an exception ends a round early, the points that are done come back all the same, with the
    exception as the record's `interruption`. So a resumed search need not pay for them again.

    Args:
        deadline: When `max_seconds` runs out, by `time.monotonic`.
        known: The points that need no call. It adds to them, if the search reuses values.
    """

    uses_context = False

    def __init__(
        self,
        search: Search,
        functions: UserFunctions,
        deadline: float,
        workers: Workers,
        ranks: Ranks,
        known: KnownPoints,
    ):
        constraints = parse_constraints(
            functions.constraints,
            functions.equalities,
            search.size,
            np.asarray,
            search.step_rounding,
        )
        call = PointCall(
            functions.objective,
            functions.args,
            constraints,
            search.equality_tolerance,
            search.space,
            search.cost_shape,
        )
        self._sharing = Sharing(
            call,
            workers,
            ranks,
            search,
            deadline,
            stops_at_a_failure=not functions.failures_rank_worst,
        )
        self._sharing.warn_if_mostly_idle(search, search.needs.stages, runs_in_a_task=1)
        self._seed = search.seed if search.pass_seed else None
        self._failures_rank_worst = functions.failures_rank_worst
        self._deadline = deadline
        self._search, self._known = search, known
        self._last: Evaluation[Tensor] | None = None
        self.constrained = bool(constraints)

    def __call__(self, request: Request) -> Evaluation[Tensor]:
        x = self._search.in_user_units(request.points).cpu().numpy()
        if self._search.space is None:  # `Space.params` must know if they were float32
            x = x.astype(np.float64)
        runs, n = x.shape[:2]
        recorder = Recorder(
            (runs, n), self._search.cost_shape, self.constrained, self._last, request.partial
        )
        try:
            first_error = self._evaluate_missing(x, request, recorder)
            self._last = evaluation = recorder.evaluation()
        except BaseException as interruption:
            return recorder.evaluation(interruption)

        if request.last_chance and first_error is not None:
            assert evaluation.failures is not None
            if (evaluation.failures.counts == n).all():
                failures.note_that_all_failed(first_error)
                raise first_error
        return evaluation

    def close(self) -> None:
        self._sharing.close()

    def _evaluate_missing(
        self, x: np.ndarray, request: Request, recorder: Recorder
    ) -> Exception | None:
        """Record the points that are not yet done; return the first error that was ranked worst."""
        tasks = self._tasks(x, recorder.done, request)
        if self._search.reuses_known_values:
            replies = self._replies_without_repeats(tasks, request.points)
        else:
            replies = self._sharing.replies([[task] for task in tasks], request.points)
        first_error = None
        for reply in replies:
            row, position, outcome = reply.row, reply.position, reply.outcome
            if outcome is None:
                raise OutOfTimeError
            if not isinstance(outcome, Failure):
                recorder.add(row, position, outcome)
                continue
            point = failures.point_text(x[row, position], self._search.space)
            if self._failures_rank_worst:
                recorder.add_failure(row, position, point, outcome.error)
                first_error = first_error or outcome.error
            else:
                failures.add_note(
                    outcome.error,
                    f"At {point} in run {request.context.runs[row].item()}. To rank such points "
                    'worst and go on, pass errors="worst".',
                )
                raise outcome.error
        return first_error

    def _tasks(self, x: np.ndarray, done: np.ndarray, request: Request) -> list[Point]:
        wanted = ~done
        if request.active is not None:
            wanted &= request.active.cpu().numpy()
        places, deadline = np.argwhere(wanted), math.inf
        if self._deadline < math.inf:  # against the clock the runs take turns
            places = np.argwhere(wanted.T)[:, ::-1]
            deadline = time.time() + self._deadline - time.monotonic()

        runs, tasks = request.context.runs.tolist(), []
        for row, position in places.tolist():
            number = request.evaluations_before + position
            seed = None if self._seed is None else _evaluation_seed(self._seed, runs[row], number)
            tasks.append(
                Point(row, position, x[row, position], deadline, seed, is_first=number == 0)
            )
        return tasks

    def _replies_without_repeats(self, tasks: list[Point], points: Tensor) -> Iterator[Reply]:
        """Call the objective once for each distinct point that it has not had before."""
        tasks_by_point: dict[bytes, list[Point]] = {}
        for task in tasks:
            key = key_of(task.x)
            if key in self._known:
                yield Reply(task.row, task.position, self._known[key])
            else:
                tasks_by_point.setdefault(key, []).append(task)

        keys = {(same[0].row, same[0].position): key for key, same in tasks_by_point.items()}
        distinct = [same[0] for same in tasks_by_point.values()]
        for reply in self._sharing.replies([[task] for task in distinct], points):
            key = keys[reply.row, reply.position]
            if isinstance(reply.outcome, Evaluation):
                self._known[key] = reply.outcome
            elif isinstance(reply.outcome, Failure) and self._failures_rank_worst:
                self._known[key] = Evaluation(np.full(self._search.cost_shape, math.nan))
            for task in tasks_by_point[key]:
                yield reply._replace(row=task.row, position=task.position)


def _evaluation_seed(search_seed: int, run: int, number: int) -> int:
    sequence = np.random.SeedSequence(search_seed, spawn_key=(run, number))
    return int(sequence.generate_state(1)[0])
