"""Any algorithm on a space of so few points that each run can keep the score of them all.

No point is evaluated twice. Where the algorithm repeats one, it is told the score that the point
had, and the evaluation goes to a random point that the run has not yet had. So the search is the
algorithm's own for as long as that finds new points, and it ends when there are none left.

A point's *index* is its flat index in an array that has one axis for each variable.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.interface import (
    Algorithm,
    Feedback,
    Memory,
    Needs,
    ProblemInfo,
    Stage,
    Stages,
    Survivors,
    undeferred,
)
from torch_rcga._core import tables
from torch_rcga._core.context import Context
from torch_rcga._core.evaluation import Evaluation
from torch_rcga._core.mps import scattered
from torch_rcga._core.score import Score, Scored
from torch_rcga._space.decoder import Decoder

# Every stage goes over a run's whole table. Up to the first size that takes about a millisecond.
# Up to the second it is done only if the budget can pay for all the points.
_ALWAYS_UP_TO = 2**16
_MOST_POINTS = 2**20
_FLOATS_PER_POINT = 16  # for the estimate of memory: the table, and the copies that a stage makes

_PREFIX = "each_point_once."  # of its names in the memory, which it shares with the algorithm


class _Table(NamedTuple):
    """What a run knows of every point. All are `(runs, points)`."""

    fill_order: Tensor  # its place in the random order in which points stand in for repeats
    seen: Tensor
    score: Score | None  # None before the first evaluation


@dataclass(frozen=True)
class EachPointOnce:
    """An `Algorithm` that runs another one, and keeps it from evaluating a point twice."""

    algorithm: Algorithm
    decoder: Decoder
    counts: tuple[int, ...]  # of each variable's values

    @property
    def _point_count(self) -> int:
        return math.prod(self.counts)

    @property
    def needs(self) -> Needs:
        needs = self.algorithm.needs
        return needs._replace(
            first=min(needs.first, self._point_count),
            numbers=needs.numbers + _FLOATS_PER_POINT * self._point_count,
            exhausted_after=self._point_count,
        )

    def start(self, count: int, x0: Tensor | None, context: Context) -> Stages:
        fill_order = context.uniform(self._point_count).argsort(dim=1, stable=True)
        table = _Table(fill_order, torch.zeros_like(fill_order, dtype=torch.bool), None)
        # An ordinary start is in generation 0 and has `needs.first` points; see `Algorithm.start`.
        is_a_takeover = context.generation > 0 or count != self.needs.first
        if x0 is not None and is_a_takeover:
            return self._take_over(x0, table, context)
        steps = self.algorithm.start(self.algorithm.needs.first, x0, context)
        return self._without_repeats(steps, table, context, most_evaluations=count)

    def generation(self, population: Scored, memory: Memory, context: Context) -> Stages:
        own = tables.section(memory, _PREFIX)
        table = _Table(own["fill_order"], own["seen"], tables.score_in(own, "score"))
        others = {name: value for name, value in memory.items() if not name.startswith(_PREFIX)}
        steps = self.algorithm.generation(population, others, context)
        return self._without_repeats(steps, table, context, sum(self.needs.stages))

    def _take_over(self, saved: Tensor, table: _Table, context: Context) -> Stages:
        """Start from the `saved` points of earlier runs, which must be the only stage."""
        steps = self.algorithm.start(saved.shape[1], saved, context)
        feedback = yield next(steps)
        table = _recorded(table, self._indices_of(saved, context), feedback.score)
        yield _with_table(undeferred(steps.send(feedback)), table)

    def _without_repeats(
        self, steps: Stages, table: _Table, context: Context, most_evaluations: int
    ) -> Stages:
        """Pass the algorithm's `steps` on, with a new point in place of each repeat."""
        step = undeferred(next(steps))
        while isinstance(step, Stage):
            wanted = self._indices_of(step.points, context)
            if count := min(wanted.shape[1], most_evaluations):
                chosen = _new_points(table, wanted, count)
                feedback = yield Stage(self._points_at(chosen, context))
                table = _recorded(table, chosen, feedback.score)
                most_evaluations -= count
            assert table.score is not None
            cost, violation = table.score.take(wanted)
            known = Feedback(Evaluation(cost, violation=violation), feedback.elite)
            step = undeferred(steps.send(known))
        yield _with_table(step, table)

    def _counts_and_strides(self, context: Context) -> tuple[Tensor, Tensor]:
        """Return `(vars,)` the length and the stride of each axis."""
        strides = [math.prod(self.counts[:axis]) for axis in range(len(self.counts))]
        return context.runs.new_tensor(self.counts), context.runs.new_tensor(strides)

    def _indices_of(self, points: Tensor, context: Context) -> Tensor:
        _, strides = context.constant(self._counts_and_strides)
        return (self.decoder.positions(points) * strides).sum(2)

    def _points_at(self, indices: Tensor, context: Context) -> Tensor:
        counts, strides = context.constant(self._counts_and_strides)
        return self.decoder.genes_at(indices[..., None] // strides % counts)


def if_the_space_is_small(algorithm: Algorithm, problem: ProblemInfo) -> Algorithm:
    """Return the algorithm within an `EachPointOnce` if that suits the problem, or else itself."""
    decoder = problem.decoder
    if decoder is None or problem.noisy or (counts := decoder.space.value_counts) is None:
        return algorithm
    needs = algorithm.needs
    generations = needs.generations if problem.generations is None else problem.generations
    budget = problem.max_evaluations or needs.first + generations * sum(needs.stages)
    if math.prod(counts) > max(_ALWAYS_UP_TO, min(budget, _MOST_POINTS)):
        return algorithm
    return EachPointOnce(algorithm, decoder, counts)


def _new_points(table: _Table, wanted: Tensor, count: int) -> Tensor:
    """Return the indices `(runs, count)` of the new points among the `wanted`, then of others.

    Seen points come only when no new one is left. The budget ends before those, except after a
    takeover.
    """
    n, point_count = wanted.shape[1], table.fill_order.shape[1]
    # The wanted points get the places −n to −1, in their own order, and so come before all others.
    first_places = torch.arange(-n, 0, device=wanted.device).expand_as(wanted)
    fill_order = scattered(table.fill_order, wanted, first_places, "amin")
    # The seen ones, wanted or not, come after all others.
    fill_order = fill_order + table.seen * (n + point_count)
    chosen = fill_order.topk(min(count, point_count), largest=False).indices
    # A stage may be larger than the whole space.
    return chosen[:, torch.arange(count, device=wanted.device) % point_count]


def _recorded(table: _Table, indices: Tensor, score: Score) -> _Table:
    """Return the table with the `score` of the points at the `indices` `(runs, n)`."""
    # An unseen point's score is never read, so at first any will do.
    scores = table.score or score.take(torch.zeros_like(table.fill_order))
    return table._replace(
        seen=table.seen.scatter(1, indices, True), score=scores.put(indices, score)
    )


def _with_table(survivors: Stage | Survivors, table: _Table) -> Survivors:
    assert isinstance(survivors, Survivors)
    assert table.score is not None
    own = {"fill_order": table.fill_order, "seen": table.seen}
    own |= tables.score_columns("score", table.score)
    return Survivors(survivors.population, survivors.memory | tables.prefixed(_PREFIX, own))
