"""A matrix product that does not depend on the other runs of the batch."""

import torch
from torch import Tensor


def matmul_per_run(x: Tensor, matrix: Tensor) -> Tensor:
    """Return `x @ matrix` for `(runs, ..., k)` and `(k, m)`, as one product for each run.

    One product of all runs' rows rounds a row by its place among them, which would break replay.
    """
    if x.ndim < 3 or x.numel() == 0:
        return x @ matrix
    rows = x.reshape(len(x), -1, x.shape[-1])
    return torch.bmm(rows, matrix.expand(len(x), -1, -1)).view(*x.shape[:-1], -1)
