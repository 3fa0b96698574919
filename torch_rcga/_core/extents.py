"""How far a front extends in each objective, without a few points that lie far beyond the rest.

Such a point may be the best in one objective by a hair, or may have a penalty such as 1e10 in
another. If it set the scale, all the other points would look alike.
"""

import torch
from torch import Tensor

from torch_rcga._core.primitives import sorted_by

_MOST_OUTLYING_SHARE = 0.1  # of the points; not tuned


def extent_without_outliers(above_the_ideal: Tensor, gap: float) -> Tensor:
    """Return `(runs, 1, m)`: in each objective, the greatest value that is no outlier.

    Args:
        above_the_ideal: `(runs, n, m)`, the costs less their least; 0 for points that do not count.
        gap: The greatest few values are outliers if they are over so many times the next one.
    """
    runs, n, m = above_the_ideal.shape
    values = above_the_ideal.mT.reshape(runs * m, n)
    falling = values.gather(1, sorted_by(-values))
    most_outliers = _MOST_OUTLYING_SHARE * (values > 0).sum(1, keepdim=True)
    few_are_greater = torch.arange(n, device=values.device) <= most_outliers
    # The roll puts the least value before the greatest, which makes no gap.
    is_below_a_gap = few_are_greater & (falling.roll(1, dims=1) > gap * falling)
    extent = falling.where(is_below_a_gap, falling[:, :1]).amin(1)
    return extent.view(runs, 1, m)
