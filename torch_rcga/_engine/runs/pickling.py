"""A search in mid-experiment as versioned plain data, which is how an `AskTell` is pickled.

The data are dicts, lists, numbers, strings and NumPy arrays, so that no class of ours is pinned.
Only the user's own objects stay as they are: a callback, operators, a problem's hints, and the
named variables with their options.
"""

from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
import torch

import torch_rcga
from torch_rcga._core.checks import warn
from torch_rcga._core.objectives import Objectives
from torch_rcga._core.runs import Runs
from torch_rcga._core.settings import Settings
from torch_rcga._core.status import Status
from torch_rcga._core.tables import Table
from torch_rcga._engine.evaluation.known_points import KnownPoints
from torch_rcga._engine.loop.saved_runs import SavedRuns
from torch_rcga._engine.runs import migrations, takeover_plan
from torch_rcga._engine.runs.checkpoint import Checkpoint, header_of
from torch_rcga._engine.setup.search import Search
from torch_rcga._space.parse import parse_space

FORMAT_VERSION = 2
_FORMAT = "torch-rcga search"

# The fields of `Search` that are plain already. Their names are part of the format. One that an
# older pickle lacks takes the default of its field.
_PLAIN_ARGUMENTS = (
    "problem_name",
    "seed",
    "bounds",
    "integer",
    "x0",
    "generations",
    "max_evaluations",
    "max_seconds",
    "max_memory",
    "target",
    "patience",
    "equality_tolerance",
    "maximize",
    "noisy",
    "may_use_float64",
    "batch_size",
    "front_size",
)


class Experiment(NamedTuple):
    """All that an `AskTell` is."""

    search: Search
    table: Table  # of `SavedRuns`
    known: KnownPoints
    awaits_tell: bool
    asked_points_are_lost: bool  # as an earlier release asked for them, and did not save them
    ending: Status | None
    constrained: bool | None
    seconds_left: float
    callback: Any
    checkpoint: Checkpoint | None


def to_plain_data(experiment: Experiment) -> dict[str, Any]:
    checkpoint = experiment.checkpoint
    return {
        "format": _FORMAT,
        "version": FORMAT_VERSION,
        "header": header_of(experiment.search, experiment.constrained),
        "arguments": _arguments_of(experiment.search),
        "table": _as_arrays(experiment.table),
        "known": _as_arrays(experiment.known.to_tensors()),
        "awaits_tell": experiment.awaits_tell,
        "asked_points_are_lost": experiment.asked_points_are_lost,
        "ending": None if experiment.ending is None else experiment.ending.value,
        "seconds_left": experiment.seconds_left,
        "callback": experiment.callback,
        "checkpoint": None if checkpoint is None else [str(checkpoint.path), checkpoint.seconds],
    }


def in_todays_format(data: dict[str, Any]) -> dict[str, Any]:
    if data.get("format") != _FORMAT:
        return migrations.pickled_search_of_version_1(data)
    if data["version"] > FORMAT_VERSION:
        raise ValueError(
            f"This pickled search has format version {data['version']}, and this torch-rcga reads "
            f"up to {FORMAT_VERSION}; upgrade torch-rcga."
        )
    return data


def from_plain_data(data: dict[str, Any]) -> Experiment:
    header = data["header"]
    table = _as_tensors(data["table"])
    search = _search_of(data["arguments"], header["planned"])
    search, (table,) = takeover_plan.prepared(search, header, [table])
    awaits_tell, runs = data["awaits_tell"], SavedRuns.from_table(table)
    are_lost = data.get("asked_points_are_lost", False)
    if awaits_tell and takeover_plan.asked_points_are_lost(search, header, runs):
        warn(takeover_plan.LOST_POINTS_WARNING)
        awaits_tell, are_lost = False, True
    return Experiment(
        search=search,
        table=table,
        known=KnownPoints.from_tensors(_as_tensors(data.get("known", {}))),
        awaits_tell=awaits_tell,
        asked_points_are_lost=are_lost,
        ending=None if data["ending"] is None else Status(data["ending"]),
        constrained=header["constrained"],
        seconds_left=data["seconds_left"],
        callback=data["callback"],
        checkpoint=None if data["checkpoint"] is None else Checkpoint(*data["checkpoint"]),
    )


def _as_arrays(tensors: Table) -> dict[str, np.ndarray]:
    return {name: tensor.cpu().numpy().copy() for name, tensor in tensors.items()}


def _as_tensors(arrays: dict[str, np.ndarray]) -> Table:
    return {name: torch.from_numpy(array.copy()) for name, array in arrays.items()}


def _arguments_of(search: Search) -> dict[str, Any]:
    return {name: getattr(search, name) for name in _PLAIN_ARGUMENTS} | {
        "algorithm": _settings_as_dicts(search.algorithm_choice),
        "hints": {name: hint for name, hint in search.hints.items() if name != "x0"},
        "variables": search.space and search.space.given,
        "directions": search.objectives and search.objectives.directions,
        "runs": list(search.runs.numbers) if search.runs.listed else len(search.runs),
        "device": str(search.device),
        "dtype": str(search.dtype).removeprefix("torch."),
    }


def _search_of(arguments: dict[str, Any], planned: dict[str, Any]) -> Search:
    directions = arguments.get("directions")
    return Search(
        **{name: arguments[name] for name in _PLAIN_ARGUMENTS if name in arguments},
        algorithm_choice=_settings_from_dicts(arguments["algorithm"]),
        hints=arguments["hints"],
        space=parse_space(arguments["variables"]) if arguments.get("variables") else None,
        objectives=directions and Objectives.parse(directions),
        runs=Runs.parse(arguments["runs"]),
        device=torch.device(arguments["device"]),
        dtype=getattr(torch, arguments["dtype"]),
        planned=planned,
    )


def _settings_as_dicts(value: Any) -> Any:
    """Return a `GA` or a built-in operator as its public name and its arguments."""
    name = type(value).__name__
    if not isinstance(value, Settings) or getattr(torch_rcga, name, None) is not type(value):
        return value
    arguments = {spec.name: _settings_as_dicts(getattr(value, spec.name)) for spec in fields(value)}
    return {"type": name, "arguments": arguments}


def _settings_from_dicts(value: Any) -> Any:
    if type(value) is not dict:
        return value
    arguments = {name: _settings_from_dicts(each) for name, each in value["arguments"].items()}
    return getattr(torch_rcga, value["type"])(**arguments)
