"""Changing the elite one variable at a time, and then combining all the changes that helped.

Where the variables hardly interact, one turn thus improves many of them. A move is of four kinds:

    scan        The next place in a sequence that covers the variable's range.
    long step   About as long as the last long one that helped, in this variable or in another.
    short step  About as long as the last one that helped, and shorter after each failure.
    wavelet     Ling & Leung's wavelet mutation.

In a categorical variable, a move of any kind draws another option.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.variation import other_options, without_options
from torch_rcga._core.context import Context
from torch_rcga._core.primitives import may_be_any
from torch_rcga._operators.wavelet import WaveletMutation

_WAVELET_EVERY = tuned(16, "bbob")  # moves
_WAVELET_DILATION = tuned(100.0, "bbob")  # its g
# Shares of the other moves. The rest are short steps.
_SCAN_SHARE = tuned(0.53, "bbob")
_LONG_STEP_SHARE = tuned(0.22, "bbob")
# A scan's distance is half the range times e^−u, for u evenly spaced from 0 to this.
_SCAN_LOG_RANGE = tuned(4.0, "bbob")
_BORROWED_SHARE = tuned(0.6, "bbob")  # of the long steps take another variable's length
# A step's length is varied by a factor between e^−v and e^v, where v is one of these.
_LONG_STEP_VARIATION = tuned(0.6, "bbob")
_SHORT_STEP_VARIATION = tuned(1.3, "bbob")
_SHORT_STEP_DECAY = tuned(0.6, "bbob")  # each failure multiplies it by e^−this
# In shares of a variable's range.
_FIRST_STEP = tuned(0.1, "bbob")
_SHORTEST_LONG_STEP = tuned(0.02, "bbob")
_SHORTEST_STEP = 1e-15  # float64 resolves no less, so the short steps then start again

_GOLDEN_STEP = (math.sqrt(5) - 1) / 2  # such steps leave no wide gap, however many are taken
_WAVELET = WaveletMutation(g=_WAVELET_DILATION)
_WAVELET_MOVES = slice(_WAVELET_EVERY // 2, None, _WAVELET_EVERY)


class CoordinateSearch(NamedTuple):
    """All are `(runs, vars)`. The steps are in shares of each variable's range."""

    scan_phase: Tensor  # in [0, 1): where the variable's scan has got to
    long_step: Tensor
    short_step: Tensor


class Moves(NamedTuple):
    points: Tensor  # (runs, n, vars)
    variables: Tensor  # (runs, n), as are the rest: the variable that each move changes
    is_scan: Tensor
    is_short_step: Tensor


class _Draws(NamedTuple):
    """All that can be drawn ahead for n moves; each is `(runs, n)`."""

    variables: Tensor
    low: Tensor  # the bounds of those variables
    high: Tensor
    is_scan: Tensor
    is_short_step: Tensor
    phase_advance: Tensor  # of a scan
    step_factor: Tensor  # a random sign and variation, times the range
    step_source: Tensor  # where a step's length is, in the long steps followed by the short ones


def begin(context: Context) -> CoordinateSearch:
    phase = context.uniform(context.low.shape[2])
    return CoordinateSearch(
        phase, torch.full_like(phase, _FIRST_STEP), torch.full_like(phase, _FIRST_STEP)
    )


def propose(state: CoordinateSearch, elite: Tensor, n: int, context: Context) -> Moves:
    """Return n copies of `elite` `(runs, 1, vars)`, each with one variable changed."""
    draws = _Draws(*context.ahead(_draw, n))
    variables, low, high = draws.variables, draws.low, draws.high
    old = elite[:, 0].gather(1, variables)

    scanned = _scanned(state, draws, old)
    lengths = torch.cat([state.long_step, state.short_step], dim=1)
    step = lengths.gather(1, draws.step_source) * draws.step_factor
    new = torch.where(draws.is_scan, scanned, old + step).clamp_(low, high)
    some = slice(None), _WAVELET_MOVES, None
    new[:, _WAVELET_MOVES] = _WAVELET(old[some], low[some], high[some], context)[..., 0]

    least_move = step.abs()
    if context.integrality is not None:
        is_integer = context.integrality[variables]
        new = torch.where(is_integer, new.round(), new)
        least_move = least_move.masked_fill(is_integer, 1)
    # A variable that stayed, at a bound or by rounding, steps to a side where there is room.
    upwards = ((step > 0) & (old < high)) | (old <= low)
    new = torch.where(new == old, old + torch.where(upwards, least_move, -least_move), new)
    if context.categorical is not None:
        new = torch.where(context.categorical[variables], other_options(old, high, context), new)

    points = elite.expand(-1, n, -1).scatter(2, variables[..., None], new[..., None])
    return Moves(points, variables, draws.is_scan, draws.is_short_step)


def combine(
    elite: Tensor, points: Tensor, variables: Tensor, key: Tensor, helped: Tensor
) -> Tensor:
    """Return `elite` `(runs, vars)` with the best of the changes to each variable that `helped`.

    Args:
        points: `(runs, n or more, vars)`, the moves as they were evaluated.
        variables, key, helped: `(runs, n)`; the least `key` is the best.
    """
    if not may_be_any(helped):
        return elite
    key = key.where(helped, math.inf)
    best_keys = torch.full_like(elite, math.inf, dtype=key.dtype)
    best_keys.scatter_reduce_(1, variables, key, "amin")
    is_best = helped & (key == best_keys.gather(1, variables))

    values = points.gather(2, variables[..., None])[..., 0].where(is_best, -math.inf)
    # Of equally good values the largest wins, so that the order of writing cannot matter.
    changed = torch.full_like(elite, -math.inf).scatter_reduce_(1, variables, values, "amax")
    return changed.where(changed > -math.inf, elite)


def learn(
    state: CoordinateSearch, moves: Moves, change: Tensor, evaluated: Tensor, context: Context
) -> CoordinateSearch:
    """Return the state after the moves.

    Args:
        change: `(runs, vars)`, by how much `combine` changed the elite.
        evaluated: `(runs, n)`, False where the Gaussian's samples took the moves' places.
    """

    def count_by_variable(kind: Tensor) -> Tensor:
        counted = (kind & evaluated).to(change.dtype)
        return torch.zeros_like(change).scatter_add_(1, moves.variables, counted)

    helpful_step = without_options(change, context).abs() / (context.high - context.low)[:, 0]
    shrunk = state.short_step * (count_by_variable(moves.is_short_step) * -_SHORT_STEP_DECAY).exp_()
    shrunk = shrunk.where(shrunk > _SHORTEST_STEP, _FIRST_STEP)
    return CoordinateSearch(
        scan_phase=(state.scan_phase + count_by_variable(moves.is_scan) * _GOLDEN_STEP).frac_(),
        long_step=torch.where(helpful_step > _SHORTEST_LONG_STEP, helpful_step, state.long_step),
        short_step=torch.where(helpful_step > 0, helpful_step, shrunk),
    )


def _scanned(state: CoordinateSearch, draws: _Draws, old: Tensor) -> Tensor:
    """Return where `(runs, n)` a scan would put each move's variable."""
    width = draws.high - draws.low
    signed_phase = (state.scan_phase.gather(1, draws.variables) + draws.phase_advance).frac_()
    signed_phase = signed_phase * 2 - 1
    # Each order of distance gets as many tries, as good basins tend to lie near each other.
    offset = (signed_phase.abs() * -_SCAN_LOG_RANGE).exp_().copysign_(signed_phase) * width / 2
    new = old + offset
    inside = (draws.low <= new) & (new <= draws.high)
    return torch.where(inside, new, new - width.copysign(offset))  # it wraps around


def _draw(context: Context, n: int) -> _Draws:
    size, numbers = context.low.shape[2], torch.arange(n, device=context.low.device)
    variables = (numbers + context.integers(size, 1)) % size  # in turn, from a random one on
    shape = *variables.shape[:-1], size
    low = context.low[:, 0].expand(shape).gather(-1, variables)
    high = context.high[:, 0].expand(shape).gather(-1, variables)

    kind, variation = context.uniform(n), context.uniform(n)
    not_wavelet = numbers % _WAVELET_EVERY != _WAVELET_EVERY // 2
    is_scan = (kind < _SCAN_SHARE) & not_wavelet
    is_short_step = (kind > _SCAN_SHARE + _LONG_STEP_SHARE) & not_wavelet

    # The moves of one variable are `size` apart, and each of its scans goes on from the last.
    scans_by_variable = pad(is_scan.long(), (0, -n % size)).unflatten(-1, (-1, size))
    scans_so_far = scans_by_variable.cumsum(-2).flatten(-2)[..., :n]
    phase_advance = scans_so_far.to(kind.dtype) * _GOLDEN_STEP

    # The later digits of one random number serve as another.
    sign = (variation * 1024).frac_() - 0.5
    borrowing = (kind * 256).frac_() / _BORROWED_SHARE  # below 1 to borrow, and then from whom

    variation = variation * 2 - 1
    # Long steps mostly keep their length, which may be the distance between two basins.
    log_variation = torch.where(
        is_short_step, _SHORT_STEP_VARIATION, variation * variation * _LONG_STEP_VARIATION
    )
    step_factor = (variation * log_variation).exp_().copysign_(sign) * (high - low)
    long_source = torch.where(borrowing < 1, (borrowing * size).long(), variables)
    step_source = torch.where(is_short_step, variables + size, long_source)
    return _Draws(
        variables, low, high, is_scan, is_short_step, phase_advance, step_factor, step_source
    )
