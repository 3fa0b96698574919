"""One generation of the hybrid. Its points, in order:

stage 1   │ combined moves │ children of the population, or finite-difference points │
stage 2   │ coordinate moves │ Gaussian samples, or more moves │ line-search trials │
stage 3   │ under noise: the candidates for the answer, evaluated again │

Each run decides for itself, by its `TurnSchedule`, whether its local searches have their turn, and
whether its Gaussian has. Places that no search needs go to average-bound crossover (ABX) between
the elite and members of the population.

With a small budget there are no moves and no samples (`Sizes.lean`). With a `batch_size`, the first
two stages may end with the points of the trust-region search.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_rcga._algorithms import variation
from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid import (
    coordinate_search,
    differential_evolution,
    gaussian,
    gaussian_progress,
    random_table,
    reevaluation,
    repeats,
    resolution,
    schedule,
    starts,
)
from torch_rcga._algorithms.auto.hybrid.arithmetic import any_in_run, finite, relative_precision
from torch_rcga._algorithms.auto.hybrid.box import nearest_valid
from torch_rcga._algorithms.auto.hybrid.local.searches import LocalSearches, Outcome
from torch_rcga._algorithms.auto.hybrid.local.state import LocalSearch
from torch_rcga._algorithms.auto.hybrid.option_chances import OptionChances, OptionSampler
from torch_rcga._algorithms.auto.hybrid.sizes import Sizes
from torch_rcga._algorithms.auto.hybrid.trust_region.rounds import TrustRegionRounds
from torch_rcga._algorithms.auto.hybrid.trust_region.search import TrustRegion
from torch_rcga._algorithms.auto.memory import packed, select, unpacked
from torch_rcga._algorithms.interface import Feedback, Memory, Stage
from torch_rcga._core.context import Context
from torch_rcga._core.primitives import best_first, may_be_any
from torch_rcga._core.score import Score, Scored
from torch_rcga._operators.abx import ABX
from torch_rcga._space.decoder import Decoder

# A gain counts if it is more than this many rounding errors of the cost, more than this share of
# the cost, and under noise more than this many times the noise's range.
_LEAST_GAIN_IN_ROUNDING_ERRORS = tuned(4, "bbob")
_LEAST_RELATIVE_GAIN = tuned(1e-13, "bbob")
_LEAST_GAIN_IN_NOISE_RANGES = tuned(2.5, "everyday")

_ABX = ABX()


class Elite(NamedTuple):
    x: Tensor  # (runs, 1, vars): of equally good points the latest, so that it drifts over plateaus
    combined: Tensor  # (runs, 1, vars): the elite with all the coordinate moves that last helped
    is_new: Tensor  # (runs, 1): whether no local search has started there


class HybridGeneration:
    """A generation under way. Its `population` and `memory` end up as those of the next."""

    def __init__(
        self,
        population: Scored,
        memory: Memory,
        *,
        sizes: Sizes,
        has_x0: bool,
        equality_tolerance: float,
        decoder: Decoder | None,
        option_sampler: OptionSampler | None,
        context: Context,
    ):
        self.population, self.memory = population, dict(memory)
        self._sizes, self._has_x0, self._context = sizes, has_x0, context
        self._decoder, self._option_sampler = decoder, option_sampler
        self._elite = unpacked(memory, "elite", Elite)
        self._schedule = unpacked(memory, "schedule", schedule.TurnSchedule)
        self._jade = unpacked(memory, "jade", differential_evolution.Jade)
        self._coordinate = unpacked(memory, "coordinate", coordinate_search.CoordinateSearch)
        self._gaussian = unpacked(memory, "gaussian", gaussian.Gaussian)
        self._chances = unpacked(memory, "option_chances", OptionChances)  # if there is a `Choice`
        self._local_turn, self._gaussian_turn = schedule.turns(self._schedule)

        self._reevaluation: reevaluation.Reevaluation | None = None
        if sizes.noisy:
            self._reevaluation = unpacked(memory, "reevaluation", reevaluation.Reevaluation)
        self._local: LocalSearches | None = None  # also if they have the turn in no run
        if sizes.block_size and may_be_any(self._local_turn):
            state = unpacked(memory, "local", LocalSearch)
            measured = unpacked(memory, "resolution", resolution.Resolution)
            self._local = LocalSearches(state, measured, sizes, equality_tolerance, context)
        self._trust_region: TrustRegionRounds | None = None
        if any(sizes.model_points):
            region = unpacked(memory, "trust_region", TrustRegion)
            self._trust_region = TrustRegionRounds(region, context)

    def first_stage(self) -> Stage:
        context, sizes, elite = self._context, self._sizes, self._elite
        self._children_evaluated = self._places_left_to_children()
        self._offspring = differential_evolution.propose(
            self._jade, self.population, self._children_evaluated, context
        )
        x = self._offspring.children
        if self._local is not None:
            points = self._local.difference_points
            last = slice(-points.shape[1], None)
            x[:, last] = torch.where(self._children_evaluated[:, last, None], x[:, last], points)

        self._members = self._offspring.parents.x[:, : sizes.local_searches]
        # ABX makes four candidates of each member and the elite. The very first opens this stage if
        # there are no combined moves. The last three of each stand in for a local search's trials.
        self._abx = variation.cross(_ABX, elite.x.expand_as(self._members), self._members, context)
        parts = [x]
        if not sizes.lean:
            has_combination = (elite.combined != elite.x).any(2)
            parts = [select(has_combination, elite.combined, self._abx[:, :1]), x]
        return self._stage(self._with_trust_region_points(parts, stage=0), elite.x)

    def second_stage(self, feedback: Feedback) -> Stage:
        """Learn from the `feedback` on the first stage, and return the second."""
        sizes = self._sizes
        precision = relative_precision(feedback.score.cost)
        self._least_gain = precision * _LEAST_GAIN_IN_ROUNDING_ERRORS
        self._least_gain.clamp_(min=_LEAST_RELATIVE_GAIN)
        elite = self._elite_after(feedback)
        feedback = self._learn_from_trust_region_points(feedback, stage=0)

        first_child = 0 if sizes.lean else 1
        places = slice(first_child, first_child + sizes.pop_size)
        children = Scored(self._x[:, places], feedback.score.part(places))
        self._jade, self.population = differential_evolution.learn(
            self._jade, self._offspring, children, self._children_evaluated
        )
        improved = self._clearly_better(children.score, feedback.elite.score)
        self._jade_succeeded = any_in_run(improved & self._children_evaluated)

        parts = self._moves_and_samples(elite.x)
        trials = self._abx[:, sizes.local_searches : sizes.local_searches * (1 + sizes.trials)]
        if self._local is not None:
            own_trials = self._local.trial_points(feedback, self._local_turn, precision)
            trials = select(self._local_turn, own_trials, trials)
        return self._stage(self._with_trust_region_points([*parts, trials], stage=1), elite.x)

    def learn(self, feedback: Feedback) -> None:
        """Learn from the `feedback` on the second stage, and restart the searches that are over."""
        context, sizes = self._context, self._sizes
        elite = self._elite_after(feedback)
        feedback = self._learn_from_trust_region_points(feedback, stage=1)
        before, never = feedback.elite, torch.zeros_like(self._jade_succeeded)
        score = feedback.score.part(slice(sizes.coordinate_moves + sizes.samples))  # no trials
        key, improved = score.key(), self._clearly_better(score, before.score)

        positions = torch.arange(key.shape[1], device=key.device)
        is_move = ~self._gaussian_turn | (positions < sizes.coordinate_moves)
        if sizes.coordinate_moves or sizes.samples:
            combined = self._learn_from_moves(score, key, is_move, before, elite)
        else:  # a copy, as the compiler would make another graph for tensors that share storage
            combined = elite.x.clone()
        progress = gaussian_progress.Progress(self._gaussian, promising=never, should_restart=never)
        if sizes.samples:
            progress = self._learn_from_samples(score, key, elite)

        local = Outcome(promising=never, no_slope=never, any_is_over=never, first_is_over=never)
        if self._local is not None:
            local = self._local.finish(feedback, elite.score, self._least_gain)

        elite_is_new = self._elite.is_new | any_in_run(improved) | self._jade_succeeded
        self._elite, self._gaussian = Elite(elite.x, combined, elite_is_new), progress.state
        local_starts = self._restart(progress.should_restart, local)
        self._gaussian = gaussian.within_limits(self._gaussian, context)
        if self._local is not None:
            self.memory.update(packed(local=self._local.next_state(local_starts)))

        successes = schedule.Successes(
            local=local.promising,
            gaussian=progress.promising,
            jade=self._jade_succeeded,
            coordinate=any_in_run(improved & is_move),
        )
        self.memory.update(
            packed(
                elite=self._elite,
                schedule=schedule.updated(self._schedule, successes, local.no_slope, context),
                coordinate=self._coordinate,
                jade=self._jade,
                gaussian=self._gaussian,
            )
        )

    def reevaluation_stage(self) -> Stage:
        assert self._reevaluation is not None
        mean = nearest_valid(gaussian.mean_point(self._gaussian), self._context)
        if self._option_sampler is not None:
            mean = self._option_sampler.likeliest(self._chances, mean, self._context)
        self._x = reevaluation.points_to_reevaluate(
            self._reevaluation.answer, mean, self._elite.x, self._sizes.reevaluations, self._context
        )
        return Stage(self._x, kind="answer", copies=(self._x == self._x[:, :1]).all(2))

    def pick_answer(self, feedback: Feedback) -> None:
        assert self._reevaluation is not None
        picked = reevaluation.pick_answer(self._reevaluation, self._x, feedback.score)
        self.memory.update(packed(reevaluation=picked))

    def _places_left_to_children(self) -> Tensor:
        """Return `(runs, pop)`, False where a finite-difference point takes a child's place."""
        if self._local is None:
            return torch.ones_like(self.population.x[..., 0], dtype=torch.bool)
        taken = self._local_turn & self._local.useful
        return ~pad(taken, (self._sizes.pop_size - taken.shape[1], 0))

    def _restart(self, gaussian_is_over: Tensor, local: Outcome) -> starts.Start | None:
        """Restart the Gaussian and the trust region where they are over.

        Returns:
            The starts for the local searches; None if no search of any run needs a new one.
        """
        context, elite = self._context, self._elite
        draws = starts.draw_restarts(self._sizes.local_searches, context)
        # Options take further draws, and the trust region decides for itself.
        may_be_skipped = context.categorical is None and self._trust_region is None
        if may_be_skipped and not may_be_any(gaussian_is_over | local.any_is_over):
            return None

        gaussian_at_elite = gaussian.restarts_at_elite(self._gaussian)
        restarts = starts.restarts(
            draws,
            elite.x,
            self._members,
            gaussian_at_elite=gaussian_at_elite,
            elite_is_new=elite.is_new,
            has_x0=self._has_x0,
            sizes=self._sizes,
            context=context,
        )
        if self._option_sampler is not None:
            self._chances = self._option_sampler.restarted(
                self._chances, gaussian_is_over, gaussian_at_elite, elite.x, context
            )
            self.memory.update(packed(option_chances=self._chances))
        self._gaussian = gaussian.restarted(
            self._gaussian, gaussian_is_over, restarts.gaussian, restarts.gaussian_width, context
        )
        if self._trust_region is not None:
            self.memory.update(packed(trust_region=self._trust_region.finish(restarts.local)))
        starts_at_the_elite = local.first_is_over & restarts.first_local_at_elite
        self._elite = elite._replace(is_new=elite.is_new & ~starts_at_the_elite)
        return restarts.local

    def _moves_and_samples(self, elite: Tensor) -> list[Tensor]:
        """Return the first two parts of the second stage, as far as it has them."""
        context, moves, samples = self._context, self._sizes.coordinate_moves, self._sizes.samples
        if not moves + samples:
            return []
        self._moves = coordinate_search.propose(self._coordinate, elite, moves + samples, context)
        if not samples:
            return [self._moves.points]
        self._normal = random_table.normal(samples, context)
        sampled = gaussian.propose(self._gaussian, self._normal, context)
        if self._option_sampler is not None:
            sampled = self._option_sampler.sampled(self._chances, sampled, context)
        usual_moves, spare_moves = self._moves.points.split_with_sizes([moves, samples], dim=1)
        return [usual_moves, select(self._gaussian_turn, sampled, spare_moves)]

    def _learn_from_moves(
        self, score: Score, key: Tensor, is_move: Tensor, before: Scored, elite: Scored
    ) -> Tensor:
        """Update the coordinate search, and return the point for `Elite.combined`."""
        origin, helped = before.x[:, 0], score.beats(before.score) & is_move
        combined = coordinate_search.combine(origin, self._x, self._moves.variables, key, helped)
        change = combined - origin
        self._coordinate = coordinate_search.learn(
            self._coordinate, self._moves, change, is_move, self._context
        )
        # With a single change, it is a point that has just been evaluated.
        is_new_point = (change != 0).sum(1, keepdim=True) > 1
        return select(is_new_point, combined[:, None], elite.x)

    def _learn_from_samples(
        self, score: Score, key: Tensor, elite: Scored
    ) -> gaussian_progress.Progress:
        samples = slice(self._sizes.coordinate_moves, None)
        order, has_turn = best_first(key[:, samples]), self._gaussian_turn
        state = gaussian.learn(self._gaussian, self._normal, order, has_turn, self._context)
        if self._option_sampler is not None:
            weights, share = gaussian.weights_in_the_mean(self._gaussian, order, self._context)
            x = self._x[:, samples][:, : self._sizes.samples]
            self._chances = self._option_sampler.learn(
                self._chances, x, weights, share * has_turn, self._context
            )
        best_and_median = score.part(samples).best_and_median(order)
        noise = self._reevaluation and reevaluation.noise_at_the_mean(self._reevaluation)
        return gaussian_progress.assess(
            state, has_turn, best_and_median, elite.score, self._least_gain, noise
        )

    def _stage(self, x: Tensor, elite: Tensor) -> Stage:
        """Return a stage of the points `x`, made valid, which are to be compared with `elite`."""
        x = nearest_valid(x, self._context)
        if self._sizes.hashes:
            seen = unpacked(self.memory, "seen", repeats.Seen)
            x, seen = repeats.moved_until_new(x, seen, self._decoder, self._context)
            self.memory.update(packed(seen=seen))
        self._x = x
        return Stage(x, kind="explore", elite=elite)

    def _elite_after(self, feedback: Feedback) -> Scored:
        """Return the best point of the stage, unless the elite before it is better."""
        top, position = feedback.score.best()
        challenger = Scored(self._context.take(self._x, position), top)
        return feedback.elite.where(feedback.elite.score.beats(top), challenger)

    def _with_trust_region_points(self, parts: list[Tensor], stage: int) -> Tensor:
        """Return the `parts` of a stage joined, and followed by any points of the trust region."""
        if self._trust_region is not None and (count := self._sizes.model_points[stage]):
            parts = [*parts, self._trust_region.propose(count)]
        return torch.cat(parts, dim=1)

    def _learn_from_trust_region_points(self, feedback: Feedback, stage: int) -> Feedback:
        """Let the trust region learn from its points, if any; return the rest of the `feedback`."""
        count = self._sizes.model_points[stage]
        if self._trust_region is None or not count:
            return feedback
        own, rest = feedback.score.part(slice(-count, None)), feedback.part(slice(-count))
        self._trust_region.learn(own.cost)
        best_of_the_others = feedback.elite.score.joined(rest.score).best()[0]
        found_the_elite = any_in_run(self._clearly_better(own, best_of_the_others))
        self._elite = self._elite._replace(is_new=self._elite.is_new | found_the_elite)
        return rest

    def _clearly_better(self, score: Score, elite: Score) -> Tensor:
        """Return `(runs, n)`: which points beat the `elite` by more than rounding and noise."""
        threshold = elite.cost - finite(elite.cost).abs_() * self._least_gain
        if self._reevaluation is not None:
            noise = reevaluation.noise_at_the_elite(self._reevaluation)
            threshold = threshold - noise * _LEAST_GAIN_IN_NOISE_RANGES
        return score.beats(Score(threshold, elite.violation))
