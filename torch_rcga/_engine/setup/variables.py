"""What `bounds`, `integrality` and `x0` come to, for a plain box and for named variables."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch

from torch_rcga._algorithms.interface import Hints
from torch_rcga._core.bounds import integer_bounds, parse_bounds, parse_integrality, rounded_inwards
from torch_rcga._core.checks import host_array, warn
from torch_rcga._core.runs import Runs
from torch_rcga._engine.setup.dtype import Precision, dtype_for_a_box, dtype_for_named_variables
from torch_rcga._engine.setup.x0 import parse_named_x0, parse_x0, widened_to_hold
from torch_rcga._space.parse import parse_space
from torch_rcga._space.space import Space


class Variables(NamedTuple):
    """These become the fields of `Search` that have the same names."""

    bounds: np.ndarray
    integer: np.ndarray | None
    x0: np.ndarray | None
    dtype: torch.dtype
    space: Space | None


def plain_variables(
    bounds: Any, integrality: Any, x0: Any, hints: Hints, runs: Runs, precision: Precision
) -> Variables:
    box = parse_bounds(bounds, runs)
    if hasattr(bounds, "lb") and box.shape[1] == 1 and x0 is not None:
        # As in SciPy, one pair in a Bounds stands for every variable of x0.
        shape = host_array("x0", x0).shape
        box = box.repeat(max(shape[-1], 1) if shape else 1, axis=1)
    if x0 is not None and "soft_bounds" in hints:
        box = widened_to_hold(box, x0)
    integer = parse_integrality(integrality, box.shape[1])
    if integer is not None:
        box = integer_bounds(box, integer)

    dtype = dtype_for_a_box(box, integer, precision)
    box = rounded_inwards(box, dtype)
    if x0 is None:
        x0 = hints.get("x0")
    points = None if x0 is None else parse_x0(x0, runs, box, integer, dtype)
    return Variables(box, integer, points, dtype, space=None)


def named_variables(
    bounds: Mapping[Any, Any],
    integrality: Any,
    x0: Any,
    hints: Hints,
    runs: Runs,
    precision: Precision,
) -> Variables:
    space = parse_space(bounds)
    if integrality is not None:
        raise ValueError(
            "integrality does not go with named variables. Leave it out, and give those of "
            f"{', '.join(map(repr, space.given))} that are integers as rcga.Integer(low, high)."
        )
    for variable in space.variables:
        if variable.options is not None and variable.options.repeated:
            warn(
                f"Variable {variable.name!r} has the option {variable.options.repeated[0]} more "
                "than once, so its points may be paid for twice; list it once."
            )
    dtype = dtype_for_named_variables(space, precision)
    if x0 is None:
        x0 = hints.get("x0")
    box = rounded_inwards(space.gene_bounds[None], dtype)
    # A fixed variable counts as discrete, but should not by itself change how "auto" searches.
    has_integers = (space.discrete & (box[0, :, 0] < box[0, :, 1])).any()
    return Variables(
        bounds=box,
        integer=space.discrete if has_integers else None,
        x0=None if x0 is None else parse_named_x0(x0, runs, space),
        dtype=dtype,
        space=space,
    )
