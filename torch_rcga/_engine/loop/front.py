"""The best so far under several objectives. It has the methods of `BestSoFar` in best.py."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.interface import Feedback, Stage
from torch_rcga._core.context import Context
from torch_rcga._core.dominance import front_ranks
from torch_rcga._core.evaluation import Evaluation
from torch_rcga._core.floats import as_float64
from torch_rcga._core.score import Score, Scored
from torch_rcga._core.simplex import even_weights
from torch_rcga._engine.loop.best import Answer
from torch_rcga._engine.setup.search import Search

# For `patience`: a front has improved once its R2 indicator, over so many weights, has fallen by
# this share. Neither is tuned. Without the share, a continuous front would improve for ever.
_WEIGHTS_FOR_PROGRESS = 64
_LEAST_PROGRESS = 1e-3


class FrontSoFar(NamedTuple):
    """The points `(runs, n, vars)` among which each run's front is, with their scores.

    They are the last population, followed by all that the present generation has evaluated. So the
    algorithm decides what is worth keeping, and a generation needs no sorting beyond its own. The
    argument `noisy` is always False here.
    """

    elite: Scored

    def points_to_evaluate(self, stage: Stage, noisy: bool) -> Tensor:
        return stage.points

    def feedback(self, stage: Stage, evaluation: Evaluation[Tensor], noisy: bool) -> Feedback:
        score = Score(evaluation.cost, evaluation.violation)
        return Feedback(evaluation, self.elite.joined(Scored(stage.points, score)))

    def after(
        self,
        stage: Stage,
        points: Tensor,
        score: Score,
        noisy: bool,
        active: Tensor | None,
        context: Context,
    ) -> "FrontSoFar":
        new = Scored(points, score)
        if active is not None:  # a run that has stopped only repeats a point that it has
            new = new.where(active, self.elite.first())
        return FrontSoFar(self.elite.joined(new))

    def after_generation(self, population: Scored, active: Tensor | None) -> "FrontSoFar":
        n = population.x.shape[1]
        if active is None:  # a copy, as the compiler refuses a state whose tensors share storage
            return FrontSoFar(population.leading(n))
        return FrontSoFar(population.where(active, self.elite.leading(n)))

    @property
    def score(self) -> Score:
        """`(runs, 1)`, the best score by the first objective alone. The progress bar shows it."""
        cost, violation = self.elite.score
        return Score(cost[..., 0], violation).best()[0]

    @property
    def record(self) -> Score:
        return self.elite.score

    def progress_since(self, record: Score) -> tuple[Tensor, Score]:
        now = self.record
        if now.cost.shape != record.cost.shape:  # another algorithm has taken over
            return torch.ones_like(now.cost[:, :1, 0], dtype=torch.bool), now
        new_r2, old_r2 = _r2_of_each_half(now.joined(record)).split(1, dim=1)
        better = new_r2 < old_r2 * (1 - _LEAST_PROGRESS)
        return better, now.where(better, record)

    def answer(self, search: Search) -> Answer:
        """Return all the points, with NaN in place of those that are not on their run's front."""
        x, (cost, violation) = self.elite
        rank, is_repeat = front_ranks(cost, violation)
        on_the_front = ((rank == 0) & ~is_repeat & (cost[..., 0] < math.inf))[..., None]
        return Answer(
            x=search.in_user_units(x).where(on_the_front, math.nan),
            fun=search.signed(cost).where(on_the_front, math.nan),
            violation=self.score.reported_violation()[:, 0],
        )


def _r2_of_each_half(score: Score) -> Tensor:
    """Return `(runs, 2)`, the R2 indicators of two sets of n points, end to end; less is better.

    R2 is the mean, over many weights, of the least weighted Chebyshev distance from the ideal
    point. A set whose points all break the constraints more than one of the other gets +inf.
    """
    cost, eligible = as_float64(score.cost), score.are_finite_and_least_violating()[..., None]
    ideal = cost.where(eligible, math.inf).amin(1, keepdim=True)
    extent = cost.where(eligible, -math.inf).amax(1, keepdim=True) - ideal
    shares = ((cost - ideal) / extent).where(extent > 0, 0).where(eligible, math.inf)
    weights = even_weights(_WEIGHTS_FOR_PROGRESS, cost.shape[2], like=cost)
    distances = (shares[:, :, None] * weights).amax(3)
    return distances.unflatten(1, (2, -1)).amin(2).mean(2)
