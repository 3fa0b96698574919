"""When each run stops, decided on the device after every generation.

docs/extending.md lists what to change for a new rule. The budget is in setup/budget.py, and what
is decided on the host, such as `max_seconds`, is in watchers/.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_rcga._core.context import Context
from torch_rcga._core.score import Score
from torch_rcga._core.status import Status
from torch_rcga._engine.loop.best_or_front import Best
from torch_rcga._engine.loop.generation import State
from torch_rcga._engine.setup.search import Search


class Rules(NamedTuple):
    """The settings of the stopping rules, for the runs of one loop; None for a rule not in use."""

    target: Tensor | None  # (runs, 1), as a cost
    patience: int | None
    patience_ignores: range  # these generations

    @staticmethod
    def of(search: Search, rows: range, context: Context, uses_float64: Tensor | None) -> "Rules":
        return Rules(
            _target(search, rows, context, uses_float64),
            search.patience,
            search.needs.patience_ignores,
        )


class Stops(NamedTuple):
    """Which runs have stopped, and what the rules remember. All but `record` are `(runs, 1)`."""

    reason: Tensor  # a `Status`; RUNNING until the run stops
    generations: Tensor  # how many the run had made when it stopped
    record: Score  # for `patience`: the best score so far; under noise the present may be worse
    record_at: Tensor  # its generation, plus any that `patience` has ignored since

    @staticmethod
    def first(best: Best) -> "Stops":
        zeros = torch.zeros_like(best.score.cost, dtype=torch.int64)
        return Stops(zeros + Status.RUNNING.value, zeros, best.record, zeros)

    @property
    def active(self) -> Tensor:
        return self.reason == Status.RUNNING.value

    def generations_made(self, current: int) -> Tensor:
        """Return how many generations each run has made, if the active ones are at `current`."""
        return self.generations.masked_fill(self.active, current)

    def halt(self, runs: Tensor, reason: Status, generation: int) -> "Stops":
        runs = runs & self.active
        return self._replace(
            reason=self.reason.masked_fill(runs, reason.value),
            generations=self.generations.masked_fill(runs, generation),
        )

    def after(self, generation: int, state: State, rules: Rules) -> "Stops":
        """Apply the rules to the `state` after `generation`, which is 0 for the first points."""
        stops = self
        if rules.target is not None:
            best = state.best.score
            reached = best.cost <= rules.target
            if best.violation is not None:
                reached &= best.violation == 0
            stops = stops.halt(reached, Status.TARGET, generation)
        if rules.patience is not None:
            better, record = state.best.progress_since(self.record)
            is_ignored = generation in rules.patience_ignores
            record_at = self.record_at + 1 if is_ignored else self.record_at
            record_at = record_at.masked_fill(better, generation)
            stops = stops._replace(record=record, record_at=record_at)
            stalled = record_at <= generation - rules.patience
            stops = stops.halt(stalled, Status.PATIENCE, generation)
        return stops


def _target(
    search: Search, rows: range, context: Context, uses_float64: Tensor | None
) -> Tensor | None:
    """Return the runs' targets as costs, each as precise as that run's scores are."""
    if search.target is None:
        return None
    rounded = search.sign * context.setting(search.target, "target")[..., 0]
    if uses_float64 is None:
        return rounded
    given = search.sign * np.array(search.target)
    each = search.runs.rows("target", given) if given.ndim else given.repeat(len(search.runs))
    exact = torch.tensor(each[rows.start : rows.stop, None], device=search.device)
    return exact.where(uses_float64, rounded)
