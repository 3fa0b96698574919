"""Coordinates that are linear for small values and logarithmic for large ones.

A variable x becomes sign(x) · log(1 + |x| / linear_below) / unit. Each local search and each
Gaussian has a scaling of its own, of one of two kinds:

    linear       `linear_below` is far beyond the box, so steps go by the variable's range.
    logarithmic  `linear_below` is near the start's own |x|, so steps go by the variable's |x|.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid.arithmetic import interpolate
from torch_rcga._algorithms.auto.hybrid.box import Box, box_of
from torch_rcga._core.context import Context
from torch_rcga._core.floats import as_float64

# A scaled unit is this share of the range; in a logarithmic scaling, this share of its logarithmic
# width, but no more than a factor of e.
UNIT_SHARE_OF_RANGE = tuned(0.2, "bbob")
# A logarithmic scaling is linear below this share of the start's |x|. If the range crosses zero,
# it is linear below all of that |x| instead, so that the variable can change its sign.
_LINEAR_SHARE_IF_ONE_SIGNED = tuned(0.01, "nist")
# A box is "too wide" for a point whose variables are, in the geometric mean, below this share of
# their ranges. A single variable counts as no smaller than the second share.
_TOO_WIDE_BELOW = tuned(0.02, "everyday")
_SMALLEST_COUNTED_SHARE = tuned(1e-4, "everyday")
# A range that includes zero has no smallest magnitude. A log-uniform point then takes the largest
# times e^−(least + further · u²), for a uniform u, so that most points span only a few orders.
_LEAST_LOG_RANGE = tuned(3, "nist")
_FURTHER_LOG_RANGE = tuned(14, "nist")

_FAR_BEYOND_THE_BOX = 2.0**30  # times the largest |x|; the logarithm is then linear to 9 digits
_NEGLIGIBLE = 1e-30  # times the largest |x|


class LogScaling(NamedTuple):
    """The scaling of one search in each run. All are `(runs, 1, vars)`.

    The searches keep it stacked, `(runs, 4, vars)`, so that a restart replaces it in one operation.
    """

    linear_below: Tensor
    unit: Tensor
    low: Tensor  # the bounds, in scaled units
    high: Tensor

    @staticmethod
    def unstacked(stacked: Tensor) -> "LogScaling":
        return LogScaling(*stacked.chunk(4, dim=1))

    def unscaled(self, position: Tensor) -> Tensor:
        """Return the points `(runs, n, vars)` that lie at `position`, in scaled units."""
        return signed_exp(position * self.unit, self.linear_below)


def signed_log(x: Tensor, linear_below: Tensor) -> Tensor:
    ratio = x.abs() / linear_below
    log = ratio.log1p()
    if log.dtype == torch.float32:  # see `signed_exp`; log(1 + r) ≥ r − r²
        log = torch.maximum(log, ratio * (1 - ratio))
    return log.copysign_(x)


def signed_exp(t: Tensor, linear_below: Tensor) -> Tensor:
    """The inverse of `signed_log`."""
    size = t.abs()
    ratio = size.expm1()
    # Older MPS works that out as exp(t) − 1, which in float32 is 0 all over a linear scaling. Its
    # lower bound, t, is exact there.
    if ratio.dtype == torch.float32:
        ratio = torch.maximum(ratio, size)
    return ratio.mul_(linear_below).copysign_(t)


def box_is_too_wide(x: Tensor, box: Box) -> Tensor:
    """Return `(runs, 1, 1)`: whether the box is far wider than `x` `(runs, 1, vars)` is large."""
    shares = (x.abs() / box.width).clamp_(_SMALLEST_COUNTED_SHARE, 1)
    log_ratios = (shares.log_() - math.log(_TOO_WIDE_BELOW)) * box.varies
    return log_ratios.sum(2, keepdim=True) < 0


def scalings_at(x: Tensor, logarithmic: Tensor, context: Context) -> tuple[Tensor, Tensor]:
    """Return a scaling for each of the points `x` `(runs, n, vars)`.

    Args:
        logarithmic: `(runs, n, 1)`, the kind of each.

    Returns:
        The stacked scalings `(runs, n, 4, vars)`, and the points in them `(runs, n, vars)`.
    """
    box = box_of(context)
    linear_share, beyond_the_box = context.constant(_linear_limits)
    magnitude = x.abs()
    # A zero says nothing of its variable's magnitude.
    magnitude = magnitude.where(magnitude > box.largest * _NEGLIGIBLE, box.width.clamp(max=1))
    linear_below = torch.where(logarithmic, magnitude * linear_share, beyond_the_box)[:, :, None]

    low_high_x = torch.stack(torch.broadcast_tensors(box.low, box.high, x), dim=2)
    logs = signed_log(low_high_x, linear_below)
    unit = (logs[:, :, :2].diff(dim=2) * UNIT_SHARE_OF_RANGE).clamp_(max=1)
    unit = unit.where(unit > 0, 1)
    stacked = torch.cat([linear_below, unit, logs / unit], dim=2)
    return stacked[:, :, :4], stacked[:, :, 4]


def _linear_limits(context: Context) -> tuple[Tensor, Tensor]:
    """Return `linear_below` as a share of |x| if logarithmic, and in itself if linear."""
    box = box_of(context)
    share = torch.ones_like(box.low).where(~box.one_signed, _LINEAR_SHARE_IF_ONE_SIGNED)
    largest_allowed = torch.finfo(context.low.dtype).max / 4
    return share, (box.largest * _FAR_BEYOND_THE_BOX).clamp(max=largest_allowed)


def log_uniform(n: int, context: Context) -> Tensor:
    """Return points `(runs, n, vars)` that are spread evenly over orders of magnitude."""
    box = box_of(context)
    share = as_float64(context.uniform(n, box.low.shape[2]))
    u = as_float64(context.uniform(n, 1))
    floor = box.largest * (u * u * -_FURTHER_LOG_RANGE - _LEAST_LOG_RANGE).exp()
    linear_below = torch.where(box.smallest > 0, box.smallest, floor)
    low, high = signed_log(box.low, linear_below), signed_log(box.high, linear_below)
    x = signed_exp(interpolate(low, high, share), linear_below)
    return x.nan_to_num().clamp(box.low, box.high)
