"""Collecting what a search knows, beyond its result, for the result's `notes`."""

import math

import numpy as np
import torch
from torch import Tensor

from torch_rcga._analysis.notes import Evidence, GeneralEvidence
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

    precision = diagnose(runs.precision, runs.far_ties, runs.history, search.dtype)
    had_a_choice = (low < high).any(1)
    cut_short = (status == Status.TARGET.value) | (status == Status.INTERRUPTED.value)
    # Values that are noisy, or that belong to different problems, say nothing of each other.
    comparable = len(search.bounds) == 1 and not search.noisy

    widen, note = search.hints.get("soft_bounds"), search.hints.get("note")
    repeat_gap = torch.zeros_like(runs.history[:, 0])
    if runs.repeat_gap is not None:
        repeat_gap = noise.beyond_rounding(runs.repeat_gap, runs.history)
    return Evidence(
        **general_evidence(search, runs, status)._asdict(),
        width=((high - low) * comparable).expand_as(x),
        noisy=_flag_by_run(search.noisy, status),
        coarse=precision.costs_tied & had_a_choice & ~cut_short,
        float32=precision.in_float32,
        widen=None if widen is None else _text_by_run(widen, status) * _at_the_edge(x, low, high),
        note=None if note is None else _text_by_run(note, status),
        recommended_algorithm=_flag_by_run(search.traits.recommended, status),
        repeat_gap=repeat_gap,
        # In float32, a cost that is the same everywhere has more likely lost its digits, unless 0.
        flat=precision.flat & (~precision.in_float32 | (runs.history[:, -1] == 0)),
    )


def general_evidence(search: Search, runs: SavedRuns, status: Tensor) -> GeneralEvidence[Tensor]:
    """Return the part of the evidence that does not depend on the number of objectives."""
    only_timed = search.max_seconds < math.inf and search.generations is None
    failures, from_earlier_release = runs.failures, runs.from_earlier_release
    if from_earlier_release is None:
        from_earlier_release = _flag_by_run(False, status)
    return GeneralEvidence(
        time_left=(status == Status.GENERATIONS.value) & only_timed,
        failures=torch.zeros_like(status) if failures is None else failures.counts,
        first_error=_text_by_run("", status) if failures is None else failures.first_error,
        from_earlier_release=from_earlier_release,
    )


def _flag_by_run(flag: bool, like: Tensor) -> Tensor:
    return torch.full_like(like, flag, dtype=torch.bool)


def _text_by_run(text: str, like: Tensor) -> Tensor:
    return text_row(text).to(like.device).expand(len(like), -1)


def _at_the_edge(x: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """Return `(runs, 1)`: whether the points `(runs, vars)` are in the box and press against it."""
    room = torch.minimum(x - low, high - x)
    share_at_the_edge = (room < _EDGE * (high - low)).float().mean(1, keepdim=True)
    return (share_at_the_edge >= _SHARE_AT_THE_EDGE) & (room >= 0).all(1, keepdim=True)
