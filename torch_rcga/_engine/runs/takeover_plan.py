"""Planning a takeover: going on from runs that were saved under an algorithm that has changed.

"auto" may be retuned or rewritten in any release, and its saved memory is then of no use. Nor is
memory in float64 on MPS, which lacks that, or the reverse. Such runs keep their best point,
history, counts and population. Today's algorithm starts from those, in the one extra generation of
loop/takeover.py, and spends the budget that is left.

| The saved runs                 | What becomes of them                                           |
| ------------------------------ | -------------------------------------------------------------- |
| Have not started               | They start as usual                                            |
| Are between two generations    | The next generation is the takeover                            |
| Are in mid-generation          | What is done counts as a generation, and the takeover follows  |
| Wait for an `AskTell`'s costs  | The takeover evaluates the points that were asked for, first   |
| Are finished                   | The takeover has the size 0, until a call brings more budget   |
"""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torch_rcga._algorithms.interface import ENDLESS
from torch_rcga._core.floats import has_float64
from torch_rcga._core.tables import Table
from torch_rcga._engine.loop.saved_runs import SavedRuns
from torch_rcga._engine.setup.budget import Budget, Takeover
from torch_rcga._engine.setup.search import Search

LOST_POINTS_WARNING = (
    'This search was saved by an earlier release, whose "auto" proposed other points. If you have '
    "costs that you have not yet told, tell them under that release first. Otherwise call ask() "
    "again: the search goes on from its best point and population."
)
UNUSED_COSTS_WARNING = (
    "These costs were neither used nor counted: an earlier release asked for their points, and did "
    "not save them. To use them, load the same pickle under that release and tell them there. "
    "Otherwise go on with ask()."
)


def algorithm_version(search: Search) -> dict[str, Any] | None:
    """Return what must stay the same for saved memory to be used; None if it always does."""
    if search.traits.fingerprint is None:
        return None
    version = {
        "fingerprint": search.traits.fingerprint,
        "first": search.needs.first,
        "stages": list(search.needs.stages),
    }
    if search.needs.float64_memory and not has_float64(search.device):
        version["float32_memory"] = True
    return version


def algorithm_has_changed(search: Search, header: dict[str, Any]) -> bool:
    return header["algorithm_version"] != algorithm_version(search)


def asked_points_are_lost(search: Search, header: dict[str, Any], runs: SavedRuns) -> bool:
    """Whether the next `ask()` of `prepared` runs differs from what it was when they were saved."""
    has_the_points = runs.takeover is not None and runs.takeover.points is not None
    return algorithm_has_changed(search, header) and not has_the_points


def budget_in_saved_sizes(search: Search, header: dict[str, Any]) -> Budget:
    """Return this call's budget, as the algorithm that saved the runs would have spent it."""
    if not algorithm_has_changed(search, header):
        return search.budget
    return Budget(
        generations=ENDLESS if search.generations is None else search.generations,
        max_evaluations=search.max_evaluations,
        first=header["algorithm_version"]["first"],
        each=sum(header["algorithm_version"]["stages"]),
        spends_remainder=search.budget.spends_remainder,
    )


def prepared(
    search: Search, header: dict[str, Any], groups: list[Table]
) -> tuple[Search, list[Table]]:
    """Return a search and its saved groups, ready for today's algorithm to go on with."""
    changed = algorithm_has_changed(search, header)
    saved = [SavedRuns.from_table(group) for group in groups]
    if changed:
        saved = [_with_a_takeover(runs, search, header) for runs in saved]
    else:
        saved = [_with_any_more_budget(runs, search.budget) for runs in saved]
    saved = [runs._replace(asked=None) for runs in saved]  # made again, or kept by the takeover

    other_release = header["torch_rcga_version"] != search.version
    if all(runs.finished(search.budget) for runs in saved):
        search = replace(search, version=header["torch_rcga_version"])
    elif changed or (other_release and search.traits.fingerprint is not None):
        saved = [_marked_for_a_note(runs) for runs in saved]
    return search, [runs.to_table() for runs in saved]


def _with_a_takeover(runs: SavedRuns, search: Search, header: dict[str, Any]) -> SavedRuns:
    """Drop the memory of runs that another algorithm saved, and plan their takeover."""
    rows = len(runs.history)
    if runs.best is None and runs.interim is None and runs.asked is None:
        return SavedRuns.not_started(rows)

    old_budget = budget_in_saved_sizes(search, header)
    generations = torch.arange(runs.generation + 1, device="cpu").expand(rows, -1)
    counts = old_budget.after(runs.takeover).evaluations(generations)
    half_done = runs.interim is not None
    if runs.interim is not None:
        before = 0 if runs.best is None else counts[:, -1:]
        counts = torch.cat([counts, before + runs.interim.evaluations[:, None]], dim=1)
        runs = runs.with_interim_as_a_generation()

    takeover = Takeover(
        earlier_evaluations=counts,
        spent=_in_every_row(int(counts.max()) if counts.numel() else 0, rows),
        size=_in_every_row(0, rows),
        default_evaluations=_in_every_row(_default_evaluations(runs, search, header), rows),
        points=runs.asked,
    )
    left = search.budget.after(takeover).evaluations_left
    # The old algorithm would never have begun a generation with less than it costs.
    finished = not half_done and left is not None and left < old_budget.each
    if runs.best is None:  # the points asked for are the first population
        assert runs.asked is not None
        takeover = takeover._replace(size=_in_every_row(runs.asked.shape[1], rows))
    elif not finished:
        takeover = _sized(takeover, search.budget)
    return runs._replace(memory=None, stages=(), partial=None, takeover=takeover)


def _with_any_more_budget(runs: SavedRuns, budget: Budget) -> SavedRuns:
    """Give a size to a takeover that had nothing to spend, if this call's budget is larger."""
    takeover = runs.takeover
    if takeover is None or takeover.size.any():
        return runs
    left = budget.after(takeover).evaluations_left
    if left is not None and left < budget.each:
        return runs
    return runs._replace(takeover=_sized(takeover, budget))


def _sized(takeover: Takeover, budget: Budget) -> Takeover:
    """Give a takeover so many evaluations that whole generations then use up the budget."""
    asked = 0 if takeover.points is None else takeover.points.shape[1]
    # With a whole generation's points, some will hardly all fail. The algorithm needs one that
    # does not, to see how many constraints there are.
    size = max(budget.each, asked)
    left = budget.after(takeover).evaluations_left
    if left is not None:
        left_over = 0 if budget.spends_remainder else (left - size) % budget.each
        size = min(left, size + left_over)
    return takeover._replace(size=torch.full_like(takeover.size, max(size, asked)))


def _default_evaluations(runs: SavedRuns, search: Search, header: dict[str, Any]) -> int:
    """Return the budget for a call that names none: the old default, if the runs had that."""
    planned, old = search.planned, header["algorithm_version"]
    if planned["generations"] is not None or planned["max_evaluations"] is not None:
        return search.budget.first + search.default_generations * search.budget.each
    if runs.takeover is not None:
        return int(runs.takeover.default_evaluations[0])
    return old["first"] + header["generations"] * sum(old["stages"])


def _marked_for_a_note(runs: SavedRuns) -> SavedRuns:
    if runs.best is None and runs.interim is None:
        return runs
    return runs._replace(from_earlier_release=_in_every_row(True, len(runs.history)))


def _in_every_row(value: int, rows: int) -> Tensor:
    return torch.full((rows,), value, device="cpu")
