"""Operations that Apple's MPS lacks in torch 2.6. There they go by way of the CPU."""

from collections.abc import Callable

import torch
from torch import Tensor


def cholesky_factor(matrices: Tensor) -> Tensor:
    """Return the lower factors. Unlike `linalg.cholesky`, it reads no status back from a GPU."""
    return _off_mps(lambda each: torch.linalg.cholesky_ex(each).L, matrices)


def scattered(
    table: Tensor,
    places: Tensor,
    values: Tensor,
    reduce: str,
    include_self: bool = True,
) -> Tensor:
    """Return `table.scatter_reduce(1, ...)`, which MPS has neither for int64 nor without self."""

    def scatter(table: Tensor, places: Tensor, values: Tensor) -> Tensor:
        return table.scatter_reduce(1, places, values, reduce, include_self=include_self)

    return _off_mps(scatter, table, places, values)


def _off_mps(function: Callable[..., Tensor], *tensors: Tensor) -> Tensor:
    if not tensors[0].is_mps:
        return function(*tensors)
    return function(*(tensor.cpu() for tensor in tensors)).to(tensors[0].device)
