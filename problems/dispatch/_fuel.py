"""The fuel cost of a generator with valve-point loading: equation (24) of Ling & Leung."""

from collections.abc import Mapping

from torch import Tensor

COST_TERMS = ("p_min", "a", "b", "c", "e", "f")


def fuel_cost(power: Tensor, units: Mapping[str, Tensor]) -> Tensor:
    """Return a·P² + b·P + c + |e·sin(f·(p_min − P))| in $/h for outputs `(..., units)` in MW."""
    ripple = (units["p_min"] - power).mul_(units["f"]).sin_().mul_(units["e"]).abs_()
    return (units["a"] * power).add_(units["b"]).mul_(power).add_(units["c"]).add_(ripple)
