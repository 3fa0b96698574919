"""Steering `torch.compile`."""

import torch
from torch import Tensor


def stored(values: Tensor) -> Tensor:
    """Return `values`, which the compiler then stores rather than computes again at each use.

    Left alone, it works out a row's index afresh for every few genes of that row.
    """
    if not torch.compiler.is_compiling():
        return values
    values = values.contiguous()
    return values.as_strided(values.shape, values.stride())
