"""Numbers as people write them, with either decimal mark."""

import re
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

from problems.dispatch._fleet import MAX_MAGNITUDE

_PLAIN = str.maketrans("−–\u00a0\u202f\u2009’．，－dD", "--   '.,-ee")
# With thousands in groups of three, or without. A group cannot follow a lone 0.
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}([{group} '])\d{{3}}(?:\1\d{{3}})*|\d+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_MAX_DIGITS = 100


def _readings(text: str) -> dict[str, float]:
    """Return the value of `text` under each decimal mark that can read it."""
    if len(text) > _MAX_DIGITS:
        return {}
    text = text.translate(_PLAIN).removeprefix("'")
    return {
        mark: float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(_readings(cell))
    return isinstance(cell, Real | Decimal) and not isinstance(cell, bool)


def evident_marks(cells: Iterable[Any]) -> set[str]:
    """Return the decimal marks that some cell cannot be read without."""
    readings = (_readings(cell) for cell in cells if isinstance(cell, str))
    return {mark for reading in readings if len(reading) == 1 for mark in reading}


def number(cell: Any, mark: str | None = None) -> float:
    """Return the value of a cell; `mark` is the file's decimal mark, if that is known."""
    if not is_number(cell):
        found = "the cell is empty" if str(cell) == "" else f"{shown(cell)} is not a number"
        raise ValueError(f"{found}; enter a plain number.")
    value = cell
    if isinstance(cell, str):
        readings = _readings(cell)
        if mark is None and len(set(readings.values())) > 1:
            raise ValueError(
                f"{cell!r} can mean {readings['.']:g} or {readings[',']:g}; give the decimal "
                "mark with --decimal . or --decimal , (in Python, decimal=)."
            )
        if mark is not None and mark not in readings:
            raise ValueError(f"{cell!r} is not a number with the decimal mark {mark!r}.")
        value = readings[mark or next(iter(readings))]
    if value != value or abs(value) > MAX_MAGNITUDE:
        raise ValueError(f"{shown(cell)} is not a finite number below {MAX_MAGNITUDE:g}.")
    return float(value)


def shown(cell: Any) -> str:
    """Return a cell for a message: quoted, short, and free of control characters."""
    text = str(cell)
    return repr(text if len(text) <= 40 else f"{text[:40]}…")
