"""One `ask` and `tell` with named variables: a list of dicts goes out, and a cost for each is told.

Points whose values are known are not asked for again. But every run has equally many points in the
list, so that the caller can tell whose each is. So column j of the points `(runs, n, vars)` is left
out only if point j is a repeat in every run.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_rcga._core.evaluation import Evaluation
from torch_rcga._engine.evaluation.checks import real_tensor
from torch_rcga._engine.evaluation.interface import Request
from torch_rcga._engine.evaluation.known_points import KnownPoints, key_of
from torch_rcga._engine.setup.search import Search

_ADVICE = (
    "Give a list with an entry for each dict of the last ask(), in the same order, and with NaN "
    "and not None for a point that failed."
)


class NamedRound:
    """The points of one request.

    Attributes:
        x: `(runs, listed, vars)`, those of them that the caller is to evaluate.
    """

    def __init__(self, request: Request, search: Search, known: KnownPoints):
        assert search.space is not None
        self._space, self._known = search.space, known
        x = search.in_user_units(request.points).cpu()
        # A batch_size promises so many points, and under noise a repeat tells something new.
        self._reuses_known_values = search.reuses_known_values and search.batch_size is None
        if self._reuses_known_values:
            # The caller may give each run a problem of its own, so the runs share no values.
            runs = request.context.runs.tolist()
            self._keys = [
                [key_of(point, run) for point in points]
                for run, points in zip(runs, x.numpy(), strict=True)
            ]
            self._listed_columns = self._columns_with_a_new_point()
            x = x[:, self._listed_columns]
        self.x = x

    @property
    def is_empty(self) -> bool:
        return not self.x.shape[1]

    def params(self) -> list[dict[str, Any]]:
        """Return the listed points, run after run."""
        return [self._space.params(point) for point in self.x.flatten(0, 1).numpy()]

    def by_run(self, name: str, values: Any) -> Tensor | None:
        """Return values as `(runs, listed, ...)`; they may have been told in one list."""
        if values is None:
            return None
        tensor, shape = real_tensor(f"The {name}", values, _ADVICE), self.x.shape[:2]
        if tensor.shape[:2] == shape:  # a row for each run
            return tensor
        if tensor.shape[:1] == (shape.numel(),):
            return tensor.unflatten(0, shape)
        raise ValueError(
            f"The {name} have shape {tuple(tensor.shape)}, for {shape.numel()} points. {_ADVICE}"
        )

    def merge_with_known(self, told: Evaluation[Tensor] | None) -> Evaluation[Tensor]:
        """Return the record of the whole request, given that of the listed points if there are any.

        It adds those to the known points.
        """
        if not self._reuses_known_values:
            assert told is not None
            return told
        new = {} if told is None else self._by_key(told)
        records = [[new.get(key) or self._known[key] for key in keys] for keys in self._keys]
        evaluation = Evaluation(
            torch.from_numpy(
                np.array([[each.cost for each in run] for run in records], np.float64)
            ),
            _stacked(records, "constraints"),
            _stacked(records, "equalities"),
        )
        self._known.update(new)
        return evaluation

    def _columns_with_a_new_point(self) -> list[int]:
        columns, listed_keys = [], set[bytes]()
        for column, keys in enumerate(zip(*self._keys, strict=True)):
            if any(key not in self._known and key not in listed_keys for key in keys):
                columns.append(column)
                listed_keys.update(keys)
        return columns

    def _by_key(self, told: Evaluation[Tensor]) -> dict[bytes, Evaluation[np.ndarray]]:
        """Return the record of each listed point."""
        cost = _copy(told.cost)
        constraints = None if told.constraints is None else _copy(told.constraints)
        equalities = None if told.equalities is None else _copy(told.equalities)
        return {
            keys[column]: Evaluation(
                cost[row, listed],
                None if constraints is None else constraints[row, listed],
                None if equalities is None else equalities[row, listed],
            )
            for row, keys in enumerate(self._keys)
            for listed, column in enumerate(self._listed_columns)
        }


def _copy(values: Tensor) -> np.ndarray:
    return values.cpu().double().numpy().copy()


def _stacked(records: list[list[Evaluation[np.ndarray]]], name: str) -> Tensor | None:
    """Return `(runs, n, m)`, the "constraints" or "equalities" of single points' records."""
    values = [getattr(record, name) for run in records for record in run]
    counts = {len(each) for each in values if each is not None} - {0}
    if not counts:
        return None
    if len(counts) > 1:
        raise ValueError(f"The number of {name} has changed; give the same ones in every tell().")
    unknown = np.full(counts.pop(), np.nan)  # of a point that failed in minimize()
    stacked = np.array([unknown if each is None else each for each in values])
    return torch.from_numpy(stacked).unflatten(0, (len(records), -1))
