"""How the Gaussian is getting on: when it deserves more turns, and when it should restart.

Under noise, its steps and its population also grow while the noise hides the ranking (Hansen et
al., 2009). The "cost gap" of a batch is its median cost minus its best.
"""

import math
from typing import NamedTuple

from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid.gaussian import Gaussian
from torch_rcga._core.floats import as_float64
from torch_rcga._core.score import Score

# Updates without a better median before a restart: this many and one for each variable, or only the
# second number once the costs differ by rounding alone.
_PATIENCE = tuned(20, "bbob")
_PATIENCE_IF_FLAT = tuned(2, "bbob")
# How many cost gaps its best sample is behind the elite.
_PROMISING_WITHIN = tuned(3.0, "bbob")
_HOPELESS_BEYOND = tuned(100.0, "bbob")
_HOPELESS_BEYOND_IF_NOISY = tuned(5.0, "everyday")

# The noise hides the ranking if the cost gap is less than this many times the noise's range.
_LEAST_SIGNAL = tuned(2.0, "everyday")
_WIDENING_IF_NOISY = tuned(0.2, "everyday")
_SIZE_CLASS_RISE = tuned(0.5, "everyday")
_SIZE_CLASS_FALL = tuned(0.15, "everyday")
_LARGEST_SIZE_CLASS_IF_NOISY = tuned(3.9, "everyday")

# An infeasible point counts as its violation times this factor. The product must fit in float32.
_VIOLATION_FACTOR = 1e30
_LARGEST_VIOLATION = 1e8


class Progress(NamedTuple):
    state: Gaussian
    promising: Tensor  # (runs, 1): it is improving, and within reach of the elite
    should_restart: Tensor  # (runs, 1)


def assess(
    state: Gaussian,
    has_turn: Tensor,
    best_and_median: Score,
    elite: Score,
    least_gain: Tensor,
    noise: Tensor | None,
) -> Progress:
    """Judge the batch that `gaussian.learn` has just learnt from.

    Args:
        has_turn: `(runs, 1)`, the runs that evaluated it.
        best_and_median: `(runs, 2)`, the scores of those two samples.
        least_gain: `(runs, 1)`; relative differences of costs below this are rounding.
        noise: `(runs, 1)`, the range of a few costs of one point; None without noise.
    """
    updated = (state.batches == 0) & has_turn
    best, median = _as_one_number(best_and_median).chunk(2, dim=1)
    cost_gap, behind = median - best, best - _as_one_number(elite)

    improved = (median < state.best_median) & has_turn
    stalled = (state.stalled + updated) * ~improved
    state = state._replace(best_median=median.where(improved, state.best_median), stalled=stalled)
    promising = improved & (behind < cost_gap * _PROMISING_WITHIN)

    flat = (cost_gap <= best.abs() * least_gain) & (stalled > _PATIENCE_IF_FLAT) & (best < math.inf)
    hopeless = behind > cost_gap * (
        _HOPELESS_BEYOND if noise is None else _HOPELESS_BEYOND_IF_NOISY
    )
    if best_and_median.violation is not None:  # it may yet become feasible
        hopeless &= best_and_median.violation[:, :1] == 0
    if noise is None:
        hopeless |= stalled > _PATIENCE + state.mean.shape[1]
    else:
        state = _adapted_to_noise(state, updated, hidden=cost_gap < noise * _LEAST_SIGNAL)
    return Progress(state, promising, should_restart=(flat | hopeless) & has_turn)


def _adapted_to_noise(state: Gaussian, updated: Tensor, hidden: Tensor) -> Gaussian:
    """Raise σ and the population where noise has `hidden` the ranking; else lower the latter."""
    grows = as_float64(updated & hidden)
    size_class = state.size_class + grows * (_SIZE_CLASS_RISE + _SIZE_CLASS_FALL)
    size_class = size_class - as_float64(updated) * _SIZE_CLASS_FALL
    return state._replace(
        factor=state.factor * (1 + grows * _WIDENING_IF_NOISY)[..., None],
        size_class=size_class.clamp_(0, _LARGEST_SIZE_CLASS_IF_NOISY),
    )


def _as_one_number(score: Score) -> Tensor:
    """Return a number that falls as a search gets on: the cost, once the point is feasible."""
    cost = as_float64(score.cost)
    if score.violation is None:
        return cost
    penalty = as_float64(score.violation).clamp(max=_LARGEST_VIOLATION) * _VIOLATION_FACTOR
    return cost.where(score.violation == 0, penalty)
