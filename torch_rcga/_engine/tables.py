"""Named tensors that all start with the runs, so that groups and ranks can be cut and joined."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import torch
from torch import Tensor

from torch_rcga._analysis.result import Result
from torch_rcga._analysis.status import Status
from torch_rcga._engine.task import Task

Table: TypeAlias = dict[str, Tensor]


def run_count(table: Table) -> int:
    return len(table["history"]) if table else 0


def moved(table: Table, device: torch.device | str) -> Table:
    return {name: value.to(device) for name, value in table.items()}


def join(tables: Sequence[Table]) -> Table:
    """Join tables run after run; a history that ended sooner repeats its last value."""
    tables = [table for table in tables if table]
    if len(tables) <= 1:
        return tables[0] if tables else {}
    length = max(table["history"].shape[1] for table in tables)

    def padded(history: Tensor) -> Tensor:
        return torch.cat([history, history[:, -1:].expand(-1, length - history.shape[1])], dim=1)

    tables = [table | {"history": padded(table["history"])} for table in tables]
    return {name: torch.cat([table[name] for table in tables]) for name in tables[0]}


def not_started(task: Task, rows: slice) -> Table:
    """Return the results of runs that never evaluated a point."""
    runs = torch.tensor(task.runs.numbers[rows], dtype=torch.int64, device=task.device)
    nothing = torch.full_like(runs, math.inf, dtype=task.dtype)
    worst = -nothing if task.maximize else nothing.clone()
    return {
        "runs": runs,
        "run_x": nothing.new_full((len(runs), task.size), math.nan),
        "run_fun": worst,
        "violation": nothing,
        "history": worst[:, None].clone(),
        "evaluations": torch.zeros_like(runs),
        "status": torch.full_like(runs, Status.NOT_STARTED.value),
    }


def to_result(task: Task, table: Table) -> Result:
    columns = dict(table)
    generations = torch.arange(table["history"].shape[1], device=task.device)
    return Result(
        _status=columns.pop("status"),
        _history_evaluations=task.ga.pop_size + generations * task.generation_cost,
        seed=task.seed,
        maximize=task.maximize,
        **columns,
    )
