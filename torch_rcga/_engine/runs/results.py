"""Joining the groups of a search into its `Result`, or through fronts.py into its `Front`."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from torch_rcga._analysis.front import Front
from torch_rcga._analysis.result import Result
from torch_rcga._core import tables
from torch_rcga._core.checks import warn
from torch_rcga._core.score import Score, Scored
from torch_rcga._core.status import Status
from torch_rcga._core.tables import Table
from torch_rcga._engine.loop.best import BestSoFar
from torch_rcga._engine.runs.endings import EndedGroup, ended_groups
from torch_rcga._engine.runs.evidence import evidence_for_notes
from torch_rcga._engine.runs.fronts import to_front
from torch_rcga._engine.setup.search import Search


def to_result(search: Search, groups: Sequence[Table], reason: Status) -> Result | Front:
    """Return the result of all runs; `reason` is the status of those that could still go on."""
    ended = list(ended_groups(search, groups, reason))
    return (
        _of_one_objective(search, ended) if search.objectives is None else to_front(search, ended)
    )


def warn_of_likely_mistakes(result: Result | Front) -> None:
    """Warn of the notes that point to a mistake in the arguments."""
    if not result.runs.is_meta:
        for note in result._likely_mistakes():
            warn(note)


def _of_one_objective(search: Search, groups: list[EndedGroup]) -> Result:
    parts = [_result_columns(search, group) for group in groups]
    lengths = [part["history"].shape[1] for part in parts]
    length = max(lengths)
    for part in parts:
        part["history"] = _padded(part["history"], length)
    columns = tables.stacked(parts)
    budget_of_the_longest = search.budget.after(groups[lengths.index(length)].runs.takeover)
    return Result(
        run_x=columns["run_x"],
        run_fun=columns["run_fun"],
        history=columns["history"],
        evaluations=columns["evaluations"],
        violation=columns["violation"],
        runs=torch.tensor(search.runs.numbers, device=search.device),
        seed=search.seed,
        maximize=search.maximize,
        version=search.version,
        _space=search.space,
        _status=columns["status"],
        _history_evaluations=budget_of_the_longest.history_evaluations(length, search.device),
        _evidence=tables.section(columns, "evidence_"),
    )


def _result_columns(search: Search, group: EndedGroup) -> Table:
    """Return one group's rows of the result."""
    runs, rows, evaluations, status = group
    best, history = runs.best, runs.history
    if best is None:
        history = evaluations.new_full((len(history), 1), math.inf, dtype=search.dtype)
        nowhere = history.new_full((len(history), 1, search.size), math.nan)
        best = BestSoFar(Scored(nowhere, Score(history)))

    answer = best.answer(search)
    evidence = evidence_for_notes(search, runs._replace(history=history), rows, answer.x, status)
    return {
        "run_x": answer.x,
        "run_fun": answer.fun,
        "violation": answer.violation,
        "history": search.sign * history,
        "evaluations": evaluations,
        "status": status,
    } | tables.prefixed("evidence_", evidence._asdict())


def _padded(history: Tensor, length: int) -> Tensor:
    """Repeat the last value of a history that ended sooner than the others."""
    return torch.cat([history, history[:, -1:].expand(-1, length - history.shape[1])], dim=1)
