"""Noticing noise that the user did not declare: one point with two different costs.

No evaluation is made for this. The loop looks for repeats among the first points, where "auto" puts
one on purpose, and in the last population, where a genetic algorithm often has copies of its best.
"""

import math

import torch
from torch import Tensor

from torch_rcga._core.score import Scored

# Batched kernels may round one point differently in different places, and that is not noise.
_ROUNDING_ERRORS = 64
_LEAST_RELATIVE_GAP = 1e-10


def repeat_gap(points: Scored, reference: Scored) -> Tensor:
    """Return `(runs,)` by how much the costs differ where `points` repeat the one `reference`."""
    repeats = (points.x == reference.x).all(2)
    gaps = (points.score.cost - reference.score.cost).abs()
    return gaps.where(repeats & (gaps < math.inf), 0).amax(1)


def beyond_rounding(gap: Tensor, history: Tensor) -> Tensor:
    """Return the `gap` `(runs,)`, or 0 where rounding explains it.

    Args:
        history: `(runs, generations + 1)`. Its first cost tells the size of the numbers that were
            rounded, as a cost near the optimum may be a small difference of large ones.
    """
    ends = history[:, [0, -1]].nan_to_num(0, 0, 0)
    in_float32 = (ends.float() == ends).all(1)
    share = torch.full_like(ends[:, 0], _LEAST_RELATIVE_GAP)
    share = share.masked_fill(in_float32, _ROUNDING_ERRORS * torch.finfo(torch.float32).eps)
    return gap.where(gap > share * ends.abs().amax(1), 0)
