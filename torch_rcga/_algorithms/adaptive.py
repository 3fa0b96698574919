"""The adaptive generation: each member has one child, by an operator chosen for recent success.

A child takes its own parent's place if it is no worse. The memory of a run holds each operator's
success rate, the mean step size and crossover rate of each, the replaced parents, and the axes.
"""

from typing import TYPE_CHECKING

import torch
from torch import Tensor

from torch_rcga._algorithms import eigenbasis, variation
from torch_rcga._algorithms.state import Memory, Outcome, Stages
from torch_rcga._core.batch import Batch
from torch_rcga._core.context import Context
from torch_rcga._core.score import Score, Scored, best_first
from torch_rcga._operators import differential
from torch_rcga._operators.differential import AdaptiveMix

if TYPE_CHECKING:
    from torch_rcga._algorithms.ga import GA

_DIFFERENTIAL, _EIGEN, _CROSSOVER, _MUTATION = range(4)
# Averaging and tiny mutations succeed often but gain little, and at face value they crowd out the
# others and converge too soon. They take over only where the differential crossovers stop working.
_WORTH = (1.0, 1.0, 0.03, 0.03)
_LEAST_SHARE = 0.01
_SUCCESS_DECAY = 0.985  # for each child of the operator
_FIRST = {"success": 0.2, "step": 0.6, "rate": 0.5}
_CONVERGED = 1e-13


def _mix(ga: "GA") -> AdaptiveMix:
    assert ga.mix is not None
    return ga.mix


def _uses_axes(ga: "GA", size: int) -> bool:
    return 1 < size <= _mix(ga).eigenbasis_limit


def stage_sizes(ga: "GA", noisy: bool) -> list[int]:
    return [ga.pop_size * (2 if noisy else 1)]  # under noise the parents are scored again


def working_numbers(ga: "GA", size: int) -> int:
    return 16 * ga.pop_size * size + ((10 + ga.pop_size) * size**2 if _uses_axes(ga, size) else 0)


def _blank(batch: Batch, uses_axes: bool) -> Memory:
    memory = {name: batch.low.new_full((len(batch.runs), 4), x) for name, x in _FIRST.items()}
    memory["stalled"] = torch.zeros_like(batch.runs)[:, None]
    memory["restart"] = torch.zeros_like(memory["stalled"], dtype=torch.bool)
    if uses_axes:
        memory["axes"], memory["covariance"] = eigenbasis.fresh(batch)
    return memory


def first_memory(ga: "GA", population: Scored, context: Context) -> Memory:
    blank = _blank(context._batch, _uses_axes(ga, population.x.shape[2]))
    return blank | {"archive": population.x}


def _fixed(batch: Batch, present: tuple[bool, ...]) -> tuple[Tensor, Tensor, Tensor]:
    """Return each operator's worth and least share `(4,)`, and the widths of the box."""
    worth = batch.low.new_tensor([w * there for w, there in zip(_WORTH, present, strict=True)])
    width = batch.high - batch.low
    return worth, (worth > 0).to(worth.dtype) * _LEAST_SHARE, width.where(width > 0, 1)


def _draws(context: Context, n: int, candidates: int) -> tuple[Tensor, ...]:
    archive_order = context.uniform(n).argsort(dim=-1, stable=True)
    return context.uniform(n, 1), context.integers(candidates, n), archive_order


def _pick(success: Tensor, worth: Tensor, least: Tensor, draw: Tensor) -> Tensor:
    """Return each member's operator `(runs, pop)`, with chances that follow success."""
    weight = (success + 1e-12) * worth
    edges = (weight / weight.sum(1, keepdim=True) + least).cumsum(1)
    return (draw * edges[:, None, -1:] > edges[:, None, :-1]).sum(2)


def _learn(
    memory: Memory, operator: Tensor, won: Tensor, step: Tensor, rate: Tensor, pace: Tensor
) -> Memory:
    used = operator[:, None] == torch.arange(4, device=operator.device)[:, None]
    wins = (used & won[:, None]).to(step.dtype)  # (runs, 4, pop)
    tried, count = used.sum(2).to(step.dtype), wins.sum(2)
    steps = wins * step[:, None]
    weight = -torch.expm1(tried * torch.full_like(tried, _SUCCESS_DECAY).log())
    seen = {
        "success": (count / tried, weight),
        # The Lehmer mean leans to long steps, as short ones succeed more often.
        "step": ((steps * step[:, None]).sum(2) / steps.sum(2), pace),
        "rate": ((wins * rate[:, None]).sum(2) / count, pace),
    }
    # An operator without children, or without wins, gives 0/0 and learns nothing.
    return {
        name: memory[name] + share * (value - memory[name]).nan_to_num()
        for name, (value, share) in seen.items()
    }


def _leaders(score: Score) -> Score:
    """Return the best and the median score, `(runs, 2)`."""
    order = best_first(score.key())
    return score.take(order[:, :: order.shape[1] // 2][:, :2])


def _progress(before: Score, after: Score, stalled: Tensor, patience: int) -> Memory:
    leaders = _leaders(after)
    stalled = torch.where(leaders.beats(_leaders(before)).any(1, keepdim=True), 0, stalled + 1)
    tolerance = max(_CONVERGED, torch.finfo(after.cost.dtype).eps)
    best, median = leaders.cost[:, :1], leaders.cost[:, 1:]
    converged = (median - best).abs() <= tolerance * best.abs()
    if leaders.violation is not None:
        converged = converged & (leaders.violation[:, :1] == leaders.violation[:, 1:])
    return {"stalled": stalled, "restart": converged | (stalled >= patience)}


def generation(
    ga: "GA", population: Scored, memory: Memory, context: Context, noisy: bool
) -> Stages:
    batch, mix, (x, score) = context._batch, _mix(ga), population
    n, size = x.shape[1:]
    uses_axes = _uses_axes(ga, size)
    present = (True, uses_axes, ga.crossover is not None, ga.mutation is not None)
    worth, least, width = batch.constant(_fixed, present)
    count = 1 if ga.crossover is None else variation.candidate_count(ga.crossover)
    draw, candidate, archive_order = context._ahead(_draws, n, count)
    operator = _pick(memory["success"], worth, least, draw)
    by = operator[..., None]

    step_jitter, rate_jitter = context._ahead(differential.draw_jitter, n)
    mean_step = memory["step"].gather(1, operator)
    step = (mean_step + step_jitter).clamp(max=1)
    step = torch.where(step > 0, step, mean_step)
    rate = (memory["rate"].gather(1, operator) + rate_jitter).clamp(0, 1)

    first, second = context._ahead(differential.draw_others, n)
    guide = batch.take(x, variation.select(ga.selection, score.key(), context))
    mate, other = batch.take(x, first), batch.take(torch.cat([x, memory["archive"]], 1), second)
    move = step[..., None] * ((guide - x) + (mate - other))
    crossed = context._ahead(differential.draw_crossing, n)[0] < rate[..., None]
    learned: Memory = {}
    child = x + move * crossed
    if uses_axes:
        axes, covariance = eigenbasis.follow(memory["axes"], memory["covariance"], x / width, batch)
        learned = {"axes": axes, "covariance": covariance}
        along = eigenbasis.product(move / width, axes)
        turned = eigenbasis.product(along * crossed, axes.mT) * width
        child = torch.where(by == _EIGEN, x + turned, child)
    child = differential.halfway_to_bounds(child, x, context)

    if ga.crossover is not None:
        position = candidate * n + torch.arange(n, device=batch.device)
        candidates = variation.cross(ga.crossover, x, mate, context)
        child = torch.where(by == _CROSSOVER, batch.take(candidates, position), child)
    child = variation.round_at_random(child, context)
    if ga.mutation is not None:
        mutant = variation.mutate(ga.mutation, x.clone(), ga._genes(size), 1.0, context)
        child = torch.where(by == _MUTATION, mutant, child)
    restart = memory["restart"]
    if mix.restart_after is not None:
        child = torch.where(restart[..., None], variation.anywhere(context, n), child)

    if noisy:
        both, _ = yield torch.cat([child, x], dim=1)
        child_score, score = both.part(slice(n)), both.part(slice(n, None))
    else:
        child_score, _ = yield child

    won = child_score.beats(score)
    survivors = Scored(x, score).where(
        score.beats(child_score) & ~restart, Scored(child, child_score)
    )
    learned |= _learn(memory, operator, won, step, rate, batch.setting(mix.learning_rate)[..., 0])
    # Shuffled, so that a replaced parent displaces a random member of the archive.
    learned["archive"] = torch.where(
        won[..., None], x, batch.take(memory["archive"], archive_order)
    )
    if mix.restart_after is not None:
        learned |= _progress(score, survivors.score, memory["stalled"], mix.restart_after)
        blank = batch.constant(_blank, uses_axes) | {"archive": child}
        learned = {
            name: torch.where(
                restart if value.ndim == 2 else restart[..., None], blank[name], value
            )
            for name, value in learned.items()
        }
    yield Outcome(survivors, memory | learned)
