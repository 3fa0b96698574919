"""Where the user's functions are called: here, by workers, or on all ranks.

One mechanism serves every objective. The evaluator cuts a round into tasks, and `Sharing` turns
those into replies:

    tasks ─▶ this rank's tasks ─▶ here, a `Pool`, or the user's `map` ─▶ the replies of all ranks

The first and the last step, in among_ranks.py, apply only while the ranks share the points.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

from torch import Tensor

from torch_rcga._algorithms.interface import in_whole_batches
from torch_rcga._core.checks import optional_module, real_number, warn, whole_number
from torch_rcga._engine.evaluation import among_ranks
from torch_rcga._engine.evaluation.constraints import BOOLEAN_WARNING
from torch_rcga._engine.evaluation.tasks import Call, Failure, Reply, Task
from torch_rcga._engine.evaluation.workers import user_state
from torch_rcga._engine.evaluation.workers.pool import CallWithTimeout, Pool
from torch_rcga._engine.runs.ranks import Ranks
from torch_rcga._engine.setup.search import Search

_LEAST_BUSY_SHARE = 0.5  # of the workers' time, below which a warning is due
# For a `map` that does not say how many it has. Each task costs a copy of the objective to send.
_ASSUMED_WORKERS = 32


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

    @property
    def size(self) -> int | None:
        """How many tasks they work on at once; None if a `map` does not tell."""
        if self.are_this_process:
            return 1
        executor = getattr(self.map, "__self__", None)
        # That is where concurrent.futures, mpi4py and multiprocessing keep their sizes.
        sizes = [getattr(executor, name, None) for name in ("_max_workers", "_processes")]
        return next((size for size in (self.processes, *sizes) if isinstance(size, int)), None)


class Sharing:
    """Turns tasks into replies, and warns of what may go wrong in other processes.

    Args:
        deadline: When the tasks under way are to be ended, by `time.monotonic`.
        stops_at_a_failure: Whether a task that fails ends the round.
    """

    def __init__(
        self,
        call: Call,
        workers: Workers,
        ranks: Ranks,
        search: Search,
        deadline: float,
        stops_at_a_failure: bool,
    ):
        self._workers, self._ranks, self._stops_at_a_failure = workers, ranks, stops_at_a_failure
        # All ranks must cut a round alike, though they may have different numbers of workers.
        self._own_workers = workers.size or _ASSUMED_WORKERS
        self._all_workers = sum(ranks.gather(self._own_workers))
        if self.is_shared:
            state = user_state.state_of(call.roots)
            self._heed_any_generator(None if search.pass_seed else state.generator)
            if not workers.are_this_process:
                call = replace(call, expected_state=state)

        self._warnings: set[str] = set()
        self._call: Callable[[Any], Reply] = call
        self._pool = None
        if workers.processes is not None and not workers.are_this_process:
            largest_round = search.batch_size or max(search.needs.stages)
            self._pool = Pool(call, workers.processes, workers.timeout, deadline, largest_round)
        elif workers.timeout < math.inf:
            self._call = CallWithTimeout(call, workers.timeout)

    @property
    def is_shared(self) -> bool:
        """Whether there are workers or other ranks. Ranks may stop sharing in mid-search."""
        return self._ranks.share_points or not self._workers.are_this_process

    @property
    def tasks_at_once(self) -> int:
        """How many can be under way together."""
        return self._all_workers if self._ranks.share_points else self._own_workers

    def replies(self, shares: Sequence[Sequence[Task]], points: Tensor) -> Iterator[Reply]:
        """Yield a reply for each task, in any order, at least until one ends the round.

        Args:
            shares: The tasks, in lists that are dealt out to the ranks in turn.
            points: `(runs, n, vars)`, some that every rank has made, to compare the ranks by.
        """
        replies: Iterable[Reply]
        if self._ranks.share_points:
            own = self._replies_here(among_ranks.own_tasks(shares, self._ranks))
            replies = among_ranks.all_replies(own, points, self._ranks, self._ends_the_round)
        else:
            replies = self._replies_here(list(chain(*shares)))
        for reply in replies:
            self._warn_of(reply)
            yield reply

    def close(self) -> None:
        if self._pool is not None:
            self._pool.close()
        if isinstance(self._call, CallWithTimeout):
            self._call.cancel()

    def warn_if_mostly_idle(
        self, search: Search, rounds: Sequence[int], runs_in_a_task: int
    ) -> None:
        """Warn if the rounds are too small for the workers, even at one point a run in a task.

        Args:
            rounds: How many points of each run are shared out at once, through a generation.
        """
        if not self.is_shared or self._workers.size is None or search.batch_size is not None:
            return
        count, groups = self.tasks_at_once, len(search.runs) // runs_in_a_task
        tasks = [groups * points for points in rounds]
        busy_share = sum(tasks) / sum(in_whole_batches(each, count) for each in tasks)
        if busy_share >= _LEAST_BUSY_SHARE:
            return
        remedy = f"batch_size={math.ceil(count / groups)}"
        if not search.traits.fills_batches:
            remedy = f'a larger pop_size, or algorithm="auto" with {remedy}'
        sizes = " or ".join(map(str, dict.fromkeys(tasks)))
        kind = "ranks" if self._workers.are_this_process else "workers"
        warn(
            f"Most of the {count} {kind} will stand idle: a round has {sizes} points to share, "
            f"which keeps them busy {busy_share:.0%} of the time. Pass {remedy}."
        )

    def _heed_any_generator(self, kind: str | None) -> None:
        """Warn if the objective holds a random generator, and have the ranks stop sharing."""
        if self._ranks.share_points:
            kind = next(filter(None, self._ranks.gather(kind)), None)
            if kind is not None:
                self._ranks.stop_sharing_points(_generator_warning(kind))
        if kind is not None and not self._workers.are_this_process:
            warn(_generator_warning(kind))

    def _replies_here(self, tasks: Sequence[Task]) -> Iterator[Reply]:
        if self._pool is not None:
            yield from self._pool.replies(tasks)
            return
        unanswered = {(task.row, task.position) for task in tasks}
        for answer in (self._workers.map or map)(self._call, tasks):
            reply = answer.result() if hasattr(answer, "result") else answer  # Dask gives futures
            unanswered.discard((reply.row, reply.position))
            yield reply
        if unanswered:
            raise ValueError("workers must return one result for each item, as map does.")

    def _ends_the_round(self, reply: Reply) -> bool:
        is_an_error = isinstance(reply.outcome, Failure) and self._stops_at_a_failure
        return is_an_error or reply.outcome is None

    def _warn_of(self, reply: Reply) -> None:
        messages = [BOOLEAN_WARNING] if reply.gave_booleans else []
        if reply.differing_variables:
            messages.append(_variables_warning(reply.differing_variables))
        for message in messages:
            if message not in self._warnings:
                self._warnings.add(message)
                warn(message)


def _variables_warning(names: tuple[str, ...]) -> str:
    return (
        f"The workers have other values than this process in {', '.join(names)}, so they may be "
        "evaluating another function. They import each module afresh, and do not see what was set "
        "in it since. Pass such values in args=, or keep them in the objective's own attributes."
    )


def _generator_warning(kind: str) -> str:
    return (
        f"The objective draws random numbers from a {kind}. Processes that have copies of it "
        "repeat each other's noise, and threads draw in any order. Pass pass_seed=True, which "
        "needs vectorized=False, and make a generator from the objective's keyword seed."
    )
