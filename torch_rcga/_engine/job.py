"""Running a task to its end: group after group, shared among the ranks."""

import math
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from torch_rcga._analysis.result import Result
from torch_rcga._analysis.status import Status
from torch_rcga._core.allocator import large_blocks_kept
from torch_rcga._engine import tables
from torch_rcga._engine.callback import Snapshot
from torch_rcga._engine.checkpoint import Checkpoint
from torch_rcga._engine.compiled import CompiledGenerations
from torch_rcga._engine.evaluation import Evaluator
from torch_rcga._engine.progress import progress_bar
from torch_rcga._engine.ranks import Ranks
from torch_rcga._engine.search import Search
from torch_rcga._engine.tables import Table
from torch_rcga._engine.task import Task

# The host looks at the device about this often. Generations slower than that are looked at one
# by one, as waiting for the device then costs nothing by comparison.
_SECONDS_BETWEEN_LOOKS = 0.1
_FIRST_STRIDE = 4
_LONGEST_STRIDE_IF_RUNS_STOP = 10

_INTERRUPTED = (
    "The search was interrupted. Its best so far is this exception's .result: in a notebook, "
    "run `import sys; result = sys.last_value.result` in the next cell."
)


class Report(NamedTuple):
    """What a rank tells the others when they meet."""

    seconds: float = 0.0
    active: bool = False
    dismissed: bool = False
    best: tuple[float, float] = (math.inf, math.inf)  # violation, cost
    failure: str | None = None


class RankFailedError(RuntimeError):
    """Another rank raised an exception, or died."""


@dataclass
class Job:
    task: Task
    evaluate: Evaluator
    ranks: Ranks
    group_size: int
    checkpoint: Checkpoint | None
    callback: Callable[[Snapshot], Any] | None
    max_seconds: float
    compile: bool
    progress: bool | None

    def __post_init__(self) -> None:
        self._started = time.monotonic()
        self._saved_at = 0.0
        self._search: Search | None = None
        self._compiled: CompiledGenerations | None = None
        self._bar: Any = None
        self._best = Report().best
        self._finished: list[Table] = []
        self._resumed: Table = {}
        if self.checkpoint is not None:
            self._finished = [tables.moved(self.checkpoint.finished, self.task.device)]
            self._resumed, self.checkpoint.current = self.checkpoint.current, {}
        self._rows = range(self._done, self._done)

    @property
    def _done(self) -> int:
        return sum(map(tables.run_count, self._finished))

    def run(self) -> Result:
        task = self.task
        points = len(task.runs) // self.ranks.count * task.ga.pop_size
        # Kept blocks fragment, so they need memory to spare.
        roomy = task.device.type == "cpu" and 2 * len(task.runs) <= self.group_size
        try:
            with large_blocks_kept(points * task.size * task.dtype.itemsize if roomy else 0):
                return self._run_groups()
        except BaseException as error:
            self._rescue(error)
            if not isinstance(error, KeyboardInterrupt):
                raise
            interrupt = KeyboardInterrupt(_INTERRUPTED)
            interrupt.result = self._result_so_far()  # type: ignore[attr-defined]
            raise interrupt.with_traceback(error.__traceback__) from None
        finally:
            if self._bar is not None:
                self._bar.close()

    def _run_groups(self) -> Result:
        total = len(self.task.runs)
        while (first := self._done) < total:
            size = tables.run_count(self._resumed) or self.group_size
            group = range(first, min(first + size, total))
            early = self._run_group(group)
            reason = early or Status[self.task.budget.upper()]
            search = self._search
            results = self._joined(None if search is None else search.results(reason))
            if early is not None:
                self._save()
                rest = [tables.not_started(self.task, slice(group.stop, total))]
                return self._result([results, *rest[: total - group.stop]])
            self._search, self._finished = None, [*self._finished, results]
            self._save(between_groups=True)
        return self._result([])

    def _run_group(self, group: range) -> Status | None:
        """Evolve a group to its end and return None, or return why the whole job stops sooner."""
        generation = self._open(group)
        last, stride = self.task.generations, 1
        seconds = time.monotonic() - self._started
        while True:
            stride = min(stride, last - generation)
            generation += stride
            search = self._search
            while search is not None and search.generation < generation and not search.dismissed:
                self._advance(search, most=generation - search.generation)
            reports = self._meet(self._report())
            pace = max(reports[0].seconds - seconds, 1e-9) / max(stride, 1)
            seconds = reports[0].seconds  # one clock, so that all ranks decide alike
            self._show(group, reports)
            if any(report.dismissed for report in reports):
                return Status.CALLBACK
            if generation == last or not any(report.active for report in reports):
                return None
            if seconds >= self.max_seconds:
                return Status.MAX_SECONDS
            if self.checkpoint and seconds - self._saved_at >= self.checkpoint.seconds:
                self._save()
                self._saved_at = seconds
            stride = self._next_stride(stride, pace, seconds)

    def _next_stride(self, stride: int, pace: float, seconds: float) -> int:
        """Return how many generations to make before the next look."""
        if self.callback is not None and self.ranks.count > 1:
            return 1  # any rank's callback may end the job, and all must end at one generation
        wait = min(_SECONDS_BETWEEN_LOOKS, self.max_seconds - seconds)
        if self.checkpoint is not None:
            wait = min(wait, self.checkpoint.seconds)
        # Growing step by step guards against a pace measured on work that a GPU had only queued.
        longest = max(2 * stride, _FIRST_STRIDE)
        if self.task.can_stop or self.callback is not None:
            longest = min(longest, _LONGEST_STRIDE_IF_RUNS_STOP)
        return max(1, min(longest, int(wait / pace)))

    def _open(self, group: range) -> int:
        """Set up this rank's share of a group, and return the generation that it has reached."""
        rows = self._rows = self.ranks.share(group)
        resumed, self._resumed, self._compiled = self._resumed, {}, None
        if rows:
            search = Search(self.task, slice(rows.start, rows.stop), self.callback)
            if resumed:
                mine = slice(rows.start - group.start, rows.stop - group.start)
                search.restore({name: value[mine] for name, value in resumed.items()})
            self._search = search
        generation = resumed["history"].shape[1] - 1 if resumed else -1
        if self._bar is None and self.ranks.rank == 0:
            self._bar = progress_bar(
                self.progress,
                total=self.task.generations * math.ceil(len(self.task.runs) / len(group)),
                initial=self.task.generations * (group.start // len(group)) + max(generation, 0),
                unit="gen",
            )
        return generation

    def _advance(self, search: Search, most: int) -> None:
        failure = None
        if self.compile and search.position is not None:
            try:
                self._compiled = self._compiled or CompiledGenerations(
                    search.ga, search.batch, self.evaluate, self.task.noisy, search.generation + 1
                )
                state, costs = self._compiled(search.position.state, search.active, most)
            except Exception as error:
                self.compile, failure = False, str(error).strip().partition("\n")[0]
            else:
                search.commit(state, costs)
                return
        # A fault of the objective itself is raised here, and then no warning is due.
        search.commit(search.begin().finish(self.evaluate))
        if failure is not None:
            warnings.warn(
                f"Compiling failed, so the search runs eagerly ({failure}). Install a C++ compiler "
                "and keep the objective to torch operations, or leave compile out.",
                RuntimeWarning,
                stacklevel=7,
            )

    def _report(self) -> Report:
        search, best = self._search, Report().best
        active = search is not None and search.any_active()
        watched = self._bar is not None or self.ranks.count > 1 or self.max_seconds < math.inf
        if search is not None and search.position and watched and self.task.device.type != "meta":
            cost, violation = search.position.state.best.score
            violations = [0.0] * len(cost) if violation is None else violation[:, 0].tolist()
            best = min(zip(violations, cost[:, 0].tolist(), strict=True))
        dismissed = search is not None and search.dismissed
        return Report(time.monotonic() - self._started, active, dismissed, best)

    def _meet(self, report: Report) -> list[Report]:
        try:
            reports = self.ranks.gather(report)
        except RuntimeError as error:
            raise RankFailedError(
                f"Another rank has died; start the job again. ({error})"
            ) from None
        for rank, other in enumerate(reports):
            if other.failure is not None and report.failure is None:
                raise RankFailedError(f"Rank {rank} failed with {other.failure}")
        return reports

    def _show(self, group: range, reports: list[Report]) -> None:
        if self._bar is None or self._search is None:
            return
        seen = [report.best for report in reports] + ([] if self.task.noisy else [self._best])
        violation, cost = self._best = min(seen)
        value = f"best={-cost if self.task.maximize else cost:.8g}"
        self._bar.set_postfix_str(value + (" (infeasible)" if violation else ""), refresh=False)
        groups_done = math.ceil(group.start / max(len(group), self.group_size))
        count = groups_done * self.task.generations + self._search.generation
        self._bar.update(min(count, self._bar.total) - self._bar.n)

    def _joined(self, table: Table | None) -> Table:
        """Return the tables of all ranks as one."""
        if self.ranks.count == 1:
            return table or {}
        parts = self.ranks.gather(tables.moved(table or {}, "cpu"))
        return tables.moved(tables.join(parts), self.task.device)

    def _save(self, between_groups: bool = False) -> None:
        if self.checkpoint is not None:
            search = self._search
            current = {} if between_groups else self._joined(search.saved() if search else None)
            if self.ranks.rank == 0:
                self.checkpoint.save(tables.join(self._finished), current)

    def _rescue(self, error: BaseException) -> None:
        """Save what can be saved. Ranks stand at different generations, and only give notice."""
        if self.ranks.count > 1:
            if isinstance(error, Exception) and not isinstance(error, RankFailedError):
                with suppress(RankFailedError):
                    self._meet(Report(failure=repr(error)))
        elif self._search is not None and self._search.position is not None:
            try:
                self._save()
            except OSError as failure:
                warnings.warn(f"The checkpoint could not be saved: {failure}", stacklevel=5)

    def _result_so_far(self) -> Result:
        done, rows, search = self._done, self._rows, self._search
        mine = search and search.results(Status.INTERRUPTED, self.evaluate.unfinished())
        if not mine:
            return self._result([tables.not_started(self.task, slice(done, None))])
        before = tables.not_started(self.task, slice(done, rows.start))
        return self._result([before, mine, tables.not_started(self.task, slice(rows.stop, None))])

    def _result(self, rest: list[Table]) -> Result:
        return tables.to_result(self.task, tables.join(self._finished + rest))
