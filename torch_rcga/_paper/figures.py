"""The counterparts of Figures 2 to 15, and figures for the two added tables."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import torch

from torch_rcga._analysis.plots import plot_convergence
from torch_rcga._core.checks import optional_module
from torch_rcga._core.context import Context
from torch_rcga._operators.abx import ABX
from torch_rcga._operators.wavelet import dilation, morlet
from torch_rcga._paper.experiments import ZETAS
from torch_rcga._paper.findings import Case, Tables

_CONVERGENCE = {
    "I": ["6"],
    "II": ["7"],
    "III": ["8"],
    "IV": ["9", "10"],
    "VI": ["11"],
    "VII": ["12"],
    "VIII": ["13"],
    "X": ["14"],
    "XII": ["15"],
    "equal": ["equal"],
    "shifted": ["shifted"],
}


class Picture(NamedTuple):
    name: str
    table: str | None  # None for those that show the operators
    caption: str
    figure: Any


def _figure(width: float, height: float) -> Any:
    return optional_module("matplotlib.figure", "plot").Figure(
        (width, height), layout="constrained"
    )


def _candidates() -> Any:
    weights = [0.0, 0.25, 0.5, 0.75, 1.0]
    context = Context.example([(0, 10)], runs=len(weights))
    parent = torch.ones(len(weights), 1, 1)
    children = ABX(w_a=weights, w_b=weights)(parent, 4 * parent, context)
    figure = _figure(5, 3.2)
    ax = figure.subplots()
    for position in (1, 4):
        ax.axvline(position, color="black", linewidth=1, label="parents" if position == 1 else None)
    for number, (child, marker) in enumerate(zip(children, "os^v", strict=True), start=1):
        ax.plot(child.flatten(), weights, marker, label=f"({number})")
    ax.set(xlabel="gene", ylabel="$w_a = w_b$", yticks=weights)
    figure.legend(loc="outside upper center", ncols=5, frameon=False, columnspacing=1)
    return figure


def _curves(x: torch.Tensor, curves: dict[str, torch.Tensor], **labels: str) -> Any:
    figure = _figure(5, 3.2)
    ax = figure.subplots()
    for name, y in curves.items():
        ax.plot(x, y, label=name)
    ax.set(**labels)
    ax.grid(alpha=0.25)
    if len(curves) > 1:
        ax.legend(fontsize="small")
    return figure


def _operators() -> Iterator[Picture]:
    yield Picture("2", None, "ABX's four candidates for parents 1 and 4 on [0, 10]", _candidates())
    x = torch.linspace(-4, 4, 800)
    yield Picture(
        "3", None, "The Morlet wavelet", _curves(x, {"": morlet(x)}, xlabel="x", ylabel="ψ(x)")
    )
    x = torch.linspace(-40, 40, 4000)
    dilated = {f"a = {a}": morlet(x / a) / math.sqrt(a) for a in (1, 4, 16)}
    figure = _curves(x, dilated, xlabel="x", ylabel=r"$\psi_{a,0}(x)$")
    yield Picture("4", None, "The wavelet at three dilations", figure)
    x, g = torch.linspace(0, 1, 500), torch.tensor(10_000.0)
    growth = {f"ζ = {zeta:g}": dilation(x, torch.tensor(zeta), g) for zeta in ZETAS}
    figure = _curves(x, growth, xlabel="τ/T", ylabel="a", yscale="log")
    yield Picture("5", None, "How ζ shapes the growth of the dilation", figure)


def _convergence(cases: list[Case]) -> Any:
    columns = {1: 1, 4: 4}.get(len(cases), 3)
    rows = math.ceil(len(cases) / columns)
    figure = _figure(12, 2.7 * rows + 0.6) if columns > 1 else _figure(7, 4)
    for place, case in enumerate(cases, start=1):
        ax = figure.add_subplot(rows, columns, place)
        plot_convergence(
            case.results,
            ax,
            against="evaluations" if case.table == "equal" else "generations",
            line="mean",
            optimum=case.optimum,
        )
        ax.get_legend().remove()
        ax.set(title=case.label, ylabel="")
    figure.supylabel("distance from the optimum", fontsize="medium")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def pictures(tables: Tables) -> Iterator[Picture]:
    yield from _operators()
    for table, cases in tables.items():
        names = _CONVERGENCE.get(table, [])
        for part, name in enumerate(names):
            shown = cases[part * len(cases) // len(names) : (part + 1) * len(cases) // len(names)]
            caption = "Mean best value so far, with the band between the quartiles of the runs"
            yield Picture(name, table, caption, _convergence(shown))
