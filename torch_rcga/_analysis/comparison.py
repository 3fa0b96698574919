"""Statistics that compare results."""

import csv
import io
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from torch_rcga._analysis import trade_offs
from torch_rcga._analysis.front import Front
from torch_rcga._analysis.result import Result
from torch_rcga._core.archive import PathLike
from torch_rcga._core.checks import optional_module

if TYPE_CHECKING:
    import pandas

_FIGURES = ("runs", "feasible", "mean", "best", "worst", "std", "evaluations")
_TESTS = ("t", "p_t", "p_rank", "p_holm")


def has_fronts(results: Any) -> bool:
    return isinstance(results, Mapping) and any(isinstance(r, Front) for r in results.values())


def check_named(results: Any) -> None:
    """Refuse anything but a dict of results that all minimise or all maximise."""
    if not isinstance(results, Mapping) or not all(isinstance(r, Result) for r in results.values()):
        raise TypeError('Give the results by name, as in {"ABX": first, "BLX": second}.')
    if not results:
        raise ValueError("There are no results; give at least one.")
    if len({result.maximize for result in results.values()}) > 1:
        raise ValueError("Some results minimise and some maximise; compare one kind at a time.")


def welch(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """Return Welch's t, negative if `first` has the lower mean, and its two-sided p-value."""
    if min(len(first), len(second)) < 2:
        return math.nan, math.nan
    if np.ptp(first) == np.ptp(second) == 0:
        gap = first[0] - second[0]
        return (0.0, 1.0) if gap == 0 else (math.copysign(math.inf, gap), 0.0)
    # t does not depend on origin or scale, and the squares of costs such as 1e-200 underflow.
    both = np.concatenate([first, second])
    first, second = ((sample - both.min()) / np.ptp(both) for sample in (first, second))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Precision loss")  # one of the samples is constant
        test = optional_module("scipy.stats", "stats").ttest_ind(first, second, equal_var=False)
    return float(test.statistic), float(test.pvalue)


def rank_test(first: Result, second: Result) -> float:
    """Return the two-sided Mann-Whitney p-value over all runs; infeasible ones rank last."""
    stats = optional_module("scipy.stats", "stats")
    # Each run is a row (violation, cost), and `unique` numbers the rows in their sorted order.
    keys = [np.stack([r.violation.tolist(), r.run_fun.tolist()], axis=1) for r in (first, second)]
    sense = [1, -1 if first.maximize else 1]
    ranks = np.unique(np.concatenate(keys) * sense, axis=0, return_inverse=True)[1].ravel()
    if not ranks.any():
        return 1.0
    return float(stats.mannwhitneyu(*np.split(ranks, [len(keys[0])])).pvalue)


def holm(p_values: list[float]) -> list[float]:
    """Return p-values adjusted by Holm's step-down method, which SciPy does not have."""
    order = np.argsort(p_values)
    scaled = np.asarray(p_values)[order] * np.arange(len(order), 0, -1)
    return np.maximum.accumulate(scaled).clip(max=1)[np.argsort(order)].tolist()


def compare(
    results: Mapping[str, Result] | Mapping[str, Front],
    *,
    baseline: str | None = None,
    reference: Sequence[float] | Mapping[str, float] | None = None,
) -> "Comparison":
    """Summarise named results, and test each against the `baseline`, by default the first.

    The value of a `Front`'s run is its hypervolume, so more is better. All are measured from one
    `reference`, as in `Front.hypervolume`; by default it lies beyond the points of all the fronts.
    """
    if has_fronts(results):
        return _compare_fronts(results, baseline, reference)
    check_named(results)
    if reference is not None:
        raise ValueError("reference is for the hypervolumes of fronts; leave it out.")
    return Comparison(*_table(results, baseline))


def _compare_fronts(
    fronts: Mapping[str, Any], baseline: str | None, reference: Any
) -> "Comparison":
    if not all(isinstance(front, Front) for front in fronts.values()):
        raise TypeError("Some results are fronts and some are not; compare one kind at a time.")
    objectives, *others = (front._objectives for front in fronts.values())
    for other in others:
        if other != objectives:
            raise ValueError(
                f"Fronts can be compared only if they have the same directions, in the same order; "
                f"got {objectives.directions} and {other.directions}."
            )
    costs = {name: front._feasible_costs() for name, front in fronts.items()}
    of_all_runs = [run for runs in costs.values() for run in runs]
    corner = trade_offs.reference_costs(reference, of_all_runs, objectives)
    results = {
        name: _as_result(front, trade_offs.hypervolumes(costs[name], corner))
        for name, front in fronts.items()
    }
    in_user_signs = (corner * objectives.signs).tolist()
    return Comparison(
        *_table(results, baseline), dict(zip(objectives.names, in_user_signs, strict=True))
    )


def _as_result(front: Front, hypervolumes: np.ndarray) -> Result:
    """Return a result without points, of runs that have maximised their hypervolumes."""
    values = torch.from_numpy(hypervolumes)
    return Result(
        run_x=values.new_empty(len(values), 0),
        run_fun=values,
        history=values[:, None],
        evaluations=front.evaluations.cpu(),
        violation=front.violation.cpu(),
        runs=front.runs.cpu(),
        seed=front.seed,
        maximize=True,
        _status=front._status.cpu(),
        _history_evaluations=front.evaluations.cpu().amax(0, keepdim=True),
    )


def _table(
    results: Mapping[str, Any], baseline: str | None
) -> tuple[dict[str, dict[str, float]], str]:
    """Return the rows of a `Comparison` of `Result`s, and the name of its baseline."""
    optional_module("scipy.stats", "stats")
    baseline = next(iter(results)) if baseline is None else baseline
    if baseline not in results:
        raise ValueError(f"baseline must be one of {list(results)}, got {baseline!r}.")
    rows = {}
    for name, result in results.items():
        summary = result.summary()
        rows[name] = {key: summary[key] for key in _FIGURES} | dict.fromkeys(_TESTS, math.nan)
    others = [name for name in results if name != baseline]
    p_ranks = [rank_test(results[name], results[baseline]) for name in others]
    for name, p_rank, p_holm in zip(others, p_ranks, holm(p_ranks), strict=True):
        t, p_t = welch(results[name]._values(), results[baseline]._values())
        rows[name].update(t=t, p_t=p_t, p_rank=p_rank, p_holm=p_holm)
    return rows, baseline


class Comparison:
    """A table with a row for each result; `comparison["name"]["mean"]` reads a cell.

    `mean`, `best`, `worst` and `std` cover the `feasible` ones of the `runs`, and `evaluations` is
    the mean for a run. `t` is Welch's statistic for this mean minus the baseline's, and `p_t` its
    p-value. `p_rank` is the Mann-Whitney p-value, and `p_holm` is that after Holm's correction.
    All tests are two-sided; a cell without a value is NaN.

    For fronts the figures are of hypervolumes, and `reference` is their reference point by the
    objectives' names. Otherwise it is None.
    """

    reference: dict[str, float] | None = None  # pickles of earlier releases lack it

    def __init__(
        self,
        rows: dict[str, dict[str, float]],
        baseline: str,
        reference: dict[str, float] | None = None,
    ):
        self._rows, self.baseline, self.reference = rows, baseline, reference

    def __getitem__(self, name: str) -> dict[str, float]:
        return dict(self._rows[name])

    def to_csv(self, path: PathLike | None = None) -> str:
        """Return the table as CSV at full precision, and write it to `path` if given."""
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(["name", *_FIGURES, *_TESTS])
        for name, row in self._rows.items():
            # A spreadsheet would run a name that starts like a formula.
            label = re.sub(r"^(?=\s*[=+\-@]|[\t\r])", "'", str(name))
            writer.writerow([label, *("" if math.isnan(x) else x for x in row.values())])
        if path is not None:
            Path(path).write_text(text.getvalue(), encoding="utf-8", newline="")
        return text.getvalue()

    def to_markdown(self, path: PathLike | None = None) -> str:
        """Return the table as Markdown, and write it to `path` if given."""
        header, *body = self._cells()
        for row in body:
            row[0] = escape(re.sub(r"([\\`*_\[\]|$~])", r"\\\1", row[0]), quote=False)
        rule = ["---"] + ["---:"] * (len(header) - 1)
        text = "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *body))
        if path is not None:
            Path(path).write_text(text, encoding="utf-8")
        return text

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the table as a frame indexed by name."""
        frame = optional_module("pandas", "frames").DataFrame.from_dict(self._rows, orient="index")
        return frame.rename_axis("name")

    def _cells(self) -> list[list[str]]:
        def cell(column: str, value: float) -> str:
            if math.isnan(value):
                return ""
            if column in ("runs", "feasible", "evaluations"):
                return f"{value:,.0f}"
            return f"{value:.3g}" if column in (*_TESTS, "std") else f"{value:.7g}"

        all_feasible = all(row["feasible"] == row["runs"] for row in self._rows.values())
        columns = [c for c in (*_FIGURES, *_TESTS) if c != "feasible" or not all_feasible]
        return [["name", *columns]] + [
            [" ".join(str(name).split()), *(cell(column, row[column]) for column in columns)]
            for name, row in self._rows.items()
        ]

    def _legend(self) -> str:
        tests = (
            f"Against {self.baseline}: Welch's t and its p; the Mann-Whitney p, "
            "before and after Holm's correction."
        )
        if self.reference is None:
            return tests
        if any(map(math.isnan, self.reference.values())):
            return f"No front has a feasible point, so there are no hypervolumes.\n{tests}"
        point = ", ".join(f"{name} = {value:.6g}" for name, value in self.reference.items())
        return f"Hypervolumes from {point}; more is better.\n{tests}"

    def __repr__(self) -> str:
        cells = self._cells()
        first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        lines = [
            "  ".join([name.ljust(first), *map(str.rjust, figures, widths)]).rstrip()
            for name, *figures in cells
        ]
        return "\n".join([*lines, self._legend()])

    def _repr_html_(self) -> str:
        header, *body = self._cells()
        head = "".join(f"<th>{column}</th>" for column in header)
        rows = "".join(
            f"<tr><th>{escape(name)}</th>{''.join(f'<td>{x}</td>' for x in figures)}</tr>"
            for name, *figures in body
        )
        return (
            '<div class="tex2jax_ignore mathjax_ignore"><table style="white-space:nowrap">'
            f"<thead><tr>{head}</tr></thead>"
            f"<tbody>{rows}</tbody></table><p><small>{escape(self._legend())}</small></p></div>"
        )
