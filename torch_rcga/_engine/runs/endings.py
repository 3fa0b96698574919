"""How each run of a search has ended, for results.py and fronts.py."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._core import tables
from torch_rcga._core.status import Status
from torch_rcga._core.tables import Table
from torch_rcga._engine.loop.saved_runs import SavedRuns
from torch_rcga._engine.setup.search import Search


class EndedGroup(NamedTuple):
    """A group of runs, on the search's device.

    Attributes:
        runs: With any half-done generation counted as finished. `best` is None if they have not
            started.
        rows: Their positions in the search.
        evaluations: `(runs,)`.
        status: `(runs,)`, a `Status`.
    """

    runs: SavedRuns
    rows: slice
    evaluations: Tensor
    status: Tensor


def ended_groups(search: Search, groups: Sequence[Table], reason: Status) -> Iterator[EndedGroup]:
    """Yield the groups that have runs; `reason` is the status of those that could still go on."""
    first_row = 0
    for table in filter(tables.run_count, groups):
        runs = _without_what_resuming_needs(SavedRuns.from_table(table))
        runs = SavedRuns.from_table(tables.moved(runs.to_table(), search.device))
        rows = slice(first_row, first_row + len(runs.history))
        yield _ended(search, runs, rows, reason)
        first_row = rows.stop


def _without_what_resuming_needs(runs: SavedRuns) -> SavedRuns:
    """Leave out the large parts, so that they are not moved to the device."""
    return runs._replace(population=None, memory=None, stages=(), partial=None, asked=None)


def _ended(search: Search, runs: SavedRuns, rows: slice, reason: Status) -> EndedGroup:
    budget = search.budget.after(runs.takeover)
    evaluations = torch.zeros(len(runs.history), dtype=torch.int64, device=search.device)
    if runs.has_spent(search.budget) and reason != Status.CALLBACK:
        reason = budget.reason
    status = torch.full_like(evaluations, reason.value)

    if runs.stops is not None:
        status = status.where(runs.stops.active[:, 0], runs.stops.reason[:, 0])
        generations_made = runs.stops.generations_made(runs.generation)
        evaluations = budget.evaluations(generations_made)[:, 0]
        if runs.interim is None and not runs.history.is_meta:
            # The loop may have gone on for a few generations after the last run stopped.
            length = max(generations_made[:, 0].tolist()) + 1
            runs = runs._replace(history=runs.history[:, :length])
    if runs.interim is not None:
        evaluations = evaluations + runs.interim.evaluations
        runs = runs.with_interim_as_a_generation()
    if runs.best is None:
        status = torch.full_like(evaluations, Status.NOT_STARTED.value)
    return EndedGroup(runs, rows, evaluations, status)
