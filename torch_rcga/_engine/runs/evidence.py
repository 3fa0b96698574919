"""Collecting what a search knows, beyond its result, for `Result.notes`."""

import math

import numpy as np
import torch
from torch import Tensor

from torch_rcga._analysis.notes import Evidence
from torch_rcga._core.status import Status
from torch_rcga._core.text import text_row
from torch_rcga._engine.evaluation import noise
from torch_rcga._engine.evaluation.precision import diagnose
from torch_rcga._engine.loop.saved_runs import SavedRuns
from torch_rcga._engine.setup.search import Search

_EDGE = 0.005  # of a variable's range
_SHARE_AT_THE_EDGE = 0.05  # of the variables, before the box seems to have held the search back


def evidence_for_notes(
    search: Search, runs: SavedRuns, rows: slice, x: Tensor, status: Tensor
) -> Evidence[Tensor]:
    """Return the evidence on the search's `rows`, whose best points are `x` `(runs, vars)`."""
    box = search.bounds[rows] if len(search.bounds) > 1 else search.bounds
    if search.space is not None:
        box = search.space.bounds[None]
    low, high = (x.new_tensor(np.ascontiguousarray(box[..., end])) for end in (0, 1))

    def for_every_run(flag: bool) -> Tensor:
        return torch.full_like(status, flag, dtype=torch.bool)

    def text_for_every_run(text: str) -> Tensor:
        return text_row(text).to(x.device).expand(len(x), -1)

    precision = diagnose(runs.precision, runs.far_ties, runs.history, search.dtype)
    had_a_choice = (low < high).any(1)
    cut_short = (status == Status.TARGET.value) | (status == Status.INTERRUPTED.value)
    # Values that are noisy, or that belong to different problems, say nothing of each other.
    comparable = len(search.bounds) == 1 and not search.noisy
    only_timed = search.max_seconds < math.inf and search.generations is None

    widen, note = search.hints.get("soft_bounds"), search.hints.get("note")
    failures, from_earlier_release = runs.failures, runs.from_earlier_release
    repeat_gap = torch.zeros_like(runs.history[:, 0])
    if runs.repeat_gap is not None:
        repeat_gap = noise.beyond_rounding(runs.repeat_gap, runs.history)
    return Evidence(
        width=((high - low) * comparable).expand_as(x),
        noisy=for_every_run(search.noisy),
        coarse=precision.costs_tied & had_a_choice & ~cut_short,
        float32=precision.in_float32,
        time_left=(status == Status.GENERATIONS.value) & only_timed,
        failures=torch.zeros_like(status) if failures is None else failures.counts,
        first_error=text_for_every_run("") if failures is None else failures.first_error,
        widen=None if widen is None else text_for_every_run(widen) * _at_the_edge(x, low, high),
        note=None if note is None else text_for_every_run(note),
        recommended_algorithm=for_every_run(search.traits.recommended),
        repeat_gap=repeat_gap,
        # In float32, a cost that is the same everywhere has more likely lost its digits, unless 0.
        flat=precision.flat & (~precision.in_float32 | (runs.history[:, -1] == 0)),
        from_earlier_release=(
            for_every_run(False) if from_earlier_release is None else from_earlier_release
        ),
    )


def _at_the_edge(x: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """Return `(runs, 1)`: whether the points `(runs, vars)` are in the box and press against it."""
    room = torch.minimum(x - low, high - x)
    share_at_the_edge = (room < _EDGE * (high - low)).float().mean(1, keepdim=True)
    return (share_at_the_edge >= _SHARE_AT_THE_EDGE) & (room >= 0).all(1, keepdim=True)
