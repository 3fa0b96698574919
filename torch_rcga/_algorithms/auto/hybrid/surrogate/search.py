"""What the surrogate search remembers, and the rounds of one guided generation."""

import math
from collections.abc import Generator
from typing import NamedTuple

from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid import reevaluation
from torch_rcga._algorithms.auto.hybrid.arithmetic import MOST_CHOLESKY_ROWS, as_float64, finite
from torch_rcga._algorithms.auto.hybrid.sizes import Sizes
from torch_rcga._algorithms.auto.hybrid.surrogate import model
from torch_rcga._algorithms.auto.hybrid.surrogate.acquisition import promising_points
from torch_rcga._algorithms.interface import Feedback, Stage
from torch_rcga._core.context import Context
from torch_rcga._core.primitives import best_first
from torch_rcga._core.score import Score, Scored
from torch_rcga._space.decoder import Decoder

KNOWN_POINTS = MOST_CHOLESKY_ROWS
_FITTING_STEPS = tuned(2, "mixed")  # of the hyperparameters, in each round
# The model sees log(height + this), for heights above the best cost in which the median is 1. So a
# few very high costs cannot hide the differences among the good points, and a bowl stays round.
_HEIGHT_OFFSET = tuned(2.0, "mixed")


class Surrogate(NamedTuple):
    """The best points so far, best first, and the `Hyperparameters` of their model."""

    x: Tensor  # (runs, m, vars), where m grows to `KNOWN_POINTS`
    cost: Tensor  # (runs, m)
    violation: Tensor | None
    log_relevance: Tensor
    log_noise: Tensor

    @property
    def known(self) -> Scored:
        return Scored(self.x, Score(self.cost, self.violation))


def begin(first: Scored, context: Context) -> Surrogate:
    return _state_of(first, model.prior(context), context)


def guided_generation(
    state: Surrogate, sizes: Sizes, decoder: Decoder, context: Context
) -> Generator[Stage, Feedback, tuple[Surrogate, Scored]]:
    """Yield the stages of one generation; return the state after it, and the best point."""
    for count in sizes.guided_rounds:
        points = decoder.snapped(state.x)
        process = _fitted(state, points, context)
        x = promising_points(process, points, count, decoder, context)
        feedback = yield Stage(x, kind="explore")
        state = _state_of(
            state.known.joined(Scored(x, feedback.score)), process.hyperparameters, context
        )
    if not sizes.noisy:
        return state, Scored(state.x[:, :1], state.known.score.part(slice(1)))

    # The lowest costs are partly luck, so the answer is the point that the model thinks best of.
    points = decoder.snapped(state.x)
    process = _fitted(state, points, context)
    answer, second, third = context.take(
        points, best_first(process.predict(points)[0])[:, :3]
    ).split(1, 1)
    x = reevaluation.points_to_reevaluate(answer, second, third, sizes.reevaluations, context)
    feedback = yield Stage(x, kind="answer", copies=(x == answer).all(2))
    state = _state_of(
        state.known.joined(Scored(x, feedback.score)), process.hyperparameters, context
    )
    return state, Scored(answer, feedback.score.part(slice(1)))


def _fitted(state: Surrogate, points: Tensor, context: Context) -> model.GaussianProcess:
    values = _values_to_model(state.known.score)
    hyperparameters = model.Hyperparameters(state.log_relevance, state.log_noise)
    process = model.GaussianProcess(points, values, hyperparameters, context)
    for _ in range(_FITTING_STEPS):
        process = model.GaussianProcess(points, values, process.likelier_hyperparameters(), context)
    return process


def _values_to_model(score: Score) -> Tensor:
    """Return `(runs, m)` for scores that are sorted, best first.

    A failed point counts as the worst of the others. Under constraints the heights are ranks.
    """
    key = as_float64(score.key())
    heights = key - key[:, :1]
    heights = heights.where(heights < math.inf, finite(heights).amax(1, keepdim=True))
    # If the best points lie on a plateau, the median is that of the points above it.
    first_above = (heights == 0).sum(1, keepdim=True)
    median = heights.gather(1, (first_above + heights.shape[1] - 1) // 2)
    return (finite(heights / median) + _HEIGHT_OFFSET).log()


def _state_of(
    points: Scored, hyperparameters: model.Hyperparameters, context: Context
) -> Surrogate:
    kept = best_first(points.score.key())[:, :KNOWN_POINTS]
    return Surrogate(context.take(points.x, kept), *points.score.take(kept), *hyperparameters)
