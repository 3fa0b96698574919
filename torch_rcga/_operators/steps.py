"""Arithmetic that several operators share."""

import torch
from torch import Tensor


def power(base: Tensor, exponent: Tensor) -> Tensor:
    """Return base^exponent for base ≥ 0 and exponent > 0.

    The last bit of `torch.pow` depends on a value's place in the batch, which would break replay.
    """
    return torch.exp(exponent * base.log())


def towards_bound(genes: Tensor, delta: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """Move by the share |δ| of the way to the upper bound (δ > 0) or the lower: equation (15)."""
    return genes + delta * torch.where(delta > 0, high - genes, genes - low)
