"""Arithmetic that several operators share."""

import torch
from torch import Tensor


def power(base: Tensor, exponent: Tensor) -> Tensor:
    """Return base^exponent for base ≥ 0 and exponent > 0.

    The last bit of `torch.pow` depends on a value's place in the batch, which would break replay.
    """
    return torch.exp(exponent * base.log())


def by_sign(delta: Tensor) -> tuple[Tensor, Tensor]:
    """Return δ where it is positive and where it is negative, each with zeros elsewhere."""
    return delta.clamp(min=0), delta.clamp(max=0)


def towards_bound(genes: Tensor, up: Tensor, down: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """Return o + δ·(max − o) where δ > 0, and o + δ·(o − min) elsewhere, for δ split `by_sign`.

    A sum is faster than `torch.where`, whose branch a CPU cannot predict.
    """
    return (high - genes).mul_(up).add_((genes - low).mul_(down)).add_(genes)
