"""From genes to x, in tensor operations on the search's device; domains.py has the formulas."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_rcga._core.bounds import rounded_inwards
from torch_rcga._core.floats import has_float64
from torch_rcga._space.domains import Grid, LogScale
from torch_rcga._space.space import NamedVariable, Space

# These fill the columns to which a formula does not apply.
_NO_LOG_SCALE = LogScale(origin=0, unit=0)
_NO_GRID = Grid.of(0, 0, step=1)


class _LogScales(NamedTuple):
    """The `LogScale` of each column. All are `(vars,)`."""

    is_log: Tensor
    origin: Tensor
    unit: Tensor


class _Grids(NamedTuple):
    """The `Grid` of each column. All are `(vars,)`."""

    is_grid: Tensor
    last_position: Tensor
    start: Tensor
    stride: Tensor
    denominator: Tensor

    def values_at(self, positions: Tensor) -> Tensor:
        return (self.start + positions * self.stride) / self.denominator


class _GivenPoints(NamedTuple):
    """The points of x0 in both forms, each `(vars, points)`."""

    x: Tensor
    genes: Tensor

    def restored_in(self, x: Tensor, genes: Tensor) -> Tensor:
        """Return `x`, with the given value wherever one of the `genes` is that of a given point."""
        # A look-up of fixed shape: −inf stands for no match.
        found = self.x.where(genes[..., None] == self.genes, -torch.inf).amax(-1)
        return found.where(found > -torch.inf, x)


class Decoder:
    """Converts the points `(runs, n, vars)` of a space.

    It works in float64 wherever the device has it, so that a float32 x is rounded only once.

    Args:
        x0: `(..., vars)`, points whose values are to come back exactly, as exp(log(x)) may not.
    """

    def __init__(
        self, space: Space, x0: np.ndarray | None, dtype: torch.dtype, device: torch.device
    ):
        self.space = space
        self._working_dtype = torch.float64 if has_float64(device) else torch.float32

        def on_device(values: np.ndarray, dtype: torch.dtype = self._working_dtype) -> Tensor:
            is_mask = values.dtype == bool
            return torch.tensor(values.copy(), dtype=None if is_mask else dtype, device=device)

        def column(attribute: Callable[[NamedVariable], Any]) -> Tensor:
            return on_device(space.by_column(attribute))

        # A continuous float32 stays inside its range. A step is the nearest float32 to its value.
        bounds = np.where(
            space.discrete[:, None], space.bounds, rounded_inwards(space.bounds, dtype)
        )
        gene_bounds = rounded_inwards(space.gene_bounds, dtype)
        self._low, self._high = on_device(bounds.T, dtype)
        self._least_gene, self._greatest_gene = on_device(gene_bounds.T, dtype)

        self._logs = self._grids = self._x0 = None
        if any(variable.domain.log for variable in space.variables):
            self._logs = _LogScales(
                is_log=column(lambda each: each.domain.log),
                origin=column(lambda each: _log_scale_of(each).origin),
                unit=column(lambda each: _log_scale_of(each).unit),
            )
            if x0 is not None:
                points = np.unique(x0.reshape(-1, space.size), axis=0)
                self._x0 = _GivenPoints(
                    x=on_device(points.T, dtype), genes=on_device(space.genes(points).T, dtype)
                )
        if space.discrete.any():
            self._grids = _Grids(
                is_grid=on_device(space.discrete),
                last_position=column(lambda each: _grid_of(each).count - 1),
                start=column(lambda each: _grid_of(each).start),
                stride=column(lambda each: _grid_of(each).stride),
                denominator=column(lambda each: _grid_of(each).denominator),
            )

    def decode(self, genes: Tensor) -> Tensor:
        """Return the points in the user's units."""
        values = self._exponentiated(genes)
        if (grids := self._grids) is not None:
            on_the_grid = grids.values_at(self._positions(values))
            values = torch.where(grids.is_grid, on_the_grid, values)
        x = values.to(genes.dtype)

        if self._x0 is not None:
            x = self._x0.restored_in(x, genes)
        # The ends of a range come back exactly, as the values of x0 do.
        x = torch.where(genes <= self._least_gene, self._low, x)
        x = torch.where(genes >= self._greatest_gene, self._high, x)
        return x.clamp_(self._low, self._high)

    def snapped(self, genes: Tensor) -> Tensor:
        """Return genes for the same points, which are equal wherever the values are.

        Only on a logarithmic grid does one value have several genes.
        """
        if self._logs is None or self._grids is None:
            return genes
        snapped = self.genes_at(self.positions(genes))
        return torch.where(self._grids.is_grid, snapped, genes)

    def positions(self, genes: Tensor) -> Tensor:
        """Return each discrete variable's position on its grid, in int64; 0 for the others."""
        return self._positions(self._exponentiated(genes)).long()

    def genes_at(self, positions: Tensor) -> Tensor:
        """Return the discrete variables' genes at those `positions`."""
        genes, logs, grids = positions.to(self._working_dtype), self._logs, self._grids
        if logs is not None and grids is not None:
            log_genes = ((grids.values_at(genes).log() - logs.origin) / logs.unit).round()
            genes = torch.where(logs.is_log & grids.is_grid, log_genes, genes)
        return genes.to(self._low.dtype)

    def _exponentiated(self, genes: Tensor) -> Tensor:
        """Return the genes, with its unrounded value in place of each logarithmic one."""
        genes, logs = genes.to(self._working_dtype), self._logs
        if logs is None:
            return genes
        return torch.where(logs.is_log, (logs.origin + genes * logs.unit).exp(), genes)

    def _positions(self, values: Tensor) -> Tensor:
        """Return the positions on the grids, given the result of `_exponentiated`."""
        grids = self._grids
        assert grids is not None
        if self._logs is not None:
            nearest = ((values * grids.denominator - grids.start) / grids.stride).round()
            values = torch.where(self._logs.is_log, nearest, values)
        return values.clamp(min=0).minimum(grids.last_position)


def _log_scale_of(variable: NamedVariable) -> LogScale:
    return variable.domain.log_scale or _NO_LOG_SCALE


def _grid_of(variable: NamedVariable) -> Grid:
    return variable.domain if isinstance(variable.domain, Grid) else _NO_GRID
