"""What the surrogate search remembers, and the rounds of one guided generation."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.hybrid import reevaluation
from torch_rcga._algorithms.auto.hybrid.arithmetic import MOST_CHOLESKY_ROWS
from torch_rcga._algorithms.auto.hybrid.sizes import Sizes
from torch_rcga._algorithms.auto.hybrid.surrogate import acquisition, model, outputs
from torch_rcga._algorithms.interface import Feedback, Stage
from torch_rcga._core.context import Context
from torch_rcga._core.primitives import best_first
from torch_rcga._core.score import Score, Scored
from torch_rcga._space.decoder import Decoder

_MODELLED_POINTS = MOST_CHOLESKY_ROWS  # the best ones


class SurrogateState(NamedTuple):
    """All m points so far, best first, and the `Hyperparameters` of their model."""

    x: Tensor  # (runs, m, vars)
    cost: Tensor  # (runs, m)
    violation: Tensor | None
    inequalities: Tensor | None  # (runs, m, k); see outputs.py
    log_relevance: Tensor
    log_noise: Tensor

    @property
    def evaluated(self) -> Scored:
        return Scored(self.x, Score(self.cost, self.violation))


@dataclass(frozen=True)
class SurrogateSearch:
    sizes: Sizes
    decoder: Decoder
    equality_tolerance: float

    @property
    def gaps_per_run(self) -> int:
        """The size of its largest tensor, the gaps from the candidates to the modelled points."""
        candidates = acquisition.candidate_count(max(self.sizes.guided_rounds))
        return max(candidates, _MODELLED_POINTS) * _MODELLED_POINTS * self.sizes.variables

    def begin(self, x: Tensor, feedback: Feedback, context: Context) -> SurrogateState:
        """Return the state that knows the first points `x` `(runs, n, vars)`."""
        inequalities = outputs.inequalities_of(feedback.evaluation, self.equality_tolerance)
        return _sorted(
            SurrogateState(x, *feedback.score, inequalities, *model.prior(context)), context
        )

    def with_points(
        self, state: SurrogateState, x: Tensor, feedback: Feedback, context: Context
    ) -> SurrogateState:
        """Return the state that knows the points `x` `(runs, n, vars)` as well."""
        joined, inequalities = state.evaluated.joined(Scored(x, feedback.score)), state.inequalities
        if inequalities is not None:
            new = outputs.inequalities_of(feedback.evaluation, self.equality_tolerance)
            if new is None or new.shape[2] != inequalities.shape[2]:  # as when all points failed
                new = inequalities.new_full((*x.shape[:2], inequalities.shape[2]), math.nan)
            inequalities = torch.cat([inequalities, new], dim=1)
        state = SurrogateState(
            joined.x, *joined.score, inequalities, state.log_relevance, state.log_noise
        )
        return _sorted(state, context)

    def generation(
        self, state: SurrogateState, context: Context
    ) -> Generator[Stage, Feedback, tuple[SurrogateState, Scored]]:
        """Yield the stages of one generation; return the state after it, and the best point."""
        for count in self.sizes.guided_rounds:
            state, process = self._fitted(state, context)
            x = acquisition.promising_points(process, state.x, count, self.decoder, context)
            feedback = yield Stage(x, kind="explore")
            state = self.with_points(state, x, feedback, context)
        if not self.sizes.noisy:
            return state, state.evaluated.first()

        # The lowest costs are partly luck, so the candidates for the answer are the three
        # points that the model thinks best of.
        state, process = self._fitted(state, context)
        leaders = context.take(process.points, acquisition.modelled_best_first(process)[:, :3])
        answer, second, third = leaders.split(1, 1)
        count = self.sizes.reevaluations
        x = reevaluation.points_to_reevaluate(answer, second, third, count, context)
        feedback = yield Stage(x, kind="answer", copies=(x == answer).all(2))
        return self.with_points(state, x, feedback, context), Scored(x, feedback.score).first()

    def _fitted(
        self, state: SurrogateState, context: Context
    ) -> tuple[SurrogateState, model.GaussianProcess]:
        """Return the model of the best points, and the state with its hyperparameters."""
        best = slice(None), slice(_MODELLED_POINTS)
        inequalities = None if state.inequalities is None else state.inequalities[best]
        process = model.GaussianProcess(
            self.decoder.snapped(state.x[best]),
            outputs.squashed(state.cost[best], inequalities),
            model.Hyperparameters(state.log_relevance, state.log_noise),
            context,
        )
        return state._replace(**process.hyperparameters._asdict()), process


def _sorted(state: SurrogateState, context: Context) -> SurrogateState:
    order = best_first(state.evaluated.score.key())
    cost, violation = state.evaluated.score.take(order)
    inequalities = None if state.inequalities is None else context.take(state.inequalities, order)
    return state._replace(
        x=context.take(state.x, order), cost=cost, violation=violation, inequalities=inequalities
    )
