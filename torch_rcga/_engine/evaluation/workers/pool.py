"""Sharing tasks among worker processes.

Each worker has one task at a time. So if it dies or takes too long, that task is to blame: it
becomes a failed evaluation, and the other workers go on undisturbed. An executor cannot do that, as
one death breaks all of its tasks, and it has no way to end a single one.
"""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from multiprocessing import connection, current_process

from torch_rcga._engine.evaluation.point_call import Point
from torch_rcga._engine.evaluation.tasks import Call, Failure, Reply, Task
from torch_rcga._engine.evaluation.workers.process import Worker, WorkerDiedError, pickled

_SECONDS_BETWEEN_CHECKS = 0.05  # of the clock, and for workers that have died in silence
_SECONDS_TO_EXIT = 5.0  # for idle workers, before they are killed
# A run has no result without its first point. So even if `max_seconds` is over, that point gets
# this long from its start, and the workers get this long to load.
_GRACE_SECONDS = 2.0
_GRACE_SECONDS_TO_LOAD = 10.0
_SECONDS_TO_LOAD = 120.0  # beyond the `timeout`, as a cluster's file system can be slow

_cancelled: set[str] = set()  # the tokens of the calls whose searches are over


class Pool:
    """The workers of one search. They start when they are first needed.

    Args:
        timeout: The seconds that one task may take.
        deadline: When `max_seconds` runs out, by `time.monotonic`.
        expected_tasks: How many a later round will have. So many workers load side by side from
            the start, though the first round may have a single point.
    """

    def __init__(
        self, call: Call, count: int, timeout: float, deadline: float, expected_tasks: int = 1
    ):
        from joblib import cpu_count

        if current_process().daemon:
            raise RuntimeError(
                "workers and timeout start processes, which a daemonic process such as a worker of "
                "multiprocessing.Pool or Dask cannot. Use a concurrent.futures executor there, or "
                "give the simulator a time limit of its own."
            )
        self._count, self._expected_tasks = count, expected_tasks
        self._threads = None if self._count == 1 else max(cpu_count() // self._count, 1)
        self._call, self._timeout, self._deadline = call, timeout, deadline
        self._workers: list[Worker] = []

    def replies(self, tasks: Sequence[Task]) -> Iterator[Reply]:
        """Yield the replies as they come. Once the time is up, the last one has no outcome."""
        for worker in [each for each in self._workers if each.task is not None]:
            self._remove(worker)  # it still has a task from a call that an exception ended
        waiting = deque(tasks)
        while waiting or self._running:
            if self._out_of_time(waiting) or self._call.token in _cancelled:
                task = [*waiting, *self._running][0]
                yield Reply(task.row, task.position, None)
                return
            self._hand_out(waiting)
            connection.wait([each.connection for each in self._workers], _SECONDS_BETWEEN_CHECKS)
            for worker in self._workers[:]:
                if (reply := self._reply_of(worker)) is not None:
                    yield reply

    def close(self) -> None:
        """Let the idle workers exit. Then kill the others, and all that any of them has started."""
        try:
            idle = [worker for worker in self._workers if worker.idle]
            for worker in idle:
                worker.ask_to_exit()
            give_up_at = time.monotonic() + _SECONDS_TO_EXIT
            while any(worker.alive for worker in idle) and time.monotonic() < give_up_at:
                time.sleep(_SECONDS_BETWEEN_CHECKS / 10)
        finally:
            for worker in self._workers[:]:
                self._remove(worker)

    @cached_property
    def _pickled_call(self) -> bytes:
        try:
            return pickled(self._call)
        except Exception as error:
            error.add_note(
                "With workers or a timeout, the objective is pickled for another process. Have it "
                "open its files, locks and connections in each call, and not hold them."
            )
            raise

    @property
    def _running(self) -> list[Task]:
        return [worker.task for worker in self._workers if worker.task is not None]

    def _out_of_time(self, waiting: deque[Task]) -> bool:
        """Whether the time is up, and no run's first point is still worth waiting for."""
        if time.monotonic() < self._deadline:
            return False
        on_first_points = [each for each in self._workers if each.task and each.task.is_first]
        if on_first_points:  # they are under way, and each gets its grace
            return all(worker.elapsed_seconds > _GRACE_SECONDS for worker in on_first_points)
        if waiting and waiting[0].is_first:  # give up on it only if every worker is stuck loading
            return bool(self._workers) and all(
                worker.loading and worker.elapsed_seconds > _GRACE_SECONDS_TO_LOAD
                for worker in self._workers
            )
        return True

    def _hand_out(self, waiting: deque[Task]) -> None:
        """Start as many workers as there is work for, and give each idle one a task."""
        tasks = len(waiting) + len(self._running)
        if not self._workers:
            tasks = max(tasks, self._expected_tasks)
        while len(self._workers) < min(self._count, tasks):
            self._workers.append(Worker(self._pickled_call, self._threads))
        time_is_up = time.monotonic() >= self._deadline
        for worker in self._workers:
            is_due = bool(waiting) and (waiting[0].is_first or not time_is_up)
            if is_due and worker.idle and worker.alive:
                worker.send(waiting.popleft())

    def _reply_of(self, worker: Worker) -> Reply | None:
        """Return what has come of the worker's task, if it is over in any way."""
        task = worker.task
        if worker.connection.poll() or not worker.alive:
            try:
                message = worker.receive()
            except WorkerDiedError as error:
                if worker.loading:
                    raise _not_loaded(error) from None
                return self._failed(worker, error)
            # A task that failed comes as a `Reply`. A bare `Failure` ends the search: either the
            # objective could not be loaded, or it raised something like KeyboardInterrupt.
            if isinstance(message, Failure):
                if task is None:
                    raise _not_loaded(message.error) from message.error
                raise message.error
            return message
        if worker.loading and worker.elapsed_seconds > self._timeout + _SECONDS_TO_LOAD:
            raise _not_loaded(TimeoutError(f"it took over {worker.elapsed_seconds:.0f} seconds"))
        if task is not None and worker.elapsed_seconds > self._timeout:
            error_text = f"The evaluation was ended after its timeout of {self._timeout:g} seconds"
            return self._failed(worker, TimeoutError(error_text))
        return None

    def _failed(self, worker: Worker, error: Exception) -> Reply | None:
        """Remove the worker, and blame its task if it has one. `_hand_out` starts another."""
        self._remove(worker)
        task = worker.task
        return None if task is None else Reply(task.row, task.position, Failure(error))

    def _remove(self, worker: Worker) -> None:
        worker.kill()
        self._workers.remove(worker)


def _not_loaded(cause: Exception) -> RuntimeError:
    return RuntimeError(
        f"A worker process could not load the objective ({type(cause).__name__}: {cause}). Define "
        "it in the script itself, or in a module that a new Python process can import."
    )


@dataclass(frozen=True)
class CallWithTimeout:
    """A `PointCall` for the user's own `map`, whose workers are not ours to kill.

    So it makes each call in a new process, wherever the `map` runs it.
    """

    call: Call
    timeout: float

    def __call__(self, task: Point) -> Reply:
        deadline = time.monotonic() + task.deadline - time.time()
        pool = Pool(self.call, 1, self.timeout, deadline)
        try:
            (reply,) = pool.replies([task])
            return reply
        finally:
            pool.close()

    def cancel(self) -> None:
        """End the calls that threads of this process are still making, or have yet to begin."""
        _cancelled.add(self.call.token)
