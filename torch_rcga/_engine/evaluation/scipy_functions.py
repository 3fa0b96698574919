"""The function of a SciPy constraint beside a vectorised objective: it may take either form."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_rcga._engine.evaluation.by_name import taking_x
from torch_rcga._engine.evaluation.checks import checked_constraints
from torch_rcga._space.space import Space

_AGREEMENT = 1e-4  # relative to the largest value, as a batch may be in float32
_MOST_VECTORS_TRIED = 100


class BatchOrVectorCall:
    """Calls `fun` with one vector at a time, as SciPy does, unless a batch gives the same.

    Args:
        space: The named variables, if `fun` takes a dict of them.
    """

    def __init__(self, fun: Callable[..., Any], space: Space | None):
        self.__wrapped__ = fun  # by this name, workers/user_state.py finds it
        self._space = space
        self._fun = taking_x(fun, space)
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
        batch = self._values_as_a_batch(self.__wrapped__, points, args)
        if batch is None:
            # If both forms fail, it may be because of the points.
            return None if found is None else False
        if found is None:  # it is written for tensors
            return True
        self._refuse_if_it_reads_a_choice(points, args)
        place, expected = found
        tolerance = _AGREEMENT * batch.nan_to_num(0, 0, 0).abs().max().item()
        return batch.shape[2] == len(expected) and torch.allclose(
            batch.flatten(0, 1)[place], expected, atol=tolerance, equal_nan=True
        )

    def _refuse_if_it_reads_a_choice(self, points: Tensor, args: tuple[Any, ...]) -> None:
        """A vector has the option and a batch its position, and nothing tells which is meant."""
        variables = () if self._space is None else self._space.variables
        names = [each.name for each in variables if each.options and not each.options.are_positions]

        def without_the_choices(point: dict[str, Tensor], *args: Any) -> Any:
            others = {name: values for name, values in point.items() if name not in names}
            return self.__wrapped__(others, *args)

        if names and self._values_as_a_batch(without_the_choices, points, args) is None:
            raise TypeError(
                f"A SciPy constraint reads a Choice ({' or '.join(map(repr, names))}), and may "
                "mean its option or its position. For the option, pass vectorized=False. For the "
                "position, give a plain function whose values are ≤ 0 if feasible."
            )

    def _values_as_a_batch(
        self, fun: Callable[..., Any], points: Tensor, args: tuple[Any, ...]
    ) -> Tensor | None:
        """Return the values `(runs, n, m)` from one call; None if `fun` cannot give them so."""
        try:
            values = taking_x(fun, self._space, guards_options=True)(points.clone(), *args)
            return checked_constraints("constraints", values, points).cpu().double()
        except Exception:
            return None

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
