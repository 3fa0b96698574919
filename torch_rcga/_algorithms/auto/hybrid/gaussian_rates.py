"""The weights and the learning rates of the Gaussian.

The symbols and equation numbers are those of Hansen, "The CMA Evolution Strategy: A Tutorial"
(arXiv:1604.00772). The rates of the covariance are halved, as they act on its square root
(Beyer & Sendhoff, 2017). Beside the marked constants, two things differ from the tutorial: c_1 has
the denominator of c_μ, and the negative weights simply add up to −1.
"""

import math
from typing import Generic, NamedTuple, TypeVar

from torch import Tensor

from torch_rcga._algorithms.auto.constants import published, tuned, untuned
from torch_rcga._algorithms.auto.hybrid.exact_products import on_grid
from torch_rcga._core.context import Context
from torch_rcga._core.floats import as_float64

FULL_COVARIANCE_UP_TO = untuned(200, "large")  # variables; beyond, only the diagonal is learnt
_POSITIVE_SHARE = tuned(0.42, "bbob")  # of the weights; equation (49) has 0.5
_RANK_ONE_RATE = tuned(1.5, "bbob")  # the numerator of c_1; half of equation (57) has 1
_LARGEST_RANK_MU_RATE = tuned(0.2, "bbob")
# An update is made of enough batches for μ_eff to be at least 1 + this × ln(variables).
_LEAST_PARENTS_PER_LOG = tuned(0.7, "bbob")
_DIAGONAL_DIVISOR = published(3, "Ros & Hansen (2008): a diagonal learns (n + 2) / 3 times as fast")

# The population is that least size times one of these, by its "size class". Two classes up about
# doubles it.
POPULATION_MULTIPLES = tuned((1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64), "bbob")
_WEIGHT_BITS = 18  # few enough for exact products with the normal numbers

Number = TypeVar("Number", float, Tensor)


class Rates(NamedTuple, Generic[Number]):
    """The rates for one size of the population: floats, or `(runs, 1)` for each run's size."""

    batches: Number  # of samples, in an update
    rank_mu_rate: Number  # c_μ / 2, shared among the batches
    # The others apply only when the last batch completes an update.
    batch_share: Number  # 1 / batches
    path_decay: Number  # c_σ
    path_gain: Number  # √(c_σ (2 − c_σ) μ_eff), for the sum of the batches' moves
    step_size_rate: Number  # c_σ / d_σ
    rank_one_rate: Number  # c_1 / 2


def weights_and_rates(context: Context, n: int) -> tuple[Tensor, Tensor]:
    """Return the weights of n ranks, and a row of `Rates` for each size class.

    The weights are `(2, n)`: those of the mean, and those of the covariance, which may be negative.
    """
    raw = [math.log((n + 1) * _POSITIVE_SHARE / rank) for rank in range(1, n + 1)]  # (49)
    positive = sum([weight for weight in raw if weight > 0])
    negative = -sum([weight for weight in raw if weight < 0])
    for_the_mean = [max(weight, 0) / positive for weight in raw]
    for_the_covariance = [weight / (positive if weight > 0 else negative) for weight in raw]
    batch_mu_eff = 1 / sum([weight * weight for weight in for_the_mean])  # (8)

    size = context.low.shape[2]
    least_batches = math.ceil((1 + _LEAST_PARENTS_PER_LOG * math.log(size)) / batch_mu_eff)
    rates = [
        list(_rates(size, int(multiple) * least_batches, batch_mu_eff))
        for multiple in POPULATION_MULTIPLES
    ]
    like = as_float64(context.low)
    weights = like.new_tensor([for_the_mean, for_the_covariance])
    return on_grid(weights, 1, _WEIGHT_BITS), like.new_tensor(rates)


def rates_of(
    size_class: Tensor, table: Tensor, has_turn: Tensor, batches: Tensor
) -> tuple[Rates[Tensor], Tensor]:
    """Return each run's rates, and whether its batch completes an update. All are `(runs, 1)`.

    A rate that does not apply is 0, which leaves that run as it is.

    Args:
        table: The second result of `weights_and_rates`.
        batches: Since the last update, this one included.
    """
    rows = table[size_class[:, 0].long()]
    needed, rank_mu_rate, update_rates = rows[:, :1], rows[:, 1:2], rows[:, 2:]
    completes = (batches >= needed) & has_turn
    update_rates = (update_rates * completes)[..., None]
    return Rates(needed, rank_mu_rate * has_turn, *update_rates.unbind(1)), completes


def _rates(size: int, batches: int, batch_mu_eff: float) -> Rates[float]:
    mu_eff = batch_mu_eff * batches
    c_sigma = (mu_eff + 2) / (mu_eff + size + 5)  # (55)
    d_sigma = 1 + c_sigma + 2 * max(0, math.sqrt(max(mu_eff - 1, 0) / (size + 1)) - 1)  # (55)
    # About how many numbers the covariance has to learn.
    unknowns = (size + 2) ** 2 if size <= FULL_COVARIANCE_UP_TO else (size + 2) * _DIAGONAL_DIVISOR
    half_c_mu = (mu_eff - 1.75 + 1 / mu_eff) / (mu_eff + unknowns)  # (58)
    return Rates(
        batches=batches,
        rank_mu_rate=min(half_c_mu, _LARGEST_RANK_MU_RATE) / batches,
        batch_share=1 / batches,
        path_decay=c_sigma,
        path_gain=math.sqrt(c_sigma * (2 - c_sigma) * batch_mu_eff / batches),  # (43)
        step_size_rate=c_sigma / d_sigma,
        rank_one_rate=_RANK_ONE_RATE / (mu_eff + unknowns),  # (57)
    )


def expected_norm(size: int) -> float:
    """Return E‖N(0, I)‖, by the approximation in the tutorial's appendix A."""
    return math.sqrt(size) * (1 - 1 / (4 * size) + 1 / (21 * size**2))
