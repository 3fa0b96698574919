"""Plots of one result, or of several by name."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np

from torch_rcga._analysis.comparison import check_named
from torch_rcga._analysis.result import Result
from torch_rcga._core.checks import optional_module, real_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWN_GENERATIONS = 2000
_LOG_FROM_RATIO = 100


def _named(results: Result | Mapping[str, Result]) -> dict[str, Result]:
    named = {"": results} if isinstance(results, Result) else results
    check_named(named)
    # Matplotlib reads text between dollar signs as a formula.
    return {str(name).replace("$", r"\$"): result for name, result in named.items()}


def _axes(ax: "Axes | None") -> "Axes":
    return (
        optional_module("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
        if ax is None
        else ax
    )


def _shown(values: np.ndarray, optimum: float | None) -> np.ndarray:
    return values if optimum is None else abs(values - optimum)


def _scale(ax: "Axes", values: list[np.ndarray], what: str, optimum: float | None) -> None:
    """Label the y axis, and make it logarithmic if the values span orders of magnitude."""
    ax.set_ylabel(what if optimum is None else f"distance of the {what} from the optimum")
    ax.grid(alpha=0.25)
    drawn = np.concatenate([part.ravel() for part in values])
    drawn = drawn[np.isfinite(drawn)]
    positive = drawn[drawn > 0]
    if len(positive) and drawn.min() >= 0 and positive.max() > _LOG_FROM_RATIO * positive.min():
        if drawn.min() > 0:
            ax.set_yscale("log")
        else:  # exact zeros get a place at the foot of the axis
            floor = 10 ** np.floor(np.log10(max(positive.min(), 1e-200)))
            decades = np.log10(positive.max() / floor)
            ax.set_yscale("symlog", linthresh=floor, linscale=max(1, decades / 10))
            ax.locator_params(axis="y", numticks=8)
            ax.set_ylim(-0.3 * floor, positive.max() * 10 ** (decades / 20))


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
    if against not in ("generations", "evaluations"):
        raise ValueError(f'against must be "generations" or "evaluations", got {against!r}.')
    if line not in ("median", "mean"):
        raise ValueError(f'line must be "median" or "mean", got {line!r}.')
    half = real_number("band", band, "[0, 1]") / 2
    ax, drawn, lines = _axes(ax), [], []
    for result in named.values():
        count = result.history.shape[1]
        at = np.linspace(0, count - 1, min(count, _MOST_DRAWN_GENERATIONS)).round().astype(int)
        x = at if against == "generations" else result._history_evaluations.cpu().numpy()[at]
        history = _shown(result.history.cpu().numpy()[:, at].astype(float), optimum)
        with np.errstate(invalid="ignore"):  # runs that have seen no finite value yet leave gaps
            centre = np.median(history, axis=0) if line == "median" else history.mean(axis=0)
        low, high = np.quantile(history, [0.5 - half, 0.5 + half], axis=0, method="nearest")
        lines += ax.plot(x, centre, marker="o" if count == 1 else None)
        ax.fill_between(x, low, high, color=lines[-1].get_color(), alpha=0.2, linewidth=0)
        drawn += [centre, low, high]
    ax.set_xlabel("generation" if against == "generations" else "evaluations in a run")
    ticker = optional_module("matplotlib.ticker", "plot")
    if isinstance(ax.xaxis.get_major_locator(), ticker.AutoLocator):  # not the caller's own ticks
        ax.locator_params(axis="x", nbins=6, integer=True)  # six-digit counts would run together
    _scale(ax, drawn, "best value", optimum)
    if not isinstance(results, Result):
        for drawn_line, name in zip(lines, named, strict=True):
            drawn_line.set_label(name)
        ax.legend(lines, list(named))
    return ax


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
    ax, samples = _axes(ax), [_shown(result._values(), optimum) for result in named.values()]
    ax.boxplot(samples, showfliers=False, widths=0.5, medianprops={"color": "black"})
    for place, sample in enumerate(samples, start=1):
        offsets = (np.arange(len(sample)) * 0.618 + 0.5) % 1 - 0.5  # spread evenly, not at random
        ax.plot(place + 0.36 * offsets, sample, "o", markersize=4, alpha=0.5)
    ax.set_xticks(range(1, len(named) + 1), list(named))
    _scale(ax, samples, "final value", optimum)
    return ax
