"""The best so far: how it is updated, also under noise, measured for progress, and saved.

The rest of the loop knows no more of it than this interface, so that a front of several objectives
can take the place of a point.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.interface import Feedback, Stage
from torch_rcga._core import tables
from torch_rcga._core.context import Context
from torch_rcga._core.evaluation import Evaluation
from torch_rcga._core.score import Score, Scored
from torch_rcga._core.tables import Table
from torch_rcga._engine.setup.search import Search


class Answer(NamedTuple):
    """Each run's best point as the user sees it."""

    x: Tensor  # (runs, vars)
    fun: Tensor  # (runs,), in the objective's own sign
    violation: Tensor  # (runs,), +inf without a finite cost


class BestSoFar(NamedTuple):
    """Each run's best point `(runs, 1, vars)`, with its score.

    Without noise, a point takes over by beating it. Under noise an old score may be luck, so it
    never counts: the kind of each `Stage` says which of the new scores decide.

    A stage goes through `points_to_evaluate`, and its scores through `feedback` and `after`.
    """

    point: Scored

    @staticmethod
    def among(points: Tensor, score: Score, context: Context) -> "BestSoFar":
        """Return the best of `points` `(runs, n, vars)`; of equal ones, the first."""
        top, position = score.best()
        return BestSoFar(Scored(context.take(points, position), top))

    def points_to_evaluate(self, stage: Stage, noisy: bool) -> Tensor:
        """Return the stage's points, and after them the elite if that is to be evaluated again."""
        if _reevaluates(stage, noisy):
            return torch.cat([stage.points, self._elite_of(stage)], dim=1)
        return stage.points

    def feedback(self, stage: Stage, evaluation: Evaluation[Tensor], noisy: bool) -> Feedback:
        """Return what the algorithm is told of the `evaluation` of `points_to_evaluate`."""
        if not _reevaluates(stage, noisy):
            return Feedback(evaluation, Scored(self._elite_of(stage), self.point.score))
        new_score = Score(evaluation.cost, evaluation.violation).part(slice(-1, None))
        return Feedback(evaluation.part(slice(-1)), Scored(self._elite_of(stage), new_score))

    def after(
        self,
        stage: Stage,
        points: Tensor,
        score: Score,
        noisy: bool,
        active: Tensor | None,
        context: Context,
    ) -> "BestSoFar":
        """Return the best so far once the `points_to_evaluate` of a stage have their scores.

        Args:
            active: `(runs, 1)`, False for the runs that keep theirs; None if all go on.
        """
        if noisy and stage.kind == "explore":
            return self
        if noisy and stage.kind == "answer":
            challenger = _answer_of(stage, score)
        else:
            challenger = BestSoFar.among(points, score, context).point
        wins = challenger.score.beats(self.point.score)
        if noisy:  # it need only not have failed
            wins |= challenger.score.cost < math.inf
        return BestSoFar(challenger.where(wins if active is None else wins & active, self.point))

    def _elite_of(self, stage: Stage) -> Tensor:
        return self.point.x if stage.elite is None else stage.elite

    @property
    def score(self) -> Score:
        """The measure of progress `(runs, 1)`, for the history, the stopping rules and the bar."""
        return self.point.score

    def answer(self, search: Search) -> Answer:
        cost, violation = self.score.cost[:, 0], self.score.violation
        violation = torch.zeros_like(cost) if violation is None else violation[:, 0]
        return Answer(
            x=search.in_user_units(self.point.x)[:, 0].clone(),
            fun=search.sign * cost,
            violation=violation.where(cost < math.inf, math.inf),
        )

    def to_table(self, name: str) -> Table:
        return tables.points_columns(name, self.point)

    @staticmethod
    def from_table(table: Table, name: str) -> "BestSoFar | None":
        point = tables.points_in(table, name)
        return None if point is None else BestSoFar(point)


def _reevaluates(stage: Stage, noisy: bool) -> bool:
    return noisy and (stage.kind == "compete" or stage.elite is not None)


def _answer_of(stage: Stage, score: Score) -> Scored:
    """Return the first point of an "answer" stage, with the mean cost of its copies."""
    x = stage.points[:, :1].clone()
    if stage.copies is None:
        return Scored(x, score.part(slice(1)))
    counted = stage.copies & (score.cost < math.inf)
    count = counted.sum(1, keepdim=True)

    # Taken from the least, the mean of equal costs is exactly that cost.
    least = score.cost.where(counted, math.inf).amin(1, keepdim=True)
    cost = least + (score.cost - least).where(counted, 0).sum(1, keepdim=True) / count.clamp(min=1)
    if score.violation is None:
        return Scored(x, Score(cost))
    # The median, so that the answer is feasible if at least half of its evaluations are.
    violations = score.violation.where(counted, math.inf).sort(dim=1).values
    return Scored(x, Score(cost, violations.gather(1, (count - 1).clamp(min=0) // 2)))
