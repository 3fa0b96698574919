"""What stays fixed while a group of runs evolves on one device."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from torch_rcga._core import streams
from torch_rcga._core.fusion import stored
from torch_rcga._core.runs import Runs
from torch_rcga._core.settings import PerRun

T = TypeVar("T")


class Batch:
    """The runs `rows` of a search: their keys, their box, and room for cached values.

    Args:
        bounds: `(1 or runs, vars, 2)` for all runs of the search, exact in `dtype`.
        integer: `(vars,)` mask of the whole-numbered variables, or None.
        lookahead: How many generations' random numbers are drawn at once.
    """

    def __init__(
        self,
        runs: Runs,
        rows: slice,
        *,
        seed: int,
        generations: int,
        bounds: np.ndarray,
        integer: np.ndarray | None,
        device: torch.device,
        dtype: torch.dtype,
        lookahead: int = 1,
    ):
        self._all_runs, self._rows = runs, rows
        self.device, self.dtype, self.lookahead = device, dtype, lookahead
        self.runs = torch.tensor(runs.numbers[rows], device=device)
        self.seed = seed
        self.keys = streams.run_keys(seed, self.runs)[:, None]
        self.generations = self.tensor(np.array(float(max(generations, 1))))
        self.one_range = bool((bounds == bounds[:, :1]).all())  # all variables of a run share it
        bounds = np.broadcast_to(bounds, (len(runs), *bounds.shape[1:]))
        self.low = self.tensor(bounds[rows, None, :, 0])
        self.high = self.tensor(bounds[rows, None, :, 1])
        self.integer = None if integer is None else torch.tensor(integer, device=device)
        self.cache: dict[Any, Any] = {}
        self.cached_block = -1
        self._constants: dict[Any, tuple[Any, Any, Any]] = {}
        self._row = torch.arange(len(self.runs), device=device)[:, None]

    def tensor(self, values: np.ndarray) -> Tensor:
        return torch.tensor(values.copy(order="C"), dtype=self.dtype, device=self.device)

    def setting(self, value: PerRun, name: str = "A setting") -> Tensor:
        """Return a number, or one for each run of the search, as `(runs, 1, 1)`."""
        if isinstance(value, Tensor):
            return value
        if isinstance(value, float):
            return torch.full((len(self.runs), 1, 1), value, dtype=self.dtype, device=self.device)
        return self.tensor(self._all_runs.rows(name, np.asarray(value))[self._rows, None, None])

    def take(self, points: Tensor, positions: Tensor) -> Tensor:
        """Return the rows `positions` `(runs, k)` of each run's `points` `(runs, n, vars)`."""
        _, n, size = points.shape
        if torch.compiler.is_compiling():
            return points.gather(1, stored(positions)[..., None].expand(-1, -1, size))
        # Eagerly, copying whole rows is several times as fast as an elementwise gather.
        return torch.embedding(points.reshape(-1, size), positions.add(self._row, alpha=n))

    def put_rows(self, points: Tensor, positions: Tensor, rows: Tensor) -> None:
        """Write `rows` `(runs, k, vars)` into `points` at the distinct `positions` `(runs, k)`."""
        points.index_put_((self._row, positions), rows)

    def put_genes(self, points: Tensor, sites: Tensor, genes: Tensor) -> None:
        """Write `genes` `(runs, n, k)` into `points` at the distinct `sites` `(runs, n, k)`."""
        if torch.compiler.is_compiling():  # compiled, scatter_ copies all the points first
            rows = torch.arange(points.shape[1], device=points.device)[:, None]
            points.index_put_((self._row[..., None], rows, sites), genes)
        else:
            points.scatter_(2, sites, genes)

    def constant(self, build: Callable[..., T], *args: Any) -> T:
        """Return `build(self, *args)`, which is the same in every generation."""
        if torch.compiler.is_compiling():
            return build(self, *args)
        # One slot for each function, so that operators made on the fly cannot fill the memory.
        owner, key = getattr(build, "__self__", None), getattr(build, "__func__", build)
        known = self._constants.get(key)
        if known is None or known[0] is not owner or known[1] != args:
            known = self._constants[key] = owner, args, build(self, *args)
        return known[2]
