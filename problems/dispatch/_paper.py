"""The 40-unit system as Ling & Leung encode it: equations (25) to (30)."""

import numpy as np
import torch
from torch import Tensor

from problems._problem import Problem
from problems.dispatch._fuel import COST_TERMS, fuel_cost
from problems.dispatch._standard import STANDARD_SYSTEMS


class PaperDispatch(Problem):
    """The 40-unit valve-point system at 10,500 MW, in the paper's encoding.

    The 39 genes are the outputs of units 1 to 39 in MW, and unit 40 takes the remainder.
    `Dispatch("units40")` is the same system in an encoding that finds cheaper dispatches.
    """

    dtype = torch.float64

    def __init__(self) -> None:
        system = STANDARD_SYSTEMS["units40"]
        table = np.genfromtxt(system.path, delimiter=",", names=True, encoding="ascii")
        units = {name: torch.tensor(table[name].copy()) for name in (*COST_TERMS, "p_max")}
        bounds = torch.stack([units["p_min"][:-1], units["p_max"][:-1]], dim=-1)
        super().__init__("dispatch40", bounds, system.best_known[system.demand], **units)
        self._demand = system.demand

    def power(self, x: Tensor) -> Tensor:
        """Return the outputs `(..., 40)` in MW that the genes `(..., 39)` stand for.

        They meet the demand, and every unit is within its limits.
        """
        x = self._checked(x)
        units = self._like(x)
        low, high = units["p_min"], units["p_max"]
        first = x.contiguous().clamp(low[:-1], high[:-1])
        remainder = self._demand - first.sum(-1, keepdim=True)  # (27)
        last = remainder.clamp(low[-1:], high[-1:])
        # (28) and (29), whose printed signs are reversed: unit 1 takes up what unit 40 cannot,
        # then unit 2 what unit 1 cannot, and so on.
        excess = remainder - last
        room = torch.where(excess > 0, high[:-1] - first, first - low[:-1])
        left_over = (excess.abs() - (room.cumsum(-1) - room)).clamp_min(0)
        first = (first + excess.sign() * left_over).clamp(low[:-1], high[:-1])
        return torch.cat([first, last], dim=-1)

    def _cost(self, x: Tensor) -> Tensor:
        return fuel_cost(self.power(x), self._like(x)).sum(-1)
