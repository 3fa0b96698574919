"""What a search found."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from torch_rcga._analysis import display
from torch_rcga._analysis.drawing import draw_convergence
from torch_rcga._analysis.notes import Evidence, RunResults, all_notes, likely_mistakes
from torch_rcga._core import archive, status, tables
from torch_rcga._core.abbreviation import abbreviated
from torch_rcga._core.runs import selected_rows
from torch_rcga._core.score import best_run
from torch_rcga._space import saving
from torch_rcga._space.parse import parse_space
from torch_rcga._space.space import Space
from torch_rcga._version import VERSION, VERSION_BEFORE_RECORDING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMAT_VERSION = 2
_SHOWN_VARIABLES = 6
_SHOWN_NAMES = 30
_PER_RUN = ("run_x", "run_fun", "history", "evaluations", "violation", "runs", "_status")
_SAVED_TENSORS = (*_PER_RUN, "_history_evaluations")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The outcome of every run, on the device of the search.

    Attributes:
        run_x: `(runs, vars)`, the best point that each run evaluated. Named variables are in the
            order of their dict and in the user's units, and a `Choice` is its option's position.
        run_fun: `(runs,)`, the objective there; +inf (−inf if maximising) if none was finite.
        history: `(runs, generations + 1)`, `run_fun` after each generation.
        evaluations: `(runs,)`, the points that each run evaluated until it stopped.
        violation: `(runs,)`, by how much `run_x` breaks the constraints in all.
        runs: `(runs,)`, the run numbers; pass one as `runs=[number]` with `seed` to replay it.
        seed: The seed, given or drawn.
        maximize: Whether larger values were better.
        version: The version of torch-rcga that made the search.
    """

    run_x: Tensor
    run_fun: Tensor
    history: Tensor
    evaluations: Tensor
    violation: Tensor
    runs: Tensor
    seed: int
    maximize: bool
    version: str = VERSION
    _status: Tensor
    _history_evaluations: Tensor  # (generations + 1,), spent by a run that has not stopped
    _evidence: dict[str, Tensor] = field(default_factory=dict)  # the fields of `notes.Evidence`
    _space: Space | None = None

    @property
    def x(self) -> Tensor:
        """`(vars,)`, the best point of all runs; a feasible one if there is any."""
        return self.run_x[self._best_row]

    @property
    def params(self) -> dict[str, Any] | None:
        """`x` as a dict of the named variables, as a scalar objective gets it.

        It is None if they have no names, or if no point was evaluated. `result[3].params` is that
        of one run.
        """
        if self._space is None or self.x.isnan().any():
            return None
        return self._space.params(_array(self.x))

    @property
    def fun(self) -> float:
        """The objective at `x`."""
        return self.run_fun[self._best_row].item()

    @property
    def feasible(self) -> Tensor:
        """`(runs,)`, whether `run_x` meets every constraint and has a finite value."""
        return self.violation == 0

    @cached_property
    def status(self) -> tuple[str, ...]:
        """Why each run ended.

        "generations", "max_evaluations", "target", "patience", "max_seconds" and "callback" name
        the argument. "exhausted" means that the run has had every point there is. The others are
        "no finite cost", "interrupted", "running" and "not started".
        """
        return tuple(map(status.label, self._status.tolist(), self.run_fun.isfinite().tolist()))

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Reasons to doubt this result, each with its remedy; none after a healthy search."""
        if not self._evidence or self.run_fun.is_meta:
            return ()
        generations = torch.searchsorted(self._history_evaluations, self.evaluations.contiguous())
        results = RunResults(
            x=_array(self.run_x),
            costs=_array(-self.history if self.maximize else self.history).astype(np.float64),
            generations=_array(generations.clamp(max=self.history.shape[1] - 1)),
            evaluations=_array(self.evaluations),
            violation=_array(self.violation),
            status=_array(self._status),
            best_row=self._best_row,
        )
        return tuple(all_notes(_evidence_of(self), results))

    def __getitem__(self, rows: int | slice | Sequence[int] | Tensor) -> "Result":
        """Return the result of some runs, by position or mask: `result[:50]` of a sweep."""
        positions = selected_rows(self.runs, rows)
        columns = {name: getattr(self, name)[positions] for name in _PER_RUN}
        evidence = {name: value[positions] for name, value in self._evidence.items()}
        return replace(self, _evidence=evidence, **columns)

    @cached_property
    def _best_row(self) -> int:
        return best_run(-self.run_fun if self.maximize else self.run_fun, self.violation)

    def _values(self) -> np.ndarray:
        """Return the feasible runs' final values: an infeasible point's value says nothing."""
        return self.run_fun[self.feasible].cpu().double().numpy()

    def summary(self) -> dict[str, float]:
        """Return `mean`, `median`, `best`, `worst` and `std` (n − 1) over the feasible runs.

        With them come the counts `runs` and `feasible`, and the mean `evaluations` of a run.
        """
        values = self._values()
        figures = dict.fromkeys(("mean", "median", "best", "worst", "std"), math.nan)
        if len(values):
            best, worst = sorted((values.min(), values.max()), reverse=self.maximize)
            figures.update(mean=values.mean(), median=np.median(values), best=best, worst=worst)
        if len(values) > 1:
            figures["std"] = 0.0 if best == worst else values.std(ddof=1)
        return {name: float(value) for name, value in figures.items()} | {
            "runs": len(self.runs),
            "feasible": len(values),
            "evaluations": self.evaluations.cpu().double().mean().item(),
        }

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the convergence with a band over the runs; options as for `plot_convergence`."""
        return draw_convergence([(self.history, self._history_evaluations)], None, ax, **options)

    def save(self, path: archive.PathLike) -> None:
        """Write the result to `path`, a NumPy .npz file whatever its name, atomically.

        An option of a `Choice` that JSON cannot hold is saved as its label.
        """
        header = {
            "torch_rcga_version": self.version,
            "seed": self.seed,
            "maximize": self.maximize,
            "notes": self.notes,
            "variables": self._space and saving.to_json(self._space),
        }
        tensors = {name.lstrip("_"): getattr(self, name) for name in _SAVED_TENSORS}
        tensors |= tables.prefixed("evidence.", self._evidence)
        archive.write(path, "result", _FORMAT_VERSION, header, tensors)

    @classmethod
    def load(cls, path: archive.PathLike) -> "Result":
        """Read a saved result onto the CPU. Loading runs no code from the file."""
        header, tensors = archive.read(path, "result", _FORMAT_VERSION)
        variables = header.get("variables")
        try:
            result = cls(
                **{name: tensors[name.lstrip("_")] for name in _SAVED_TENSORS},
                seed=header["seed"],
                maximize=header["maximize"],
                version=header.get("torch_rcga_version", VERSION_BEFORE_RECORDING),
                _evidence=tables.section(tensors, "evidence."),
                _space=variables and saving.from_json(variables),
            )
        except KeyError as missing:
            raise ValueError(f"{path} is damaged: it has no {missing}.") from None
        vars(result)["notes"] = tuple(header.get("notes", ()))  # as they were; version 1 has none
        return result

    def __getstate__(self) -> dict[str, Any]:
        # The user's own dict, so that a pickle names no private class.
        return vars(self) | {"_space": self._space and self._space.given}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        # Pickles of earlier releases lack these.
        vars(self).update({"version": VERSION_BEFORE_RECORDING, "_evidence": {}} | attributes)
        variables = attributes.get("_space")
        vars(self)["_space"] = variables and parse_space(variables)

    def _rows(self) -> display.Rows:
        if self.run_fun.is_meta:
            return [("runs", f"{len(self.runs)}, on the meta device")]
        summary, count = self.summary(), len(self.runs)
        aim = "maximised" if self.maximize else "minimised"
        rows = [("runs", f"{count}, {aim}, seed {self.seed}")]
        rows.append(("best", f"{self.fun:.8g} (run {self.runs[self._best_row]})"))
        if summary["feasible"] > 1:
            rows += [(name, f"{summary[name]:.8g}") for name in ("mean", "median", "worst", "std")]
        rows += self._rows_of_the_best_point()
        rows.append(("evaluations", f"{summary['evaluations']:,.0f} a run"))
        rows.append(display.status_row(self.status))
        if summary["feasible"] < count:
            rows.append(("feasible", f"{summary['feasible']} of {count}; statistics cover these"))
        if status.NO_FINITE_COST in self.status:
            advice = "find why the objective gives NaN or inf, or narrow the bounds"
            if self.run_fun.dtype == torch.float32:
                advice += "; beyond 3e38, pass dtype=torch.float64"
            rows.append(("next", advice))
        elif not self.evaluations.any():
            rows.append(("next", "no evaluation had finished when the search was ended"))
        elif not summary["feasible"] and "exhausted" in self.status:
            rows.append(("next", "no point meets the constraints; loosen them or widen the space"))
        elif not summary["feasible"]:
            rows.append(("next", "x breaks the constraints least; raise the budget or pass x0"))
        return rows + [("note", note) for note in self.notes]

    def _rows_of_the_best_point(self) -> display.Rows:
        number_text, x = "{:.6g}".format, _array(self.x)
        if self._space is None or np.isnan(x).any():
            return [("x", abbreviated(x, _SHOWN_VARIABLES, number_text))]
        variables = self._space.variables
        lines = [f"{each.name} = {each.text(x, number_text)}" for each in variables[:_SHOWN_NAMES]]
        if len(variables) > _SHOWN_NAMES:
            lines.append(f"... {len(variables)} in all")
        return display.under_one_name("params", lines)

    def _likely_mistakes(self) -> list[str]:
        return list(likely_mistakes(_evidence_of(self)))

    def __repr__(self) -> str:
        return display.as_text(self._rows())

    def _repr_html_(self) -> str:
        return display.as_html(self._rows())


def _evidence_of(result: Result) -> Evidence[np.ndarray]:
    # A file of a later release may have more.
    known = {name: result._evidence[name] for name in Evidence._fields if name in result._evidence}
    return Evidence(**{name: _array(column) for name, column in known.items()})


def _array(values: Tensor) -> np.ndarray:
    return values.detach().cpu().numpy()
