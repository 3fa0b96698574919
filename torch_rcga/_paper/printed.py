"""The values that Ling & Leung print.

Two misprints are corrected: the scale of f18 in Table V, and the signs of Table VII. Table III's
−12596.2 for f18, which lies below the global minimum, is kept as printed.
"""

import csv
import functools
from importlib.resources import files

Cell = tuple[str, str, str, str]  # table, problem, setting, variant
FIGURES = ("mean", "best", "std", "worst", "t")


def _rows(name: str) -> list[dict[str, str]]:
    return list(csv.DictReader((files(__package__) / name).read_text().splitlines()))


@functools.cache
def cells() -> dict[Cell, dict[str, float]]:
    """Return the figures that the paper gives for each cell of its tables."""
    return {
        (row["table"], row["problem"], row["setting"], row["variant"]): {
            name: float(row[name]) for name in FIGURES if row[name]
        }
        for row in _rows("printed.csv")
    }


def dispatch(variant: str) -> tuple[list[float], float]:
    """Return a column of Table XI: the 40 outputs in MW, and their printed cost."""
    *power, cost = (float(row[variant]) for row in _rows("printed_dispatch.csv"))
    return power, cost
