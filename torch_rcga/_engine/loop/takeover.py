"""The generation in which a changed algorithm takes over saved runs; see runs/takeover_plan.py."""

import math

import torch
from torch import Tensor

from torch_rcga._algorithms import variation
from torch_rcga._algorithms.interface import Algorithm, Stage, Stages
from torch_rcga._core.context import Context
from torch_rcga._core.evaluation import Evaluation
from torch_rcga._core.primitives import best_first
from torch_rcga._core.score import Scored
from torch_rcga._engine.loop.generation import State


def take_over(
    algorithm: Algorithm,
    state: State,
    count: int,
    given: Tensor | None,
    noisy: bool,
    context: Context,
) -> Stages:
    """Evaluate `count` new points, and start the algorithm from the best of all that is known.

    It gets those as its `x0`, and their known scores as the answer, so none is evaluated again.

    Args:
        given: `(runs, k, vars)`, the first of the new points. The others are uniform in the box.
    """
    largest_stage = max(algorithm.needs.stages)  # for which there is memory
    known = state.best.elite.joined(state.population)
    most_kept = known.x.shape[1] + largest_stage

    while count > 0:
        if given is None:
            points = variation.anywhere(context, min(count, largest_stage))
        else:
            points, given = given[:, :count], None
        feedback = yield Stage(points, kind="explore")
        known = known.joined(Scored(points, feedback.score))
        kept = best_first(known.score.key())[:, :most_kept]
        known = known.take(kept, context)
        count -= points.shape[1]

    if noisy:
        # The best score is luck, and the saved answer has earned its place. So it goes first,
        # with as good a score.
        known = Scored(state.best.elite.x, known.score.part(slice(1))).joined(known)

    start = algorithm.start(known.x.shape[1], known.x, context)
    next(start)  # its stage, which is those points
    yield start.send(feedback._replace(evaluation=_evaluation_of(known, feedback.evaluation)))


def _evaluation_of(known: Scored, like: Evaluation[Tensor]) -> Evaluation[Tensor]:
    """Return the record of the known points. Of their constraints, only the sum was kept."""

    def unknown(values: Tensor | None) -> Tensor | None:
        if values is None:
            return None
        shape = *known.x.shape[:2], values.shape[2]
        return torch.full(shape, math.nan, dtype=values.dtype, device=values.device)

    cost, violation = known.score
    return Evaluation(
        cost, unknown(like.constraints), unknown(like.equalities), violation=violation
    )
