"""Drawing values with Matplotlib."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from torch import Tensor

from torch_rcga._core.checks import optional_module, real_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWN_GENERATIONS = 2000
_LOG_FROM_RATIO = 100


def as_plain_text(text: str) -> str:
    """Keep Matplotlib from reading what is between dollar signs as a formula."""
    return text.replace("$", r"\$")


def axes_or_new(ax: "Axes | None", projection: str | None = None) -> "Axes":
    if ax is None:
        pyplot = optional_module("matplotlib.pyplot", "plot")
        _, ax = pyplot.subplots(layout="constrained", subplot_kw={"projection": projection})
    assert ax is not None
    return ax


def values_to_draw(values: np.ndarray, optimum: float | None) -> np.ndarray:
    return values if optimum is None else abs(values - optimum)


def label_and_scale(ax: "Axes", values: list[np.ndarray], what: str, optimum: float | None) -> None:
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


def draw_convergence(
    curves: Sequence[tuple[Tensor, Tensor]],
    names: list[str] | None,
    ax: "Axes | None",
    against: str = "generations",
    line: str = "median",
    band: float = 0.5,
    optimum: float | None = None,
) -> "Axes":
    """Draw histories `(runs, n)` with their evaluations `(n,)`, as `plot_convergence` says."""
    if against not in ("generations", "evaluations"):
        raise ValueError(f'against must be "generations" or "evaluations", got {against!r}.')
    if line not in ("median", "mean"):
        raise ValueError(f'line must be "median" or "mean", got {line!r}.')
    half = real_number("band", band, "[0, 1]") / 2
    ax = axes_or_new(ax)
    drawn, lines = [], []
    for history, evaluations in curves:
        count = history.shape[1]
        at = np.linspace(0, count - 1, min(count, _MOST_DRAWN_GENERATIONS)).round().astype(int)
        x = at if against == "generations" else evaluations.cpu().numpy()[at]
        values = values_to_draw(history.cpu().numpy()[:, at].astype(float), optimum)
        with np.errstate(invalid="ignore"):  # runs that have seen no finite value yet leave gaps
            centre = np.median(values, axis=0) if line == "median" else values.mean(axis=0)
        low, high = np.quantile(values, [0.5 - half, 0.5 + half], axis=0, method="nearest")
        lines += ax.plot(x, centre, marker="o" if count == 1 else None)
        ax.fill_between(x, low, high, color=lines[-1].get_color(), alpha=0.2, linewidth=0)
        drawn += [centre, low, high]
    ax.set_xlabel("generation" if against == "generations" else "evaluations in a run")
    ticker = optional_module("matplotlib.ticker", "plot")
    if isinstance(ax.xaxis.get_major_locator(), ticker.AutoLocator):  # not the caller's own ticks
        ax.locator_params(axis="x", nbins=6, integer=True)  # six-digit counts would run together
    label_and_scale(ax, drawn, "best value", optimum)
    if names is not None:
        for drawn_line, name in zip(lines, names, strict=True):
            drawn_line.set_label(name)
        ax.legend(lines, names)
    return ax
