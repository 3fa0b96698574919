"""The function of a SciPy constraint beside a vectorised objective: it may take either form."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_rcga._engine.evaluation.checks import checked_constraints

_AGREEMENT = 1e-4  # relative to the largest value, as a batch may be in float32
_MOST_VECTORS_TRIED = 100


class BatchOrVectorCall:
    """Calls `fun` with one vector at a time, as SciPy does, unless a batch gives the same."""

    def __init__(self, fun: Callable[..., Any]):
        self._fun = fun
        self._takes_batch: bool | None = None

    def __call__(self, points: Tensor, *args: Any) -> Any:
        if self._takes_batch is None:
            self._takes_batch = self._batch_works(points, args)
        return self._fun(points, *args) if self._takes_batch else self._one_by_one(points, args)

    def _one_by_one(self, points: Tensor, args: tuple[Any, ...]) -> np.ndarray:
        runs = points.cpu().numpy().astype(np.float64)
        return np.array([[np.ravel(self._fun(x, *args)) for x in run] for run in runs])

    def _batch_works(self, points: Tensor, args: tuple[Any, ...]) -> bool | None:
        """Try a point both ways; return None if these points cannot tell."""
        found = self._first_vector_that_works(points, args)
        try:
            values = self._fun(points.clone(), *args)
            batch = checked_constraints("constraints", values, points).cpu().double()
        except Exception:
            # If both forms fail, it may be because of the points.
            return None if found is None else False
        if found is None:  # it is written for tensors
            return True
        place, expected = found
        tolerance = _AGREEMENT * batch.nan_to_num(0, 0, 0).abs().max().item()
        return batch.shape[2] == len(expected) and torch.allclose(
            batch.flatten(0, 1)[place], expected, atol=tolerance, equal_nan=True
        )

    def _first_vector_that_works(
        self, points: Tensor, args: tuple[Any, ...]
    ) -> tuple[int, Tensor] | None:
        """Return the place among all points, from the last backwards, and the values there."""
        vectors = points.flatten(0, 1)
        for place in range(len(vectors))[::-1][:_MOST_VECTORS_TRIED]:
            with suppress(Exception):
                values = self._one_by_one(vectors[place][None, None], args)
                return place, torch.from_numpy(values).double()[0, 0]
        return None
