"""The paper's generation: select, cross over in waves, mutate, keep the elite."""

from typing import TYPE_CHECKING

import torch
from torch import Tensor

from torch_rcga._algorithms import variation
from torch_rcga._algorithms.state import Memory, Outcome, Stages
from torch_rcga._core.batch import Batch
from torch_rcga._core.context import Context
from torch_rcga._core.score import Scored

if TYPE_CHECKING:
    from torch_rcga._algorithms.ga import GA


def _pairs(ga: "GA") -> int:
    if ga.crossover is None or ga.p_c == 0:
        return 0
    return min(max(1, int(ga.p_c * ga.pop_size / 2 + 0.5)), ga.pop_size // 2)


def stage_sizes(ga: "GA", noisy: bool) -> list[int]:
    count = 0 if ga.crossover is None else variation.candidate_count(ga.crossover)
    waves = ga.waves if count > 2 and _pairs(ga) else 0
    return [count * _pairs(ga)] * waves + [ga.pop_size]


def working_numbers(ga: "GA", size: int) -> int:
    return 0


def first_memory(ga: "GA", population: Scored, context: Context) -> Memory:
    return {}


def _shuffle(context: Context, size: int) -> tuple[Tensor]:
    return (context.uniform(size).argsort(dim=-1, stable=True),)


def _places(batch: Batch, count: int, pairs: int) -> Tensor:
    return torch.arange(count * pairs, device=batch.device).view(1, count, pairs)


def _best_two(key: Tensor, pairs: int, batch: Batch) -> Tensor:
    """Return the positions `(runs, 2 × pairs)` of each pair's two best candidates, in any order."""
    key = key.reshape(key.shape[0], -1, pairs)
    places = batch.constant(_places, key.shape[1], pairs)
    if key.shape[1] != 4:
        return places.expand_as(key).gather(1, key.argsort(dim=1, stable=True)[:, :2]).flatten(1)
    # Two duels, then each winner against the other's loser: no sort, and no branch to mispredict.
    left, right = key.split_with_sizes([2, 2], dim=1)
    upset = (right < left).long()
    left_places, right_places = places.split_with_sizes([2, 2], dim=1)
    winner = left_places.add(upset, alpha=2 * pairs)
    rival = right_places.sub(upset, alpha=2 * pairs).flip(1)
    comeback = torch.maximum(left, right).flip(1) < torch.minimum(left, right)
    return winner.addcmul_(comeback.long(), rival - winner).flatten(1)


def generation(
    ga: "GA", population: Scored, memory: Memory, context: Context, noisy: bool
) -> Stages:
    take, pairs = context._batch.take, _pairs(ga)
    x = take(population.x, variation.select(ga.selection, population.score.key(), context))

    for wave in range(ga.waves if pairs else 0):
        assert ga.crossover is not None
        if wave:  # selection has put the first wave in random order
            x = take(x, context._ahead(_shuffle, ga.pop_size)[0])
        first, second, _ = x.split_with_sizes([pairs, pairs, ga.pop_size - 2 * pairs], dim=1)
        children = variation.cross(ga.crossover, first, second, context)
        children = variation.round_at_random(children, context)
        if children.shape[1] > 2 * pairs:
            score, _ = yield children
            children = take(children, _best_two(score.key(), pairs, context._batch))
        x[:, : 2 * pairs] = children

    if ga.mutation is not None:
        x = variation.mutate(ga.mutation, x, ga._genes(x.shape[2]), ga.p_m, context)
    score, elite = yield x

    worst = score.key().max(1, keepdim=True).indices
    context._batch.put_rows(x, worst, elite.x)
    yield Outcome(Scored(x, score.put(worst, elite.score)), memory)
