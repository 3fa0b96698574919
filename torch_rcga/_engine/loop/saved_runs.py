"""All that is known of a group of runs, as a typed record and as a table of named tensors.

This is what a checkpoint holds for each group, beside the header of runs/checkpoint.py. The same
table goes between ranks, into a pickled `AskTell`, and into the `Result`.

The columns' names are part of those formats. To change one, raise `FORMAT_VERSION` in
runs/checkpoint.py and runs/pickling.py, and convert the old name in runs/migrations.py.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import torch
from torch import Tensor

from torch_rcga._algorithms.interface import Memory
from torch_rcga._core import tables
from torch_rcga._core.evaluation import FIELDS_BY_POINT, Evaluation, Failures
from torch_rcga._core.score import Scored
from torch_rcga._core.tables import Table
from torch_rcga._engine.evaluation.precision import CostPrecision
from torch_rcga._engine.loop.best_or_front import Best, best_in
from torch_rcga._engine.loop.stopping import Stops
from torch_rcga._engine.setup.budget import Budget, Takeover

Record = TypeVar("Record")


class Interim(NamedTuple):
    """What the result would be in the middle of a generation. An exact resume does not need it."""

    best: Best
    evaluations: Tensor  # (runs,), spent in that generation so far
    precision: CostPrecision | None
    failures: Failures[Tensor] | None  # those of earlier generations included


class SavedRuns(NamedTuple):
    """Runs that stand at one generation. Every tensor has one row for each run.

    Random numbers are counted, so there is no generator to save, and the points of a half-done
    generation are made again from the scores of its stages. Four fields describe such a generation:

        │ stage 0 │ stage 1 │ stage 2: the points that are done, and those that are not │
        └───── `stages` ────┘ └───────── `partial`, or for an `AskTell`, `asked` ────────┘
        └──────────── summed up in `interim` ───────────────┘

    Attributes:
        history: `(runs, generations + 1)`, the best cost after each; no columns before the first.
        best: The best so far, after the last finished generation.
        stops: Which runs have stopped, and why.
        precision: What the first population showed of the costs' precision.
        failures: The evaluations that raised so far.
        far_ties: `(runs,)`, the ended runs in which points far apart have costs tied by rounding.
        repeat_gap: `(runs,)`, by how much two costs of one point have differed; see noise.py.
        population: With its scores. A finished group is saved without it and the next three, if
            the host has no room for those of all the runs; it then cannot go on.
        memory: The algorithm's own.
        stages: The scored evaluations of the finished stages of a half-done generation. There are
            none for an objective with `with_context`, so that generation is evaluated again.
        partial: The evaluator's record of a half-done stage, not yet scored and on the CPU.
        interim: The result so far of a half-done generation.
        asked: `(runs, n, vars)`, the points for which an `AskTell` may be told the costs next.
        takeover: The counts from before the algorithm changed; see runs/takeover_plan.py.
        from_earlier_release: `(runs,)`, True if they began under an "auto" of another release.
    """

    history: Tensor
    best: Best | None = None
    stops: Stops | None = None
    precision: CostPrecision | None = None
    failures: Failures[Tensor] | None = None
    far_ties: Tensor | None = None
    repeat_gap: Tensor | None = None
    population: Scored | None = None
    memory: Memory | None = None
    stages: tuple[Evaluation[Tensor], ...] = ()
    partial: Evaluation[Tensor] | None = None
    interim: Interim | None = None
    asked: Tensor | None = None
    takeover: Takeover | None = None
    from_earlier_release: Tensor | None = None

    @staticmethod
    def not_started(count: int) -> "SavedRuns":
        return SavedRuns(torch.empty(count, 0, device="cpu"))

    @property
    def generation(self) -> int:
        """The last finished one; 0 is the first population, and −1 is before it."""
        return self.history.shape[1] - 1

    def finished(self, budget: Budget) -> bool:
        """Whether the budget is spent, or every run has stopped."""
        return self.has_spent(budget) or (self.stops is not None and not self.stops.active.any())

    def has_spent(self, budget: Budget) -> bool:
        """Whether the runs have made the last generation, and spent any remainder after it."""
        budget = budget.after(self.takeover)
        if self.generation < budget.last_generation:
            return False
        if not budget.remainder:
            return True
        if self.interim is None or self.stops is None:
            return False
        short = self.interim.evaluations < budget.remainder
        return not (short & self.stops.active[:, 0]).any()

    def with_interim_as_a_generation(self) -> "SavedRuns":
        """Count the half-done generation as finished, so that none of its evaluations is lost."""
        assert self.interim is not None
        best = self.interim.best
        return self._replace(
            history=torch.cat([self.history.to(best.score.cost.dtype), best.score.cost], dim=1),
            best=best,
            stops=self.stops or Stops.first(best),
            precision=self.interim.precision,
            failures=self.interim.failures,
            population=self.population or best.elite,
            interim=None,
        )

    def to_table(self) -> Table:
        table = tables.prefixed(
            "",
            {
                "history": self.history,
                "far_ties": self.far_ties,
                "repeat_gap": self.repeat_gap,
                "asked": self.asked,
                "from_earlier_release": self.from_earlier_release,
            },
        )
        if self.best is not None:
            table |= tables.points_columns("best", self.best.elite)
        if self.stops is not None:
            table |= _stops_columns(self.stops)
        if self.population is not None:
            table |= tables.points_columns("population", self.population)
        table |= tables.prefixed("memory_", self.memory or {})
        table |= _columns("precision_", self.precision)
        table |= _columns("failures_", self.failures)
        table |= _columns("takeover_", self.takeover)
        for number, evaluation in enumerate(self.stages):
            table |= _evaluation_columns(f"stage{number}_", evaluation)
        if self.partial is not None:
            table |= _evaluation_columns("partial_", self.partial)
        if self.interim is not None:
            table |= _interim_columns(self.interim)
        return table

    @staticmethod
    def from_table(table: Table, device: torch.device | None = None) -> "SavedRuns":
        """Return the runs of a table: in its own tensors, or in copies on `device`."""
        partial = _evaluation_in(table, "partial_")  # stays on the CPU, as it is in float64
        if device is not None:
            table = {
                name: column.to(device, copy=True)
                for name, column in table.items()
                if not name.startswith("partial_")
            }
        stages: list[Evaluation[Tensor]] = []
        while stage := _evaluation_in(table, f"stage{len(stages)}_"):
            stages.append(stage)
        return SavedRuns(
            history=table["history"],
            best=best_in(table, "best"),
            stops=_stops_in(table),
            precision=_record_in(table, "precision_", CostPrecision),
            failures=_record_in(table, "failures_", Failures),
            far_ties=table.get("far_ties"),
            repeat_gap=table.get("repeat_gap"),
            population=tables.points_in(table, "population"),
            memory=tables.section(table, "memory_"),
            stages=tuple(stages),
            partial=partial,
            interim=_interim_in(table),
            asked=table.get("asked"),
            takeover=_record_in(table, "takeover_", Takeover),
            from_earlier_release=table.get("from_earlier_release"),
        )


def _columns(prefix: str, record: CostPrecision | Failures[Tensor] | Takeover | None) -> Table:
    """Return a column for each field of a record of tensors."""
    return {} if record is None else tables.prefixed(prefix, record._asdict())


def _record_in(table: Table, prefix: str, kind: Callable[..., Record]) -> Record | None:
    """Return the record of that `kind` whose `_columns` are in the table, if they are."""
    columns = tables.section(table, prefix)
    return kind(**columns) if columns else None


def _stops_columns(stops: Stops) -> Table:
    columns = {
        "reason": stops.reason,
        "generations": stops.generations,
        "record_at": stops.record_at,
    }
    return columns | tables.score_columns("record", stops.record)


def _stops_in(table: Table) -> Stops | None:
    if "reason" not in table:
        return None
    record = tables.score_in(table, "record")
    return Stops(table["reason"], table["generations"], record, table["record_at"])


def _evaluation_columns(prefix: str, evaluation: Evaluation[Tensor]) -> Table:
    values = {name: getattr(evaluation, name) for name in FIELDS_BY_POINT}
    return tables.prefixed(prefix, values) | _columns(f"{prefix}failures_", evaluation.failures)


def _evaluation_in(table: Table, prefix: str) -> Evaluation[Tensor] | None:
    if f"{prefix}cost" not in table:
        return None
    values: dict[str, Any] = {name: table.get(prefix + name) for name in FIELDS_BY_POINT}
    return Evaluation(**values, failures=_record_in(table, f"{prefix}failures_", Failures))


def _interim_columns(interim: Interim) -> Table:
    return (
        tables.points_columns("interim_best", interim.best.elite)
        | {"interim_evaluations": interim.evaluations}
        | _columns("interim_precision_", interim.precision)
        | _columns("interim_failures_", interim.failures)
    )


def _interim_in(table: Table) -> Interim | None:
    best = best_in(table, "interim_best")
    if best is None:
        return None
    return Interim(
        best,
        table["interim_evaluations"],
        _record_in(table, "interim_precision_", CostPrecision),
        _record_in(table, "interim_failures_", Failures),
    )
