"""Make outputs meet the demand exactly, equation (22), for a whole batch at once."""

from collections.abc import Mapping

import torch
from torch import Tensor

from problems.dispatch._feasibility import ROUNDING_MW
from problems.dispatch._fuel import fuel_cost

Tables = Mapping[str, Tensor]


def shortfall(power: Tensor, tables: Tables) -> tuple[Tensor, Tensor | None]:
    """Return the MW still to deliver `(..., 1)`, and the share `(..., units)` of a unit's next
    MW that arrives, which is None without losses."""
    if "B" not in tables:
        return tables["demand"] - power.sum(-1, keepdim=True), None
    # A matmul would round a row differently in batches of different sizes.
    coupled = power[..., :1] * tables["B"][0]
    for unit in range(1, power.shape[-1]):
        coupled += power[..., unit : unit + 1] * tables["B"][unit]
    kept = (1 - tables["B0"]) - coupled
    missing = tables["demand"] + tables["B00"] - (kept * power).sum(-1, keepdim=True)
    return missing, kept - coupled


def balance(
    power: Tensor, segment_low: Tensor, segment_high: Tensor, tables: Tables
) -> tuple[Tensor, Tensor, Tensor]:
    """Give the shortfall to the unit that takes it most cheaply; to all, if none can alone.

    Args:
        power: Allowed outputs `(..., units)`.
        segment_low, segment_high: The ends of the segment between zones that each lies in.

    Returns:
        The new outputs `(..., units)`, their cost `(...)`, and the MW `(...)` by which they
        still miss the demand, which is 0 unless zones are in the way.
    """
    missing, arriving = shortfall(power, tables)
    step = missing if arriving is None else _step(missing, arriving, tables["B_diagonal"])
    alone = power + step
    # Masks are kept as 0 or 1 in floating point, which is several times faster on a CPU.
    barred = _violation(alone, tables).sign_()
    stuck = barred.amin(-1, keepdim=True)
    shared, unmet = _share(power, segment_low, segment_high, missing, arriving, stuck, tables)

    cost = fuel_cost(shared, tables)
    extra = fuel_cost(alone, tables).sub_(cost).add_(barred.mul_(torch.finfo(power.dtype).max))
    least_extra, taker = extra.min(-1, keepdim=True)
    output = torch.where(stuck > 0, shared.gather(-1, taker), alone.gather(-1, taker))
    total = cost.sum(-1, keepdim=True) + torch.where(stuck > 0, 0, least_extra)
    return shared.scatter_(-1, taker, output), total[..., 0], unmet[..., 0]


def _step(missing: Tensor, slope: Tensor, curvature: Tensor) -> Tensor:
    """Solve slope·t − curvature·t² = missing for the t nearest 0.

    Without a root, t lies past the parabola's peak, and so outside every limit.
    """
    root = (slope * slope - 4 * curvature * missing).clamp_min_(0).sqrt_()
    return 2 * missing / (slope + root)


def _violation(power: Tensor, tables: Tables) -> Tensor:
    """Return how many MW each output is beyond its limits or inside a zone."""
    distance = power.clamp(tables["low"], tables["high"]).sub_(power).abs_()
    for start, end in zip(tables["zone_start"], tables["zone_end"], strict=True):
        distance = torch.maximum(distance, torch.minimum(power - start, end - power))
    return distance


def _share(
    power: Tensor,
    low: Tensor,
    high: Tensor,
    missing: Tensor,
    arriving: Tensor | None,
    stuck: Tensor,
    tables: Tables,
) -> tuple[Tensor, Tensor]:
    """In the rows that are `stuck`, move every unit the same share of the way to its end."""
    rising = (missing > 0).to(power.dtype)
    room = (high * rising).add_(low * (1 - rising)).sub_(power)
    direction = 2 * rising - 1
    if arriving is None:
        reach = room.sum(-1, keepdim=True)
        share = missing / reach
    else:
        reach = missing - shortfall(power + room, tables)[0]
        slope = (arriving * room).sum(-1, keepdim=True)
        share = _step(missing * direction, slope * direction, (slope - reach) * direction)
    share = share.nan_to_num_(0).clamp_(0, 1) * stuck
    unmet = (missing - reach) * direction * stuck
    # Rounding alone must not count as a miss, least of all in float32.
    rounding = 4 * ROUNDING_MW + 8 * torch.finfo(power.dtype).eps * tables["demand"].abs()
    return room.mul_(share).add_(power).clamp(low, high), torch.where(unmet > rounding, unmet, 0)
