"""One generation as a function from state to state, stage by stage."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms import scheme_of, variation
from torch_rcga._algorithms.ga import GA
from torch_rcga._algorithms.state import Memory, Outcome, Stages
from torch_rcga._core.context import Context
from torch_rcga._core.score import Score, Scored


class State(NamedTuple):
    population: Scored  # (runs, pop, vars)
    best: Scored  # (runs, 1, vars)
    memory: Memory


def _untracked() -> AbstractContextManager[object]:
    """Spare the engine's own operations autograd's bookkeeping; the objective runs outside."""
    return nullcontext() if torch.compiler.is_compiling() else torch.inference_mode()


def first_stages(ga: GA, x0: Tensor | None, spread: float | None, context: Context) -> Stages:
    """Propose the first population: the points `x0` `(runs, k, vars)`, then random ones."""
    x = variation.anywhere(context, ga.pop_size)
    if x0 is not None and spread is not None:
        x = x0[:, :1] + (x - (context.low + context.high) / 2) * spread
        x = variation.round_at_random(x, context).clamp_(context.low, context.high)
    if x0 is not None:
        x[:, : x0.shape[1]] = x0
    score, _ = yield x
    population = Scored(x, score)
    yield Outcome(population, scheme_of(ga).first_memory(ga, population, context))


class Generation:
    """A generation under way: `points` wait for their scores until `state` is set.

    It keeps each run's best point for the algorithm. With a noisy objective that point joins
    every stage and is scored again, so that a lucky old score cannot win.

    Args:
        best: The best points so far; None before the first population.
        active: `(runs, 1)`, False for the runs whose best is frozen; None if no run can stop.
    """

    def __init__(
        self,
        stages: Stages,
        best: Scored | None,
        context: Context,
        noisy: bool,
        active: Tensor | None,
    ):
        self.best, self.context, self.active = best, context, active
        self.state: State | None = None
        self.evaluations = 0
        self._stages, self._rescore = stages, noisy and best is not None
        with _untracked():
            self._follow(next(stages))

    def _follow(self, step: Tensor | Outcome) -> None:
        if isinstance(step, Tensor):
            elite = self.best if self._rescore else None
            self.points = step if elite is None else torch.cat([step, elite.x], dim=1)
        else:
            assert self.best is not None
            self.state = State(step.population, self.best, step.memory)

    def best_with(self, score: Score) -> Scored:
        """Return each run's best point once `points` have these scores."""
        top, position = score.best()
        challenger = Scored(self.context._batch.take(self.points, position), top)
        if self.best is None:
            return challenger
        if self._rescore:
            return challenger if self.active is None else challenger.where(self.active, self.best)
        wins = top.beats(self.best.score)
        return challenger.where(wins if self.active is None else wins & self.active, self.best)

    def accept(self, score: Score) -> None:
        """Take the scores `(runs, n)` of `points`, and go on to the next stage."""
        with _untracked():
            self._accept(score)

    def _accept(self, score: Score) -> None:
        best = self.best_with(score)
        elite = best if self.best is None else self.best
        self.best, self.evaluations = best, self.evaluations + self.points.shape[1]
        if self._rescore:
            elite = Scored(elite.x, score.part(slice(-1, None)))
            score = score.part(slice(-1))
        self._follow(self._stages.send((score, elite)))

    def finish(self, evaluate: Callable[[Tensor, Context, Tensor | None], Score]) -> State:
        while self.state is None:
            self.accept(evaluate(self.points, self.context, self.active))
        return self.state


def next_generation(
    ga: GA, state: State, context: Context, noisy: bool, active: Tensor | None
) -> Generation:
    stages = scheme_of(ga).generation(ga, state.population, state.memory, context, noisy)
    return Generation(stages, state.best, context, noisy, active)
