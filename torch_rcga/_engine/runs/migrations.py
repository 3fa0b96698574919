"""Converting what earlier releases saved to today's formats.

| Format            | Version 1        | Version 2        | Today |
| ----------------- | ---------------- | ---------------- | ----- |
| Checkpoint        | commit `e31f96c` | commit `b9416d4` | 3     |
| Pickled `AskTell` | commit `b9416d4` |                  | 2     |

Both of those commits had the version 0.1.0. A change to "auto" needs nothing here:
takeover_plan.py goes on without its memory.
"""

import re
from typing import Any

import torch

from torch_rcga._algorithms.ga import GA
from torch_rcga._core import tables
from torch_rcga._core.status import Status
from torch_rcga._core.tables import Table
from torch_rcga._engine.loop.saved_runs import SavedRuns
from torch_rcga._engine.setup.search import Search
from torch_rcga._version import VERSION_BEFORE_RECORDING

# Patterns of version 2's column names, and today's. They are applied in this order.
_RENAMED_COLUMNS = {
    r"^leader_log_": "interim_log_",
    r"^leader": "interim_best",
    r"^spent$": "interim_evaluations",
    r"^told(\d+)_": r"stage\1_",
    r"^sheet_": "partial_",
    r"^end_loose$": "far_ties",
    r"log_reach$": "precision_spread",
    r"log_level$": "precision_equal_in_float64",
    r"log_precise$": "precision_uses_float64",
    r"(log_)?failures$": "failures_counts",
    r"(log_)?first_error$": "failures_first_error",
    r"failed_at$": "failures_first_position",
}


def checkpoint_header(header: dict[str, Any]) -> dict[str, Any]:
    """Return a checkpoint's header in today's form. Its "version" stays that of the file."""
    if header["version"] >= 3:
        return header
    settings = dict(header["settings"])
    generations = settings.pop("generations")
    algorithm = _version_of_old_auto(settings["algorithm"])
    if algorithm is not None:
        settings["algorithm"] = {"type": "auto"}
    return header | {
        "torch_rcga_version": VERSION_BEFORE_RECORDING,
        "settings": settings,
        "generations": generations,
        "algorithm_version": algorithm,
    }


def _old_auto(first: int, stages: Any) -> dict[str, Any]:
    """Return what `takeover_plan.algorithm_version` would have been in commit `b9416d4`."""
    return {"fingerprint": "b9416d4", "first": first, "stages": list(stages)}


def _version_of_old_auto(settings: dict[str, Any]) -> dict[str, Any] | None:
    """Return the same from the algorithm's settings in a checkpoint; None for those of a `GA`."""
    if settings["type"] == "Recombination" and "cost" in settings:
        first, stages, *_ = settings["cost"]
        return _old_auto(first, stages)
    if settings["type"] == "Portfolio" and "sizes" in settings:
        sizes = settings["sizes"]
        stages = [1 + sizes["seats"], sizes["mutants"] + sizes["samples"] + 3 * sizes["lanes"]]
        if sizes["noisy"]:
            stages = [stages[0] + 1, stages[1] + 1, 9]
        return _old_auto(sizes["first"], stages)
    return None


def checkpoint_groups(header: dict[str, Any], tensors: Table, search: Search) -> list[Table]:
    """Return a checkpoint's groups of runs, as today's tables of `SavedRuns`."""
    if header["version"] == 1:
        groups = _groups_of_version_1(tensors, search)
    else:
        groups = [tables.section(tensors, f"{number}.") for number in range(header["groups"])]
    if header["version"] >= 3:
        return groups
    return [_with_todays_columns(group) for group in groups]


def _groups_of_version_1(tensors: Table, search: Search) -> list[Table]:
    """Version 1 held the results of the finished groups, and the state of the one after them."""
    groups = []
    if finished := tables.section(tensors, "finished."):
        status, budget = finished["status"], search.budget
        budget_ended = (status == Status.GENERATIONS) | (status == Status.MAX_EVALUATIONS)
        groups.append(
            {
                "history": search.sign * finished["history"],
                "best": finished["run_x"][:, None],
                "best_cost": search.sign * finished["run_fun"][:, None],
                "best_violation": finished["violation"][:, None],
                "reason": status.masked_fill(budget_ended, Status.RUNNING.value)[:, None],
                "generations": ((finished["evaluations"] - budget.first) // budget.each)[:, None],
            }
        )
    if current := tables.section(tensors, "current."):
        groups.append(current)
    waiting = len(search.runs) - sum(map(tables.run_count, groups))
    return [*groups, SavedRuns.not_started(waiting).to_table()]


def _with_todays_columns(old: Table) -> Table:
    """Convert a table of either earlier release."""
    table = {_column_name(name): column for name, column in old.items()}
    # Today's records are always whole; these parts were left out where nothing needed them.
    if "reason" in table and "record_at" not in table:
        table |= tables.score_columns("record", tables.score_in(table, "best"))
        table["record_at"] = table["generations"]
    for prefix in ("", "interim_"):
        if (counts := table.get(f"{prefix}failures_counts")) is not None:
            table[f"{prefix}failures_first_position"] = torch.zeros_like(counts)
        if (spread := table.get(f"{prefix}precision_spread")) is not None:
            not_equal = torch.zeros(len(spread), 1, dtype=torch.bool)
            table.setdefault(f"{prefix}precision_equal_in_float64", not_equal)
    return table


def _column_name(name: str) -> str:
    if name.startswith("memory_"):
        return name
    for pattern, replacement in _RENAMED_COLUMNS.items():
        name = re.sub(pattern, replacement, name)
    return name


def pickled_search_of_version_1(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return today's plain data for the attributes of a pickled `AskTell`.

    Those were objects of private classes, which `_old_pickles.Remains` stands in for.
    """
    own = "_loop", "_watchers", "_file", "_constrained", "_asked"
    search, table, ending = attributes["_loop"]
    clock, callback = attributes["_watchers"]
    checkpoint = attributes["_file"]
    is_auto = not isinstance(search.settings, GA)
    first, stages, *_ = search.cost.arguments
    table = _with_todays_columns(table)
    return {
        "header": {
            "torch_rcga_version": VERSION_BEFORE_RECORDING,
            "constrained": attributes["_constrained"],
            "planned": search.planned,
            "algorithm_version": _old_auto(first, stages) if is_auto else None,
            "generations": search.generations,
        },
        "arguments": vars(search)
        | {
            "algorithm": "auto" if is_auto else search.settings,
            "problem_name": search.name,
            "hints": search.brief.hints,
            "runs": list(search.runs.numbers) if search.runs.listed else len(search.runs),
            "generations": search.brief.generations,
            "max_evaluations": search.brief.max_evaluations,
            "may_use_float64": search.may_widen,
            "device": str(search.device),
            "dtype": str(search.dtype).removeprefix("torch."),
        },
        "table": {name: column.numpy() for name, column in table.items()},
        "awaits_tell": attributes["_asked"],
        "ending": ending,
        "seconds_left": clock.arguments[0],
        "callback": callback._callback,
        "checkpoint": None if checkpoint is None else [checkpoint.path, checkpoint.seconds],
        "other_attributes": {name: value for name, value in attributes.items() if name not in own},
    }
