"""Where all variables are integers, a point that the run has had is moved until it is new.

A run keeps a table of its points' hashes. A later hash may push out an earlier one, so a point can
come twice; but no new point is ever kept out, as it would be by a Bloom filter.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.variation import other_options
from torch_rcga._core import streams
from torch_rcga._core.context import Context
from torch_rcga._core.mps import scattered
from torch_rcga._space.decoder import Decoder

# The longest move of one variable at each attempt, as a share of its range; 0 is a step of 1.
_LONGEST_MOVES = tuned((0.0, 0.05, 0.2, 0.5, 1.0, 1.0), "everyday")


class Seen(NamedTuple):
    hashes: Tensor  # (runs, places), each at the place that its own value gives


def begin(points: Tensor, places: int, decoder: Decoder | None, context: Context) -> Seen:
    """Return the table of a run that has had `points` `(runs, n, vars)`."""
    if decoder is not None:
        points = decoder.positions(points)
    return _with_points(Seen(context.runs.new_zeros(len(points), places)), points, context)


def moved_until_new(
    points: Tensor, seen: Seen, decoder: Decoder | None, context: Context
) -> tuple[Tensor, Seen]:
    """Return `points` `(runs, n, vars)` with the repeats moved, and the table with all of them."""
    if decoder is None:
        return _moved_until_new(points, context.high, seen, context)
    # A logarithmic variable has many genes for one value, but only one position.
    positions, last = (decoder.positions(each).to(points.dtype) for each in (points, context.high))
    positions, seen = _moved_until_new(positions, last, seen, context)
    return decoder.genes_at(positions), seen


def _moved_until_new(
    points: Tensor, upper_bounds: Tensor, seen: Seen, context: Context
) -> tuple[Tensor, Seen]:
    variables, signed_shares = context.ahead(_draw_moves, points.shape[1])
    for attempt, longest in enumerate(_LONGEST_MOVES):
        hashes = _hashes(points, context)
        earlier_in_the_stage = (hashes[..., None] == hashes[:, None]).tril(-1).any(2)
        in_the_table = seen.hashes.gather(1, hashes % seen.hashes.shape[1]) == hashes
        repeated = earlier_in_the_stage | in_the_table

        variable, share = variables[:, attempt], signed_shares[:, attempt]
        old = points.gather(2, variable)
        low = context.low.expand_as(points).gather(2, variable)
        high = upper_bounds.expand_as(points).gather(2, variable)
        step = (share.abs() * longest * (high - low)).ceil_().clamp_(min=1).copysign_(share)
        new = (old + step).clamp_(low, high)
        new = torch.where(new == old, (old - step).clamp_(low, high), new)  # it was at that bound
        if context.categorical is not None:
            new = torch.where(context.categorical[variable], other_options(old, high, context), new)
        points = points.scatter(2, variable, torch.where(repeated[..., None], new, old))
    return points, _with_points(seen, points, context)


def _draw_moves(context: Context, n: int) -> tuple[Tensor, Tensor]:
    """Return a variable, and a number in (−1, 1), for each attempt and point."""
    shape = len(_LONGEST_MOVES), n, 1
    return context.integers(context.low.shape[2], *shape), context.uniform(*shape) * 2 - 1


def _odd_multipliers(context: Context) -> Tensor:
    return streams.hashed(torch.arange(context.low.shape[2], device=context.low.device)) | 1


def _hashes(points: Tensor, context: Context) -> Tensor:
    return streams.hashed((points.long() * context.constant(_odd_multipliers)).sum(2))


def _with_points(seen: Seen, points: Tensor, context: Context) -> Seen:
    hashes = _hashes(points, context)
    places = hashes % seen.hashes.shape[1]
    # Of two hashes for one place the larger wins, so that the order of writing cannot matter.
    return Seen(scattered(seen.hashes, places, hashes, "amax", include_self=False))
