"""The paper's associative memory: equations (31) and (32)."""

import hashlib
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from problems._problem import Problem


class AssociativeMemory(Problem):
    """The mean squared error of a linear layer that should map each pattern to itself.

    Variable j·size + k is the weight from input j to output k, within [−2, 2].

    Args:
        patterns: `(count, size)`. By default 50 of size 10, uniform on [0, 1] from a fixed seed.
    """

    def __init__(self, patterns: Any = None):
        name = "associative_memory"
        if patterns is None:
            z = np.random.RandomState(0).uniform(size=(50, 10))
        else:
            z = _read(patterns)
            name += f" {hashlib.sha256(z.tobytes()).hexdigest()[:8]}"
        self.patterns = torch.from_numpy(z)
        size = z.shape[1]
        # With Z = QR, |Z(W − I)| = |R(W − I)|, and R has at most `size` rows however many Z has.
        factor = np.linalg.qr(z).R / math.sqrt(z.size)
        super().__init__(
            name,
            self.patterns.new_tensor([-2, 2]).repeat(size * size, 1),
            0.0,
            factor=torch.from_numpy(factor.copy()),
            identity=torch.from_numpy(np.eye(size)),
        )

    def _cost(self, x: Tensor) -> Tensor:
        constants, size = self._like(x), self.patterns.shape[1]
        error = x.unflatten(-1, (size, size)) - constants["identity"]
        factor = constants["factor"]
        if not x.is_cpu:
            return (factor @ error).square().sum((-1, -2))
        # Row by row, with the networks last: BLAS would round one by its place in the batch.
        error = error.reshape(-1, size * size).T.contiguous().view(size, -1)
        outputs = factor[:, -1:] * error[-1]
        for j in range(size - 1):  # R is upper triangular
            outputs[: j + 1] += factor[: j + 1, j, None] * error[j]
        squares = (outputs * outputs).view(len(factor) * size, -1)
        return squares.T.contiguous().sum(-1).view(x.shape[:-1])


def _read(patterns: Any) -> np.ndarray:
    if isinstance(patterns, Tensor):
        patterns = patterns.detach().cpu().double().numpy()
    try:
        z = np.array(patterns, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"patterns must be a table of numbers, one row each ({error}).") from None
    if z.ndim != 2 or z.size == 0:
        raise ValueError(f"patterns must have shape (count, size), one row each; got {z.shape}.")
    if not np.isfinite(z).all():
        row, column = np.argwhere(~np.isfinite(z))[0]
        raise ValueError(f"patterns[{row}, {column}] is {z[row, column]}; all must be finite.")
    return z
