"""The standard test systems, which ship by name."""

from pathlib import Path
from typing import NamedTuple

_DATA = Path(__file__).parent / "data"


class StandardSystem(NamedTuple):
    path: Path
    demand: float
    """The usual demand in MW."""
    best_known: dict[float, float]
    """The least published cost in $/h by demand. It is reported, and never guides a search."""


STANDARD_SYSTEMS = {
    # Walters & Sheblé 1993
    "units3": StandardSystem(_DATA / "units3.csv", 850, {850: 8234.0717}),
    # Gaing 2003: with losses, ramp limits and prohibited zones
    "system6": StandardSystem(_DATA / "system6.json", 1263, {1263: 15449.8995}),
    "system15": StandardSystem(_DATA / "system15.json", 2630, {2630: 32704.4501}),
    # Sinha, Chakrabarti & Chattopadhyay 2003
    "units13": StandardSystem(_DATA / "units13.csv", 1800, {1800: 17963.8292, 2520: 24169.9177}),
    "units40": StandardSystem(_DATA / "units40.csv", 10500, {10500: 121412.5355}),
}
