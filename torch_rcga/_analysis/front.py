"""What a search of several objectives found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from torch_rcga._analysis import display, trade_offs
from torch_rcga._analysis.frames import front_frame
from torch_rcga._analysis.front_drawing import draw_front
from torch_rcga._analysis.notes import TIME_LEFT, FrontResults, GeneralEvidence, front_notes
from torch_rcga._analysis.thinning import best_subset
from torch_rcga._core import archive, status, tables
from torch_rcga._core.evaluation import as_array
from torch_rcga._core.objectives import Objectives
from torch_rcga._core.runs import selected_rows
from torch_rcga._space import saving
from torch_rcga._space.parse import parse_space
from torch_rcga._space.space import Space
from torch_rcga._version import VERSION

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_FORMAT_VERSION = 1
_PER_RUN = ("evaluations", "violation", "runs", "_run_x", "_run_fun", "_status")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Front:
    """The best trade-offs that the runs found, on the device of the search.

    It has k points, at most `size`. None dominates or repeats another, and all have finite values.
    They are all feasible; or if no run found such a point, they break the constraints least.

    Attributes:
        directions: "minimize" or "maximize" for each objective, by its name.
        evaluations: `(runs,)`, the points that each run evaluated until it stopped.
        violation: `(runs,)`, by how much each point of a run's front breaks the constraints in all.
        runs: `(runs,)`, the run numbers; pass one as `runs=[number]` with `seed` to replay it.
        seed: The seed, given or drawn.
        version: The version of torch-rcga that made the search.
    """

    # Pickles then name the class by its public path, which never moves.
    __module__ = "torch_rcga"

    directions: dict[str, str]
    evaluations: Tensor
    violation: Tensor
    runs: Tensor
    seed: int
    version: str = VERSION
    _run_x: Tensor  # (runs, size, vars): each run's front, and then NaN
    _run_fun: Tensor  # (runs, size, m), likewise
    _status: Tensor
    _evidence: dict[str, Tensor] = field(default_factory=dict)  # the fields of `GeneralEvidence`
    _space: Space | None = None

    @property
    def x(self) -> Tensor:
        """`(k, vars)`, the front of all runs together, by rising value of the first objective.

        Named variables are in the order of their dict and in the user's units, and a `Choice` is
        its option's position.
        """
        return self._run_x.flatten(0, 1)[self._chosen]

    @property
    def fun(self) -> Tensor:
        """`(k, m)`, the objectives at `x`, in the user's signs."""
        return self._run_fun.flatten(0, 1)[self._chosen]

    @property
    def params(self) -> list[dict[str, Any]] | None:
        """A dict of the named variables for each point of `x`; None if they have no names."""
        if self._space is None:
            return None
        return [self._space.params(point) for point in as_array(self.x)]

    @property
    def feasible(self) -> Tensor:
        """`(runs,)`, whether the points of a run's front meet every constraint."""
        return self.violation == 0

    @cached_property
    def status(self) -> tuple[str, ...]:
        """Why each run ended, in the words of `Result.status`."""
        has_a_point = self._run_fun[:, 0, 0].isfinite()
        return tuple(map(status.label, self._status.tolist(), has_a_point.tolist()))

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Reasons to doubt this front, each with its remedy; none after a healthy search."""
        if self.runs.is_meta:
            return ()
        evidence = GeneralEvidence(
            **{name: as_array(each) for name, each in self._evidence.items()}
        )
        results = FrontResults(
            evaluations=as_array(self.evaluations),
            violation=as_array(self.violation),
            status=as_array(self._status),
            costs=self._costs(self.fun),
            names=self._objectives.names,
            size=self._run_x.shape[1],
        )
        return tuple(front_notes(evidence, results))

    def __getitem__(self, rows: int | slice | Sequence[int] | Tensor) -> "Front":
        """Return the front of some runs, by position or mask: `front[0]` is that of the first."""
        positions = selected_rows(self.runs, rows)
        columns = {name: getattr(self, name)[positions] for name in _PER_RUN}
        evidence = {name: value[positions] for name, value in self._evidence.items()}
        return replace(self, _evidence=evidence, **columns)

    def pick(self, weights: Sequence[float] | Mapping[str, float] | None = None) -> int:
        """Return the position of a compromise in `x`, `fun` and `params`, not a run's index.

        Each objective's shortfall runs from 0 at its best on this front to 1 at its worst, so
        units do not matter. The compromise has the least largest weighted shortfall.

        Args:
            weights: One for each objective, in their order or by name; by default all equal. A
                larger one favours that objective, and 0 ignores it.
        """
        if not len(self.fun):
            raise ValueError("The front has no point to pick, as none had finite values.")
        return trade_offs.compromise(self._costs(self.fun), weights, self._objectives)

    def hypervolume(self, reference: Sequence[float] | Mapping[str, float] | None = None) -> Tensor:
        """Return `(runs,)` the volume that each run's front dominates, in float64 on the CPU.

        More is better, and a run without a feasible point has 0. With more than six objectives it
        is an estimate. It needs the extra `fronts`.

        Args:
            reference: The worst value of interest in each objective, in the user's signs. By
                default it lies a tenth of the runs' range beyond their worst values. Volumes can
                be compared only under one reference; `rcga.compare` sees to that.
        """
        fronts = self._feasible_costs()
        corner = trade_offs.reference_costs(reference, fronts, self._objectives)
        return torch.from_numpy(trade_offs.hypervolumes(fronts, corner))

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw two or three objectives as points, and more as parallel coordinates.

        Args:
            style: For Matplotlib, such as `color` and `label`.
        """
        return draw_front(as_array(self.fun), self._objectives, self._any_feasible, ax, style)

    def to_pandas(self) -> "pandas.DataFrame":
        """Return a row for each point: its objectives, its variables, `run` and `feasible`."""
        run = as_array(self.runs[self._chosen // self._run_x.shape[1]])
        x, fun = as_array(self.x), as_array(self.fun).astype(np.float64)
        return front_frame(x, fun, run, self._any_feasible, self._objectives, self._space)

    def save(self, path: archive.PathLike) -> None:
        """Write every run's front to `path`, a NumPy .npz file whatever its name, atomically.

        An option of a `Choice` that JSON cannot hold is saved as its label.
        """
        header = {
            "torch_rcga_version": self.version,
            "seed": self.seed,
            "directions": self.directions,
            "variables": self._space and saving.to_json(self._space),
        }
        tensors = {name.lstrip("_"): getattr(self, name) for name in _PER_RUN}
        tensors |= tables.prefixed("evidence.", self._evidence)
        archive.write(path, "front", _FORMAT_VERSION, header, tensors)

    @classmethod
    def load(cls, path: archive.PathLike) -> "Front":
        """Read a saved front onto the CPU. Loading runs no code from the file."""
        header, tensors = archive.read(path, "front", _FORMAT_VERSION)
        try:
            return cls(
                **{name: tensors[name.lstrip("_")] for name in _PER_RUN},
                directions=header["directions"],
                seed=header["seed"],
                version=header["torch_rcga_version"],
                _evidence={name: tensors[f"evidence.{name}"] for name in GeneralEvidence._fields},
                _space=header["variables"] and saving.from_json(header["variables"]),
            )
        except KeyError as missing:
            raise ValueError(f"{path} is damaged: it has no {missing}.") from None

    def __getstate__(self) -> dict[str, Any]:
        # The user's own dict, so that a pickle names no private class.
        return vars(self) | {"_space": self._space and self._space.given}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        variables = attributes["_space"]
        vars(self).update(attributes, _space=variables and parse_space(variables))

    def __repr__(self) -> str:
        return display.as_text(self._rows())

    def _repr_html_(self) -> str:
        return display.as_html(self._rows())

    @property
    def _objectives(self) -> Objectives:
        return Objectives.parse(self.directions)

    @property
    def _any_feasible(self) -> bool:
        return bool(self.feasible.any())

    @cached_property
    def _chosen(self) -> Tensor:
        """`(k,)`, the positions of this front's points among those of all its runs, end to end."""
        size = self._run_x.shape[1]
        if self.runs.is_meta:
            return torch.arange(size, device=self.runs.device)
        least_violating = (self.violation == self.violation.min())[:, None]
        among = np.flatnonzero(as_array(least_violating & self._run_fun[..., 0].isfinite()))
        x, fun = self._run_x.flatten(0, 1).cpu()[among], self._run_fun.flatten(0, 1).cpu()[among]
        chosen = among[best_subset(as_array(x), self._costs(fun), size)]
        if self._objectives.maximized[0]:  # they are sorted by cost
            chosen = chosen[::-1].copy()
        return torch.from_numpy(chosen).to(self.runs.device)

    def _likely_mistakes(self) -> list[str]:
        return [TIME_LEFT] if self._evidence["time_left"].any() else []

    def _costs(self, fun: Tensor) -> np.ndarray:
        return as_array(fun).astype(np.float64) * self._objectives.signs

    def _feasible_costs(self) -> list[np.ndarray]:
        """Return the costs `(k, m)` of each run's front; no points for an infeasible run."""
        by_run = zip(self._costs(self._run_fun), self.feasible.tolist(), strict=True)
        return [costs[np.isfinite(costs[:, 0]) & feasible] for costs, feasible in by_run]

    def _rows(self) -> display.Rows:
        count = len(self.runs)
        if self.runs.is_meta:
            return [("runs", f"{count}, on the meta device")]
        rows = [("runs", f"{count}, seed {self.seed}"), ("points", str(len(self.fun)))]
        if len(self.fun):
            rows += display.under_one_name("objectives", self._ranges())
        rows.append(("evaluations", f"{as_array(self.evaluations).mean():,.0f} a run"))
        rows.append(display.status_row(self.status))
        if not self.feasible.all():
            rows.append(("feasible", f"{int(self.feasible.sum())} of {count} runs"))
        return rows + [("note", note) for note in self.notes]

    def _ranges(self) -> list[str]:
        objectives = self._objectives
        return [
            f"{label}: {values.min():.6g} to {values.max():.6g}"
            for label, values in zip(objectives.labels, as_array(self.fun).T, strict=True)
        ]
