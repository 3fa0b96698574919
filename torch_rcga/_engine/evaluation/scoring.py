"""From the values that the user's functions gave to the scores by which points are ranked.

This is where a failed evaluation becomes a score. An evaluator leaves NaN as the cost of a point
that raised, and `Score.of` turns every cost that is not finite into +inf, which ranks worst.
Under constraints, where the violation is compared first, it also gives such a point a violation
above that of every point with a finite cost.
"""

import torch
from torch import Tensor

from torch_rcga._core.evaluation import Evaluation
from torch_rcga._core.score import Score
from torch_rcga._engine.evaluation.constraints import equality_excess, inequality_excess
from torch_rcga._engine.setup.search import Search


def scored(
    evaluation: Evaluation[Tensor], search: Search, uses_float64: Tensor | None
) -> Evaluation[Tensor]:
    """Return an evaluator's record as the algorithm needs it, on the search's device.

    Args:
        uses_float64: `(runs, 1)`, the runs whose scores are not to be rounded to float32.
    """
    rounded = scored_with_dtype(search.dtype, search.device, evaluation, search)
    if uses_float64 is None:
        return rounded
    exact = scored_with_dtype(torch.float64, search.device, evaluation, search)
    cost, violation = Score(exact.cost, exact.violation).where(
        uses_float64, Score(rounded.cost, rounded.violation)
    )
    return rounded._replace(cost=cost, violation=violation)


def scored_with_dtype(
    dtype: torch.dtype, device: torch.device, evaluation: Evaluation[Tensor], search: Search
) -> Evaluation[Tensor]:
    """Return the same with all values in `dtype`. It shares no memory with the user's tensors."""
    cost = evaluation.cost
    if cost.dtype != dtype or cost.device != device:
        cost = cost.to(dtype).to(device)
    cost = search.signed(cost)
    if (
        evaluation.constraints is None
        and evaluation.equalities is None
        and evaluation.excess is None
    ):
        return Evaluation(Score.of(cost, None).cost)

    constraints = _rounded_copy(evaluation.constraints, dtype, device)
    equalities = _rounded_copy(evaluation.equalities, dtype, device)
    excess = _rounded_copy(evaluation.excess, dtype, device)
    if excess is None:
        parts = [] if constraints is None else [inequality_excess(constraints)]
        if equalities is not None:
            parts.append(equality_excess(equalities, search.equality_tolerance))
        excess = torch.cat(parts, dim=2)
    score = Score.of(cost, excess.sum(2))
    return Evaluation(score.cost, constraints, equalities, violation=score.violation)


def _rounded_copy(values: Tensor | None, dtype: torch.dtype, device: torch.device) -> Tensor | None:
    """Round constraint values, but never a broken constraint to 0."""
    if values is None:
        return None
    rounded = values.to(dtype, copy=True)
    if values.dtype.itemsize > dtype.itemsize:
        smallest_positive = torch.finfo(dtype).tiny * torch.finfo(dtype).eps
        rounded.masked_fill_((rounded == 0) & (values > 0), smallest_positive)
    return rounded.to(device)
