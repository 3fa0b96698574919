"""The hybrid as the engine sees it."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned, untuned
from torch_rcga._algorithms.auto.hybrid import (
    batch_sizes,
    coordinate_search,
    differential_evolution,
    gaussian,
    reevaluation,
    repeats,
    resolution,
    schedule,
    starts,
)
from torch_rcga._algorithms.auto.hybrid.gaussian_rates import FULL_COVARIANCE_UP_TO
from torch_rcga._algorithms.auto.hybrid.generation import Elite, HybridGeneration
from torch_rcga._algorithms.auto.hybrid.local import searches
from torch_rcga._algorithms.auto.hybrid.local.state import LocalSearch
from torch_rcga._algorithms.auto.hybrid.option_chances import (
    OptionChances,
    OptionSampler,
    option_sampler_for,
)
from torch_rcga._algorithms.auto.hybrid.sizes import Sizes, sizes_for, with_guided_generations
from torch_rcga._algorithms.auto.hybrid.surrogate import search as surrogate
from torch_rcga._algorithms.auto.hybrid.trust_region import search as trust_region
from torch_rcga._algorithms.auto.memory import packed, unpacked
from torch_rcga._algorithms.interface import (
    Memory,
    Needs,
    ProblemInfo,
    Stage,
    Stages,
    Survivors,
)
from torch_rcga._core.context import Context
from torch_rcga._core.primitives import best_first
from torch_rcga._core.score import Score, Scored
from torch_rcga._space.decoder import Decoder

# The width of the first Gaussian, in scaled units; or that times the problem's hint "spread".
_FIRST_WIDTH = tuned(0.7, "bbob")
_FIRST_WIDTH_PER_SPREAD = untuned(1.5, "everyday")

# For the estimate of memory: about how many copies of each kind of tensor a generation holds.
_COVARIANCE_COPIES = 8
_LOCAL_MATRIX_COPIES = 16
_MODEL_COPIES = 4
_SURROGATE_COPIES = 8
_HASH_TABLE_COPIES = 3
_POINT_COPIES = 3
_ASSUMED_CONSTRAINTS = 8  # as their number is not yet known
_VECTORS_OF_STATE = 32

# All that the hybrid may remember, by the names under which it is packed.
MEMORY_PARTS = {
    "elite": Elite,
    "schedule": schedule.TurnSchedule,
    "coordinate": coordinate_search.CoordinateSearch,
    "jade": differential_evolution.Jade,
    "gaussian": gaussian.Gaussian,
    "option_chances": OptionChances,
    "local": LocalSearch,
    "resolution": resolution.Resolution,
    "trust_region": trust_region.TrustRegion,
    "surrogate": surrogate.SurrogateState,
    "seen": repeats.Seen,
    "reevaluation": reevaluation.Reevaluation,
}


@dataclass(frozen=True)
class Hybrid:
    sizes: Sizes
    sizes_if_constrained: Sizes  # with the same stages
    in_batches: bool  # whether there is a batch_size
    has_integers: bool
    has_x0: bool
    equality_tolerance: float
    spread: float | None  # of the first points around x0, as a share of the ranges
    decoder: Decoder | None  # of named variables
    option_sampler: OptionSampler | None
    surrogate_search: surrogate.SurrogateSearch | None

    @property
    def needs(self) -> Needs:
        sizes, size, points = self.sizes, self.sizes.variables, sum(self.sizes.stages)
        covariance = size**2 if size <= FULL_COVARIANCE_UP_TO else size
        local_matrices = sizes.local_searches * (sizes.block_size + _ASSUMED_CONSTRAINTS) ** 2
        model = trust_region.KNOWN_POINTS * (trust_region.KNOWN_POINTS + size**2)
        surrogate_gaps = 0 if self.surrogate_search is None else self.surrogate_search.gaps_per_run
        numbers = (
            _COVARIANCE_COPIES * covariance
            + _LOCAL_MATRIX_COPIES * local_matrices
            + _MODEL_COPIES * model * any(sizes.model_points)
            + _SURROGATE_COPIES * surrogate_gaps
            + _HASH_TABLE_COPIES * sizes.hashes
            + _POINT_COPIES * (points + _VECTORS_OF_STATE) * size
        )
        return Needs(
            first=sizes.first,
            stages=sizes.stages,
            numbers=2 * numbers,  # they are float64, and the points may be float32
            draws=2 * (points + size),
            generations=sizes.generations,
            skip_repeats=self.has_integers and not sizes.noisy,
            eager_generations=sizes.guided_generations,
            compiles_only_on_cuda=True,  # for a CPU that takes minutes, and gains nothing
            float64_memory=True,
        )

    def start(self, count: int, x0: Tensor | None, context: Context) -> Stages:
        x0_count = 0 if x0 is None else x0.shape[1]
        on_the_line = min(self.sizes.line_points, count - x0_count)
        x = starts.first_points(count - on_the_line, x0, self.spread, self.sizes.lean, context)

        if not on_the_line:
            feedback = yield Stage(x)
            line, line_feedback = x[:, :0], feedback.part(slice(0))
        elif self.in_batches:  # a stage of its own would cost a whole batch
            line = resolution.line_from(x[:, :1], context)[:, :on_the_line]
            both = yield Stage(torch.cat([x, line], dim=1))
            feedback, line_feedback = (
                both.part(slice(x.shape[1])),
                both.part(slice(x.shape[1], None)),
            )
        else:
            feedback = yield Stage(x)
            line = resolution.line_from(feedback.elite.x, context)[:, :on_the_line]
            line_feedback = yield Stage(line)

        measured = resolution.exact(context)
        if on_the_line >= resolution.POINTS:
            values = searches.values_of(line_feedback)
            measured = resolution.measured(values, feedback.score.cost, context)
        first = Scored(x, feedback.score)
        evaluated = first.joined(Scored(line, line_feedback.score))
        surrogate_state = None
        if self.surrogate_search is not None:
            surrogate_state = self.surrogate_search.begin(x, feedback, context)
            surrogate_state = self.surrogate_search.with_points(
                surrogate_state, line, line_feedback, context
            )
        yield self._searches_started(
            first,
            context.take(evaluated.x, evaluated.score.best()[1]),
            surrogate_state,
            measured,
            constraints=searches.values_of(feedback).shape[2] - 1,
            trusts_the_best=x0 is not None,
            context=context,
        )

    def _searches_started(
        self,
        first: Scored,
        best: Tensor,
        surrogate_state: surrogate.SurrogateState | None,
        measured: resolution.Resolution,
        constraints: int,
        trusts_the_best: bool,
        context: Context,
    ) -> Survivors:
        """Start the usual searches from the `first` points.

        Args:
            best: `(runs, 1, vars)`, one of those or one of the points of resolution.py.
            surrogate_state: None if there is no surrogate search.
            constraints: How many there are, the equalities included.
            trusts_the_best: See `starts.first_starts`.
        """
        x, sizes = first.x, self._sizes_for(first.score)
        # The population is the best of those points, repeated if there are too few.
        order = best_first(first.score.key())
        kept = order[:, torch.arange(sizes.pop_size, device=x.device) % x.shape[1]]
        population = Scored(context.take(x, kept), first.score.take(kept))

        gaussian_start, local_starts = starts.first_starts(
            population.x, sizes.local_searches, trusts_the_best, context
        )
        width = _FIRST_WIDTH if self.spread is None else _FIRST_WIDTH_PER_SPREAD * self.spread
        memory = packed(
            elite=Elite(best, best, is_new=torch.zeros_like(kept[:, :1], dtype=torch.bool)),
            schedule=schedule.begin(context),
            coordinate=coordinate_search.begin(context),
            jade=differential_evolution.begin(population.x),
            gaussian=gaussian.begin(gaussian_start, width, context),
        )
        if self.option_sampler is not None:
            memory |= packed(option_chances=self.option_sampler.begin(best, context))
        if sizes.block_size:
            local = searches.begin(local_starts, measured, sizes, constraints, context)
            memory |= packed(local=local, resolution=measured)
        if any(sizes.model_points):
            memory |= packed(trust_region=trust_region.begin(gaussian_start, context))
        if sizes.hashes:
            evaluated = x if surrogate_state is None else surrogate_state.x
            memory |= packed(seen=repeats.begin(evaluated, sizes.hashes, self.decoder, context))
        if context.generation < sizes.guided_generations:
            memory |= packed(surrogate=surrogate_state)
        if sizes.noisy:
            memory |= packed(reevaluation=reevaluation.begin(best))
        # No two may share their storage, or the compiler would make a graph for this case.
        own = torch.contiguous_format
        memory = {name: tensor.clone(memory_format=own) for name, tensor in memory.items()}
        return Survivors(population, memory)

    def _sizes_for(self, score: Score) -> Sizes:
        return self.sizes if score.violation is None else self.sizes_if_constrained

    def generation(self, population: Scored, memory: Memory, context: Context) -> Stages:
        if "surrogate.x" in memory:  # it is dropped after the last guided generation
            return self._guided_generation(population, memory, context)
        return self._usual_generation(population, memory, context)

    def _usual_generation(self, population: Scored, memory: Memory, context: Context) -> Stages:
        generation = HybridGeneration(
            population,
            memory,
            sizes=self._sizes_for(population.score),
            has_x0=self.has_x0,
            equality_tolerance=self.equality_tolerance,
            decoder=self.decoder,
            option_sampler=self.option_sampler,
            context=context,
        )
        feedback = yield generation.first_stage()
        feedback = yield generation.second_stage(feedback)
        generation.learn(feedback)
        if self.sizes.noisy:
            feedback = yield generation.reevaluation_stage()
            generation.pick_answer(feedback)
        yield Survivors(generation.population, generation.memory)

    def _guided_generation(self, population: Scored, memory: Memory, context: Context) -> Stages:
        """Let the surrogate model pick the points, and start the usual searches from the best.

        They start afresh after each such generation, so that the last needs no special case.
        """
        assert self.surrogate_search is not None
        state = unpacked(memory, "surrogate", surrogate.SurrogateState)
        state, best = yield from self.surrogate_search.generation(state, context)
        local = unpacked(memory, "local", LocalSearch)
        # The population gains only that point, so that it stays spread out.
        yield self._searches_started(
            best.joined(population),
            best.x,
            state,
            measured=unpacked(memory, "resolution", resolution.Resolution),
            constraints=searches.constraint_count(local) if self.sizes.block_size else 0,
            trusts_the_best=True,
            context=context,
        )


def build(problem: ProblemInfo) -> Hybrid:
    has_x0 = problem.x0_count > 0
    sizes = sizes_if_constrained = sizes_for(problem)
    if problem.batch_size is not None:
        sizes_if_constrained = batch_sizes.in_batches(sizes, problem, constrained=True)
        sizes = batch_sizes.in_batches(sizes, problem, constrained=False)
    sizes = with_guided_generations(sizes, problem)
    decoder, surrogate_search = problem.decoder, None
    if decoder is not None and sizes.guided_generations:
        surrogate_search = surrogate.SurrogateSearch(sizes, decoder, problem.equality_tolerance)
    return Hybrid(
        sizes=sizes,
        sizes_if_constrained=with_guided_generations(sizes_if_constrained, problem),
        in_batches=problem.batch_size is not None,
        has_integers=problem.integer is not None,
        has_x0=has_x0,
        equality_tolerance=problem.equality_tolerance,
        spread=problem.hints.get("spread") if has_x0 else None,
        decoder=decoder,
        option_sampler=None if decoder is None else option_sampler_for(decoder.space),
        surrogate_search=surrogate_search,
    )
