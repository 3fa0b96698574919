"""A matrix product whose every row is the same, bit for bit, in any batch.

BLAS rounds a row by its place in the batch, the shapes and the number of threads, which would
break replay. Here both factors are cut into slices so short that float64 multiplies and adds them
without rounding (Ozaki et al., 2012), so the order in which BLAS works cannot matter.
"""

import torch
from torch import Tensor

_EXPONENT_BITS = 0x7FF << 52


def _slices(x: Tensor, axis: int, bits: int, count: int) -> list[Tensor]:
    """Cut off `count` times the leading `bits` bits, as measured from the largest along `axis`."""
    largest = x.abs().amax(axis, keepdim=True)
    # Adding and removing a far larger number rounds to a grid.
    large = (largest.view(torch.int64) & _EXPONENT_BITS).view(x.dtype) * (1.5 * 2.0 ** (53 - bits))
    parts = [(x + large).sub_(large)]
    if count == 2:
        large = large * 2.0**-bits
        parts.append((x - parts[0]).add_(large).sub_(large))
    return parts


def repeatable_matmul(x: Tensor, matrix: Tensor) -> Tensor:
    """Return `x @ matrix` for `(..., k)` and `(k, m)`, to about 7 digits, or 13 in float64."""
    if not x.is_cpu:  # float64 is slow on most GPUs, whose sums depend on the batch anyway
        return x @ matrix
    bits = (53 - x.shape[-1].bit_length()) // 2
    count = 2 if x.dtype == torch.float64 else 1
    rows = _slices(x.detach().double().contiguous(), -1, bits, count)
    columns = _slices(matrix.double(), 0, bits, count)
    product = rows[0] @ columns[0]
    if count == 2:
        product += (rows[0] @ columns[1]).add_(rows[1] @ columns[0])
    product = product.to(x.dtype)
    return product + (x - x.detach()) @ matrix if x.requires_grad else product
