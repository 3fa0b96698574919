"""The settings by which a checkpoint recognises its search. They are the user's choices alone."""

import hashlib
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from torch import Tensor

from torch_rcga._core.checks import host_array
from torch_rcga._engine.setup.search import Search
from torch_rcga._space.saving import description


def settings_of(search: Search) -> dict[str, Any]:
    variables = () if search.space is None else search.space.variables
    return {
        "names": [variable.name for variable in variables] or None,
        **{f"variable {variable.name!r}": description(variable) for variable in variables},
        "algorithm": _described(search.algorithm_settings),
        "runs": _described(np.asarray(search.runs.numbers)),
        "seed": search.seed,
        "bounds": _described(search.bounds),
        "integrality": _described(search.integer),
        "x0": _described(search.x0),
        "target": _described(search.target),
        "patience": search.patience,
        "equality_tolerance": search.equality_tolerance,
        "maximize": search.maximize,
        "directions": search.objectives and str(search.objectives.directions),
        "size": search.objectives and search.front_size,
        "noisy": search.noisy,
        "batch_size": search.batch_size,
        "pass_seed": search.pass_seed,
        "dtype": str(search.dtype),
    }


def differences(saved: dict[str, Any], asked: dict[str, Any], prefix: str = "") -> list[str]:
    """Return a phrase for each setting that differs.

    Only what the file names is compared, so that a setting added later locks out no old file.
    """
    found = []
    for name, old in saved.items():
        new = asked.get(name)
        if isinstance(old, dict) and isinstance(new, dict) and old["type"] == new["type"]:
            found += differences(old, new, f"{prefix}{name}.")
        elif old != new:
            found.append(f"{prefix}{name} is {old} in the file and {new} in this call")
    return found


def _described(value: Any) -> Any:
    """Describe a setting in JSON's terms, the same in every process."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Tensor | np.ndarray):
        array = host_array("A setting", value)
        return f"shape {array.shape}, digest {hashlib.sha256(array.tobytes()).hexdigest()[:16]}"
    if isinstance(value, tuple | list):
        return [_described(item) for item in value]
    if isinstance(value, dict) and "type" in value:  # a named algorithm
        return {name: _described(item) for name, item in value.items()}
    if is_dataclass(value) and not isinstance(value, type):
        settings = {spec.name: _described(getattr(value, spec.name)) for spec in fields(value)}
        return {"type": type(value).__name__} | settings
    return getattr(value, "__name__", type(value).__name__)
