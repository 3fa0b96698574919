"""Cutting a round of a vectorised objective into parts, and joining their values again.

A part is some neighbouring points of every run, as an objective may count on getting all the runs.
Each worker or rank gets an equal share of the points. That is one part, unless several stages are
evaluated together: a share is then cut again wherever a stage ends.

    stages  |  3  |    8    |    8    |    8    |
    shares  |       rank 0      |     rank 1    |
    parts   |     |         |   |     |         |
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_rcga._algorithms.interface import DeferredPoints
from torch_rcga._core.context import PartContext
from torch_rcga._core.evaluation import Evaluation
from torch_rcga._engine.evaluation.batch_call import BatchCall
from torch_rcga._engine.evaluation.interface import CannotShareError, Request
from torch_rcga._engine.evaluation.part_call import Part, PartCall
from torch_rcga._engine.evaluation.sharing import Sharing, Workers
from torch_rcga._engine.evaluation.tasks import Failure, Reply
from torch_rcga._engine.runs.ranks import Ranks
from torch_rcga._engine.setup.search import Search

_DRAWS_FROM_THE_CONTEXT = (
    "The objective draws random numbers from the context, and in parts its points would get other "
    "numbers than in one call. For noise that can be shared out, pass vectorized=False and "
    "pass_seed=True; or leave workers out, and have at least as many runs as ranks."
)


class CallInParts:
    """Makes a `BatchCall` in parts, with a share of the points for each worker or rank."""

    def __init__(self, batch_call: BatchCall, workers: Workers, ranks: Ranks, search: Search):
        self._search = search
        self._call = PartCall(batch_call, search.hints.get("counter"))
        # All shares of a round are under way at once, so there is nothing to gain by ending it.
        self._sharing = Sharing(
            self._call, workers, ranks, search, deadline=math.inf, stops_at_a_failure=False
        )
        round_sizes = search.needs.stages
        if ranks.share_points and search.needs.defers_stages:  # all stages are then one round
            round_sizes = (sum(round_sizes),)
        self._sharing.warn_if_mostly_idle(search, round_sizes, runs_in_a_task=len(search.runs))

    @property
    def is_shared(self) -> bool:
        return self._sharing.is_shared

    def __call__(
        self, request: Request, points: Tensor, later_stages: Sequence[DeferredPoints] = ()
    ) -> list[Evaluation[Tensor] | Exception]:
        """Evaluate `points` `(runs, n, vars)`, the request's or some of them, and any later stages.

        Returns:
            For each stage its values, or what the first of its parts to fail raised.
        """
        first_stage = DeferredPoints.of(self._search.in_user_units(points))
        stages = [first_stage, *map(self._in_user_units, later_stages)]
        stage_edges = list(accumulate((stage.size for stage in stages), initial=0))
        share_edges = _equal_edges(stage_edges[-1], self._sharing.tasks_at_once)

        shares: list[list[Part]] = [[] for _ in share_edges[1:]]
        for start, stop in pairwise(sorted({*stage_edges, *share_edges})):
            number = _interval_of(start, stage_edges)
            columns = range(start - stage_edges[number], stop - stage_edges[number])
            part = self._part(start, stages[number], columns, request)
            shares[_interval_of(start, share_edges)].append(part)

        replies = sorted(self._sharing.replies(shares, points), key=lambda reply: reply.position)
        if any(reply.drew_numbers for reply in replies):
            raise CannotShareError(_DRAWS_FROM_THE_CONTEXT)
        self._count_the_work_of_other_copies(replies)
        return [
            _joined([reply for reply in replies if start <= reply.position < stop])
            for start, stop in pairwise(stage_edges)
        ]

    def close(self) -> None:
        self._sharing.close()

    def _in_user_units(self, stage: DeferredPoints) -> DeferredPoints:
        return DeferredPoints(stage.size, lambda: self._search.in_user_units(stage.make()))

    def _part(self, position: int, stage: DeferredPoints, columns: range, request: Request) -> Part:
        context = None
        if self._call.batch_call.uses_context:
            context = PartContext(request.context, columns, stage.size)
        make_x = partial(_x_of_a_part, stage.make, slice(columns.start, columns.stop))
        return Part(position, make_x, context, request.first_population)

    def _count_the_work_of_other_copies(self, replies: list[Reply]) -> None:
        """Add it to the objective's counter. Threads may have used one copy at the same time."""
        call = self._call
        readings: dict[str, list[int]] = defaultdict(list)
        for reply in replies:
            if reply.tally is not None and reply.tally.copy_id != call.copy_id:
                readings[reply.tally.copy_id] += [reply.tally.before, reply.tally.after]
        if call.counter is not None:
            work = sum(max(of_a_copy) - min(of_a_copy) for of_a_copy in readings.values())
            setattr(call.batch_call.objective, call.counter, call.count + work)


def _equal_edges(size: int, most: int) -> list[int]:
    """Return the edges, from 0 to `size`, of at `most` so many nearly equal intervals."""
    count = min(most, size)
    return [size * number // count for number in range(count + 1)]


def _interval_of(position: int, edges: list[int]) -> int:
    return bisect_right(edges, position) - 1


def _x_of_a_part(make_stage: Callable[[], Tensor], columns: slice) -> Tensor:
    x = make_stage()
    # The objective may count on getting the same layout as in one process, for `view`.
    return x[:, columns].contiguous() if x.is_contiguous() else x[:, columns]


def _joined(replies: list[Reply]) -> Evaluation[Tensor] | Exception:
    outcomes: list[Any] = [reply.outcome for reply in replies]
    for outcome in outcomes:
        if isinstance(outcome, Failure):
            error: Exception = outcome.error
            return error
    return Evaluation(
        _side_by_side([outcome.cost for outcome in outcomes]),
        _side_by_side([outcome.constraints for outcome in outcomes]),
        _side_by_side([outcome.equalities for outcome in outcomes]),
    )


def _side_by_side(parts: list[Any]) -> Any:
    return None if parts[0] is None else torch.from_numpy(np.concatenate(parts, axis=1))
