"""Arithmetic that several operators share."""

import torch
from torch import Tensor


def power(base: Tensor, exponent: Tensor) -> Tensor:
    """Return base^exponent for base ≥ 0 and exponent > 0.

    The last bit of `torch.pow` depends on a value's place in the batch, which would break replay.
    """
    return torch.exp(exponent * base.log())


def towards_bound(genes: Tensor, up: Tensor, share: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """Move `share` of the way to the upper bound where `up`, and to the lower one elsewhere."""
    return torch.where(up, high, low).sub_(genes).mul_(share).add_(genes)
