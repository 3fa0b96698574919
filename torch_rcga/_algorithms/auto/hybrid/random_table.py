"""Rows of random numbers, cut at random places from one long table (Salimans et al., 2017).

A row then costs one draw and a copy. Drawing each number would take a quarter of a generation.
"""

import math

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.hybrid.exact_products import on_grid
from torch_rcga._core import streams
from torch_rcga._core.context import Context
from torch_rcga._core.floats import as_float64

LARGEST_NORMAL = 5.5  # as a uniform float32 has 23 random bits
NORMAL_BITS = 16  # few enough for exact products
_PLACES = 1 << 15  # at which a row can start


def uniform(n: int, context: Context) -> Tensor:
    """Return `(runs, n, vars)` numbers between 0 and 1."""
    uniform_table, _ = context.constant(_tables)
    return _rows(uniform_table, n, context)


def normal(n: int, context: Context) -> Tensor:
    """Return `(runs, n, vars)` normal numbers, with `NORMAL_BITS` bits."""
    _, normal_table = context.constant(_tables)
    return _rows(normal_table, n, context)


def _tables(context: Context) -> tuple[Tensor, Tensor]:
    """Return the uniform and the normal table, which are the same in every search."""
    places = torch.arange((_PLACES + context.low.shape[2] + 1) // 2, device=context.low.device)
    half = streams.to_uniform((streams.hashed(places) >> 32).int(), torch.float32)
    table = torch.cat([half, 1 - half])  # mirrored, so that no direction is favoured
    normals = as_float64(table * 2 - 1).erfinv() * math.sqrt(2)
    return table.to(context.low.dtype), on_grid(normals, LARGEST_NORMAL, NORMAL_BITS)


def _draw_places(context: Context, n: int) -> tuple[Tensor]:
    return (context.integers(_PLACES, n),)


def _rows(table: Tensor, n: int, context: Context) -> Tensor:
    size = context.low.shape[2]
    (places,) = context.ahead(_draw_places, n)
    return table.unfold(0, size, 1).index_select(0, places.flatten()).view(-1, n, size)
