"""A search whose caller evaluates the points."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from torch_rcga._algorithms.ga import GA
from torch_rcga._analysis.result import Result
from torch_rcga._analysis.status import Status
from torch_rcga._core.archive import PathLike
from torch_rcga._core.settings import PerRun
from torch_rcga._engine import tables
from torch_rcga._engine.callback import Snapshot
from torch_rcga._engine.checkpoint import Checkpoint
from torch_rcga._engine.evaluation import Scorer
from torch_rcga._engine.memory import runs_at_once
from torch_rcga._engine.search import Search
from torch_rcga._engine.task import check_callback, make_task, time_limit


class AskTell:
    """The stages of `minimize`, for an objective outside Python or torch.

        search = rcga.AskTell(bounds, seed=0)
        while not search.done:
            search.tell(measure(search.ask()))
        result = search.result()

    The arguments are those of `minimize`, and so is the result. `bounds` may also be a problem
    that has bounds. The checkpoint is written between generations, by default after each.
    """

    def __init__(
        self,
        bounds: Any,
        *,
        maximize: bool = False,
        algorithm: GA | str = "abx-wm",
        runs: int | Sequence[int] = 1,
        generations: int | None = None,
        max_evaluations: int | None = None,
        seed: int | None = None,
        noisy: bool | None = None,
        x0: Any = None,
        equality_tolerance: float = 1e-4,
        integrality: Any = None,
        target: PerRun | None = None,
        patience: int | None = None,
        max_seconds: float | None = None,
        callback: Callable[[Snapshot], Any] | None = None,
        checkpoint: PathLike | None = None,
        checkpoint_seconds: float = 0.0,
        device: str | torch.device | None = None,
        dtype: torch.dtype | None = None,
    ):
        problem = bounds if hasattr(bounds, "bounds") else None
        task = make_task(
            problem,
            bounds if problem is None else None,
            algorithm=algorithm,
            runs=runs,
            generations=generations,
            max_evaluations=max_evaluations,
            seed=seed,
            device=device,
            dtype=dtype,
            x0=x0,
            integrality=integrality,
            target=target,
            patience=patience,
            equality_tolerance=equality_tolerance,
            maximize=maximize,
            noisy=noisy,
        )
        check_callback(callback)
        self._saved_at = time.monotonic()
        self._deadline = self._saved_at + time_limit(max_seconds)
        if (fitting := runs_at_once(task, None, may_stop_early=True)) < len(task.runs):
            raise MemoryError(
                f"Only {fitting} of these {len(task.runs)} runs fit in memory together; make "
                f"several searches with one seed, the first with runs=range({fitting})."
            )
        self._constrained: bool | None = None
        self._checkpoint = None
        if checkpoint is not None:
            file = Checkpoint(checkpoint, checkpoint_seconds, task, seed is not None, problem)
            self._checkpoint, self._constrained, task = file, file.constrained, file.task
        self._search = Search(task, slice(None), callback)
        self._scorer = Scorer(task, "Give one cost for each point of the last ask().")
        self._asked, self._ending = False, Status.RUNNING
        if self._checkpoint is not None and self._constrained is not None:
            if self._checkpoint.finished or tables.run_count(file.current) != len(task.runs):
                raise ValueError(
                    f"The checkpoint {checkpoint} is from minimize(), finished or in groups; "
                    "repeat that call, or use another path."
                )
            self._search.restore(self._checkpoint.current)
            self._ending = self._reason_to_end()

    @property
    def done(self) -> bool:
        """Whether every run has stopped."""
        return self._ending != Status.RUNNING

    def ask(self) -> Tensor:
        """Return the points `(runs, n, vars)` to evaluate next; the same ones until `tell`."""
        if self.done:
            raise RuntimeError("The search is done; check .done before ask(), and read .result().")
        generation = self._search.under_way or self._search.begin()
        self._asked = True
        return generation.points.clone()

    def tell(self, costs: Any, *, constraints: Any = None, equalities: Any = None) -> None:
        """Take the values of the points last asked for. A refused call changes nothing.

        Args:
            costs: `(runs, n)`, a tensor, an array or lists; NaN for a failed evaluation.
            constraints: `(runs, n, m)`, feasible where ≤ 0; in every call or in none.
            equalities: `(runs, n, m)`, feasible within `equality_tolerance` of 0.
        """
        generation = self._search.under_way
        if not self._asked or generation is None:
            raise RuntimeError("tell() is out of turn: call ask() first, then tell() once.")
        score = self._scorer(generation.points, costs, constraints, equalities)
        constrained = score.violation is not None
        if self._constrained not in (None, constrained):
            raise ValueError(
                f"Earlier calls of tell() gave {'no ' if constrained else ''}constraints; "
                "give them in every call or in none."
            )
        self._asked, self._constrained = False, constrained
        try:
            generation.accept(score)
            if generation.state is not None:
                self._search.commit(generation.state)
        except BaseException:
            self._search.under_way = None  # an operator or the callback raised: start it afresh
            raise
        if generation.state is not None:
            self._ending = self._reason_to_end()
            self._save(constrained)

    def result(self) -> Result:
        """Return the best so far; at any time after the first `tell`."""
        table = self._search.results(self._ending)
        if table is None:
            raise RuntimeError("There is no result yet: call ask() and tell() first.")
        return tables.to_result(self._search.task, table)

    def _reason_to_end(self) -> Status:
        search = self._search
        if search.dismissed:
            return Status.CALLBACK
        if search.generation == search.task.generations or not search.any_active():
            return Status[search.task.budget.upper()]
        return Status.MAX_SECONDS if time.monotonic() >= self._deadline else Status.RUNNING

    def _save(self, constrained: bool) -> None:
        file, now = self._checkpoint, time.monotonic()
        if file is not None and (self.done or now - self._saved_at >= file.seconds):
            file.expect(constrained)
            file.save({}, self._search.saved())
            self._saved_at = now

    def __repr__(self) -> str:
        task = self._search.task
        return (
            f"<AskTell: {len(task.runs)} runs of {task.size} variables, generation "
            f"{max(self._search.generation, 0)} of {task.generations}{', done' * self.done}>"
        )
