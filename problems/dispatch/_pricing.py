"""Run the units on convex pieces at one marginal price: the equal incremental cost rule."""

from typing import NamedTuple

import torch
from torch import Tensor

from problems.dispatch._balance import Tables

# Keeps the response of a linear cost finite: 1,000 MW for a change of 1e-6 $/MWh.
_LEAST_CURVATURE = 1e-9


class Supply(NamedTuple):
    """How the power that each unit delivers changes with the price, each `(rows, units)`.

    This is exact for quadratic costs without losses. Otherwise it is a Newton step from the
    present outputs, which the search moves to where the step is exact.
    """

    price: Tensor
    """The price in $/MWh at which the unit stays where it is."""
    rate: Tensor
    """MW for each $/MWh."""
    least: Tensor
    most: Tensor

    def at(self, price: Tensor) -> Tensor:
        """Return the changes `(rows, units)` in MW at the prices `(rows, 1)`."""
        return (price - self.price).mul_(self.rate).clamp(self.least, self.most)

    def meeting(self, missing: Tensor, price_range: Tensor, halvings: int) -> tuple[Tensor, Tensor]:
        """Return the price `(rows, 1)` at which the changes add up to `missing`, and those."""
        price, width = price_range[0].expand_as(missing), price_range[1] - price_range[0]
        for _ in range(halvings):
            width = width / 2
            higher = price + width
            price = torch.where(self.at(higher).sum(-1, keepdim=True) < missing, higher, price)
        # Interpolating also splits the load among linear units, whose supply jumps.
        under = self.at(price)
        jump = self.at(price + width) - under
        share = (missing - under.sum(-1, keepdim=True)) / jump.sum(-1, keepdim=True)
        return price, under + share.nan_to_num_(0).clamp_(0, 1) * jump


def supply(
    power: Tensor, low: Tensor, high: Tensor, valve_point: Tensor, arriving: Tensor, tables: Tables
) -> Supply:
    """Describe the flexible units at outputs `(rows, units)` on pieces from `low` to `high`."""
    a, b, e, f, own_loss = tables["flexible_terms"]
    angle = (power - valve_point) * f
    marginal = 2 * a * power + b + e * f * angle.cos()
    # Near an inflection the true curvature would send the Newton step far too far.
    curvature = torch.maximum(2 * a - e * f * f * angle.sin(), a / 4)
    curvature = (curvature + 2 * own_loss * marginal.abs()).clamp_min(_LEAST_CURVATURE)
    return Supply(
        price=marginal / arriving,
        rate=arriving * arriving / curvature,
        least=(low - power) * arriving,
        most=(high - power) * arriving,
    )
