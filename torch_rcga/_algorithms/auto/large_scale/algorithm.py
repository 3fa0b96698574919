"""The large-scale strategy as the engine sees it: its start, and one generation.

Its population, as a callback or a checkpoint sees it, is the reference points of step_size.py.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned, untuned
from torch_rcga._algorithms.auto.large_scale import lagrangian, mirroring, restarts, step_size
from torch_rcga._algorithms.auto.large_scale.directions import Directions, first_factor
from torch_rcga._algorithms.auto.large_scale.scales import Scales, middle_of_the_box
from torch_rcga._algorithms.auto.large_scale.sizes import SAMPLES, answer_copies, needs_for
from torch_rcga._algorithms.auto.large_scale.state import Strategy
from torch_rcga._algorithms.auto.large_scale.step_size import REFERENCE_POINTS
from torch_rcga._algorithms.auto.large_scale.weights import favouring_the_best, rank_weights
from torch_rcga._algorithms.auto.memory import packed, unpacked
from torch_rcga._algorithms.interface import (
    DeferredPoints,
    DeferredStage,
    Memory,
    Needs,
    ProblemInfo,
    Stage,
    Stages,
    Survivors,
)
from torch_rcga._core.context import Context
from torch_rcga._core.evaluation import Evaluation
from torch_rcga._core.score import Score, Scored

# The random first points lie in the middle of each range, within its width over this. That is a
# prior: in many dimensions, the middle of the box is nearer to any point than random points are.
_RANGE_DIVISOR = untuned(10, "large")
# From this many random first points on, the last is given up for a repeat.
_LEAST_POINTS_FOR_A_REPEAT = untuned(3, "large")
_LARGEST_HANDICAP = tuned(0.5, "networks")  # as a share of the best random point's cost
_LOG_STEP_SIZE_FROM_X0 = tuned(-1.6, "networks")  # shorter steps, as x0 may be good already
# The mean's learning rate, a step's length against a sample's: factor / variables^power, within
# limits.
_MEAN_RATE_FACTOR = tuned(1.6, "networks")
_MEAN_RATE_POWER = tuned(0.25, "networks")
_LEAST_MEAN_RATE = tuned(0.25, "networks")
_LARGEST_MEAN_RATE = tuned(0.5, "networks")
# Under noise, and in a network of more than so many weights, the covariance drifts more than it
# learns. Its learning rate is then multiplied by this.
_SLOW_FACTOR_LEARNING = tuned(0.1, "networks")
_MOST_WEIGHTS_FOR_FAST_LEARNING = tuned(256, "networks")

MEMORY_PARTS = {"strategy": Strategy}


@dataclass(frozen=True)
class LargeScale:
    needs: Needs
    size: int
    noisy: bool
    scales: Scales
    answer_copies: int

    def start(self, count: int, x0: Tensor | None, context: Context) -> Stages:
        x0_count = 0 if x0 is None else x0.shape[1]
        x = self.scales.points(self._near_the_middle(count - x0_count, context), context)
        if x0 is not None:
            x = torch.cat([x0, x], dim=1)
        has_a_spare_point = count - x0_count >= _LEAST_POINTS_FOR_A_REPEAT
        if has_a_spare_point and not self.noisy and self.scales.layers is None:
            x[:, -1] = x[:, 0]  # so that the engine notices any noise
        feedback = yield Stage(x)

        _, chosen = self._with_handicap(feedback.score, x0_count).best()
        mean = self.scales.position(context.take(x, chosen))
        zero = torch.zeros_like(mean[..., :1])
        constraints = lagrangian.constraint_values(feedback.evaluation)
        state = Strategy(
            mean=mean.clone(),
            average=mean.clone(),
            origin=mean.clone(),
            last_step=torch.zeros_like(mean),
            log_step_size=zero + (_LOG_STEP_SIZE_FROM_X0 if x0_count else 0.0),
            lookahead_wins=zero + 0.5,
            age=zero,
            deadline=zero.clone(),
            factor=first_factor(mean),
            pair_correlation=zero + mirroring.FIRST_CORRELATION,
            x0_unbeaten=(chosen < x0_count)[..., None],
            multipliers=None if constraints is None else torch.zeros_like(constraints[:, :1]),
        )
        copies = chosen.repeat(1, REFERENCE_POINTS)
        population = Scored(context.take(x, copies), feedback.score.take(copies))
        yield Survivors(population, packed(strategy=state))

    def generation(self, population: Scored, memory: Memory, context: Context) -> Stages:
        state = unpacked(memory, "strategy", Strategy)
        directions = self._directions(state, context)

        # There are stages before the last only if memory has no room for all samples at once.
        points, feedbacks = self._last_stage(state, directions, context), []
        stages = [*self._earlier_stages(directions, context), DeferredPoints.of(points)]
        for number, samples in enumerate(stages[:-1]):
            feedbacks.append((yield DeferredStage(samples, later=stages[number + 1 :])))
        feedback = yield Stage(points, kind="answer", copies=self._copies(points))
        feedbacks.append(feedback.part(slice(points.shape[1] - self.answer_copies)))
        references = points[:, :REFERENCE_POINTS].clone()

        evaluation = _references_first([feedback.evaluation for feedback in feedbacks])
        score = Score(evaluation.cost, evaluation.violation)
        merits, state = _merits(evaluation, state)
        lag = step_size.averaging_lag(state.age, self.size, self._samples, self.noisy)
        state = self._stepped(state, directions, merits, lag, context)
        if not self.noisy:
            elite = feedbacks[0].elite
            state = restarts.after_generation(state, score, elite, lag, self.scales, context)
        population = Scored(references, score.part(slice(REFERENCE_POINTS)))
        yield Survivors(population, packed(strategy=state))

    @property
    def _samples(self) -> int:
        return sum(self.needs.stages) - REFERENCE_POINTS - self.answer_copies

    @property
    def _mean_rate(self) -> float:
        least = _LEAST_MEAN_RATE * math.sqrt(max(self._samples / SAMPLES, 1))
        return min(max(_MEAN_RATE_FACTOR * self.size**-_MEAN_RATE_POWER, least), _LARGEST_MEAN_RATE)

    @property
    def _factor_rate(self) -> float:
        is_network = self.scales.layers is not None
        slow = self.noisy or (is_network and self.size > _MOST_WEIGHTS_FOR_FAST_LEARNING)
        return _SLOW_FACTOR_LEARNING if slow else 1

    def _earlier_stages(self, directions: Directions, context: Context) -> list[DeferredPoints]:
        def samples(first: int, count: int) -> Tensor:
            return self.scales.points(directions.samples(first, count), context)

        sizes = self.needs.stages[:-1]
        return [
            DeferredPoints(size, partial(samples, sum(sizes[:number]), size))
            for number, size in enumerate(sizes)
        ]

    def _last_stage(self, state: Strategy, directions: Directions, context: Context) -> Tensor:
        """Return the reference points, the remaining samples, and any copies of the answer.

        The moving average comes first, so that under noise it becomes the answer.
        """
        *earlier_sizes, size = self.needs.stages
        points = directions.samples(sum(earlier_sizes) - REFERENCE_POINTS, size)
        for place, reference in enumerate(step_size.reference_points(state)):
            points[:, place : place + 1] = reference
        points = self.scales.points(points, context)
        if self.answer_copies:
            points[:, -self.answer_copies :] = points[:, :1].clone()
        return points

    def _copies(self, points: Tensor) -> Tensor | None:
        """Return `Stage.copies` for the last stage: its first point, and those at its end."""
        if not self.answer_copies:
            return None
        runs, n = points.shape[:2]
        places = torch.arange(n, device=points.device).expand(runs, -1)
        return (places == 0) | (places >= n - self.answer_copies)

    def _near_the_middle(self, count: int, context: Context) -> Tensor:
        offsets = context.uniform(count, self.size).sub_(0.5)
        part = (context.high - context.low) / _RANGE_DIVISOR
        return offsets.mul_(part).add_(middle_of_the_box(context))

    def _with_handicap(self, score: Score, x0_count: int) -> Score:
        """Add to the costs of x0, as a model's own weights may not suit the scale of its inputs.

        To win, they must then lead the random points by as much as those differ among themselves.
        """
        if self.scales.coordinates is None or x0_count == score.cost.shape[1]:
            return score
        own, others = score.cost[:, :x0_count], score.cost[:, x0_count:]
        best, worst = others.amin(1, keepdim=True), others.amax(1, keepdim=True)
        handicap = (worst - best).minimum(best.abs() * _LARGEST_HANDICAP).nan_to_num(0, 0)
        return score._replace(cost=torch.cat([own + handicap, others], dim=1))

    def _directions(self, state: Strategy, context: Context) -> Directions:
        mirrored = mirroring.is_due(state, self.scales.fits_data)
        directions = Directions(state.factor, self._samples, mirrored, context)
        scale = context.constant(self.scales.first_steps).deviation * state.log_step_size.exp()
        scale = self.scales.wide_enough_for_integers(scale, directions.deviation, context)
        directions.place(state.mean, scale)
        return directions

    def _stepped(
        self, state: Strategy, directions: Directions, merits: Tensor, lag: Tensor, context: Context
    ) -> Strategy:
        """Move the mean, and learn from the `merits` `(runs, REFERENCE_POINTS + samples)`."""
        scales, mean, log_step_size = self.scales, state.mean, state.log_step_size
        weights, tied_share = rank_weights(merits[:, REFERENCE_POINTS:])
        weights, tied_share = weights.to(mean.dtype), tied_share.to(mean.dtype)
        # The two weights of a pair add up, which would lengthen the step by √2.
        rate = torch.where(directions.mirrored, self._mean_rate / math.sqrt(2), self._mean_rate)
        step_weights = favouring_the_best(weights) if scales.rugged else weights
        step = directions.weighted_sum(step_weights * rate)

        # Towards the end of the budget the mean moves less, unless the step size has already
        # fallen as far. The samples keep their width, and so go on smoothing the cost.
        annealing = ((1 - context.progress) * (-log_step_size).clamp(min=0).exp()).clamp(max=1)
        if scales.layers is not None:
            distance = scales.distance(mean, state.origin, context)
            decay = annealing * scales.weight_decay(distance, rate, log_step_size)
            decay = decay + step_size.decay_if_saturated(distance, log_step_size, tied_share)
            mean = mean.lerp(state.origin, decay)
        mean = mean.addcmul(annealing, step)
        mean = scales.near_the_box(mean, directions.scale, directions.deviation, context)

        # Before the first step the references are one point, whatever rounding makes of its cost.
        reference_merits = merits[:, :REFERENCE_POINTS].where(state.age[..., 0] > 0, 0)
        highest = context.constant(scales.first_steps).highest_log_step_size
        log_step_size, wins = step_size.updated(state, reference_merits, tied_share, lag, highest)
        return state._replace(
            mean=mean,
            average=state.average.lerp(mean, 1 / lag),
            last_step=step,
            log_step_size=log_step_size,
            lookahead_wins=wins,
            age=state.age + 1,
            factor=directions.updated_factor(weights * self._factor_rate),
            pair_correlation=mirroring.updated_correlation(
                state.pair_correlation, directions.mirrored, weights
            ),
        )


def build(problem: ProblemInfo) -> LargeScale:
    scales = Scales.of(problem)
    return LargeScale(
        needs_for(problem, scales),
        problem.size,
        problem.noisy,
        scales,
        answer_copies(problem, scales),
    )


def _references_first(stages: Sequence[Evaluation[Tensor]]) -> Evaluation[Tensor]:
    """Join the stages' evaluations: the reference points, and then all the samples in order."""
    if len(stages) == 1:
        return stages[0]

    def joined(parts: list[Any]) -> Any:
        *earlier, last = parts
        if last is None:
            return None
        return torch.cat([last[:, :REFERENCE_POINTS], *earlier, last[:, REFERENCE_POINTS:]], dim=1)

    return Evaluation(
        cost=joined([stage.cost for stage in stages]),
        constraints=joined([stage.constraints for stage in stages]),
        equalities=joined([stage.equalities for stage in stages]),
        violation=joined([stage.violation for stage in stages]),
    )


def _merits(evaluation: Evaluation[Tensor], state: Strategy) -> tuple[Tensor, Strategy]:
    """Return the numbers `(runs, n)` to rank by, and the state with its next multipliers."""
    values = lagrangian.constraint_values(evaluation)
    if values is None or state.multipliers is None:
        return Score(evaluation.cost, evaluation.violation).key(), state
    inequalities = 0 if evaluation.constraints is None else evaluation.constraints.shape[2]
    merits, multipliers = lagrangian.merits_and_multipliers(
        evaluation.cost, values, state.multipliers, inequalities
    )
    return merits, state._replace(multipliers=multipliers)
