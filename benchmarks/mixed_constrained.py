"""Designs with named variables and constraints, on which "auto" is tuned.

python benchmarks/mixed_constrained.py

Each cell is the share of the targets, from 100% down to 1e-6 above the least known cost, that 8
runs reach with a feasible point.
"""

from math import pi

import numpy as np
import torch
from solvers import print_row

import torch_rcga as rcga

TARGETS = np.logspace(0, -6, 13)
BUDGETS = (100, 300, 1_000)
RUNS = 8


def stacked(*values):
    return torch.stack(values, dim=-1)


def pressure_vessel():
    """Sandgren (1990), whose plates come in sixteenths of an inch."""
    plate = rcga.Real(0.0625, 6.1875, step=0.0625)

    def cost(p):
        shell, head, radius, length = p.values()
        steel = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
        return steel + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius

    def constraints(p):
        shell, head, radius, length = p.values()
        volume = pi * radius**2 * length + 4 / 3 * pi * radius**3
        return stacked(0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1_296_000)

    space = {"shell": plate, "head": plate, "radius": (10, 200), "length": (10, 200)}
    return 6059.714335, {"objective": cost, "bounds": space, "constraints": constraints}


def concrete_beam():
    """Amir & Hasegawa (1989), with its catalogue of bars cut short and shuffled."""
    areas = torch.tensor([7.8, 6.0, 8.4, 6.32, 7.11, 6.6, 8.0, 6.16, 7.2, 7.9, 7.0]).double()

    def cost(p):
        return 29.4 * areas[p["bars"]] + 0.6 * p["width"] * p["depth"]

    def constraints(p):
        area, width, depth = areas[p["bars"]], p["width"], p["depth"]
        return stacked(width / depth - 4, 180 + 7.375 * area**2 / depth - area * width)

    space = {"bars": rcga.Choice(areas.tolist()), "width": rcga.Integer(28, 40), "depth": (5, 10)}
    return 359.208, {"objective": cost, "bounds": space, "constraints": constraints}


def blend():
    """Our own: four shares that add up to 1, where a supplier and a count change the prices."""
    prices = torch.tensor([[3, 1, 4, 2], [2, 2, 2, 3], [1, 5, 1, 1], [4, 4, 1, 2], [1, 1, 1, 1]])

    def cost(p):
        return (prices[p["supplier"]] * p["shares"] ** 2).sum(-1) + (p["stages"] - 3) ** 2 / 10

    space = {"shares": rcga.Real(0, 1, shape=4), "supplier": rcga.Choice(range(5))}
    space["stages"] = rcga.Integer(1, 10)
    arguments = {
        "objective": cost,
        "bounds": space,
        "equalities": lambda p: p["shares"].sum(-1) - 1,
    }
    return 0.25, arguments


def shares_reached(design, budget, seed):
    """Return the share of the targets for each run."""
    least, arguments = design()
    options = {"runs": RUNS, "seed": seed, "dtype": torch.float64, "progress": False}
    result = rcga.minimize(**arguments, algorithm="auto", max_evaluations=budget, **options)
    errors = np.where(result.feasible, result.run_fun / least - 1, np.inf)
    return (errors[:, None] <= TARGETS).mean(1)


DESIGNS = (pressure_vessel, concrete_beam, blend)

if __name__ == "__main__":
    print_row("design", *map(str, BUDGETS), header=True)
    for design in DESIGNS:
        shares = [shares_reached(design, budget, seed=0).mean() for budget in BUDGETS]
        print_row(design.__name__, *(f"{share:.2f}" for share in shares))
