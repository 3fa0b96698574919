"""From genes to a feasible dispatch.

A unit's gene runs from 0 to its number of pieces: the whole part picks a piece, the fraction a
place on it. Flexible units, those with pieces wider than a point, then settle at the price that
meets the demand, and the unit that can take the remainder most cheaply takes it.

The best dispatch may instead leave the remainder to a unit on a hump of its curve. A fleet with
both humps and flexible units therefore has one more gene, which offsets their price, and
the cheaper of the two dispatches counts.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from problems.dispatch._balance import Tables, balance, shortfall
from problems.dispatch._feasibility import feasible_dispatch
from problems.dispatch._fleet import Fleet
from problems.dispatch._fuel import COST_TERMS
from problems.dispatch._pieces import Piece, pieces_of
from problems.dispatch._pricing import supply

_PRICE_RESOLUTION = 1e-5  # of a typical marginal cost


@dataclass(frozen=True)
class Encoding:
    bounds: Tensor
    tables: dict[str, Tensor]
    halvings: int
    """Steps of the bisection for the price."""
    choices: int
    """How many units have more than one piece."""

    def decode(self, genes: Tensor, tables: Tables) -> tuple[Tensor, Tensor]:
        """Return the outputs `(rows, units)` and costs `(rows,)` of `genes` `(rows, vars)`.

        Where the chosen segments cannot meet the demand, the outputs are a fixed feasible
        dispatch, and the cost is above any real one and falls as the demand comes within reach.
        """
        count = len(tables["low"])
        place = genes[:, :count].clamp_min(0)
        choice = torch.minimum(place, tables["last_piece"]).nan_to_num_(0).floor_()
        piece = choice.int().add_(tables["first_piece"])
        power = _look_up(tables["piece_low"], piece)
        zoned = len(tables["zone_start"]) > 0
        low = _look_up(tables["piece_segment_low"], piece) if zoned else tables["low"]
        high = _look_up(tables["piece_segment_high"], piece) if zoned else tables["high"]

        candidates = [power]
        if len(tables["flexible"]):
            candidates = self._settle(power, piece, place.sub_(choice), genes[:, count:], tables)
        outcomes = []
        for candidate in candidates:
            power, cost, unmet = balance(candidate, low, high, tables)
            if zoned:
                power = torch.where(unmet[:, None] > 0, tables["fallback"], power)
                cost = torch.where(unmet > 0, tables["ceiling"] * (1 + unmet), cost)
            outcomes.append((power, cost))
        if len(outcomes) == 2:
            other_power, other_cost = outcomes[0]
            power = torch.where((other_cost < cost)[:, None], other_power, power)
            cost = torch.minimum(other_cost, cost)
        return power, cost

    def _settle(
        self, power: Tensor, piece: Tensor, fraction: Tensor, price_gene: Tensor, tables: Tables
    ) -> list[Tensor]:
        """Return `power` with its flexible units at the balancing price, and at the gene's."""
        flexible = tables["flexible"].expand(len(power), -1)
        piece = piece.gather(1, flexible)
        low, high, valve_point = (
            _look_up(tables[f"piece_{name}"], piece) for name in ("low", "high", "valve_point")
        )
        start = low + fraction.gather(1, flexible).clamp_max(1) * (high - low)
        missing, arriving = shortfall(power.scatter(1, flexible, start), tables)
        arriving = torch.ones_like(missing) if arriving is None else arriving.gather(1, flexible)
        offer = supply(start, low, high, valve_point, arriving, tables)
        prices = tables["price_range"]
        price, balancing = offer.meeting(missing, prices, self.halvings)
        changes = [balancing]
        if price_gene.shape[1]:
            # A fifth power gives small offsets room, however dear the dearest unit is.
            offset = price_gene * price_gene.square().square() * (prices[1] - prices[0])
            changes.append(offer.at(price + offset))
        return [
            power.scatter(1, flexible, (start + change / arriving).clamp(low, high))
            for change in changes
        ]


def _look_up(table: Tensor, index: Tensor) -> Tensor:
    return table.index_select(0, index.reshape(-1)).view(index.shape)


def encode(fleet: Fleet, demand: float) -> Encoding:
    """Lay out the genes, and the tables that decode them, for a fleet at a demand in MW."""
    pieces = [pieces_of(unit) for unit in fleet.units]
    counts = np.array([len(own) for own in pieces])
    flexible = np.flatnonzero([any(piece.low < piece.high for piece in own) for own in pieces])
    low, high = fleet.limits()
    terms = {name: fleet.column(name) for name in COST_TERMS}
    a, b, c, e, f = (abs(terms[name]) for name in "abcef")
    largest = np.maximum(abs(low), abs(high))
    columns = np.array([piece for own in pieces for piece in own]).T
    own_loss = np.zeros_like(a) if fleet.losses is None else fleet.losses.B.diagonal()
    tables = {
        **terms,
        **{f"piece_{name}": column for name, column in zip(Piece._fields, columns, strict=True)},
        **_zones(fleet),
        "demand": demand,
        "low": low,
        "high": high,
        "first_piece": (counts.cumsum() - counts).astype(np.int32),
        "last_piece": counts - 1.0,
        "flexible": flexible,
        "flexible_terms": np.stack([terms["a"], terms["b"], e, f, own_loss])[:, flexible],
        "fallback": feasible_dispatch(fleet, demand),
        "ceiling": 1 + ((a * largest + b) * largest + c + e).sum(),
    }
    if fleet.losses is not None:
        tables |= vars(fleet.losses) | {"B_diagonal": own_loss}

    bounds = [(0.0, float(count)) for count in counts]
    halvings = 0
    if len(flexible):
        prices = _marginal_prices(fleet)[:, flexible]
        # The prices at least output count, as a p_max that stands for "no limit" inflates the rest.
        typical = max(np.median(abs(prices).min(0)), 1e-6 * abs(prices).max()) or 1.0
        resolution = _PRICE_RESOLUTION * typical
        cheapest, dearest = prices.min() - resolution, prices.max() + resolution
        tables["price_range"] = np.array([cheapest, dearest])
        halvings = math.ceil(math.log2((dearest - cheapest) / resolution))
        if any(_has_hump(own) for own in pieces):
            bounds.append((-1.0, 1.0))
    return Encoding(
        bounds=torch.tensor(bounds, dtype=torch.float64),
        tables={name: torch.from_numpy(np.array(v, order="C")) for name, v in tables.items()},
        halvings=halvings,
        choices=int((counts > 1).sum()),
    )


def _has_hump(pieces: list[Piece]) -> bool:
    return any(
        left.segment_low == right.segment_low and right.low - left.high > 1e-9
        for left, right in pairwise(pieces)
    )


def _zones(fleet: Fleet) -> dict[str, np.ndarray]:
    """Return the gaps between segments as `(zones, units)`, padded with empty ones."""
    gaps = [
        [(left[1], right[0]) for left, right in pairwise(unit.segments())] for unit in fleet.units
    ]
    ends = np.zeros((2, max(map(len, gaps)), len(gaps)))
    for unit, own in enumerate(gaps):
        ends[:, : len(own), unit] = np.reshape(own, (-1, 2)).T
    return {"zone_start": ends[0], "zone_end": ends[1]}


def _marginal_prices(fleet: Fleet) -> np.ndarray:
    """Return prices `(rows, units)` that enclose what a unit's next delivered MW can cost."""
    low, high = fleet.limits()
    a, b, e, f = (fleet.column(name) for name in "abef")
    marginal = np.stack([2 * a * low + b - abs(e * f), 2 * a * high + b + abs(e * f)])
    if fleet.losses is None:
        return marginal
    return np.vstack([marginal / (1 - lost) for lost in fleet.losses.marginal_range(low, high)])
