"""Cutting a round of a vectorised objective into parts, and joining their values again.

A part is some neighbouring points of one stage. It has those of every run, as an objective may
count on getting all the runs.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import chain, pairwise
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
    """Makes a `BatchCall` in as many parts as `Sharing` can have under way at once."""

    def __init__(self, batch_call: BatchCall, workers: Workers, ranks: Ranks, search: Search):
        self._search = search
        self._call = PartCall(batch_call, search.hints.get("counter"))
        # All parts of a round are under way at once, so there is nothing to gain by ending it.
        self._sharing = Sharing(
            self._call, workers, ranks, search, deadline=math.inf, stops_at_a_failure=False
        )
        self._sharing.warn_if_mostly_idle(search, runs_in_a_task=len(search.runs))

    @property
    def is_shared(self) -> bool:
        return self._sharing.is_shared

    def __call__(
        self, request: Request, points: Tensor, later_stages: Sequence[DeferredPoints] = ()
    ) -> list[Evaluation[Tensor] | Exception]:
        """Evaluate `points` `(runs, n, vars)` and any later stages, in one round.

        Returns:
            For each stage its values, or what the first of its parts to fail raised.
        """
        stages = [DeferredPoints(points.shape[1], lambda: points), *later_stages]
        most_parts = math.ceil(self._sharing.tasks_at_once / len(stages))
        parts_by_stage, position = [], 0
        for stage in stages:
            parts_by_stage.append(self._parts(stage, most_parts, position, request))
            position += stage.size

        all_parts = list(chain(*parts_by_stage))
        replies = {reply.position: reply for reply in self._sharing.replies(all_parts, points)}
        if any(reply.drew_numbers for reply in replies.values()):
            raise CannotShareError(_DRAWS_FROM_THE_CONTEXT)
        self._count_the_work_of_other_copies(replies.values())
        return [_joined([replies[part.position] for part in parts]) for parts in parts_by_stage]

    def close(self) -> None:
        self._sharing.close()

    def _parts(
        self, stage: DeferredPoints, most: int, position: int, request: Request
    ) -> list[Part]:
        """Cut the stage at `position` in the round into nearly equal parts, none of them empty."""
        count, parts = min(most, stage.size), []
        for start, stop in pairwise(stage.size * number // count for number in range(count + 1)):
            context = None
            if self._call.batch_call.uses_context:
                context = PartContext(request.context, range(start, stop), stage.size)
            make_x = partial(self._x_of_a_part, stage, slice(start, stop))
            parts.append(Part(position + start, make_x, context, request.first_population))
        return parts

    def _x_of_a_part(self, stage: DeferredPoints, columns: slice) -> Tensor:
        x = self._search.in_user_units(stage.make())
        # The objective may count on getting the same layout as in one process, for `view`.
        return x[:, columns].contiguous() if x.is_contiguous() else x[:, columns]

    def _count_the_work_of_other_copies(self, replies: Iterable[Reply]) -> None:
        """Add it to the objective's counter. Threads may have used one copy at the same time."""
        call = self._call
        readings: dict[str, list[int]] = defaultdict(list)
        for reply in replies:
            if reply.tally is not None and reply.tally.copy_id != call.copy_id:
                readings[reply.tally.copy_id] += [reply.tally.before, reply.tally.after]
        if call.counter is not None:
            work = sum(max(of_a_copy) - min(of_a_copy) for of_a_copy in readings.values())
            setattr(call.batch_call.objective, call.counter, call.count + work)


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
