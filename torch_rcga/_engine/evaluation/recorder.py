"""Filling in the `Evaluation` of a stage, or of a batch of it, one point at a time."""

import math

import numpy as np
import torch
from torch import Tensor

from torch_rcga._core.evaluation import Evaluation, Failures
from torch_rcga._engine.evaluation import failures

_EXCESS_PARTS = 2  # that of the inequalities, and that of the equalities


class Recorder:
    """Collects the records of single points in CPU arrays, where a point that is not done is NaN.

    Args:
        shape: `(runs, n)`.
        cost_shape: That of one point's cost.
        like: The record of an earlier stage, which tells how many constraints there are. Without
            one, the first point that has any tells.
        partial: What an interrupted attempt at this stage had recorded.

    Attributes:
        done: `(runs, n)`.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        cost_shape: tuple[int, ...],
        constrained: bool,
        like: Evaluation[Tensor] | None,
        partial: Evaluation[Tensor] | None,
    ):
        self._shape = shape
        if partial is not None:
            assert partial.done is not None
            self._cost, self.done = partial.cost.numpy().copy(), partial.done.numpy().copy()
            self._constraints = _array_copy(partial.constraints)
            self._equalities = _array_copy(partial.equalities)
            self._excess = _array_copy(partial.excess)
            self._failures = partial.failures and Failures(*map(torch.clone, partial.failures))
            return
        self._cost, self.done = self._unknown(*cost_shape), np.zeros(shape, dtype=bool)
        self._constraints = self._unknown_like(None if like is None else like.constraints)
        self._equalities = self._unknown_like(None if like is None else like.equalities)
        self._excess = self._unknown(_EXCESS_PARTS) if constrained else None
        self._failures = None

    def add(self, row: int, position: int, point: Evaluation[np.ndarray]) -> None:
        at = row, position
        self._cost[at] = point.cost
        if self._excess is not None:
            self._excess[at] = point.excess
            self._constraints = self._with_values(self._constraints, at, point.constraints)
            self._equalities = self._with_values(self._equalities, at, point.equalities)
        self.done[at] = True

    def add_failure(self, row: int, position: int, point: str, error: Exception) -> None:
        """Count a point that raised. Its cost stays NaN, which scoring.py ranks worst."""
        if self._failures is None:
            self._failures = failures.no_failures(self._shape[0])
        failures.count_failure(self._failures, row, position, point, error)
        self.done[row, position] = True

    def evaluation(self, interruption: BaseException | None = None) -> Evaluation[Tensor]:
        return Evaluation(
            cost=torch.from_numpy(self._cost),
            constraints=_tensor(self._constraints),
            equalities=_tensor(self._equalities),
            excess=_tensor(self._excess),
            done=torch.from_numpy(self.done),
            failures=self._failures,
            interruption=interruption,
        )

    def _unknown(self, *count: int) -> np.ndarray:
        return np.full((*self._shape, *count), math.nan)

    def _unknown_like(self, values: Tensor | None) -> np.ndarray | None:
        return None if values is None else self._unknown(values.shape[2])

    def _with_values(
        self, stage: np.ndarray | None, at: tuple[int, int], values: np.ndarray | None
    ) -> np.ndarray | None:
        """Write a point's constraint values. If their number is unusual, only its excess counts."""
        if values is None or not len(values):
            return stage
        if stage is None:
            stage = self._unknown(len(values))
        if len(values) == stage.shape[2]:
            stage[at] = values
        return stage


def _array_copy(values: Tensor | None) -> np.ndarray | None:
    return None if values is None else values.numpy().copy()


def _tensor(values: np.ndarray | None) -> Tensor | None:
    return None if values is None else torch.from_numpy(values)
