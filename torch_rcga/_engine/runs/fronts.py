"""Joining the groups of a search of several objectives into its `Front`."""

import math
from collections.abc import Iterable

import numpy as np
import torch

from torch_rcga._analysis.front import Front
from torch_rcga._analysis.thinning import best_subset
from torch_rcga._core import tables
from torch_rcga._core.evaluation import as_array
from torch_rcga._core.floats import NUMPY_DTYPES
from torch_rcga._core.tables import Table
from torch_rcga._engine.runs.endings import EndedGroup
from torch_rcga._engine.runs.evidence import general_evidence
from torch_rcga._engine.setup.search import Search


def to_front(search: Search, groups: Iterable[EndedGroup]) -> Front:
    assert search.objectives is not None
    columns = tables.stacked([_front_columns(search, group) for group in groups])
    return Front(
        directions=search.objectives.directions,
        evaluations=columns["evaluations"],
        violation=columns["violation"],
        runs=torch.tensor(search.runs.numbers, device=search.device),
        seed=search.seed,
        version=search.version,
        _run_x=columns["x"],
        _run_fun=search.signed(columns["cost"]),
        _status=columns["status"],
        _evidence=tables.section(columns, "evidence_"),
        _space=search.space,
    )


def _front_columns(search: Search, group: EndedGroup) -> Table:
    """Return one group's rows of the result. NaN fills the places that a front leaves over."""
    best, places = group.runs.best, (len(group.status), search.front_size)
    x = np.full((*places, search.size), math.nan, NUMPY_DTYPES[search.dtype])
    cost = np.full((*places, *search.cost_shape), math.nan)
    violation = torch.full_like(group.status, math.inf, dtype=search.dtype)
    if best is not None:
        violation = best.score.reported_violation()[:, 0]
    if best is not None and not violation.is_meta:
        all_x, all_costs = (
            as_array(search.in_user_units(best.elite.x)),
            as_array(best.elite.score.cost),
        )
        for run, eligible in enumerate(as_array(best.elite.score.are_finite_and_least_violating())):
            points, costs = all_x[run, eligible], all_costs[run, eligible]
            chosen = best_subset(points, costs, search.front_size)
            x[run, : len(chosen)], cost[run, : len(chosen)] = points[chosen], costs[chosen]
    return {
        "x": torch.from_numpy(x).to(search.device),
        # The scores may be float64 although the points are not.
        "cost": torch.from_numpy(cost).to(violation.dtype).to(search.device),
        "violation": violation,
        "evaluations": group.evaluations,
        "status": group.status,
    } | tables.prefixed("evidence_", general_evidence(search, group.runs, group.status)._asdict())
