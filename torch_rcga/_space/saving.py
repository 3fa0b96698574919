"""The variables as plain data, so that no file or pickle names a private class."""

from collections.abc import Mapping
from typing import Any

from torch_rcga._space.parse import parse_space
from torch_rcga._space.space import NamedVariable, Space
from torch_rcga._space.variables import Choice, Integer, Real

_CLASSES = {"Real": Real, "Integer": Integer, "Choice": Choice}


def to_json(space: Space) -> dict[str, Any]:
    """Return the variables by name. An option that JSON cannot hold becomes its label."""
    return {variable.name: _as_json(variable) for variable in space.variables}


def from_json(variables: Mapping[str, Any]) -> Space:
    return parse_space(
        {name: _CLASSES[each["type"]](**each["arguments"]) for name, each in variables.items()}
    )


def description(variable: NamedVariable) -> str:
    """Return a text that differs if the variable does, and is the same in every process."""
    if variable.options is None:
        return repr(variable.given)
    return f"Choice([{', '.join(variable.options.signatures)}])"


def _as_json(variable: NamedVariable) -> dict[str, Any]:
    options = variable.options
    if options is None:
        return {"type": type(variable.given).__name__, "arguments": vars(variable.given)}
    plain = [options.plain(position) for position in range(len(options.objects))]
    return {"type": "Choice", "arguments": {"options": plain}}
