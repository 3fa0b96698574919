"""From a file or a dict to a `Fleet`: bytes, then cells, then columns, then units."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from problems.dispatch._fleet import Fleet
from problems.dispatch._reading.cells import decode, read_bytes, split_text
from problems.dispatch._reading.columns import Columns, Request
from problems.dispatch._reading.layout import fleet_from_layout, parse_json
from problems.dispatch._reading.table import fleet_from_rows
from problems.dispatch._reading.workbook import read_sheet


def read_fleet(
    source: Path | Mapping[str, Any],
    columns: Columns | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Fleet:
    """Read the units; a file's content decides its format, whatever its name."""
    request = Request.parse(columns)
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", got {decimal!r}.')
    try:
        if isinstance(source, Mapping):
            return fleet_from_layout(source, request, decimal)
        content = read_bytes(source)
        if content.startswith(b"PK\x03\x04"):
            rows, remarks = read_sheet(content, sheet)
            fleet = fleet_from_rows(rows, request, decimal)
        elif sheet is not None:
            raise ValueError("this is not a workbook, so it has no sheets; leave out --sheet.")
        else:
            text, remarks = decode(content, encoding)
            if _is_json(text):
                fleet = fleet_from_layout(parse_json(text), request, decimal)
            else:
                rows, separator = split_text(text)
                fleet = fleet_from_rows(rows, request, decimal, separator)
        return replace(fleet, reading="\n".join([fleet.reading, *remarks]))
    except ValueError as error:
        where = "In the given units" if isinstance(source, Mapping) else str(source)
        raise ValueError(f"{where}: {error}") from None


def _is_json(text: str) -> bool:
    start = "".join(text[:1000].split())
    return start.startswith(("{", "[{", "[[", "[]")) or '{"units":' in start
