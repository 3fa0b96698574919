"""The JSON layout: units, and optionally a demand and loss coefficients."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from problems.dispatch._fleet import MAX_UNITS_WITH_LOSSES, Fleet, Losses, check_unit_count
from problems.dispatch._reading.cells import MAX_COLUMNS
from problems.dispatch._reading.columns import OPTION, Request
from problems.dispatch._reading.numbers import number, shown
from problems.dispatch._reading.table import build_fleet

_KEYS = ("units", "demand", "b", "b0", "b00")


def parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"line {error.lineno}, column {error.colno} is not valid JSON: {error.msg}."
        ) from None
    except RecursionError:
        raise ValueError("the JSON is nested too deeply to be a list of units.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        if key in values:
            raise ValueError(f"the key {shown(key)} appears twice in one object; keep one.")
        values[key] = value
    return values


def fleet_from_layout(layout: Any, request: Request, decimal: str | None) -> Fleet:
    """Read `{"units": [{...}, ...], "demand": ..., "B": ..., "B0": ..., "B00": ...}`."""
    if request.in_order is not None:
        raise ValueError(f"keys have no order, so {OPTION} takes role=key pairs here.")
    layout = layout if isinstance(layout, Mapping) else {"units": layout}
    top = _without_repeats([(str(key).strip().lower(), value) for key, value in layout.items()])
    top = {key: value for key, value in top.items() if value is not None}
    records = top.get("units")
    if not isinstance(records, list | tuple) or not all(isinstance(r, Mapping) for r in records):
        raise ValueError(
            'there is no list of units; write {"units": [{"p_min": 100, "p_max": 600, '
            '"a": 0.0016, "b": 7.9, "c": 561}, ...]}.'
        )
    check_unit_count(len(records))
    ignored = [key for key in top if key not in _KEYS]
    for key in ignored:
        if re.match(r"b[\W_]|b[0oij]+$|.*loss|.*ramp|.*prohib", key):
            raise ValueError(
                f"the key {shown(key)} is not understood; losses go in B, B0 and B00, and ramps "
                "and zones in their units."
            )

    keys = list(dict.fromkeys(key for record in records for key in record))
    if len(keys) > MAX_COLUMNS:
        raise ValueError(f"the units have more than {MAX_COLUMNS} different keys, the limit.")
    cells = [[_cell(record.get(key)) for key in keys] for record in records]
    places = [f"unit {index + 1}" for index in range(len(records))]
    fleet = build_fleet(list(map(str, keys)), cells, places, request, decimal, ".", fixed=True)

    losses = _losses(top, len(records))
    remarks = [] if losses is None else ["Losses are P·B·P + B0·P + B00, in MW."]
    if ignored:
        remarks.append(f"Ignored beside the units: {', '.join(map(shown, ignored[:20]))}.")
    demand = float(_array(top, "demand", ())) if "demand" in top else None
    return Fleet(fleet.units, losses, demand, "\n".join([fleet.reading, *remarks]))


def _cell(value: Any) -> Any:
    if hasattr(value, "tolist"):  # from NumPy or torch
        value = value.tolist()
    return "" if value is None else value.strip() if isinstance(value, str) else value


def _losses(top: dict[str, Any], count: int) -> Losses | None:
    if not {"b", "b0", "b00"} & set(top):
        return None
    if count > MAX_UNITS_WITH_LOSSES:
        raise ValueError(
            f"losses are limited to {MAX_UNITS_WITH_LOSSES} units, and there are {count}; leave "
            "them out, or split the fleet."
        )
    matrix = _array(top, "B", (count, count))
    # Only the symmetric part of B counts in P·B·P.
    return Losses(
        (matrix + matrix.T) / 2, _array(top, "B0", (count,)), float(_array(top, "B00", ()))
    )


def _array(top: dict[str, Any], name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Return the numbers under the key `name`, which are zeros if it is left out."""

    def checked(value: Any, rest: tuple[int, ...], place: str) -> Any:
        value = _cell(value)
        if not rest:
            try:
                return number(value, ".")
            except ValueError as error:
                raise ValueError(f"{place}: {error}") from None
        if not isinstance(value, list | tuple) or len(value) != rest[0]:
            raise ValueError(f"{place} must be a list of {rest[0]}, one for each unit.")
        word = "row" if len(rest) == 2 else "column"
        return [checked(v, rest[1:], f"{place}, {word} {at}") for at, v in enumerate(value, 1)]

    key = name.lower()
    return np.array(checked(top[key], shape, name)) if key in top else np.zeros(shape)
