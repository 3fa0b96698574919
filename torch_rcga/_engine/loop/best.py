"""The best so far: how it is updated, also under noise, and measured for progress.

With several objectives, the `FrontSoFar` of front.py takes its place. That has the same methods, so
the rest of the loop need not know which it has.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.interface import Feedback, Stage
from torch_rcga._core.context import Context
from torch_rcga._core.evaluation import Evaluation
from torch_rcga._core.primitives import may_be_any
from torch_rcga._core.score import Score, Scored
from torch_rcga._engine.setup.search import Search


class Answer(NamedTuple):
    """Each run's best point as the user sees it; for a front, see `FrontSoFar.answer`."""

    x: Tensor  # (runs, vars)
    fun: Tensor  # (runs,), in the objective's own sign
    violation: Tensor  # (runs,), +inf without a finite cost


class BestSoFar(NamedTuple):
    """Each run's best point `(runs, 1, vars)`, with its score.

    Without noise, a point takes over by beating it. Under noise an old score may be luck, so it
    never counts: the kind of each `Stage` says which of the new scores decide.

    A stage goes through `points_to_evaluate`, and its scores through `feedback` and `after`.
    """

    elite: Scored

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
            return Feedback(evaluation, Scored(self._elite_of(stage), self.elite.score))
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
            challenger = BestSoFar.among(points, score, context).elite
        wins = challenger.score.beats(self.elite.score)
        if noisy:  # it need only not have failed
            wins |= challenger.score.cost < math.inf
        if not may_be_any(wins):
            return self
        return BestSoFar(challenger.where(wins if active is None else wins & active, self.elite))

    def _elite_of(self, stage: Stage) -> Tensor:
        return self.elite.x if stage.elite is None else stage.elite

    def after_generation(self, population: Scored, active: Tensor | None) -> "BestSoFar":
        """Return the best so far once the algorithm has chosen its next `population`."""
        return self

    @property
    def score(self) -> Score:
        """`(runs, 1)`, for the history, the target and the progress bar."""
        return self.elite.score

    @property
    def record(self) -> Score:
        """What `progress_since` will need to know of this moment."""
        return self.elite.score

    def progress_since(self, record: Score) -> tuple[Tensor, Score]:
        """Return which runs `(runs, 1)` have improved on the `record`, and the new record."""
        better = self.score.beats(record)
        return better, self.score.where(better, record)

    def answer(self, search: Search) -> Answer:
        return Answer(
            x=search.in_user_units(self.elite.x)[:, 0].clone(),
            fun=search.sign * self.score.cost[:, 0],
            violation=self.score.reported_violation()[:, 0],
        )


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
