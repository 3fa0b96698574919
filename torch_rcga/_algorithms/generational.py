"""The paper's generation: select, cross over in waves, mutate, keep the elite."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_rcga._algorithms import variation
from torch_rcga._algorithms.ga import GA, default_generations
from torch_rcga._algorithms.interface import (
    Feedback,
    Memory,
    Needs,
    ProblemInfo,
    Stage,
    Stages,
    Survivors,
)
from torch_rcga._core.context import Context
from torch_rcga._core.primitives import put
from torch_rcga._core.score import Score, Scored
from torch_rcga._operators.protocols import Mutation


@dataclass(frozen=True)
class Generational:
    """The algorithm of a `GA` without a mix. nsga2.py replaces its last four methods."""

    ga: GA
    problem: ProblemInfo

    @property
    def _pairs(self) -> int:
        ga = self.ga
        if ga.crossover is None or ga.p_c == 0:
            return 0
        return min(max(1, int(ga.p_c * ga.pop_size / 2 + 0.5)), ga.pop_size // 2)

    @property
    def needs(self) -> Needs:
        ga, problem = self.ga, self.problem
        candidates = 0 if ga.crossover is None else variation.candidate_count(ga.crossover)
        # A wave is a stage only if its best two children must be picked by evaluating them.
        waves = [candidates * self._pairs] * ga.waves if candidates > 2 and self._pairs else []
        elite = 1 if problem.noisy else 0  # the engine evaluates it again in every stage
        mutated_genes = variation.gene_count(ga.genes, problem.size) or problem.size
        return Needs(
            first=ga.pop_size,
            stages=tuple(points + elite for points in [*waves, ga.pop_size]),
            numbers=0,
            draws=ga.pop_size * mutated_genes,
            generations=default_generations(problem),
        )

    def start(self, count: int, x0: Tensor | None, context: Context) -> Stages:
        x = variation.first_points(context, count, x0, self.problem.hints.get("spread"))
        feedback = yield Stage(x)
        yield Survivors(self._first_population(x, feedback, context), {})

    def generation(self, population: Scored, memory: Memory, context: Context) -> Stages:
        ga, pairs, take = self.ga, self._pairs, context.take
        key = self._selection_key(population.score)
        x = take(population.x, variation.select(ga.selection, key, context))

        for wave in range(ga.waves if pairs else 0):
            assert ga.crossover is not None
            if wave:  # selection has put the first wave in random order
                x = take(x, context.ahead(_shuffle, ga.pop_size)[0])
            first, second, _ = x.split_with_sizes([pairs, pairs, ga.pop_size - 2 * pairs], dim=1)
            children = variation.cross(ga.crossover, first, second, context)
            children = variation.round_at_random(children, context)
            if children.shape[1] > 2 * pairs:
                feedback = yield Stage(children)
                children = take(children, _best_two(feedback.score.key(), pairs, context))
            x[:, : 2 * pairs] = children

        if ga.mutation is not None:
            x = self._mutated(ga.mutation, x, context)
        feedback = yield Stage(x)
        yield Survivors(self._next_population(x, feedback, context), memory)

    def _mutated(self, mutation: Mutation, x: Tensor, context: Context) -> Tensor:
        genes = variation.gene_count(self.ga.genes, self.problem.size)
        return variation.mutate(mutation, x, genes, self.ga.p_m, context)

    def _first_population(self, x: Tensor, feedback: Feedback, context: Context) -> Scored:
        return Scored(x, feedback.score)

    def _selection_key(self, score: Score) -> Tensor:
        return score.key()

    def _next_population(self, x: Tensor, feedback: Feedback, context: Context) -> Scored:
        """Return the children `x`, with the elite in place of the worst."""
        score, elite = feedback.score, feedback.elite
        worst = score.key().max(1, keepdim=True).indices
        put(x, 1, worst[..., None], elite.x)
        return Scored(x, score.put(worst, elite.score))


def _shuffle(context: Context, size: int) -> tuple[Tensor]:
    return (context.uniform(size).argsort(dim=-1, stable=True),)


def _match_positions(context: Context, pairs: int) -> tuple[Tensor, Tensor]:
    """Return the positions of candidates 1 and 2, and each one's sum with that of its opponent."""
    positions = torch.arange(2 * pairs, device=context.low.device)
    return positions, 2 * (positions + pairs)


def _best_two(key: Tensor, pairs: int, context: Context) -> Tensor:
    """Return the positions `(runs, 2 × pairs)` of each pair's two best candidates, in any order."""
    positions, position_sums = context.constant(_match_positions, pairs)
    if key.shape[1] != 4 * pairs:
        best = key.unflatten(1, (-1, pairs)).argsort(dim=1, stable=True)[:, :2]
        return (best * pairs + positions[:pairs]).flatten(1)
    # Of four, without a sort: candidate 1 meets 3, and 2 meets 4. Each winner stays, unless the
    # loser of the other match is better. Rolling by `pairs` swaps the two matches.
    left, right = key.split_with_sizes([2 * pairs, 2 * pairs], dim=1)
    winner = positions.add(right < left, alpha=2 * pairs)
    other_loser_is_better = torch.maximum(left, right).roll(pairs, 1) < torch.minimum(left, right)
    return torch.where(other_loser_is_better, (position_sums - winner).roll(pairs, 1), winner)
