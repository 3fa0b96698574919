"""The inverse Hessian as a set of conjugate directions, along which the curvature is about 1.

With the directions as the rows of D, the inverse Hessian is DᵀD. BFGS updates D in product form
(Brodlie, Gourlay & Greenstadt, 1973), with Powell's damping, and lengthens the directions when they
prove too cautious (self-scaling; Al-Baali, 1998).
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import published
from torch_rcga._algorithms.auto.hybrid.arithmetic import finite, interpolate
from torch_rcga._core.products import dot, matvec

# The curvature along a move counts as at least this share of what was expected.
_LEAST_CURVATURE = published(0.2, "Powell's damping: Nocedal & Wright (2006), procedure 18.2")


class Directions(NamedTuple):
    matrix: Tensor  # (rows, k, k): D
    inverse: Tensor  # D⁻¹


def updated(
    old: Directions,
    move: Tensor,
    gradient_change: Tensor,
    largest_growth: float,
    rescaled: Tensor,
    scale: Tensor,
) -> Directions:
    """Return directions that agree with the `gradient_change` over `move`, both `(rows, k)`.

    Args:
        largest_growth: The most by which the inverse Hessian as a whole may grow.
        rescaled, scale: `(rows, 1)`: where it is multiplied by `scale` instead.
    """
    # In the directions' own coordinates the Hessian is the identity.
    s, y = matvec(old.inverse.mT, move), matvec(old.matrix, gradient_change)
    sy = dot(s, y)
    growth = (sy / dot(y, y)).nan_to_num_(1).clamp_(1, largest_growth)
    lengthening = torch.where(rescaled, scale, growth).sqrt_()
    s, y = s / lengthening, y * lengthening

    ss = dot(s, s)
    least_sy = ss * _LEAST_CURVATURE
    theta = ((ss - least_sy) / (ss - sy)).where(sy < least_sy, 1)
    y, sy = interpolate(s, y, theta), torch.maximum(sy, least_sy)

    # D becomes (I + u sᵀ) D, and its inverse follows by the Sherman-Morrison formula.
    u = finite(s / (ss.sqrt() * sy.sqrt()) - y / sy)
    v = finite(matvec(old.inverse, u) * (sy / ss).sqrt_() / lengthening)
    return Directions(
        (old.matrix * lengthening[..., None]).add_(u[..., None] * move[:, None]),
        (old.inverse * lengthening.reciprocal()[..., None]).sub_(v[..., None] * s[:, None]),
    )
