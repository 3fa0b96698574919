"""Cutting a round of a vectorised objective into parts, and joining their values again.

A part is some neighbouring points of every run, as an objective may count on getting all the runs.
"""

import math
from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_rcga._core.context import Context, PartContext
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
        self._call = PartCall(batch_call, search.hints.get("counter"))
        # All parts of a round are under way at once, so there is nothing to gain by ending it.
        self._sharing = Sharing(
            self._call, workers, ranks, search, deadline=math.inf, stops_at_a_failure=False
        )
        self._sharing.warn_if_mostly_idle(search, runs_in_a_task=len(search.runs))

    @property
    def is_shared(self) -> bool:
        return self._sharing.is_shared

    def __call__(self, x: Tensor, request: Request) -> Evaluation[Tensor] | Exception:
        """Return the values at `x` `(runs, n, vars)`, or what the first part to fail raised."""
        context = request.context if self._call.batch_call.uses_context else None
        parts = _parts(x, self._sharing.tasks_at_once, context, request.first_population)
        replies = sorted(self._sharing.replies(parts, x), key=lambda reply: reply.position)
        if any(reply.drew_numbers for reply in replies):
            raise CannotShareError(_DRAWS_FROM_THE_CONTEXT)
        self._count_the_work_of_other_copies(replies)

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

    def close(self) -> None:
        self._sharing.close()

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


def _parts(x: Tensor, most: int, context: Context | None, first_population: bool) -> list[Part]:
    """Return parts of nearly equal size, none of them empty."""
    n = x.shape[1]
    count = min(most, n)
    parts = []
    for start, stop in pairwise(n * number // count for number in range(count + 1)):
        points = x[:, start:stop]
        if x.is_contiguous():  # the objective may count on that, for `view`
            points = points.contiguous()
        own_context = None if context is None else PartContext(context, range(start, stop), n)
        parts.append(Part(start, points, own_context, first_population))
    return parts


def _side_by_side(parts: list[Any]) -> Any:
    return None if parts[0] is None else torch.from_numpy(np.concatenate(parts, axis=1))
