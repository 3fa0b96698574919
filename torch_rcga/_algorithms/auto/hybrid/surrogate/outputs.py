"""The outputs that the Gaussian process models: the cost, and then each constraint.

All are squashed by a logarithm, so that a few very high values cannot hide the differences among
the good points. A failed point counts as the worst of the others.
"""

import math

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid.arithmetic import finite
from torch_rcga._core.evaluation import Evaluation
from torch_rcga._core.floats import as_float64

# The cost becomes log(height / median height + _HEIGHT_OFFSET), where height = cost − least cost.
# The offset keeps the bottom of a bowl round.
_HEIGHT_OFFSET = tuned(2.0, "mixed")


def inequalities_of(evaluation: Evaluation[Tensor], equality_tolerance: float) -> Tensor | None:
    """Return `(runs, n, k)` values that are feasible at ≤ 0; None without constraints.

    An equality gives two. If only the summed violation is known, that is the one value.
    """
    if evaluation.violation is None:
        return None
    parts = [] if evaluation.constraints is None else [evaluation.constraints]
    if evaluation.equalities is not None:
        parts += [sign * evaluation.equalities - equality_tolerance for sign in (1, -1)]
    if not parts:
        parts = [evaluation.violation.where(evaluation.cost < math.inf, math.nan)[..., None]]
    return torch.cat([as_float64(part) for part in parts], dim=2)


def squashed(cost: Tensor, inequalities: Tensor | None) -> Tensor:
    """Return `(runs, 1 + k, m)` for a `cost` `(runs, m)` and `inequalities` `(runs, m, k)`."""
    cost = _without_failures(as_float64(cost)[:, None])
    heights = cost - cost.amin(2, keepdim=True)
    outputs = (_in_medians(heights) + _HEIGHT_OFFSET).log()
    if inequalities is None:
        return outputs
    values = _in_medians(_without_failures(inequalities.mT.contiguous()))
    return torch.cat([outputs, values.abs().log1p().copysign(values)], dim=1)


def _without_failures(values: Tensor) -> Tensor:
    """Return `values` `(runs, k, m)` with the highest finite one in place of any others."""
    highest = finite(finite(values, -math.inf).amax(2, keepdim=True))
    return values.where(values.isfinite(), highest)


def _in_medians(values: Tensor) -> Tensor:
    """Return `values` `(runs, k, m)` over the median size of those that are not 0."""
    sizes = values.abs().sort(dim=2).values
    zeros = (sizes == 0).sum(2, keepdim=True)
    return finite(values / sizes.gather(2, (zeros + sizes.shape[2] - 1) // 2))
