"""From an .xlsx workbook to rows of cells."""

import warnings
from collections.abc import Iterator
from io import BytesIO
from itertools import islice
from typing import Any
from zipfile import ZipFile

from problems.dispatch._extras import optional
from problems.dispatch._reading.cells import MAX_COLUMNS, MAX_PREAMBLE, Row, filled_rows, trimmed
from problems.dispatch._reading.headers import header_score

_MAX_UNPACKED_BYTES = 32_000_000
_LAST_ROW = 1_048_576  # of any sheet


def read_sheet(content: bytes, sheet: str | None) -> tuple[list[Row], list[str]]:
    """Return the rows of the sheet that lists the units, and a remark that names it."""
    openpyxl = optional("openpyxl", "excel", "Reading a workbook")
    try:
        with ZipFile(BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > _MAX_UNPACKED_BYTES:
            raise ValueError(
                f"the workbook unpacks to over {_MAX_UNPACKED_BYTES // 10**6} MB, the limit; "
                "save the sheet of units alone."
            )
        with warnings.catch_warnings(action="ignore"):  # about styles and other such features
            values, formulas = (
                openpyxl.load_workbook(BytesIO(content), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            sheets = {
                page.title: _rows(page, formulas[page.title])
                for page in values.worksheets
                if page.sheet_state == "visible" or page.title == sheet
            }
            return _choose(sheets, sheet)
    except ValueError:
        raise
    except Exception as error:  # zip, XML and openpyxl each have several of their own
        raise ValueError(
            f"this is damaged, or not an .xlsx workbook ({error}); save it again as .xlsx or CSV."
        ) from None


def _choose(sheets: dict[str, Iterator[Row]], name: str | None) -> tuple[list[Row], list[str]]:
    names = ", ".join(map(repr, sheets))
    if name is not None and name not in sheets:
        raise ValueError(f"there is no sheet {name!r}; choose one of {names} with --sheet.")
    starts = {
        title: list(islice(rows, MAX_PREAMBLE))
        for title, rows in sheets.items()
        if name in (None, title)
    }
    headed = [t for t, rows in starts.items() if any(header_score(row.cells) >= 3 for row in rows)]
    candidates = headed or [title for title, rows in starts.items() if rows] or list(starts)[:1]
    if len(candidates) != 1:
        raise ValueError(
            f"the units could be on any of the sheets {', '.join(map(repr, candidates))}; "
            "choose one with --sheet (in Python, sheet=)."
        )
    name = candidates[0]
    rows = filled_rows(row for part in (starts[name], sheets[name]) for row in part)
    width = max((len(row.cells) for row in rows), default=0)
    rows = [Row(number, cells + [""] * (width - len(cells))) for number, cells in rows]
    return rows, [f"Read from the sheet {name!r}."]


def _rows(values: Any, formulas: Any) -> Iterator[Row]:
    """Yield the rows that hold anything. A formula that was never computed stays as its text,
    which is then refused as a number instead of passing for an empty cell."""
    for page in (values, formulas):
        page.reset_dimensions()  # many writers state them wrongly
    pairs = islice(zip(values.rows, formulas.values, strict=True), _LAST_ROW)
    for number, (computed, written) in enumerate(pairs, 1):
        cells = [_cell(*pair) for pair in islice(zip(computed, written, strict=True), MAX_COLUMNS)]
        if any(cell != "" for cell in cells):
            yield Row(number, cells)


def _cell(computed: Any, written: Any) -> Any:
    value = computed.value
    if value is None:
        # The type "str" marks a formula that was computed, and gave empty text.
        return "" if written is None or computed.data_type == "str" else str(written)
    return trimmed(value) if isinstance(value, str) else value
