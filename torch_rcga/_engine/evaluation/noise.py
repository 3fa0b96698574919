"""Noticing noise that the user did not declare: one point with two different costs.

No evaluation is made for this. The loop looks for repeats among the first points, where "auto" puts
one on purpose, and in the last population, where a genetic algorithm often has copies of its best.
"""

import math

import torch
from torch import Tensor

from torch_rcga._core.primitives import bit_sums, may_be_any
from torch_rcga._core.score import Scored

# Batched kernels may round one point differently in different places, and that is not noise.
_ROUNDING_ERRORS = 64
_LEAST_RELATIVE_GAP = 1e-10


def largest_gap(so_far: Tensor | None, points: Scored, best: Scored | None) -> Tensor:
    """Return `(runs,)` by how much two costs of one point have differed, at most.

    Args:
        points: They are compared with the `best` so far, or without one, with the first of them.
    """
    reference = best or points.first()
    gaps = (points.score.cost - reference.score.cost).abs()
    # Comparing checksums first is several times as fast.
    counted = (gaps > 0) & (gaps < math.inf) & (bit_sums(points.x) == bit_sums(reference.x))
    if may_be_any(counted):
        counted &= (points.x == reference.x).all(2)
    gap = gaps.where(counted, 0).amax(1)
    return gap if so_far is None else gap.maximum(so_far)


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
