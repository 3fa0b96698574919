"""A dispatch as a picture."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from problems.dispatch._extras import optional
from problems.dispatch._fleet import Fleet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 40
_LONGEST_LABEL = 18


def plot_outputs(fleet: Fleet, power: np.ndarray, title: str, ax: "Axes | None") -> "Axes":
    """Mark the outputs `(units,)` on a bar for each unit that spans its limits."""
    count = len(fleet.units)
    if ax is None:
        pyplot = optional("matplotlib.pyplot", "plot", "Plotting")
        width = min(max(6.4, 0.25 * count), 11)
        _, ax = pyplot.subplots(figsize=(width, 4), layout="constrained")
    allowed, zones, ramped = [], [], []
    for at, unit in enumerate(fleet.units):
        segments = unit.segments()
        allowed += [(at, *segment) for segment in segments]
        zones += [(at, left[1], right[0]) for left, right in pairwise(segments)]
        ramped += [(at, unit.p_min, segments[0][0]), (at, segments[-1][1], unit.p_max)]
    for label, color, spans in (
        ("allowed", "#9ecae1", allowed),
        ("prohibited zone", "#e6855a", zones),
        ("out of reach", "#e3e3e3", ramped),
    ):
        if wide := [span for span in spans if span[1] < span[2]]:
            places, starts, ends = np.array(wide).T
            ax.bar(places, ends - starts, 0.7, starts, color=color, label=label)
    size = 6 if count <= _MOST_LABELS else 2
    ax.plot(power, "o", color="#08306b", markersize=size, label="output")

    ticks = range(0, count, -(-count // _MOST_LABELS))
    names = [fleet.units[at].name[:_LONGEST_LABEL] for at in ticks]
    crowded = (max(map(len, names)) + 1) * len(names) > 60
    ax.set_xticks(ticks, names, rotation=90 * crowded, parse_math=False)
    ax.set(xlabel="unit", ylabel="MW", xlim=(-0.8, count - 0.2))
    ax.set_ylim(bottom=min(0, fleet.column("p_min").min()))
    ax.set_title(title, parse_math=False)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax
