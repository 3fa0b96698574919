"""The "auto" for several objectives, as the engine sees it. Its population is the archive.

Under constraints there is also a small *relaxed archive*, for which the violation is one more
objective. Its points may be infeasible, so their children can cross an infeasible region, and can
approach a constraint from the other side.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms import auto, variation
from torch_rcga._algorithms.auto import constants, memory
from torch_rcga._algorithms.auto.fronts import (
    archive,
    offspring,
    operator_choice,
    parents,
    weighted_sum,
)
from torch_rcga._algorithms.auto.fronts.archive import Archive
from torch_rcga._algorithms.auto.fronts.operator_choice import Successes
from torch_rcga._algorithms.auto.fronts.sizes import RELAXED_CAPACITY, Sizes, sizes_for
from torch_rcga._algorithms.auto.fronts.weighted_sum import SumSearch
from torch_rcga._algorithms.auto.hybrid import repeats
from torch_rcga._algorithms.auto.memory import packed, unpacked
from torch_rcga._algorithms.interface import (
    Algorithm,
    Memory,
    Needs,
    ProblemInfo,
    Stage,
    Stages,
    Survivors,
)
from torch_rcga._core import tables
from torch_rcga._core.context import Context
from torch_rcga._core.primitives import places_of
from torch_rcga._core.score import Score, Scored

# Raise it under the same rule as the one in auto/__init__.py.
MEMORY_VERSION = 1

_HASHES = 1 << 15  # the places in the table against repeats
# For the estimate of memory.
_FLOATS_PER_PAIR = 5
_ARCHIVE_COPIES = 5
_CHILD_COPIES = 12


class MatingPool(NamedTuple):
    size: Tensor  # (runs, 1), how many of an archive's first points may be parents


class Archives(NamedTuple):
    main: Archive
    relaxed: Archive | None  # None without constraints


@dataclass(frozen=True)
class FrontSearch:
    """An `Algorithm`. Its `Feedback.elite` is the archive, followed by the new points."""

    problem: ProblemInfo
    sizes: Sizes
    sum_algorithm: Algorithm | None  # None if the weighted sum has no generations

    @property
    def _avoids_repeats(self) -> bool:
        return self.problem.integer is not None and bool(self.problem.integer.all())

    @property
    def needs(self) -> Needs:
        sizes, size = self.sizes, self.problem.size
        competitors = sizes.capacity + max(sizes.first, sizes.each)
        numbers = (
            _FLOATS_PER_PAIR * competitors**2
            + (_ARCHIVE_COPIES * sizes.capacity + _CHILD_COPIES * sizes.each) * size
            + (0 if self.sum_algorithm is None else self.sum_algorithm.needs.numbers)
            + 2 * _HASHES * self._avoids_repeats
        )
        return Needs(
            first=sizes.first,
            stages=(sizes.each,),
            numbers=numbers,
            draws=2 * sizes.each * size,
            generations=sizes.generations,
            skip_repeats=self.problem.integer is not None,
            patience_ignores=sizes.sum_generations,
            eager_generations=max(sizes.sum_generations, default=0),
            compiles_only_on_cuda=True,
            float64_memory=True,
        )

    def start(self, count: int, x0: Tensor | None, context: Context) -> Stages:
        x = variation.first_points(context, count, x0, self.problem.hints.get("spread"))
        feedback = yield Stage(x)
        archives, _ = self._updated(None, feedback.elite, context)
        pool_size = x.new_full((len(x), 1), self.sizes.first_pool)
        memory = packed(
            pool=MatingPool(pool_size),
            successes=operator_choice.begin(len(offspring.OPERATORS), context),
        )
        if self._avoids_repeats:
            memory |= packed(seen=repeats.begin(x, _HASHES, self.problem.decoder, context))
        if self.sum_algorithm is not None and self._has_sum_generations_after(context):
            search = weighted_sum.begin(self.sum_algorithm, x, feedback.evaluation, context)
            memory |= search.packed()
        yield _survivors(archives, memory)

    def generation(self, population: Scored, memory: Memory, context: Context) -> Stages:
        archives = _archives_in(population, memory)
        # The search on the sum waits in the memory for its generations, and is then dropped.
        if weighted_sum.is_in(memory) and context.generation in self.sizes.sum_generations:
            return self._generation_on_the_sum(archives, memory, context)
        return self._generation_of_children(archives, memory, context)

    def _has_sum_generations_after(self, context: Context) -> bool:
        return int(context.generation) + 1 < self.sizes.sum_generations.stop

    def _generation_on_the_sum(
        self, archives: Archives, memory: Memory, context: Context
    ) -> Stages:
        assert self.sum_algorithm is not None
        search = SumSearch.unpacked(memory)
        if context.generation == self.sizes.sum_generations.start:
            search = search.with_missing_scales_from(archives.main.scale)
        for _ in range(self.sizes.sum_steps):
            search, feedback = yield from weighted_sum.generation(
                self.sum_algorithm, search, context
            )
        archives, _ = self._updated(archives, feedback.elite, context)
        memory = weighted_sum.removed_from(memory)
        if self._has_sum_generations_after(context):
            memory |= search.packed()
        yield _survivors(archives, memory)

    def _generation_of_children(
        self, archives: Archives, memory: Memory, context: Context
    ) -> Stages:
        n, pool = self.sizes.each, unpacked(memory, "pool", MatingPool)
        successes = unpacked(memory, "successes", Successes)
        relaxed = None if archives.relaxed is None else archives.relaxed.points
        operators = operator_choice.draw(successes, n, context)
        families = parents.choose(archives.main, relaxed, pool.size, n, context)
        x = offspring.children(families, operators, context)
        if self._avoids_repeats:
            seen = unpacked(memory, "seen", repeats.Seen)
            x, seen = repeats.moved_until_new(x, seen, self.problem.decoder, context)
            memory = memory | packed(seen=seen)

        feedback = yield Stage(x)
        archives, order = self._updated(archives, feedback.elite, context)
        # A child is rewarded for getting into the mating pool, and more for a better place there.
        # In a small discrete space, `EachPointOnce` has put other points in place of the repeats.
        # That blurs the rewards, which there decide little.
        rewards = (1 - places_of(order)[:, -n:] / pool.size).clamp(min=0)
        grown = (pool.size + self.sizes.pool_growth).clamp(max=self.sizes.last_pool)
        memory = memory | packed(
            pool=MatingPool(grown), successes=operator_choice.learn(successes, operators, rewards)
        )
        yield _survivors(archives, memory)

    def _updated(
        self, before: Archives | None, candidates: Scored, context: Context
    ) -> tuple[Archives, Tensor]:
        """Return the archives, and the positions of the `candidates` from best to worst.

        Args:
            candidates: The points of the main archive `before`, if any, and then the new ones.
        """
        capacity, score = self.sizes.capacity, candidates.score
        scale = archive.first_scale(score.cost) if before is None else before.main.scale
        main, order = archive.select(candidates, score, scale, capacity, context)
        if score.violation is None:
            return Archives(main, None), order

        last_relaxed = None if before is None else before.relaxed
        if last_relaxed is not None:
            new = slice(capacity, None)
            candidates = last_relaxed.points.joined(Scored(candidates.x[:, new], score.part(new)))
        widened = _with_the_violation_as_an_objective(candidates.score)
        scale = archive.first_scale(widened.cost) if last_relaxed is None else last_relaxed.scale
        relaxed, _ = archive.select(candidates, widened, scale, RELAXED_CAPACITY, context)
        return Archives(main, relaxed), order


def _with_the_violation_as_an_objective(score: Score) -> Score:
    assert score.violation is not None
    return Score.of(torch.cat([score.cost, score.violation[..., None]], dim=2), None)


def _survivors(archives: Archives, memory: Memory) -> Survivors:
    """Return the main archive's points as the population, and the rest of both in the `memory`."""
    main, relaxed = archives
    memory = memory | {"scale": main.scale}
    if relaxed is not None:
        memory |= tables.points_columns("relaxed", relaxed.points)
        memory["relaxed_scale"] = relaxed.scale
    return Survivors(main.points, memory)


def _archives_in(population: Scored, memory: Memory) -> Archives:
    main, relaxed = Archive(population, memory["scale"]), tables.points_in(memory, "relaxed")
    return Archives(main, None if relaxed is None else Archive(relaxed, memory["relaxed_scale"]))


def build(problem: ProblemInfo) -> FrontSearch:
    return FrontSearch(problem, *sizes_for(problem))


# It covers the constants of this folder, and those of the "auto" that minimises the sum.
TRAITS = auto.TRAITS._replace(
    fingerprint=constants.fingerprint(
        auto.TRAITS.fingerprint,
        MEMORY_VERSION,
        memory.names({"pool": MatingPool, "successes": Successes}),
    )
)
