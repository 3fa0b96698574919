"""Splitting the runs into groups that fit in memory and among the ranks, and joining them again."""

from contextlib import suppress
from functools import partial

from torch_rcga._analysis.front import Front
from torch_rcga._analysis.result import Result
from torch_rcga._core import tables
from torch_rcga._core.checks import warn
from torch_rcga._core.status import Status
from torch_rcga._core.tables import Table
from torch_rcga._engine.loop.loop import Loop
from torch_rcga._engine.loop.saved_runs import SavedRuns
from torch_rcga._engine.runs.checkpoint import Checkpoint
from torch_rcga._engine.runs.driver import Driver, Outcome
from torch_rcga._engine.runs.ranks import Ranks
from torch_rcga._engine.runs.results import to_result
from torch_rcga._engine.setup.memory import populations_fit
from torch_rcga._engine.setup.search import Search

_INTERRUPTED = (
    "The search was interrupted. Its best so far is this exception's .result: in a notebook, "
    "run `import sys; result = sys.last_value.result` in the next cell."
)


class Groups:
    """All runs of a search, in order: those that are finished, then those that are not.

    Args:
        groups: Where the runs stand, as tables of `SavedRuns`.
        size: The most runs that a rank may have in its loop at once.
    """

    def __init__(
        self,
        search: Search,
        groups: list[Table],
        size: int,
        ranks: Ranks,
        checkpoint: Checkpoint | None,
    ):
        self._search, self._size, self._ranks, self._checkpoint = search, size, ranks, checkpoint
        self._finished: list[Table] = []
        self._unfinished = groups
        self._loop: Loop | None = None  # has this rank's share of the first unfinished group
        self._warned_of_memory = False

    def run(self, driver: Driver) -> Result | Front:
        """Run group after group. Any exception that leaves has the best so far as its `.result`."""
        ending = None
        try:
            while self._unfinished and ending is None:
                if SavedRuns.from_table(self._unfinished[0]).finished(self._search.budget):
                    self._finished.append(self._unfinished.pop(0))
                else:
                    ending = self._run_next_group(driver)
        except KeyboardInterrupt as error:
            interrupt = KeyboardInterrupt(_INTERRUPTED)
            self._rescue(interrupt)
            raise interrupt.with_traceback(error.__traceback__) from None
        except BaseException as error:
            with suppress(Exception):  # a broken device must not hide the error itself
                self._rescue(error)
            raise
        return to_result(self._search, self._finished + self._unfinished, ending or Status.RUNNING)

    def _run_next_group(self, driver: Driver) -> Status | None:
        """Run the first unfinished group; return the reason to end the whole search, if any."""
        self._cut_first_group_to_size()
        group = self._unfinished[0]
        count = tables.run_count(group)
        first_row = sum(map(tables.run_count, self._finished))
        share = self._ranks.share(count)
        self._loop = loop = Loop(
            self._search,
            range(first_row + share.start, first_row + share.stop),
            tables.cut(group, slice(share.start, share.stop)),
            keeps_stages=not driver.evaluator.uses_context,
        )

        outcome = driver.run(loop, after_check=partial(self._save_if_due, loop))

        gathered = self._gathered(loop, resumable=self._must_stay_resumable(outcome))
        self._unfinished[:1], self._loop = gathered, None
        self._save(self._unfinished)
        if outcome.cannot_share is not None:
            self._ranks.stop_sharing_points(outcome.cannot_share)
        if outcome.out_of_memory and outcome.ending is None:
            self._halve_groups(count)
        return outcome.ending

    def _cut_first_group_to_size(self) -> None:
        group = self._unfinished[0]
        size = self._size if self._ranks.share_points else self._size * self._ranks.count
        if tables.run_count(group) > size:
            self._unfinished[:1] = (
                tables.cut(group, slice(size)),
                tables.cut(group, slice(size, None)),
            )

    def _must_stay_resumable(self, outcome: Outcome) -> bool:
        if outcome.out_of_memory or outcome.cannot_share is not None:
            return True
        if self._checkpoint is None:
            return False
        # With its population, a finished group can go on under a larger budget.
        return outcome.ending is not None or populations_fit(self._search)

    def _halve_groups(self, count: int) -> None:
        self._size = max(count // 2 // self._ranks.count, 1)
        if not self._warned_of_memory:
            self._warned_of_memory = True
            warn(
                f"{self._search.device} ran out of memory with {count} runs at once, so they go on "
                "in smaller groups; set max_memory to start that way."
            )

    def _gathered(self, loop: Loop, resumable: bool) -> list[Table]:
        """Return the loop's group, with the shares of all ranks."""
        runs = SavedRuns.not_started(0) if self._ranks.holds_copies else loop.saved(resumable)
        table = runs.to_table()
        if resumable or self._ranks.count > 1:
            table = tables.moved(table, "cpu")
        return tables.merged(self._ranks.gather(table))

    def _save(self, unfinished: list[Table]) -> None:
        if self._checkpoint is not None and self._ranks.rank == 0:
            self._checkpoint.save(self._search, self._finished + unfinished)

    def _save_if_due(self, loop: Loop) -> None:
        if self._checkpoint is None:
            return
        due_on_rank_0 = self._ranks.gather(self._checkpoint.due)[0]
        if not due_on_rank_0 or self._ranks.holds_copies:
            return
        if self._ranks.share_points:  # rank 0 has all the runs itself
            groups = [tables.moved(loop.saved().to_table(), "cpu")]
        else:
            groups = self._gathered(loop, resumable=True)
        self._save(groups + self._unfinished[1:])

    def _rescue(self, error: BaseException) -> None:
        """Save what can be saved, and give `error` the best so far: on a rank, of its own share."""
        unfinished = self._unfinished[:]
        if self._loop is not None:
            group = unfinished[0]
            share = self._ranks.share(tables.run_count(group))
            unfinished[:1] = (
                tables.cut(group, slice(share.start)),
                self._loop.saved().to_table(),
                tables.cut(group, slice(share.stop, None)),
            )
        result = to_result(self._search, self._finished + unfinished, Status.INTERRUPTED)
        evaluated = bool(result.evaluations.any())
        if evaluated and self._ranks.count == 1:
            try:
                self._save(unfinished)
            except OSError as failure:
                warn(f"The checkpoint could not be saved: {failure}")
        if evaluated or isinstance(error, KeyboardInterrupt):
            error.result = result  # type: ignore[attr-defined]
