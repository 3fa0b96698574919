"""A Gaussian process over numbers and options.

The equation numbers are those of Rasmussen & Williams, "Gaussian Processes for Machine Learning"
(2006). The kernel is the rational quadratic (4.19), in the form

    k(x, y) = 1 / (1 + Σ θⱼ gapⱼ)

A number's gap is the squared difference between x and y, in shares of its range. An option's gap is
1 if they differ and otherwise 0, so options have no order. The relevance θⱼ of each variable, and
the noise, are learnt from the marginal likelihood.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid.arithmetic import (
    CHOLESKY_ALIGNMENT,
    as_float64,
    finite,
)
from torch_rcga._algorithms.auto.hybrid.box import box_of
from torch_rcga._algorithms.auto.hybrid.exact_products import exact_matmul
from torch_rcga._core.context import Context
from torch_rcga._core.products import dot, matvec

# The priors are log-normal. These are their medians; those of θ are divided by the variables.
_NUMBER_RELEVANCE = tuned(3.0, "mixed")
_OPTION_RELEVANCE = tuned(0.2, "mixed")
_NOISE = tuned(1e-5, "mixed")  # as a share of the kernel's variance
# These are the standard deviations of their logarithms.
_RELEVANCE_SPREAD = tuned(1.7, "mixed")
_NOISE_SPREAD = tuned(5.0, "mixed")
_LEAST_NOISE = 1e-10  # so that the kernel matrix can be factorised
_LONGEST_STEP = tuned(0.3, "mixed")  # of gradient ascent, in those standard deviations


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
    """The process that has seen `values` `(runs, m)` at `points` `(runs, m, vars)`."""

    def __init__(
        self, points: Tensor, values: Tensor, hyperparameters: Hyperparameters, context: Context
    ):
        self._points, self.hyperparameters, self._context = points, hyperparameters, context
        self._relevance = hyperparameters.log_relevance.exp()
        self._noise = hyperparameters.log_noise.exp() + _LEAST_NOISE
        self._gaps = self._gaps_to(points)
        self._kernel = self._kernel_of(self._gaps)

        with_noise = self._kernel + torch.diag_embed(self._noise.expand(points.shape[:2]))
        self._whitening = _inverse_cholesky_factor(with_noise)
        self._mean = values.mean(1, keepdim=True)
        whitened = matvec(self._whitening, values - self._mean)
        self._weights = matvec(self._whitening.mT, whitened)  # α, in algorithm 2.1
        self._variance = dot(whitened, whitened) / values.shape[1]  # its most likely value

    def predict(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """Return the mean and the standard deviation `(runs, n)` at `points` `(runs, n, vars)`."""
        covariances = self._kernel_of(self._gaps_to(points))
        whitened = exact_matmul(covariances, self._whitening.mT)
        unexplained = (1 - dot(whitened, whitened)[..., 0]).clamp(min=0)
        mean = self._mean + matvec(covariances, self._weights)  # (2.25)
        return mean, (self._variance * unexplained).sqrt()  # (2.26)

    def likelier_hyperparameters(self) -> Hyperparameters:
        """Return them after one step up the gradient of their posterior."""
        inverse = exact_matmul(self._whitening.mT, self._whitening)
        outer = self._weights[..., None] * self._weights[:, None] / self._variance[..., None]
        sensitivity = (outer - inverse) / 2  # to each element of the kernel matrix, by (5.9)

        by_distance = sensitivity * -self._kernel.square()  # ∂k/∂θⱼ = −k² gapⱼ
        by_row = dot(self._gaps.permute(0, 3, 1, 2).contiguous(), by_distance[:, None])[..., 0]
        by_noise = sensitivity.diagonal(dim1=1, dim2=2).contiguous().sum(1, keepdim=True)
        gradients = by_row.sum(2) * self._relevance, by_noise * self._noise

        def stepped(value: Tensor, median: Tensor, gradient: Tensor, spread: float) -> Tensor:
            gradient = finite(gradient) - (value - median) / spread**2
            return value + _LONGEST_STEP * spread * gradient / (1 + gradient.abs())

        return Hyperparameters(
            *map(
                stepped,
                self.hyperparameters,
                prior(self._context),
                gradients,
                (_RELEVANCE_SPREAD, _NOISE_SPREAD),
            )
        )

    def _gaps_to(self, points: Tensor) -> Tensor:
        """Return `(runs, n, m, vars)`: the gaps from each of `points` to each known point."""
        width = box_of(self._context).width  # 1 for an option, whose gaps are then 0 or at least 1
        points, known = as_float64(points) / width, as_float64(self._points) / width
        return (points[:, :, None] - known[:, None]).square_().clamp_(max=1)

    def _kernel_of(self, gaps: Tensor) -> Tensor:
        """Return the kernel `(runs, n, m)` for the result of `_gaps_to`."""
        return 1 / (1 + dot(gaps, self._relevance[:, None, None])[..., 0])


def _inverse_cholesky_factor(matrix: Tensor) -> Tensor:
    """Return L⁻¹ `(runs, m, m)`, where L Lᵀ is the `matrix`."""
    size, padding = matrix.shape[1], -matrix.shape[1] % CHOLESKY_ALIGNMENT
    identity = torch.eye(size + padding, dtype=matrix.dtype, device=matrix.device)
    padded = pad(matrix - identity[:size, :size], (0, padding, 0, padding)) + identity
    factor = torch.linalg.cholesky_ex(padded).L
    inverse = torch.linalg.solve_triangular(factor, identity.expand_as(factor), upper=False)
    return finite(inverse[:, :size, :size]).contiguous()
