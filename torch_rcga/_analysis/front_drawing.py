"""Drawing a front with Matplotlib."""

from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from torch_rcga._analysis.drawing import as_plain_text, axes_or_new
from torch_rcga._analysis.thinning import as_shares
from torch_rcga._core.objectives import Objectives

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INCHES_PER_PARALLEL_AXIS = 1.1
_CHARACTERS_PER_LINE = 13  # of an axis's name


def draw_front(
    fun: np.ndarray,
    objectives: Objectives,
    feasible: bool,
    ax: "Axes | None",
    style: dict[str, Any],
) -> "Axes":
    """Draw the objectives `fun` `(k, m)`, as `Front.plot` says."""
    has_own_figure = ax is None
    ax = axes_or_new(ax, projection="3d" if objectives.count == 3 else None)
    if objectives.count <= 3:
        _draw_points(ax, fun, objectives, style)
    else:
        _draw_parallel_coordinates(ax, fun, objectives, style)
        if has_own_figure:
            figure: Any = ax.figure
            wanted = _INCHES_PER_PARALLEL_AXIS * objectives.count
            figure.set_figwidth(max(figure.get_figwidth(), wanted))
    if not feasible:
        ax.set_title("No point is feasible")
    return ax


def _draw_points(ax: Any, fun: np.ndarray, objectives: Objectives, style: dict[str, Any]) -> None:
    labels, style = [as_plain_text(label) for label in objectives.labels], {"s": 16, **style}
    if objectives.count == 2:
        ax.scatter(*fun.T, **style)
    elif ax.name == "3d":
        ax.scatter(*fun.T, **style)
        ax.set_zlabel(labels[2])
        # From the best corner or the worst, whichever is above, so as not to see the front edge-on.
        x, y = objectives.signs[:2] * objectives.signs[2]
        ax.view_init(elev=25, azim=np.degrees(np.arctan2(y, x)))
        ax.set_box_aspect(None, zoom=0.88)  # room for the labels
        ax.locator_params(nbins=5)
    else:  # the caller's axes are flat, so the third objective is the colour
        style = {name: value for name, value in style.items() if name not in ("c", "color")}
        points = ax.scatter(*fun.T[:2], c=fun[:, 2], **style)
        ax.figure.colorbar(points, ax=ax, label=labels[2])
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.grid(alpha=0.25)


def _draw_parallel_coordinates(
    ax: "Axes", fun: np.ndarray, objectives: Objectives, style: dict[str, Any]
) -> None:
    """Draw a line for each point, across an axis for each objective with its best value on top."""
    places = np.arange(objectives.count)
    labels = [fill(label, _CHARACTERS_PER_LINE) for label in objectives.labels]
    ax.set_xticks(places, [as_plain_text(label) for label in labels])
    ax.set_yticks([0, 1], ["best", "worst"])
    ax.set(xlim=(-0.4, objectives.count - 0.6), ylim=(1.1, -0.1))
    ax.vlines(places, 0, 1, color="black", linewidth=0.8)
    if not len(fun):
        return

    costs = fun.astype(np.float64) * objectives.signs
    style = {"color": "C0", "alpha": 0.4, "linewidth": 1, **style}
    for line in ax.plot(places, as_shares(costs).T, **style)[1:]:  # one entry in a legend
        line.set_label("_nolegend_")
    bests, worsts = costs.min(0) * objectives.signs, costs.max(0) * objectives.signs
    for place, (best, worst) in enumerate(zip(bests, worsts, strict=True)):
        ax.text(place, -0.02, f"{best:.4g}", va="bottom", ha="center", size="small")
        ax.text(place, 1.02, f"{worst:.4g}", va="top", ha="center", size="small")
