"""An evolution strategy whose Gaussian learns its covariance, without ever decomposing it.

This is the matrix adaptation evolution strategy (Beyer & Sendhoff, 2017) with negative weights
(Jastrebski & Arnold, 2006); for many variables it learns only the diagonal (Ros & Hansen, 2008).
Its population doubles with every second restart (Auger & Hansen, 2005). As shapes are fixed, a
larger population is several batches, one in each turn, which are drawn before the mean moves.

A sample is mean + z · factor, for a row z of normal numbers. The paper's step size σ and matrix M
are one tensor here: factor = σ Mᵀ. With the evolution path p and the weights w, an update is

    factor ← (I + c_1/2 · ppᵀ + c_μ/2 · Σ w zzᵀ) · factor · exp(c_σ/d_σ · (‖p‖ / E‖z‖ − 1) − c_1/2)

gaussian_rates.py has the learning rates, and gaussian_progress.py says when to restart.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid.arithmetic import finite
from torch_rcga._algorithms.auto.hybrid.box import box_of
from torch_rcga._algorithms.auto.hybrid.exact_products import exact_bits, on_grid
from torch_rcga._algorithms.auto.hybrid.gaussian_rates import (
    FULL_COVARIANCE_UP_TO,
    POPULATION_MULTIPLES,
    expected_norm,
    rates_of,
    weights_and_rates,
)
from torch_rcga._algorithms.auto.hybrid.random_table import LARGEST_NORMAL, NORMAL_BITS
from torch_rcga._algorithms.auto.hybrid.scaling import LogScaling
from torch_rcga._algorithms.auto.hybrid.starts import Start
from torch_rcga._algorithms.auto.memory import select_part
from torch_rcga._core.context import Context
from torch_rcga._core.floats import as_float64
from torch_rcga._core.products import dot, norm

# In scaled units. A sample this far beyond a bound lands on it, and one further out is reflected.
_BOUNDARY_MARGIN = tuned(0.05, "bbob")
_LARGEST_LOG_GROWTH = tuned(1, "bbob")  # of the factor in one update
# Each of k integers keeps a chance of at least 1 / (k + this) to change in a sample.
_INTEGER_CHANCE_OFFSET = tuned(2, "everyday")
_WIDEST = tuned(0.3, "bbob")  # of a variable's range


class Gaussian(NamedTuple):
    """Its coordinates are scaled units. From `batches` on, the fields are `(runs, 1)`."""

    scaling: Tensor  # (runs, 4, vars), a stacked `LogScaling`
    mean: Tensor  # (runs, vars)
    factor: Tensor  # (runs, vars or 1, vars): a step is a row of normal numbers times this
    path: Tensor  # (runs, vars): the evolution path, in normal numbers
    pending_move: Tensor  # (runs, vars): the sum of the batches' moves since the mean last moved
    batches: Tensor  # how many those batches are
    best_median: Tensor  # of any batch since the restart
    stalled: Tensor  # updates since that batch
    size_class: Tensor  # rounded down, a place in `POPULATION_MULTIPLES`
    restarts: Tensor  # int64


def begin(start: Start, width: float, context: Context) -> Gaussian:
    """Return a Gaussian that is `width` scaled units wide."""
    return within_limits(_round_gaussian(start, width, context), context)


def restarts_at_elite(state: Gaussian) -> Tensor:
    """Return `(runs, 1)`: whether the next restart is a small Gaussian at the elite."""
    return state.restarts % 2 == 0


def restarted(
    state: Gaussian, runs: Tensor, start: Start, width: Tensor, context: Context
) -> Gaussian:
    """Return `state` with a new Gaussian in the `runs` `(runs, 1)`; `within_limits` must follow."""
    # A restart at the elite has the size class 0. The others have 1, 3, 5 and so on.
    size_class = as_float64(state.restarts * (state.restarts % 2))
    new = _round_gaussian(start, width[..., None], context)._replace(
        size_class=size_class.clamp_(max=len(POPULATION_MULTIPLES) - 1), restarts=state.restarts + 1
    )
    return select_part(runs, new, state)


def mean_point(state: Gaussian) -> Tensor:
    """Return the mean as a point `(runs, 1, vars)`."""
    return LogScaling.unstacked(state.scaling).unscaled(state.mean[:, None])


def propose(state: Gaussian, normal: Tensor, context: Context) -> Tensor:
    """Return a point for each row of `normal` `(runs, n, vars)`; it may be just outside the box."""
    dtype = context.low.dtype
    scaling = LogScaling.unstacked(state.scaling.to(dtype))
    steps = normal * state.factor if _is_diagonal(state) else normal @ state.factor
    samples = steps.to(dtype).add_(state.mean[:, None].to(dtype))
    nearest = samples.clamp(scaling.low - _BOUNDARY_MARGIN, scaling.high + _BOUNDARY_MARGIN)
    return scaling.unscaled(nearest.mul_(2).sub_(samples))


def learn(
    state: Gaussian, normal: Tensor, order: Tensor, has_turn: Tensor, context: Context
) -> Gaussian:
    """Return the Gaussian after one batch of samples.

    Args:
        normal: `(runs, n, vars)`, from which `propose` made them.
        order: `(runs, n)`, their positions from best to worst.
        has_turn: `(runs, 1)`, the runs that evaluated them.
    """
    n, size = normal.shape[1:]
    weights_by_rank, rates_by_class = context.constant(weights_and_rates, n)
    weights = _by_sample(weights_by_rank, order)
    mean_weights, covariance_weights = weights[:, :1], weights[:, 1:]

    batches = state.batches + has_turn
    rates, completes = rates_of(state.size_class, rates_by_class, has_turn, batches)

    pending_move = state.pending_move + (mean_weights @ normal)[:, 0] * has_turn
    # (43) in Hansen's tutorial.
    path = state.path * (1 - rates.path_decay) + pending_move * rates.path_gain
    # (44), and the −I of the rank-one update. The rank-μ update has none, as its weights sum to 0.
    log_growth = (rates.step_size_rate * (norm(path) / expected_norm(size) - 1)).clamp_(
        max=_LARGEST_LOG_GROWTH
    )
    log_growth = log_growth - rates.rank_one_rate

    # The factor's update is line M11 in figure 3 of Beyer & Sendhoff.
    if _is_diagonal(state):
        rank_mu = (covariance_weights @ (normal * normal))[:, 0] * rates.rank_mu_rate
        change = rank_mu + path * path * rates.rank_one_rate
        factor = (
            state.factor * (change + log_growth).clamp_(max=_LARGEST_LOG_GROWTH).exp_()[:, None]
        )
        move = pending_move * rates.batch_share * state.factor[:, 0]
    else:
        change = ((normal * covariance_weights.mT).mT @ normal).mul_(rates.rank_mu_rate[..., None])
        change += (path * rates.rank_one_rate)[..., None] * path[:, None]
        largest = rates.rank_mu_rate * LARGEST_NORMAL**2 + dot(path, path) * rates.rank_one_rate
        change = on_grid(change, largest[..., None], NORMAL_BITS)
        factor = (change @ state.factor).add_(state.factor).mul_(log_growth.exp_()[..., None])
        mean_normal = on_grid(pending_move * rates.batch_share, LARGEST_NORMAL, NORMAL_BITS)
        move = (mean_normal[:, None] @ state.factor)[:, 0]

    scaling = LogScaling.unstacked(state.scaling)
    low, high = scaling.low[:, 0] - _BOUNDARY_MARGIN, scaling.high[:, 0] + _BOUNDARY_MARGIN
    incomplete = ~completes
    return state._replace(
        mean=(state.mean + move).clamp_(low, high),
        factor=factor,
        path=path,
        pending_move=pending_move * incomplete,
        batches=batches * incomplete,
    )


def weights_in_the_mean(state: Gaussian, order: Tensor, context: Context) -> tuple[Tensor, Tensor]:
    """Return the samples' weights `(runs, n)` in the mean, and their batch's share of an update."""
    weights_by_rank, rates_by_class = context.constant(weights_and_rates, order.shape[1])
    batches = rates_by_class[state.size_class[:, 0].long(), :1]
    return _by_sample(weights_by_rank, order)[:, 0], 1 / batches


def _by_sample(weights_by_rank: Tensor, order: Tensor) -> Tensor:
    """Return the weights `(runs, 2, n)` of samples whose positions, best first, are `order`."""
    places = order[:, None].expand(-1, 2, -1)
    weights = weights_by_rank.new_empty(places.shape)
    return weights.scatter_(2, places, weights_by_rank.expand_as(places))


def _is_diagonal(state: Gaussian) -> bool:
    return state.factor.shape[1] == 1


def _blank(context: Context) -> Gaussian:
    diagonal = as_float64(box_of(context).varies)  # a fixed variable has no spread
    runs, _, size = diagonal.shape
    return Gaussian(
        scaling=diagonal.new_zeros(runs, 4, size),
        mean=diagonal.new_zeros(runs, size),
        factor=torch.diag_embed(diagonal[:, 0]) if size <= FULL_COVARIANCE_UP_TO else diagonal,
        path=diagonal.new_zeros(runs, size),
        pending_move=diagonal.new_zeros(runs, size),
        batches=diagonal.new_zeros(runs, 1),
        best_median=diagonal.new_full((runs, 1), math.inf),
        stalled=diagonal.new_zeros(runs, 1),
        size_class=diagonal.new_zeros(runs, 1),
        restarts=context.runs.new_zeros(runs, 1),
    )


def _round_gaussian(start: Start, width: Tensor | float, context: Context) -> Gaussian:
    blank = context.constant(_blank)
    return blank._replace(
        scaling=start.scaling[:, 0], mean=start.position[:, 0], factor=blank.factor * width
    )


def within_limits(state: Gaussian, context: Context) -> Gaussian:
    """Make the factor narrow enough for the box, wide enough for integers, and short in bits."""
    scaling, factor = LogScaling.unstacked(state.scaling), state.factor
    largest = factor.abs().amax(1, keepdim=True)  # for each variable
    wanted = torch.minimum(largest, (scaling.high - scaling.low) * _WIDEST)
    if context.integrality is not None:
        growth = (state.mean[:, None].abs() * scaling.unit).exp()
        step_of_one = 1 / (scaling.unit * scaling.linear_below * growth)  # in scaled units
        deviation = norm(factor.mT.contiguous()).mT
        least = step_of_one * context.constant(_least_integer_deviation) * largest / deviation
        wanted = torch.maximum(wanted, finite(least))
    bits = exact_bits(factor.shape[1]) - NORMAL_BITS
    return state._replace(factor=on_grid(factor * finite(wanted / largest), wanted, bits))


def _least_integer_deviation(context: Context) -> Tensor:
    """Return the deviation `(vars,)` at which about one integer of a sample still changes."""
    assert context.integrality is not None
    is_integer = as_float64(context.integrality)
    chance_of_no_change = 1 - 1 / (is_integer.sum() + _INTEGER_CHANCE_OFFSET)
    return is_integer * 0.5 / (math.sqrt(2) * chance_of_no_change.erfinv())
