"""Joining the groups of a search into its `Result`."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from torch_rcga._analysis.result import Result
from torch_rcga._core import tables
from torch_rcga._core.score import Score, Scored
from torch_rcga._core.status import Status
from torch_rcga._core.tables import Table
from torch_rcga._engine.loop.best import BestSoFar
from torch_rcga._engine.loop.saved_runs import SavedRuns
from torch_rcga._engine.runs.evidence import evidence_for_notes
from torch_rcga._engine.setup.search import Search


def to_result(search: Search, groups: Sequence[Table], reason: Status) -> Result:
    """Return the result of all runs; `reason` is the status of those that could still go on."""
    parts, budgets, first_row = [], [], 0
    for table in filter(tables.run_count, groups):
        runs = _without_what_resuming_needs(SavedRuns.from_table(table))
        runs = SavedRuns.from_table(tables.moved(runs.to_table(), search.device))
        rows = slice(first_row, first_row + len(runs.history))
        parts.append(_result_columns(search, runs, rows, reason))
        budgets.append(search.budget.after(runs.takeover))
        first_row = rows.stop

    lengths = [part["history"].shape[1] for part in parts]
    length = max(lengths)
    for part in parts:
        part["history"] = _padded(part["history"], length)
    columns = tables.stacked(parts)
    budget_of_the_longest = budgets[lengths.index(length)]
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


def _without_what_resuming_needs(runs: SavedRuns) -> SavedRuns:
    """Leave out the large parts, so that they are not moved to the device."""
    return runs._replace(population=None, memory=None, stages=(), partial=None, asked=None)


def _result_columns(search: Search, runs: SavedRuns, rows: slice, reason: Status) -> Table:
    """Return one group's rows of the result."""
    budget = search.budget.after(runs.takeover)
    best, history = runs.best, runs.history
    evaluations = torch.zeros(len(history), dtype=torch.int64, device=search.device)
    if runs.has_spent(search.budget) and reason != Status.CALLBACK:
        reason = budget.reason
    status = torch.full_like(evaluations, reason.value)

    if runs.stops is not None:
        status = status.where(runs.stops.active[:, 0], runs.stops.reason[:, 0])
        generations_made = runs.stops.generations_made(runs.generation)
        evaluations = budget.evaluations(generations_made)[:, 0]
        if runs.interim is None and not history.is_meta:
            # The loop may have gone on for a few generations after the last run stopped.
            history = history[:, : max(generations_made[:, 0].tolist()) + 1]
    if runs.interim is not None:
        evaluations = evaluations + runs.interim.evaluations
        runs = runs.with_interim_as_a_generation()
        best, history = runs.best, runs.history
    if best is None:
        history = evaluations.new_full((len(history), 1), math.inf, dtype=search.dtype)
        nowhere = history.new_full((len(history), 1, search.size), math.nan)
        best = BestSoFar(Scored(nowhere, Score(history)))
        status = torch.full_like(evaluations, Status.NOT_STARTED.value)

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
