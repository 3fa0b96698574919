"""Fitting a quadratic to points, and minimising it within a radius.

All positions here are relative to the trust region, which is the ball of radius 1 around 0.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid.arithmetic import cholesky_solve, finite
from torch_rcga._algorithms.auto.hybrid.exact_products import exact_matmul
from torch_rcga._core.mps import cholesky_factor
from torch_rcga._core.products import dot, matvec, norm

# The fit is a ridge regression in its kernel form, so it needs no more points than there are, and
# with too few it prefers a round bowl. These are the prior variances of the model's terms, beside 1
# for a general quadratic term.
_CONSTANT_VARIANCE = tuned(100.0, "simulator")
_SLOPE_VARIANCE = tuned(10.0, "simulator")
_BOWL_VARIANCE = tuned(100.0, "simulator")
# The variance of a cost about the model. It grows with these powers of the point's squared distance
# and of its cost, as the model matters most near the centre and the minimum.
_MISFIT_VARIANCE = tuned(0.015, "simulator")
_DISTANCE_POWER = tuned(2.2, "simulator")
_COST_POWER = tuned(2.0, "simulator")
# A point beyond these limits has no say in any case, and they keep its numbers finite.
_FARTHEST = 1e3
_HIGHEST_COST = 1e6

_DESCENT_STEPS = tuned(20, "simulator")
_MOMENTUM = tuned(0.6, "simulator")


class Quadratic(NamedTuple):
    gradient: Tensor  # (runs, 1, vars), at the centre
    hessian: Tensor  # (runs, vars, vars), divided by its Frobenius norm, as the gradient is too


def fitted(positions: Tensor, costs: Tensor) -> Quadratic:
    """Return the model of the `costs` `(runs, n)` at `positions` `(runs, n, vars)`.

    With the three prior variances c, s and b, the kernel and the model of the points xᵢ are

        k(x, y) = c + s xᵀy + (xᵀy)² + b |x|² |y|²
        m(x) = Σ wᵢ k(xᵢ, x) = constant + gᵀx + xᵀAx

    So the gradient is g = s Σ wᵢ xᵢ, and the Hessian is 2A, with A = Σ wᵢ (xᵢxᵢᵀ + b |xᵢ|² I).
    """
    positions = finite(positions, _FARTHEST).clamp(-_FARTHEST, _FARTHEST)
    heights = _standardised(costs)
    squared_distances = dot(positions, positions)

    products = exact_matmul(positions, positions.mT)
    kernel = _CONSTANT_VARIANCE + _SLOPE_VARIANCE * products + products * products
    kernel += _BOWL_VARIANCE * squared_distances * squared_distances.mT
    log_misfit = squared_distances[..., 0].clamp(min=1).log() * _DISTANCE_POWER
    log_misfit += heights.log1p() * _COST_POWER
    kernel += torch.diag_embed(log_misfit.exp() * _MISFIT_VARIANCE)
    weights = cholesky_solve(cholesky_factor(kernel), heights)

    gradient = _SLOPE_VARIANCE * matvec(positions.mT, weights)[:, None]
    bowl = _BOWL_VARIANCE * dot(weights, squared_distances[..., 0]).expand_as(gradient[:, 0])
    general = exact_matmul((positions * weights[..., None]).mT, positions)
    hessian = 2 * (general + torch.diag_embed(bowl))
    hessian_norm = norm(hessian.flatten(1))[..., None]
    return Quadratic(finite(gradient / hessian_norm), finite(hessian / hessian_norm))


def minima_within(model: Quadratic, radii: Tensor) -> Tensor:
    """Return the model's lowest point `(runs, k, vars)` within each of the `radii` `(k, 1)`.

    It is found by projected gradient descent with momentum, which needs no convex model. The step
    length of 1 is safe, as no eigenvalue of the Hessian is larger.
    """
    minima = ahead = model.gradient * torch.zeros_like(radii)
    for _ in range(_DESCENT_STEPS):
        lower = ahead - model.gradient - matvec(model.hessian[:, None], ahead)
        lower = lower / (norm(lower) / radii).clamp_(min=1)
        minima, ahead = lower, lower + (lower - minima) * _MOMENTUM
    return minima


def _standardised(costs: Tensor) -> Tensor:
    """Return the costs in units in which the least is 0 and the median of the finite ones is 1.

    If the median is itself the least, all higher costs become `_HIGHEST_COST`.
    """
    ordered = costs.sort(dim=1).values
    median = ordered.gather(1, costs.isfinite().sum(1, keepdim=True) // 2)
    heights = (costs - ordered[:, :1]) / (median - ordered[:, :1])
    heights = heights.masked_fill(costs == ordered[:, :1], 0)
    return finite(heights, _HIGHEST_COST).clamp_(max=_HIGHEST_COST)
