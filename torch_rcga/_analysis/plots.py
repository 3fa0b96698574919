"""Plots of one result, or of several by name."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np

from torch_rcga._analysis.comparison import check_named, has_fronts
from torch_rcga._analysis.drawing import (
    as_plain_text,
    axes_or_new,
    draw_convergence,
    label_and_scale,
    values_to_draw,
)
from torch_rcga._analysis.front import Front
from torch_rcga._analysis.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _named(results: Result | Mapping[str, Result]) -> dict[str, Result]:
    named = {"": results} if isinstance(results, Result | Front) else results
    if has_fronts(named):
        raise TypeError("This plot is for one objective. Use front.plot(), or rcga.compare.")
    check_named(named)
    return {as_plain_text(str(name)): result for name, result in named.items()}


def plot_convergence(
    results: Result | Mapping[str, Result],
    ax: "Axes | None" = None,
    *,
    against: Literal["generations", "evaluations"] = "generations",
    line: Literal["median", "mean"] = "median",
    band: float = 0.5,
    optimum: float | None = None,
) -> "Axes":
    """Draw the best value so far, as a line with a band over the runs, and return the axes.

    Args:
        band: The share of the runs inside the band: 0.5 for the quartiles, 1 for all.
        optimum: If given, draw the distance from this value.
    """
    named = _named(results)
    curves = [(result.history, result._history_evaluations) for result in named.values()]
    names = None if isinstance(results, Result) else list(named)
    return draw_convergence(curves, names, ax, against, line, band, optimum)


def plot_spread(
    results: Result | Mapping[str, Result],
    ax: "Axes | None" = None,
    *,
    optimum: float | None = None,
) -> "Axes":
    """Draw the feasible runs' final values, as dots over a box plot, and return the axes.

    Args:
        optimum: If given, draw the distance from this value.
    """
    named = _named(results)
    ax = axes_or_new(ax)
    samples = [values_to_draw(result._values(), optimum) for result in named.values()]
    ax.boxplot(samples, showfliers=False, widths=0.5, medianprops={"color": "black"})
    for place, sample in enumerate(samples, start=1):
        offsets = (np.arange(len(sample)) * 0.618 + 0.5) % 1 - 0.5  # spread evenly, not at random
        ax.plot(place + 0.36 * offsets, sample, "o", markersize=4, alpha=0.5)
    ax.set_xticks(range(1, len(named) + 1), list(named))
    label_and_scale(ax, samples, "final value", optimum)
    return ax
