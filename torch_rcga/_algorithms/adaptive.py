"""The adaptive generation: each member has one child, by an operator chosen for recent success.

A child takes its own parent's place if it is no worse. There are four operators: JADE's crossover
along the variables, the same along the population's principal axes, and the GA's own crossover and
mutation.

The memory's names are part of the checkpoint format:

    success, step, rate   (runs, 4): each operator's success rate, μ_F and μ_CR
    archive               (runs, pop, vars): parents that were replaced
    axes, covariance      (runs, vars, vars); see eigenbasis.py
    stalled, restart      (runs, 1): generations without progress, and whether to restart next
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms import eigenbasis, variation
from torch_rcga._algorithms.ga import GA, default_generations
from torch_rcga._algorithms.interface import Memory, Needs, ProblemInfo, Stage, Stages, Survivors
from torch_rcga._core.context import Context
from torch_rcga._core.primitives import best_first
from torch_rcga._core.products import matmul
from torch_rcga._core.score import Score, Scored
from torch_rcga._operators import differential
from torch_rcga._operators.differential import AdaptiveMix

_OPERATORS = 4
_DIFFERENTIAL, _EIGEN, _CROSSOVER, _MUTATION = range(_OPERATORS)

# These were tuned on BBOB's instances 11 to 20, and seeded results depend on them.
# What a success of each operator counts for. Averaging and tiny mutations succeed often but gain
# little, and at face value they crowd out the others and converge too soon.
_SUCCESS_WEIGHTS = (1.0, 1.0, 0.03, 0.03)
_LEAST_SHARE = 0.01
_SUCCESS_DECAY = 0.985  # for each child of the operator
_FIRST_MEANS = {"success": 0.2, "step": 0.6, "rate": 0.5}
_CONVERGED = 1e-13  # the median's distance from the best cost, relative to that

_LEAST_SUCCESS = 1e-12  # so that the chances are defined when nothing succeeds
# For the estimate of memory.
_POPULATION_COPIES = 16
_AXES_COPIES = 10


class _Choices(NamedTuple):
    """What each member's child is made with; all are `(runs, pop)`."""

    operator: Tensor
    step: Tensor  # F
    rate: Tensor  # CR
    candidate: Tensor  # which of the GA crossover's candidates is the child


@dataclass(frozen=True)
class Adaptive:
    """JADE with adaptive operator selection: the algorithm of a `GA` that has a `mix`."""

    ga: GA
    problem: ProblemInfo

    @property
    def _mix(self) -> AdaptiveMix:
        assert self.ga.mix is not None
        return self.ga.mix

    @property
    def _uses_axes(self) -> bool:
        return 1 < self.problem.size <= self._mix.eigenbasis_limit

    @property
    def needs(self) -> Needs:
        n, size = self.ga.pop_size, self.problem.size
        for_the_axes = (_AXES_COPIES + n) * size**2 if self._uses_axes else 0
        return Needs(
            first=n,
            # Under noise the parents are evaluated again, and the engine adds the elite.
            stages=(2 * n + 1 if self.problem.noisy else n,),
            numbers=_POPULATION_COPIES * n * size + for_the_axes,
            draws=n * (variation.gene_count(self.ga.genes, size) or size),
            generations=default_generations(self.problem),
        )

    def start(self, count: int, x0: Tensor | None, context: Context) -> Stages:
        x = variation.first_points(context, count, x0, self.problem.hints.get("spread"))
        feedback = yield Stage(x)
        memory = _first_memory(context, self._uses_axes) | {"archive": x}
        yield Survivors(Scored(x, feedback.score), memory)

    def generation(self, population: Scored, memory: Memory, context: Context) -> Stages:
        mix, (x, score), n = self._mix, population, self.ga.pop_size
        choices, archive_order = self._choose(memory, context)
        children, learnt = self._children(population, memory, choices, context)
        restarting = memory["restart"]
        if mix.restart_after is not None:
            children = torch.where(restarting[..., None], variation.anywhere(context, n), children)

        if self.problem.noisy:  # a child must not lose to its parent's luck
            feedback = yield Stage(torch.cat([children, x], dim=1))
            child_score, score = feedback.score.part(slice(n)), feedback.score.part(slice(n, None))
        else:
            feedback = yield Stage(children)
            child_score = feedback.score

        won = child_score.beats(score)
        parent_stays = score.beats(child_score) & ~restarting
        survivors = Scored(x, score).where(parent_stays, Scored(children, child_score))
        learnt |= _adapted(memory, choices, won, context.setting(mix.learning_rate)[..., 0])
        # Shuffled, so that a replaced parent displaces a random member of the archive.
        archive = context.take(memory["archive"], archive_order)
        learnt["archive"] = torch.where(won[..., None], x, archive)
        if mix.restart_after is not None:
            stalled = memory["stalled"]
            learnt |= _progress(score, survivors.score, stalled, mix.restart_after, x.dtype)
            first = context.constant(_first_memory, self._uses_axes) | {"archive": children}
            learnt = _reset(learnt, first, restarting)
        yield Survivors(survivors, memory | learnt)

    def _choose(self, memory: Memory, context: Context) -> tuple[_Choices, Tensor]:
        """Return each member's operator and settings, and a shuffle of the archive."""
        ga = self.ga
        available = (True, self._uses_axes, ga.crossover is not None, ga.mutation is not None)
        weights, least_shares = context.constant(_operator_weights, available)
        candidates = 1 if ga.crossover is None else variation.candidate_count(ga.crossover)
        draw, candidate, archive_order = context.ahead(_draws, ga.pop_size, candidates)

        # Roulette-wheel selection, with chances that follow success.
        chances = (memory["success"] + _LEAST_SUCCESS) * weights
        edges = (chances / chances.sum(1, keepdim=True) + least_shares).cumsum(1)
        operator = (draw * edges[:, None, -1:] > edges[:, None, :-1]).sum(2)

        step_jitter, rate_jitter = context.ahead(differential.draw_jitter, ga.pop_size)
        mean_step = memory["step"].gather(1, operator)
        step = (mean_step + step_jitter).clamp(max=1)
        step = torch.where(step > 0, step, mean_step)
        rate = (memory["rate"].gather(1, operator) + rate_jitter).clamp(0, 1)
        return _Choices(operator, step, rate, candidate), archive_order

    def _children(
        self, population: Scored, memory: Memory, choices: _Choices, context: Context
    ) -> tuple[Tensor, Memory]:
        """Return the children `(runs, pop, vars)`, and the principal axes if those are in use.

        Every operator makes a child for every member, as shapes are fixed, and one is kept.
        """
        ga, (x, score) = self.ga, population
        n, size = x.shape[1:]
        operator = choices.operator[..., None]

        first_other, second_other = context.ahead(differential.draw_others, n)
        pbest = context.take(x, variation.select(ga.selection, score.key(), context))
        mate = context.take(x, first_other)
        other = context.take(torch.cat([x, memory["archive"]], 1), second_other)
        move = choices.step[..., None] * ((pbest - x) + (mate - other))
        move = variation.without_options(move, context)
        crossed = context.ahead(differential.draw_crossing, n)[0] < choices.rate[..., None]
        children = x + move * crossed

        learnt: Memory = {}
        if self._uses_axes:
            width = context.constant(_widths)
            scaled = variation.without_options(x, context) / width
            axes, covariance = eigenbasis.updated(
                memory["axes"], memory["covariance"], scaled, context
            )
            learnt = {"axes": axes, "covariance": covariance}
            along_axes = matmul(move / width, axes)
            eigen_move = matmul(along_axes * crossed, axes.mT) * width
            children = torch.where(operator == _EIGEN, x + eigen_move, children)
        children = differential.halfway_to_bounds(children, x, context)
        children = variation.with_donated_options(children, x, (pbest, mate), crossed, context)

        if ga.crossover is not None:
            positions = choices.candidate * n + torch.arange(n, device=x.device)
            crossovers = context.take(variation.cross(ga.crossover, x, mate, context), positions)
            children = torch.where(operator == _CROSSOVER, crossovers, children)
        children = variation.round_at_random(children, context)
        if ga.mutation is not None:
            genes = variation.gene_count(ga.genes, size)
            mutants = variation.mutate(ga.mutation, x.clone(), genes, 1.0, context)
            children = torch.where(operator == _MUTATION, mutants, children)
        return children, learnt


def _first_memory(context: Context, uses_axes: bool) -> Memory:
    """Return all of a new run's memory but the archive."""
    shape = len(context.runs), _OPERATORS
    memory = {name: context.low.new_full(shape, mean) for name, mean in _FIRST_MEANS.items()}
    memory["stalled"] = torch.zeros_like(context.runs)[:, None]
    memory["restart"] = torch.zeros_like(memory["stalled"], dtype=torch.bool)
    if uses_axes:
        memory["axes"], memory["covariance"] = eigenbasis.identity(context)
    return memory


def _reset(memory: Memory, first: Memory, runs: Tensor) -> Memory:
    """Return `memory` with the `first` values in the `runs` of a mask `(runs, 1)`."""
    return {
        name: torch.where(runs if value.ndim == 2 else runs[..., None], first[name], value)
        for name, value in memory.items()
    }


def _operator_weights(context: Context, available: tuple[bool, ...]) -> tuple[Tensor, Tensor]:
    """Return what each operator's successes count for, and its least share; each `(4,)`."""
    weights = context.low.new_tensor(
        [
            weight if there else 0.0
            for weight, there in zip(_SUCCESS_WEIGHTS, available, strict=True)
        ]
    )
    return weights, (weights > 0).to(weights.dtype) * _LEAST_SHARE


def _widths(context: Context) -> Tensor:
    width = context.high - context.low
    return width.where(width > 0, 1)


def _draws(context: Context, n: int, candidates: int) -> tuple[Tensor, ...]:
    archive_order = context.uniform(n).argsort(dim=-1, stable=True)
    return context.uniform(n, 1), context.integers(candidates, n), archive_order


def _adapted(memory: Memory, choices: _Choices, won: Tensor, learning_rate: Tensor) -> Memory:
    """Return each operator's success rate and mean settings, given the children that `won`."""
    operators = torch.arange(_OPERATORS, device=won.device)[:, None]
    used = choices.operator[:, None] == operators  # (runs, 4, pop)
    step, rate = choices.step[:, None], choices.rate[:, None]
    wins = (used & won[:, None]).to(step.dtype)

    # An operator without children gives 0/0, and learns nothing.
    uses = used.sum(2).to(step.dtype)
    forgotten = -torch.expm1(uses * torch.full_like(uses, _SUCCESS_DECAY).log())
    success = memory["success"]
    return {
        "success": success + forgotten * (wins.sum(2) / uses - success).nan_to_num(),
        # The Lehmer mean leans to long steps, as short ones succeed more often.
        "step": differential.adapted_mean(memory["step"], step, wins * step, learning_rate),
        "rate": differential.adapted_mean(memory["rate"], rate, wins, learning_rate),
    }


def _best_and_median(score: Score) -> Score:
    return score.best_and_median(best_first(score.key()))


def _progress(
    before: Score, after: Score, stalled: Tensor, patience: int, dtype: torch.dtype
) -> Memory:
    """Return for how long the population has not improved, and whether it is to restart."""
    now = _best_and_median(after)
    improved = now.beats(_best_and_median(before)).any(1, keepdim=True)
    stalled = torch.where(improved, 0, stalled + 1)

    best, median = now.cost[:, :1], now.cost[:, 1:]
    gap = (median - best).abs()
    converged = gap <= max(_CONVERGED, torch.finfo(dtype).eps) * best.abs()
    if best.dtype != dtype:  # some runs keep finer costs than points
        rounded = (now.cost.to(dtype) == now.cost).all(1, keepdim=True)
        converged = converged.where(rounded, gap <= _CONVERGED * best.abs())
    if now.violation is not None:
        converged = converged & (now.violation[:, :1] == now.violation[:, 1:])
    return {"stalled": stalled, "restart": converged | (stalled >= patience)}
