"""A Gaussian process over numbers and options.

The equation numbers are those of Rasmussen & Williams, "Gaussian Processes for Machine Learning"
(2006). The kernel is the rational quadratic (4.19), in the form

    k(x, y) = 1 / (1 + Σ θⱼ gapⱼ)

A number's gap is the squared difference between x and y, in shares of its range. An option's gap is
1 if they differ and otherwise 0, so options have no order. The relevance θⱼ of each variable, and
the noise, are learnt from the marginal likelihood. Several outputs share those, and so the kernel
matrix, but each has its own mean and variance.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid.arithmetic import CHOLESKY_ALIGNMENT, finite
from torch_rcga._algorithms.auto.hybrid.box import box_of
from torch_rcga._algorithms.auto.hybrid.exact_products import exact_matmul
from torch_rcga._core.context import Context
from torch_rcga._core.floats import as_float64
from torch_rcga._core.mps import cholesky_factor
from torch_rcga._core.products import dot, matmul, matvec

# The priors are log-normal. These are their medians; those of θ are divided by the variables.
_NUMBER_RELEVANCE = tuned(3.0, "mixed")
_OPTION_RELEVANCE = tuned(0.2, "mixed")
_NOISE = tuned(1e-6, "mixed")  # as a share of the kernel's variance
# These are the standard deviations of their logarithms.
_RELEVANCE_SPREAD = tuned(1.7, "mixed")
_NOISE_SPREAD = tuned(5.0, "mixed")
# The gradient ascent goes on from round to round, with so many steps in each.
_ASCENT_STEPS = tuned(2, "mixed")
_LONGEST_STEP = tuned(0.3, "mixed")  # in those standard deviations

# So that the kernel matrix can be factorised. It is in float32 only on MPS.
_LEAST_NOISE = {torch.float64: 1e-10, torch.float32: 1e-4}


class Hyperparameters(NamedTuple):
    log_relevance: Tensor  # (runs, vars)
    log_noise: Tensor  # (runs, 1)


def prior(context: Context) -> Hyperparameters:
    """Return the priors' medians."""
    low = as_float64(context.low[:, 0])
    relevance = torch.full_like(low, _NUMBER_RELEVANCE)
    if context.categorical is not None:
        relevance = relevance.masked_fill(context.categorical, _OPTION_RELEVANCE)
    log_noise = torch.full_like(low[:, :1], math.log(_NOISE))
    return Hyperparameters((relevance / low.shape[1]).log(), log_noise)


class GaussianProcess:
    """The process that has seen `outputs` `(runs, k, m)` at `points` `(runs, m, vars)`.

    Args:
        hyperparameters: Those to start from.

    Attributes:
        hyperparameters: Those after a few steps of gradient ascent on their posterior.
    """

    def __init__(
        self, points: Tensor, outputs: Tensor, hyperparameters: Hyperparameters, context: Context
    ):
        self.points, self._context = points, context
        self._mean = outputs.mean(2, keepdim=True)
        self._centred_outputs = outputs - self._mean
        self._gaps = self._gaps_to(points)
        self._condition_on(hyperparameters)
        for _ in range(_ASCENT_STEPS):
            self._condition_on(self._likelier_hyperparameters())

    def predict(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """Return the mean and the standard deviation `(runs, k, n)` at n `points`."""
        covariances = self._kernel_of(self._gaps_to(points))
        whitened = exact_matmul(covariances, self._inverse_factor.mT)
        unexplained = (1 - dot(whitened, whitened).mT).clamp(min=0)
        mean = self._mean + matvec(covariances[:, None], self._weights)  # (2.25)
        return mean, (self._variance * unexplained).sqrt()  # (2.26)

    def _condition_on(self, hyperparameters: Hyperparameters) -> None:
        """Take these hyperparameters, and do the first steps of algorithm 2.1 with them."""
        self.hyperparameters = hyperparameters
        self._relevance = hyperparameters.log_relevance.exp()
        self._noise = hyperparameters.log_noise.exp() + _LEAST_NOISE[self._gaps.dtype]
        self._kernel = self._kernel_of(self._gaps)

        noise_matrix = torch.diag_embed(self._noise.expand(self.points.shape[:2]))
        self._inverse_factor = _inverse_cholesky_factor(self._kernel + noise_matrix)
        whitened = matvec(self._inverse_factor[:, None], self._centred_outputs)
        self._weights = matvec(self._inverse_factor.mT[:, None], whitened)  # α
        # The most likely signal variance σ², by which both the kernel and the noise are scaled.
        self._variance = dot(whitened, whitened) / whitened.shape[2]

    def _likelier_hyperparameters(self) -> Hyperparameters:
        # By (5.9), this is the log likelihood's derivative by each element of the kernel matrix.
        inverse = exact_matmul(self._inverse_factor.mT, self._inverse_factor)
        weights = finite(self._weights / self._variance.sqrt())
        mean_outer = matmul(weights.mT, weights) / weights.shape[1]  # over the outputs
        grad_element = (mean_outer - inverse) / 2

        gaps_by_variable = self._gaps.permute(0, 3, 1, 2).contiguous()
        grad_distance = grad_element * -self._kernel.square()  # as ∂k/∂θⱼ = −k² gapⱼ
        grad_relevance = dot(gaps_by_variable, grad_distance[:, None])[..., 0].sum(2)
        grad_noise = grad_element.diagonal(dim1=1, dim2=2).contiguous().sum(1, keepdim=True)

        grad_log_relevance = grad_relevance * self._relevance
        grad_log_noise = grad_noise * self._noise

        log_relevance, log_noise = self.hyperparameters
        median = prior(self._context)
        return Hyperparameters(
            _ascended(log_relevance, grad_log_relevance, median.log_relevance, _RELEVANCE_SPREAD),
            _ascended(log_noise, grad_log_noise, median.log_noise, _NOISE_SPREAD),
        )

    def _gaps_to(self, points: Tensor) -> Tensor:
        """Return `(runs, n, m, vars)`: the gaps from each of `points` to each of its own."""
        width = box_of(self._context).width  # 1 for an option, whose gaps are then 0 or at least 1
        points, known = as_float64(points) / width, as_float64(self.points) / width
        return (points[:, :, None] - known[:, None]).square_().clamp_(max=1)

    def _kernel_of(self, gaps: Tensor) -> Tensor:
        """Return the kernel `(runs, n, m)` for the result of `_gaps_to`."""
        return 1 / (1 + dot(gaps, self._relevance[:, None, None])[..., 0])


def _ascended(value: Tensor, gradient: Tensor, median: Tensor, spread: float) -> Tensor:
    """Return `value` after a step up the likelihood's `gradient`, and that of a normal prior."""
    gradient = finite(gradient) - (value - median) / spread**2
    return value + _LONGEST_STEP * spread * gradient / (1 + gradient.abs())


def _inverse_cholesky_factor(matrix: Tensor) -> Tensor:
    """Return L⁻¹ `(runs, m, m)`, where L Lᵀ is the `matrix`."""
    size, padding = matrix.shape[1], -matrix.shape[1] % CHOLESKY_ALIGNMENT
    identity = torch.eye(size + padding, dtype=matrix.dtype, device=matrix.device)
    padded = pad(matrix - identity[:size, :size], (0, padding, 0, padding)) + identity
    factor = cholesky_factor(padded)
    inverse = torch.linalg.solve_triangular(factor, identity.expand_as(factor), upper=False)
    return finite(inverse[:, :size, :size]).contiguous()
