"""The "auto" for one objective, at work on the sum of several, each weighted by 1 / its scale.

This file plays the engine's part for it: it passes its points on, and keeps its best point.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.fronts.archive import first_scale, normalised
from torch_rcga._algorithms.interface import (
    Algorithm,
    Feedback,
    Memory,
    Stage,
    Survivors,
    undeferred,
)
from torch_rcga._core import tables
from torch_rcga._core.context import Context
from torch_rcga._core.evaluation import Evaluation
from torch_rcga._core.floats import as_float64
from torch_rcga._core.score import Score, Scored

_PREFIX = "weighted_sum."


class SumSearch(NamedTuple):
    """The search on the sum, between two generations. Its costs are Σ (cost − offset) / scale.

    An objective that had one value in the first population has no scale at first. That value is
    its offset, so that a later scale changes none of the sums so far. Other offsets are 0.
    """

    offset: Tensor  # (runs, 1, m)
    scale: Tensor  # (runs, 1, m)
    elite: Scored
    survivors: Survivors

    def with_missing_scales_from(self, scale: Tensor) -> "SumSearch":
        """Fill in the scales that are 0. This is valid only before the first generation."""
        return self._replace(scale=self.scale.where(self.scale > 0, scale))

    def packed(self) -> Memory:
        columns = {"offset": self.offset, "scale": self.scale}
        columns |= tables.points_columns("elite", self.elite)
        columns |= tables.points_columns("population", self.survivors.population)
        return tables.prefixed(_PREFIX, columns | tables.prefixed("own.", self.survivors.memory))

    @staticmethod
    def unpacked(memory: Memory) -> "SumSearch":
        columns = tables.section(memory, _PREFIX)
        elite, population = (tables.points_in(columns, name) for name in ("elite", "population"))
        assert elite is not None
        assert population is not None
        own_memory = tables.section(columns, "own.")
        return SumSearch(
            columns["offset"], columns["scale"], elite, Survivors(population, own_memory)
        )


def is_in(memory: Memory) -> bool:
    return f"{_PREFIX}scale" in memory


def removed_from(memory: Memory) -> Memory:
    return {name: value for name, value in memory.items() if not name.startswith(_PREFIX)}


def begin(
    algorithm: Algorithm, x: Tensor, evaluation: Evaluation[Tensor], context: Context
) -> SumSearch:
    """Start the `algorithm` from the points `x` `(runs, n, vars)`, which have been evaluated."""
    scale, least = first_scale(evaluation.cost), as_float64(evaluation.cost).amin(1, keepdim=True)
    offset = least.where((scale == 0) & (least < math.inf), 0)
    summed = _summed(evaluation, offset, scale)
    elite = _best_of(x, summed, context)
    steps = algorithm.start(x.shape[1], x, context)
    next(steps)  # its only stage, which is those points
    survivors = steps.send(Feedback(summed, elite))
    assert isinstance(survivors, Survivors)
    return SumSearch(offset, scale, elite, survivors)


def generation(
    algorithm: Algorithm, search: SumSearch, context: Context
) -> Generator[Stage, Feedback, tuple[SumSearch, Feedback]]:
    """Make a generation of the `algorithm`. Return the search, and the engine's last feedback."""
    elite = search.elite
    steps = algorithm.generation(*search.survivors, context)
    step = undeferred(next(steps))
    while isinstance(step, Stage):
        feedback = yield Stage(step.points)
        summed = _summed(feedback.evaluation, search.offset, search.scale)
        before = elite if step.elite is None else elite._replace(x=step.elite)
        challenger = _best_of(step.points, summed, context)
        elite = challenger.where(challenger.score.beats(elite.score), elite)
        step = undeferred(steps.send(Feedback(summed, before)))
    return search._replace(elite=elite, survivors=step), feedback


def _summed(evaluation: Evaluation[Tensor], offset: Tensor, scale: Tensor) -> Evaluation[Tensor]:
    cost = evaluation.cost
    total = normalised(cost - offset, scale).sum(2)
    # The search tells its finite-difference step from the costs' digits, so a sum must gain none.
    have_the_digits_of_float32 = (cost.float() == cost).flatten(1).all(1, keepdim=True)
    total = torch.where(have_the_digits_of_float32, total.float(), total)
    return evaluation._replace(cost=Score.of(total, None).cost)


def _best_of(x: Tensor, summed: Evaluation[Tensor], context: Context) -> Scored:
    top, position = Score(summed.cost, summed.violation).best()
    return Scored(context.take(x, position), top)
