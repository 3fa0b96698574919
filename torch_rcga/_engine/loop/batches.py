"""Evaluating a stage in several batches of `batch_size` points.

The batches so far are kept as the stage's partial record, just as the points of an interrupted
evaluation are. So evaluators, checkpoints and results need know nothing of batches.

The last batch is short if `max_evaluations` ends inside a generation. That generation is begun as
usual, and left half done once `Budget.remainder` of its points are evaluated. A result counts it as
it does any half-done generation, and a larger budget finishes it.
"""

import math
from typing import Any

import torch
from torch import Tensor

from torch_rcga._core.evaluation import Evaluation
from torch_rcga._engine.evaluation import failures


def done_columns(partial: Evaluation[Tensor] | None, active: Tensor | None) -> int:
    """Return how many of a stage's first points are done in all the `active` runs `(runs, 1)`."""
    if partial is None or partial.done is None:
        return 0
    done = partial.done if active is None else partial.done | ~active.cpu()
    return int(done.all(0).cumprod(0).sum())


def next_batch(first: int, batch_size: int, end: int) -> slice:
    """Return the columns from `first` to the next multiple of `batch_size`, or else to `end`."""
    return slice(first, min((first // batch_size + 1) * batch_size, end))


def with_batch(
    partial: Evaluation[Tensor] | None,
    batch: Evaluation[Tensor],
    columns: slice,
    n: int,
    active: Tensor | None,
) -> Evaluation[Tensor]:
    """Return the partial record of a stage of n points, with the `batch` in its `columns`.

    It is on the CPU, with NaN for all that is not known.
    """
    if partial is None:
        shape = len(batch.cost), n
        partial = Evaluation(
            _unknown(batch.cost, n),
            excess=None if batch.excess is None else _unknown(batch.excess, n),
            done=torch.zeros(shape, dtype=torch.bool, device="cpu"),
        )
    check_constraint_counts(partial, batch)
    assert partial.done is not None
    done = partial.done.clone()
    done[:, columns] = True if batch.done is None else batch.done
    if active is not None:
        done &= active.cpu()

    def written(whole: Tensor | None, part: Tensor | None) -> Any:
        if part is None:
            return whole
        whole = _unknown(part, n) if whole is None else whole
        whole = whole.to(torch.promote_types(whole.dtype, part.dtype), copy=True)
        whole[:, columns] = part.cpu()
        return whole

    # Where some batch has no `excess`, it is worked out from the constraints for all of them.
    has_excess = partial.excess is not None and batch.excess is not None
    return Evaluation(
        cost=written(partial.cost, batch.cost),
        constraints=written(partial.constraints, batch.constraints),
        equalities=written(partial.equalities, batch.equalities),
        excess=written(partial.excess, batch.excess) if has_excess else None,
        done=done,
        failures=failures.combined(partial.failures, batch.failures, torch.device("cpu")),
    )


def check_constraint_counts(partial: Evaluation[Tensor], batch: Evaluation[Tensor]) -> None:
    """Refuse a batch that has more or fewer constraints than the earlier ones of its stage."""
    for name in ("constraints", "equalities"):
        before, now = getattr(partial, name), getattr(batch, name)
        if before is not None and now is not None and before.shape[2] != now.shape[2]:
            raise ValueError(
                f"The number of {name} for each point was {before.shape[2]}, and is now "
                f"{now.shape[2]}. With a batch_size, give the same ones in every round."
            )


def all_failed(partial: Evaluation[Tensor] | None, count: int) -> bool:
    """Whether all of the first `count` points of a stage raised an exception, in every run."""
    if not count:
        return True
    failed = None if partial is None else partial.failures
    return failed is not None and bool((failed.counts >= count).all())


def _unknown(like: Tensor, n: int) -> Tensor:
    dtype = like.dtype if like.is_floating_point() else torch.float64
    return torch.full((len(like), n, *like.shape[2:]), math.nan, dtype=dtype, device="cpu")
