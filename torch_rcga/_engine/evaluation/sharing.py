"""Where the calls of a scalar objective are made: here, in a `Pool`, or by the user's own `map`."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from torch_rcga._algorithms.interface import in_whole_batches
from torch_rcga._core.checks import optional_module, real_number, warn, whole_number
from torch_rcga._engine.evaluation.point_call import PointCall, Reply, Task
from torch_rcga._engine.evaluation.workers import user_state
from torch_rcga._engine.evaluation.workers.pool import CallWithTimeout, Pool
from torch_rcga._engine.setup.search import Search

_LEAST_BUSY_SHARE = 0.5  # of the workers' time, below which a warning is due


class Workers(NamedTuple):
    """The arguments `workers` and `timeout`, checked."""

    processes: int | None  # None for a `map`
    map: Callable[..., Iterable[Any]] | None
    timeout: float

    @staticmethod
    def parse(workers: Any, timeout: Any) -> "Workers":
        seconds = math.inf if timeout is None else real_number("timeout", timeout, "(0, inf]")
        if seconds < math.inf:
            optional_module("joblib", "workers")
        if callable(workers):
            return Workers(None, workers, seconds)
        if hasattr(workers, "map"):
            raise TypeError("workers takes a number or a map; pass workers=executor.map.")
        count = whole_number("workers (−1 for all cores)", workers, -1)
        if count == 0:
            raise ValueError("workers must be a number of processes, or −1 for all cores; got 0.")
        if count != 1:
            cores = optional_module("joblib", "workers").cpu_count()
            count = cores if count == -1 else count
        return Workers(count, None, seconds)

    @property
    def are_this_process(self) -> bool:
        return (self.processes == 1 or self.map is map) and self.timeout == math.inf


class Sharing:
    """Turns tasks into replies. It warns at once of what may go wrong in other processes.

    Args:
        deadline: When `max_seconds` runs out, by `time.monotonic`.
    """

    def __init__(self, call: PointCall, workers: Workers, search: Search, deadline: float):
        if not workers.are_this_process:
            state = user_state.state_of(call.roots)
            call = replace(call, expected_state=state)
            if state.generator is not None and not search.pass_seed:
                warn(_generator_warning(state.generator))
            _warn_if_mostly_idle(workers, search)

        self._call: Callable[[Task], Reply] = call
        self._map: Callable[..., Iterable[Any]] = workers.map or map
        self._pool = None
        if workers.processes is not None and not workers.are_this_process:
            self._pool = Pool(call, workers.processes, workers.timeout, deadline)
        elif workers.timeout < math.inf:
            self._call = CallWithTimeout(call, workers.timeout)

    def replies(self, tasks: list[Task]) -> Iterator[Reply]:
        """Yield a reply for each task, in any order."""
        if self._pool is not None:
            yield from self._pool.replies(tasks)
            return
        for reply in self._map(self._call, tasks):
            yield reply.result() if hasattr(reply, "result") else reply  # Dask's map gives futures

    def close(self) -> None:
        if self._pool is not None:
            self._pool.close()
        if isinstance(self._call, CallWithTimeout):
            self._call.cancel()


def variables_warning(names: tuple[str, ...]) -> str:
    return (
        f"The workers have other values than this process in {', '.join(names)}, so they may be "
        "evaluating another function. They import each module afresh, and do not see what was set "
        "in it since. Pass such values in args=, or keep them in the objective's own attributes."
    )


def _generator_warning(kind: str) -> str:
    return (
        f"The objective draws random numbers from a {kind}. Processes that have copies of it "
        "repeat each other's noise, and threads draw in any order. Pass pass_seed=True, and make "
        "a generator from the objective's keyword seed."
    )


def _warn_if_mostly_idle(workers: Workers, search: Search) -> None:
    # Both concurrent.futures and mpi4py keep an executor's size there.
    executor = getattr(workers.map, "__self__", None)
    count = workers.processes or getattr(executor, "_max_workers", None)
    if not isinstance(count, int) or search.batch_size is not None:
        return
    calls = [len(search.runs) * stage for stage in search.needs.stages]
    busy_share = sum(calls) / sum(in_whole_batches(each, count) for each in calls)
    if busy_share >= _LEAST_BUSY_SHARE:
        return
    remedy = f"batch_size={math.ceil(count / len(search.runs))}"
    if not search.traits.fills_batches:
        remedy = f'a larger pop_size, or algorithm="auto" with {remedy}'
    warn(
        f"Most of the {count} workers will stand idle: a round has {' or '.join(map(str, calls))} "
        f"points, which keeps them busy {busy_share:.0%} of the time. Pass {remedy}."
    )
