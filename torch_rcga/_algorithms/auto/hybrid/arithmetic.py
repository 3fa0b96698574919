"""Small tensor operations of the hybrid. Each gives a run the same bits at any place in a batch."""

import torch
from torch import Tensor

from torch_rcga._core.floats import as_float64

# LAPACK gives the same bits at every place in a batch if all matrices are aligned alike, and with
# any number of threads if they are too small to be shared out.
CHOLESKY_ALIGNMENT = 8  # the rows of a matrix must be a multiple of this
MOST_CHOLESKY_ROWS = 96


def finite(values: Tensor, otherwise: float = 0.0) -> Tensor:
    """Return `values` with `otherwise` in place of NaN and the infinities."""
    return values.nan_to_num(otherwise, otherwise, otherwise)


def relative_precision(costs: Tensor) -> Tensor:
    """Return `(runs, 1)`: the rounding error of `costs` `(runs, n)`, relative to their size.

    It goes by their bits, not their type: float64 may hold what was worked out in float32.
    """
    fit_float32 = as_float64((costs.float() == costs).all(1, keepdim=True))
    finest = torch.finfo(fit_float32.dtype).eps
    return (fit_float32 * torch.finfo(torch.float32).eps).clamp_(min=finest)


def interpolate(start: Tensor, end: Tensor, share: Tensor | float) -> Tensor:
    """Like `torch.lerp`, which fuses its multiplication in some places of a batch only."""
    return start + (end - start) * share


def cholesky_solve(cholesky: Tensor, right: Tensor) -> Tensor:
    """Return x `(batch, m)` with L Lᵀ x = `right`. Torch's own reads its status back from a GPU."""
    half = torch.linalg.solve_triangular(cholesky, right[..., None], upper=False)
    return finite(torch.linalg.solve_triangular(cholesky.mT, half, upper=True)[..., 0])


def cat_flags(flags: list[Tensor]) -> Tensor:
    """Return `torch.cat(flags, 1)`. For that on bools, Inductor writes deprecated Triton code."""
    return torch.cat([flag.int() for flag in flags], dim=1) > 0


def any_in_run(flags: Tensor) -> Tensor:
    """Return `(runs, 1)` for `flags` `(runs, n)`."""
    return flags.any(1, keepdim=True)
