"""A file from which the same call goes on where it was."""

import hashlib
import os
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from torch_rcga._core import archive
from torch_rcga._core.checks import host_array, real_number
from torch_rcga._engine.tables import Table, moved
from torch_rcga._engine.task import Task

_FORMAT_VERSION = 1


def _plain(value: Any) -> Any:
    """Describe a setting in JSON's terms, the same in every process."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Tensor | np.ndarray):
        array = host_array("A setting", value)
        return f"shape {array.shape}, digest {hashlib.sha256(array.tobytes()).hexdigest()[:16]}"
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if is_dataclass(value) and not isinstance(value, type):
        settings = {spec.name: _plain(getattr(value, spec.name)) for spec in fields(value)}
        return {"type": type(value).__name__} | settings
    return getattr(value, "__name__", type(value).__name__)


def _settings(task: Task) -> dict[str, Any]:
    return {
        "algorithm": _plain(task.ga),
        "runs": _plain(np.asarray(task.runs.numbers)),
        "seed": task.seed,
        "bounds": _plain(task.bounds),
        "integrality": _plain(task.integer),
        "x0": _plain(task.x0),
        "generations": task.generations,
        "target": _plain(task.target),
        "patience": task.patience,
        "equality_tolerance": task.equality_tolerance,
        "maximize": task.maximize,
        "noisy": task.noisy,
        "dtype": str(task.dtype),
    }


def _differences(saved: dict[str, Any], asked: dict[str, Any], prefix: str = "") -> list[str]:
    # Only what the file names is compared, so a setting added later does not lock out old files.
    found = []
    for name, old in saved.items():
        new = asked.get(name)
        if isinstance(old, dict) and isinstance(new, dict) and old["type"] == new["type"]:
            found += _differences(old, new, f"{prefix}{name}.")
        elif old != new:
            found.append(f"{prefix}{name} is {old} in the file and {new} in this call")
    return found


class Checkpoint:
    """Holds the results of the finished groups of runs, and the state of the group after them.

    Attributes:
        task: The task, with the file's seed if the caller gave none.
        finished, current: What the file held when it was opened; empty if there was none.
    """

    def __init__(
        self, path: archive.PathLike, seconds: float, task: Task, seed_given: bool, problem: Any
    ):
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be the path of a file, got {path!r}.")
        self.path, self.task = Path(path).absolute(), task
        self.seconds = real_number("checkpoint_seconds", seconds, "[0, inf]")
        name = getattr(problem, "name", None)
        self._problem = name if isinstance(name, str) else None
        self.finished: Table = {}
        self.current: Table = {}
        self.constrained: bool | None = None
        archive.check_writable(path)
        if self.path.exists():
            self._open(seed_given)

    def _open(self, seed_given: bool) -> None:
        header, tensors = archive.read(self.path, "checkpoint", _FORMAT_VERSION)
        if not seed_given:
            self.task = replace(self.task, seed=header["settings"]["seed"])
        differences = _differences(header["settings"], _settings(self.task))
        # A plain function has no name to go by, and may have been mended since.
        if None not in (self._problem, header["problem"]):
            differences += _differences({"problem": header["problem"]}, {"problem": self._problem})
        if differences:
            self._refuse("; ".join(differences))
        self.constrained = header["constrained"]
        for name, value in tensors.items():
            part, _, column = name.partition(".")
            (self.finished if part == "finished" else self.current)[column] = value

    def _refuse(self, reason: str) -> None:
        raise ValueError(
            f"The checkpoint {self.path} is from other settings: {reason}. It was left as it is; "
            "repeat the original call, or use another path."
        )

    def expect(self, constrained: bool) -> None:
        if self.constrained not in (None, constrained):
            self._refuse(f"it was made {'without' if constrained else 'with'} constraints")
        self.constrained = constrained

    def save(self, finished: Table, current: Table) -> None:
        header = {
            "settings": _settings(self.task),
            "problem": self._problem,
            "constrained": self.constrained,
        }
        tensors = {f"finished.{name}": value for name, value in finished.items()}
        tensors |= {f"current.{name}": value for name, value in current.items()}
        archive.write(self.path, "checkpoint", _FORMAT_VERSION, header, moved(tensors, "cpu"))
