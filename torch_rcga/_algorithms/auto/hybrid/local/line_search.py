"""A line search in one batch: a few trials at once, and an interpolation between them."""

import math

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned

_RATIO = tuned(3.0, "bbob")  # between the lengths of two trials
# An interpolated length is within this factor of the best trial's. If every trial was too long, it
# is shorter than the shortest by between this factor and the second.
_LARGEST_CORRECTION = tuned(2, "bbob")
_LARGEST_BACKTRACK = tuned(100, "bbob")


def longest_factor(trials: int) -> float:
    """Return how many times longer the longest trial is than their geometric middle."""
    return _RATIO ** ((trials - 1) / 2)


def trial_lengths(middle: Tensor, trials: int) -> Tensor:
    """Return `(rows, 1 + trials)`: 0 for the iterate, then the lengths around `middle`."""
    factors = [_RATIO**number / longest_factor(trials) for number in range(trials)]
    return torch.cat([middle * factor for factor in (0, *factors)], dim=1)


def interpolated_minimum(lengths: Tensor, costs: Tensor, slope: Tensor) -> Tensor:
    """Return the length `(rows, 1)` at which the line is estimated to be lowest.

    Args:
        lengths, costs: `(rows, 1 + trials)`, as from `trial_lengths`.
        slope: `(rows, 1)`, the cost's derivative at length 0.
    """
    best = costs.argmin(1, keepdim=True)
    best_trial = best.clamp(min=1)
    length, cost = lengths.gather(1, best_trial), costs.gather(1, best_trial)

    # The parabola with the value and the slope at 0 (Nocedal & Wright, equation 3.58).
    rise = (cost - costs[:, :1]) / length - slope
    by_slope = (slope * length / (rise * -2)).where(rise > 0, math.inf)
    by_neighbours = _vertex_through_neighbours(lengths, costs, best)

    # The two parabolas err to opposite sides, so their geometric mean is taken.
    both = torch.cat([by_neighbours, by_slope], dim=1).nan_to_num_(0)
    both.clamp_(length / _LARGEST_CORRECTION, length * _LARGEST_CORRECTION)
    between = both.prod(1, keepdim=True).sqrt_()
    # If every trial was too long, the slope knows more.
    shorter = by_slope.nan_to_num(0)
    shorter.clamp_(length / _LARGEST_BACKTRACK, length / _LARGEST_CORRECTION)
    return torch.where(best == 0, shorter, between)


def _vertex_through_neighbours(lengths: Tensor, costs: Tensor, best: Tensor) -> Tensor:
    """Return the minimum of the parabola through three points around `best`; inf if it has none."""
    around = best.clamp(1, costs.shape[1] - 2) + torch.arange(-1, 2, device=best.device)
    a, b, c = lengths.gather(1, around).chunk(3, dim=1)
    cost_a, cost_b, cost_c = costs.gather(1, around).chunk(3, dim=1)
    slope_ab = (cost_b - cost_a) / (b - a)
    curvature = ((cost_c - cost_b) / (c - b) - slope_ab) / (c - a)
    return ((a + b - slope_ab / curvature) / 2).where(curvature > 0, math.inf)
