"""The points of a front as a table of pandas."""

from typing import TYPE_CHECKING, Any

import numpy as np

from torch_rcga._core.checks import optional_module
from torch_rcga._core.objectives import Objectives
from torch_rcga._space.space import Space

if TYPE_CHECKING:
    import pandas


def front_frame(
    x: np.ndarray,
    fun: np.ndarray,
    run: np.ndarray,
    feasible: bool,
    objectives: Objectives,
    space: Space | None,
) -> "pandas.DataFrame":
    """Return a row for each of the points `x` `(k, vars)`. A name that is taken gets a "_" more."""
    named_columns = [
        *zip(objectives.names, fun.T, strict=True),
        *_variable_columns(x, space),
        ("run", run),
        ("feasible", np.full(len(x), feasible)),
    ]
    columns: dict[str, Any] = {}
    for name, values in named_columns:
        while name in columns:
            name += "_"
        columns[name] = values
    return optional_module("pandas", "frames").DataFrame(columns)


def _variable_columns(x: np.ndarray, space: Space | None) -> list[tuple[str, Any]]:
    if space is None:
        return [(f"x[{number}]", values) for number, values in enumerate(x.T)]
    columns: list[tuple[str, Any]] = []
    for variable in space.variables:
        values = [variable.value(point) for point in x]
        if variable.options is not None:  # as objects, or pandas would make NaN of None
            columns.append(
                (variable.name, optional_module("pandas", "frames").Series(values, dtype=object))
            )
        elif not variable.shape:
            columns.append((variable.name, values))
        else:
            columns += [
                (f"{variable.name}{list(index)}", [array[index] for array in values])
                for index in np.ndindex(variable.shape)
            ]
    return columns
