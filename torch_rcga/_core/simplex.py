"""Weights for several objectives that are spread evenly, and the same in every search."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

_LEAST_WEIGHT = 1e-6  # so that one can divide by it
_ITERATIONS_FOR_THE_ROOT = 50


def even_weights(count: int, m: int, like: Tensor) -> Tensor:
    """Return `(count, m)` positive weights that sum to 1, with the dtype and device of `like`.

    They are the gaps between the sorted coordinates of a Kronecker sequence in m − 1 dimensions.
    Its steps are the powers of 1/φ, where φ^m = φ + 1; for m = 2 that is the golden ratio.
    """
    phi = 2.0
    for _ in range(_ITERATIONS_FOR_THE_ROOT):
        phi = (1 + phi) ** (1 / m)
    powers = torch.arange(1, m, dtype=like.dtype, device=like.device)
    numbers = torch.arange(count, dtype=like.dtype, device=like.device)
    points = (0.5 + numbers[:, None] * (-math.log(phi) * powers).exp()).frac()
    cuts = pad(pad(points.sort(dim=1).values, (1, 0)), (0, 1), value=1)
    return cuts.diff(dim=1).clamp(min=_LEAST_WEIGHT)
