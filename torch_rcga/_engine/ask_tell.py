"""A search whose caller evaluates the points."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import torch
from torch import Tensor

from torch_rcga._algorithms.ga import GA
from torch_rcga._core.archive import PathLike
from torch_rcga._core.checks import warn
from torch_rcga._core.evaluation import Evaluation
from torch_rcga._core.objectives import Objectives
from torch_rcga._core.settings import PerRun
from torch_rcga._core.status import Status
from torch_rcga._core.tables import Table
from torch_rcga._engine.evaluation.checks import checked_constraints, checked_costs
from torch_rcga._engine.evaluation.constraints import BOOLEAN_WARNING, has_booleans
from torch_rcga._engine.evaluation.known_points import KnownPoints
from torch_rcga._engine.loop.batches import check_constraint_counts
from torch_rcga._engine.loop.loop import Loop
from torch_rcga._engine.loop.saved_runs import SavedRuns
from torch_rcga._engine.named_round import NamedRound
from torch_rcga._engine.runs import pickling, takeover_plan
from torch_rcga._engine.runs.checkpoint import Checkpoint
from torch_rcga._engine.runs.pickling import Experiment
from torch_rcga._engine.runs.results import to_result, warn_of_likely_mistakes
from torch_rcga._engine.setup.arguments import DEFAULT_FRONT_SIZE, parse
from torch_rcga._engine.setup.memory import runs_at_once
from torch_rcga._engine.setup.search import Search
from torch_rcga._engine.watchers.callback import Callback, Snapshot
from torch_rcga._engine.watchers.clock import Clock
from torch_rcga._engine.watchers.interface import consult

# Any other attribute belongs to a subclass or to the user, and is pickled as it is.
_OWN_ATTRIBUTES = (
    "_loop",
    "_known_points",
    "_named_round_under_way",
    "_awaits_tell",
    "_asked_points_are_lost",
    "_ending",
    "_constrained",
    "_clock",
    "_callback",
    "_checkpoint",
)


class AskTell:
    """The loop of `minimize`, for an objective outside Python or torch.

        search = rcga.AskTell(bounds, seed=0)
        while not search.done:
            search.tell(measure(search.ask()))
        result = search.result()

    The arguments, their defaults and the result are those of `minimize`, or with `directions` those
    of `pareto`. `bounds` may also be a problem that has bounds. By default the checkpoint is
    written after every `tell`. The search can be pickled or deep-copied at any moment.
    """

    # Pickles then name the class by its public path, which never moves.
    __module__ = "torch_rcga"

    def __init__(
        self,
        bounds: Any,
        *,
        maximize: bool = False,
        directions: Mapping[str, str] | Sequence[str] | None = None,
        size: int = DEFAULT_FRONT_SIZE,
        algorithm: GA | str | None = None,
        runs: int | Sequence[int] = 1,
        generations: int | None = None,
        max_evaluations: int | None = None,
        seed: int | None = None,
        batch_size: int | None = None,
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
        if directions is None and size != DEFAULT_FRONT_SIZE:
            raise ValueError("size is that of a front; pass directions as well, or leave it out.")
        if algorithm is None:
            algorithm = "abx-wm" if directions is None else "auto"
        problem = bounds if hasattr(bounds, "bounds") else None
        file = None if checkpoint is None else Checkpoint.open(checkpoint, checkpoint_seconds)
        search = parse(
            problem,
            bounds if problem is None else None,
            maximize=maximize,
            objectives=None if directions is None else Objectives.parse(directions),
            size=1 if directions is None else size,
            algorithm=algorithm,
            runs=runs,
            generations=generations,
            max_evaluations=max_evaluations,
            seed=seed,
            batch_size=batch_size,
            noisy=noisy,
            x0=x0,
            equality_tolerance=equality_tolerance,
            integrality=integrality,
            target=target,
            patience=patience,
            max_seconds=max_seconds,
            device=device,
            dtype=dtype,
            recipient="ask and tell",
            checkpoint_header=file.header if file else {},
        )
        _check_memory(search)
        search, table = _where_the_runs_stand(search, file)
        self._begin(
            Experiment(
                search=search,
                table=table,
                known=KnownPoints() if file is None else file.known,
                awaits_tell=False,
                asked_points_are_lost=False,
                ending=None,
                constrained=file.constrained if file else None,
                seconds_left=search.max_seconds,
                callback=callback,
                checkpoint=file,
            )
        )
        self._pass_over_known_points()  # a larger budget may begin with some

    def _begin(self, experiment: Experiment) -> None:
        search = experiment.search
        self._loop = Loop(search, range(len(search.runs)), experiment.table)
        self._known_points = experiment.known
        self._named_round_under_way: NamedRound | None = None  # made when it is first needed
        self._awaits_tell = experiment.awaits_tell
        self._asked_points_are_lost = experiment.asked_points_are_lost
        self._ending = experiment.ending
        self._constrained = experiment.constrained
        self._clock = Clock(experiment.seconds_left, wait=0)
        self._callback = Callback(experiment.callback, search)
        self._checkpoint = experiment.checkpoint

    @property
    def done(self) -> bool:
        """Whether every run has stopped."""
        return self._ending is not None or not self._loop.busy

    def ask(self) -> Any:
        """Return the points to evaluate next; the same ones until `tell`.

        They are a tensor `(runs, n, vars)`, or with named variables a list of runs × n dicts, run
        after run.
        """
        if self.done:
            raise RuntimeError("The search is done; check .done before ask(), and read .result().")
        if self._checkpoint is not None and not self._checkpoint.path.exists():
            self._save(self._checkpoint)  # so that another process draws no other seed
        named = self._named_round()
        points = self._loop.ask().points.clone() if named is None else named.params()
        self._awaits_tell, self._asked_points_are_lost = True, False
        return points

    def tell(self, costs: Any, *, constraints: Any = None, equalities: Any = None) -> None:
        """Take the values of the points last asked for. A refused call changes nothing.

        If an earlier release asked for the points and did not save them, their values are ignored
        with a warning.

        With named variables, each argument may be one list, with an entry for each dict.

        Args:
            costs: `(runs, n)`, a tensor, an array or lists; NaN for a failed evaluation. With
                `directions`, `(runs, n, objectives)`.
            constraints: `(runs, n, m)`, feasible where ≤ 0; in every call or in none.
            equalities: `(runs, n, m)`, feasible within `equality_tolerance` of 0.
        """
        if self._asked_points_are_lost:
            warn(takeover_plan.UNUSED_COSTS_WARNING)
            self._asked_points_are_lost = False
            return
        if not self._awaits_tell:
            raise RuntimeError("tell() is out of turn: call ask() first, then tell() once.")
        constrained = constraints is not None or equalities is not None
        if self._constrained not in (None, constrained):
            raise ValueError(
                f"Earlier calls of tell() gave {'no ' if constrained else ''}constraints; "
                "give them in every call or in none."
            )
        evaluation = self._checked(costs, constraints, equalities)
        self._awaits_tell, self._constrained = False, constrained
        try:
            self._advance(evaluation)
            self._pass_over_known_points()
        except Exception as error:  # of the callback, or of an operator
            with suppress(Exception):
                error.result = self.result()  # type: ignore[attr-defined]
            raise
        finally:
            if self._checkpoint is not None and (self.done or self._checkpoint.due):
                self._save(self._checkpoint)
        if self.done:
            warn_of_likely_mistakes(self.result())

    def result(self) -> Any:
        """Return the `Result` so far, or with `directions` the `Front`, after any `tell`."""
        runs = self._loop.saved(resumable=False)
        if runs.best is None and runs.interim is None:
            raise RuntimeError("There is no result yet: call ask() and tell() first.")
        return to_result(self._loop.search, [runs.to_table()], self._ending or Status.RUNNING)

    def _named_round(self) -> NamedRound | None:
        """Return the round under way; None without named variables."""
        search = self._loop.search
        if self._named_round_under_way is None and search.space is not None:
            self._named_round_under_way = NamedRound(self._loop.ask(), search, self._known_points)
        return self._named_round_under_way

    def _checked(self, costs: Any, constraints: Any, equalities: Any) -> Evaluation[Tensor]:
        """Return the record of all the points that the loop asks for."""
        request, named = self._loop.ask(), self._named_round()
        gave_booleans = request.first_population and has_booleans([constraints, equalities])
        points = request.points
        if named is not None:
            points, costs = named.x, named.by_run("costs", costs)
            constraints = named.by_run("constraints", constraints)
            equalities = named.by_run("equalities", equalities)
        cost_shape = self._loop.search.cost_shape
        wanted = f"{cost_shape[0]} values" if cost_shape else "one cost"
        evaluation = Evaluation(
            checked_costs(
                costs, points, cost_shape, f"Give {wanted} for each point of the last ask()."
            ),
            None
            if constraints is None
            else checked_constraints("constraints", constraints, points),
            None if equalities is None else checked_constraints("equalities", equalities, points),
        )
        if request.partial is not None:
            check_constraint_counts(request.partial, evaluation)
        if gave_booleans:
            warn(BOOLEAN_WARNING)
        return evaluation if named is None else named.merge_with_known(evaluation)

    def _pass_over_known_points(self) -> None:
        """Go on for as long as there is nothing to ask for."""
        while not self.done and (named := self._named_round()) and named.is_empty:
            self._advance(named.merge_with_known(None))

    def _advance(self, evaluation: Evaluation[Tensor]) -> None:
        before, self._named_round_under_way = self._loop.generation, None
        self._loop.tell(evaluation)
        if self._loop.generation > before:
            decision = consult([self._clock, self._callback], self._loop, new_generations=1)
            self._ending = decision.ending

    def _save(self, checkpoint: Checkpoint) -> None:
        checkpoint.constrained, checkpoint.known = self._constrained, self._known_points
        # The caller may ask in one process, and tell in another.
        checkpoint.save(self._loop.search, [self._table(may_have_asked=self._loop.busy)])

    def _table(self, may_have_asked: bool) -> Table:
        """Return the runs, with the points asked for if a later release could not remake them."""
        runs = self._loop.saved()
        if may_have_asked and self._loop.search.traits.fingerprint is not None:
            runs = runs._replace(asked=self._loop.ask().points)
        return runs.to_table()

    def __getstate__(self) -> dict[str, Any]:
        experiment = Experiment(
            search=self._loop.search,
            table=self._table(may_have_asked=self._awaits_tell),
            known=self._known_points,
            awaits_tell=self._awaits_tell,
            asked_points_are_lost=self._asked_points_are_lost,
            ending=self._ending,
            constrained=self._constrained,
            seconds_left=self._clock.deadline - time.monotonic(),
            callback=self._callback.function,
            checkpoint=self._checkpoint,
        )
        others = {name: value for name, value in vars(self).items() if name not in _OWN_ATTRIBUTES}
        return pickling.to_plain_data(experiment) | {"other_attributes": others}

    def __setstate__(self, data: dict[str, Any]) -> None:
        data = pickling.in_todays_format(data)
        vars(self).update(data["other_attributes"])
        self._begin(pickling.from_plain_data(data))

    def __repr__(self) -> str:
        loop, search = self._loop, self._loop.search
        return (
            f"<AskTell: {len(search.runs)} runs of {search.size} variables, generation "
            f"{max(loop.generation, 0)} of {loop.budget.last_generation}"
            f"{', done' if self.done else ''}>"
        )


def _check_memory(search: Search) -> None:
    fitting = runs_at_once(search, may_stop_early=True)
    if fitting < len(search.runs):
        raise MemoryError(
            f"Only {fitting} of these {len(search.runs)} runs fit in memory together; make "
            f"several searches with one seed, the first with runs=range({fitting})."
        )


def _where_the_runs_stand(search: Search, checkpoint: Checkpoint | None) -> tuple[Search, Table]:
    if checkpoint is None:
        return search, SavedRuns.not_started(len(search.runs)).to_table()
    search, (table, *other_groups) = checkpoint.resume(search)
    runs = SavedRuns.from_table(table)
    if other_groups or (runs.best is not None and runs.population is None):
        raise ValueError(
            f"The checkpoint {checkpoint.path} is from minimize(), finished or in groups; "
            "repeat that call, or use another path."
        )
    resumed = bool(checkpoint.header) and not runs.finished(search.budget)
    if resumed and takeover_plan.asked_points_are_lost(search, checkpoint.header, runs):
        warn(takeover_plan.LOST_POINTS_WARNING)
    return search, table
