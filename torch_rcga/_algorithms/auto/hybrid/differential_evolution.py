"""The population: each member has one child, which takes its place if it is no worse.

This is JADE, current-to-pbest with an archive (Zhang & Sanderson, 2009). It shares its draws and
its adaptation with "adaptive", in _operators/differential.py. It departs from the paper in these:

- A child is reflected at the bounds. Only with integers does it go halfway to them, as there.
- A step size F of 0 or less becomes the mean, and is not drawn again.
- A replaced parent takes its own place in the archive, and not a random one.
- A population that has stalled restarts.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms import variation
from torch_rcga._algorithms.auto.constants import published, tuned
from torch_rcga._algorithms.auto.hybrid import random_table
from torch_rcga._algorithms.auto.hybrid.arithmetic import any_in_run
from torch_rcga._algorithms.auto.memory import select
from torch_rcga._core.context import Context
from torch_rcga._core.primitives import best_first, may_be_any
from torch_rcga._core.score import Scored
from torch_rcga._operators import differential

# The best share of the population, towards which the children move.
_PBEST_SHARE = published(0.1, "Zhang & Sanderson (2009), section IV-D: p from 0.05 to 0.2")
_LEARNING_RATE = published(0.1, "Zhang & Sanderson (2009), section IV-D: 1/c from 5 to 20")
_FIRST_MEAN = published(0.5, "Zhang & Sanderson (2009), line 2 of the pseudocode")
_PATIENCE = tuned(25, "everyday")  # turns without a success, before a restart

_RESTARTING = -1  # in `stalled`


class Jade(NamedTuple):
    archive: Tensor  # (runs, pop, vars): parents that were replaced
    means: Tensor  # (runs, 2, 1): μ_F and μ_CR, of the step size and the crossover rate
    stalled: Tensor  # (runs, 1): turns without a child that beat its parent, or `_RESTARTING`


class Offspring(NamedTuple):
    parents: Scored
    children: Tensor  # (runs, pop, vars)
    settings: Tensor | None  # (runs, 2, pop): each child's F and CR; None if JADE is left out


def begin(x: Tensor) -> Jade:
    runs = len(x)
    return Jade(x.clone(), x.new_full((runs, 2, 1), _FIRST_MEAN), x.new_zeros(runs, 1))


def propose(state: Jade, population: Scored, evaluated: Tensor, context: Context) -> Offspring:
    """Return a child for each member; `evaluated` is as for `learn`."""
    n = population.x.shape[1]
    pbest_ranks, jitter, j_rand, first_other, second_other = context.ahead(_draws, n)
    uniform = random_table.uniform(n, context)
    # The members rotate, as the local searches may take the places of the last ones' children.
    rotation = context.constant(_rotation, n)
    x, score = context.take(population.x, rotation), population.score.take(rotation)
    may_be_skipped = context.integrality is None  # as integers take further draws
    if may_be_skipped and not may_be_any(evaluated | (state.stalled == _RESTARTING)):
        return Offspring(Scored(x, score), x.clone(), settings=None)

    settings = (state.means + jitter).clamp_(0, 1)
    settings = torch.where(settings > 0, settings, state.means)
    step_size, crossover_rate = settings[..., None].unbind(1)

    crossed = (crossover_rate - uniform).ceil_().scatter_(2, j_rand, 1.0)  # 1 or 0
    # Equation (7): (pbest − x) + (one other member − another one, or an archived parent).
    pbest = context.take(x, best_first(score.key()).gather(1, pbest_ranks))
    mate = context.take(x, first_other)
    move = (pbest - x).add_(mate)
    move.sub_(context.take(torch.cat([x, state.archive], 1), second_other))
    children = move.mul_(step_size).mul_(crossed).add_(x)

    if context.integrality is None:
        children = children.clamp(context.low, context.high).mul_(2).sub_(children)  # reflected
    else:
        children = differential.halfway_to_bounds(children, x, context)
        # Rounded without bias, so that small steps add up.
        rounded = (children + random_table.uniform(n, context)).floor_()
        children = torch.where(context.integrality, rounded, children)

    anywhere = uniform.mul_(context.high - context.low).add_(context.low)
    if context.categorical is not None:
        children = variation.with_donated_options(children, x, (pbest, mate), crossed > 0, context)
        anywhere = variation.anywhere(context, n)  # rounding would slight the first and last option
    children = select(state.stalled == _RESTARTING, anywhere, children)
    return Offspring(Scored(x, score), children, settings)


def learn(
    state: Jade, offspring: Offspring, children: Scored, evaluated: Tensor
) -> tuple[Jade, Scored]:
    """Return the state and the population, once the `children` have their scores.

    Args:
        evaluated: `(runs, pop)`, False where another search's point took a child's place.
    """
    if offspring.settings is None:
        return state, offspring.parents
    parents, restarting = offspring.parents, state.stalled == _RESTARTING
    won = children.score.beats(parents.score) & evaluated
    replaces = (~parents.score.beats(children.score) | restarting) & evaluated
    population = children.where(replaces, parents)
    archive = torch.where((won | restarting)[..., None], parents.x, state.archive)

    # Weighting the step sizes by themselves gives their Lehmer mean, equation (12).
    weights = torch.stack([offspring.settings[:, 0] * won, won], dim=1)
    means = differential.adapted_mean(
        state.means[..., 0], offspring.settings, weights, _LEARNING_RATE
    )
    means = means.masked_fill(restarting, _FIRST_MEAN)[..., None]

    had_turn = any_in_run(evaluated)
    stalled = (state.stalled + had_turn) * ~(any_in_run(won) | (restarting & had_turn))
    stalled = stalled.masked_fill(stalled > _PATIENCE, _RESTARTING)
    return Jade(archive, means, stalled), population


def _draws(context: Context, n: int) -> tuple[Tensor, ...]:
    jitter = torch.stack(differential.draw_jitter(context, n), dim=-2)
    j_rand = context.integers(context.low.shape[2], n, 1)  # the variable that always crosses
    pbest_ranks = context.integers(max(2, round(n * _PBEST_SHARE)), n)
    return pbest_ranks, jitter, j_rand, *differential.draw_others(context, n)


def _rotation(context: Context, n: int) -> Tensor:
    return (torch.arange(n, device=context.low.device) + 1).repeat(len(context.runs), 1) % n
