"""From rows of cells to units."""

import re
from collections.abc import Sequence
from statistics import median
from typing import Any

import numpy as np

from problems.dispatch._fleet import Fleet, Interval, Unit, check_unit_count
from problems.dispatch._reading.cells import COMMENT_MARKS, MAX_PREAMBLE, SPACE, Row
from problems.dispatch._reading.columns import LETTERS, OPTION, VALVE, Assignment, Request
from problems.dispatch._reading.headers import header_score, is_in_another_measure
from problems.dispatch._reading.numbers import evident_marks, is_number, number, shown

_TERMS = {role: letter for letter, role in LETTERS.items()}
_RAMPS = ("ramp_up", "ramp_down")
_OPTIONAL = (*VALVE, "p_prev", *_RAMPS, "prohibited")
_ABSENT = {"", "-", "--", "–", "—", "na", "n/a", "none", "null", "nan"}
_TOTAL = re.compile(r"(?:(?:grand )?totals?|sum|summe|gesamt|σ)(?: ?\(.*\))?:?")
_RULE = re.compile(r"[-=:+_ ]*")
# No real quadratic term is over 100 times the linear one at full output, and no real constant
# under 0.0003 of it. The shipped systems stay within 24 and 0.04.
_LARGEST_QUADRATIC, _LEAST_CONSTANT = 100, 3e-4


def fleet_from_rows(
    rows: list[Row], request: Request, decimal: str | None, separator: str | None = None
) -> Fleet:
    """Find the header and the units among the rows of a text file or a sheet."""
    if not rows:
        raise ValueError("the file is empty; give a header row, and a row for each unit.")
    titles, body = _header_and_body(rows, request)
    body, skipped = _without_notes(body, titles, separator)
    check_unit_count(len(body))
    _check_comment_marks(body)
    for row in body:
        _check_width(row, titles, body, separator)
    cells = [(row.cells + [""] * len(titles))[: len(titles)] for row in body]
    places = [f"row {row.number}" for row in body]
    # A comma that separates the cells is no decimal mark, unless cells in quotes show it is.
    usual_mark = "." if separator == "," else None
    fleet = build_fleet(titles, cells, places, request, decimal, usual_mark)
    remark = f"\nNot units, and skipped: row {', '.join(map(str, skipped[:20]))}." * bool(skipped)
    return Fleet(fleet.units, reading=fleet.reading + remark)


def _header_and_body(rows: list[Row], request: Request) -> tuple[list[str], list[Row]]:
    start = rows[:MAX_PREAMBLE]
    best = max(range(len(start)), key=lambda at: header_score(start[at].cells))
    headed = header_score(rows[best].cells) >= 2
    first = best + 1
    if not headed:
        first = next((at for at, row in enumerate(start) if _count_numbers(row) >= 3), len(rows))
        # A mistyped first unit must not pass for a title.
        while first > 0 and _count_numbers(rows[first - 1]) >= 2:
            first -= 1
    elif any(_count_numbers(row) >= 4 for row in rows[:best]):
        raise ValueError(
            f"there are rows of numbers above the header in row {rows[best].number}; move the "
            "header to the top, or remove them."
        )
    if request.in_order is not None:
        return request.in_order, rows[first:]
    if headed or (request.by_role and 0 < first < len(rows)):
        return [" ".join(str(cell).split()) for cell in rows[first - 1].cells], rows[first:]
    if request.by_role and first < len(rows):
        return [""] * len(rows[first].cells), rows[first:]
    raise ValueError(
        "no header row names the columns. With one unit on each row, list them in order with "
        f"{OPTION}, as in --columns p_min,p_max,a,b,c,e,f for the cost a·P² + b·P + c + "
        "|e·sin(f·(p_min − P))|; _ skips a column."
    )


def _count_numbers(row: Row) -> int:
    return sum(map(is_number, row.cells))


def _without_notes(
    body: list[Row], titles: list[str], separator: str | None
) -> tuple[list[Row], list[int]]:
    """Drop comments, rules, a row of measures, repeated headers, totals and closing notes."""
    kept: list[Row] = []
    skipped = []
    last_unit = max((row.number for row in body if _count_numbers(row) >= 2), default=0)
    for row in body:
        words = [str(cell) for cell in row.cells if cell != ""]
        wordy = _count_numbers(row) == 0
        prose = len(words) == 1 or (separator == SPACE and len(words) != len(titles))
        if wordy and (all(map(_RULE.fullmatch, words)) or words == [t for t in titles if t]):
            continue
        if (
            (words[0].startswith(COMMENT_MARKS) and _count_numbers(row) < 2)
            or (_TOTAL.fullmatch(words[0].casefold()) and kept and row.number >= last_unit)
            or (wordy and not kept and _are_measures(words))
            or (row.number > last_unit and prose and not is_number(words[0]))
        ):
            skipped.append(row.number)
        else:
            kept.append(row)
    return kept, skipped


def _are_measures(words: list[str]) -> bool:
    return any("mw" in w.lower() for w in words) and not any(map(is_in_another_measure, words))


def _check_comment_marks(body: list[Row]) -> None:
    """Refuse a row that is either a unit named like a comment, or a unit commented out."""
    marked = [
        row
        for row in body
        if (first := str(row.cells[0])).startswith(COMMENT_MARKS)
        and not re.fullmatch(r"#[A-Z/0]{3,}[!?]?", first)  # a spreadsheet's error is a bad cell
    ]
    if 0 < len(marked) < len(body):
        raise ValueError(
            f"row {marked[0].number} starts like a comment, with {shown(marked[0].cells[0])}, but "
            "holds numbers; delete the row, or the mark if it is a unit."
        )


def _check_width(row: Row, titles: list[str], body: list[Row], separator: str | None) -> None:
    """Refuse a row whose cells may have slipped into their neighbours' columns."""
    width, count = len(titles), len(row.cells)
    if any(cell != "" for cell in row.cells[width:]):
        hint = {
            ",": " Numbers with a comma in them need quotes, or semicolons between the cells.",
            SPACE: ' Names with a space in them need quotes, as in "Block 1".',
        }
        raise ValueError(
            f"row {row.number} has {count} cells for {width} columns; make them agree."
            + hint.get(separator or "", "")
        )
    if count < width:
        # Smooth units often omit both valve terms, but blanks leave no trace between spaces.
        lost = [at for at in range(count, width) if any(_holds_number(r, at) for r in body[:50])]
        if len(lost) == 1 or (lost and separator and not separator.strip(" ")):
            raise ValueError(
                f"row {row.number} has {count} cells for {width} columns, so a number is missing "
                f"in column {shown(titles[lost[0]])} or before it; fill it in, with 0 for none."
            )


def _holds_number(row: Row, at: int) -> bool:
    return at < len(row.cells) and is_number(row.cells[at])


def build_fleet(
    titles: list[str],
    cells: list[list[Any]],
    places: list[str],
    request: Request,
    decimal: str | None,
    usual_mark: str | None,
    fixed: bool = False,
) -> Fleet:
    """Make a unit of each row of `cells`; `places` say where the rows are, for messages."""
    fixed = fixed or request.in_order is not None
    columns = Assignment(titles, cells, request, fixed)
    roles = columns.places
    if "p_prev" not in roles and not fixed:
        # Tables for unit commitment list ramp rates, which bind nothing in a single period.
        for role in set(_RAMPS) & set(roles):
            del roles[role]
    numeric = [at for role, at in roles.items() if role not in ("unit", "prohibited")]
    if decimal is None:
        marks = evident_marks(row[at] for row in cells for at in numeric)
        decimal = usual_mark if not marks else marks.pop() if len(marks) == 1 else None

    records = []
    for row, place in zip(cells, places, strict=True):
        record = {}
        for role, at in roles.items():
            try:
                record[role] = _value(role, row[at], decimal)
            except ValueError as error:
                where = f"{place}, column {at + 1}" if place.startswith("row") else f"{place}, key"
                title = f" {shown(titles[at])}" if titles[at] else ""
                raise ValueError(f"{where}{title}: {error}") from None
        records.append(record)

    swapped = columns.by_symbol and _ends_are_swapped(records, columns, fixed)
    if swapped:
        for mapping in (roles, *records):
            mapping["quadratic"], mapping["constant"] = mapping["constant"], mapping["quadratic"]
    units = tuple(_unit(*row) for row in zip(records, places, range(len(cells)), strict=True))
    return Fleet(units, reading=_reading(columns, len(units), columns.by_symbol and not fixed))


def _value(role: str, cell: Any, decimal: str | None) -> Any:
    if role == "unit":
        text = f"{cell:.15g}" if isinstance(cell, float) else str(cell)
        return " ".join("".join(c if c.isprintable() else " " for c in text).split())
    if role in _OPTIONAL and isinstance(cell, str | float) and str(cell).casefold() in _ABSENT:
        return None
    if role == "prohibited":
        return _zones(cell, decimal)
    if isinstance(cell, str) and role not in _TERMS:
        cell = cell.removesuffix("MW").rstrip()
    return number(cell, decimal)


def _zones(cell: Any, decimal: str | None) -> tuple[Interval, ...]:
    """Read [[210, 240], [350, 380]], or text such as 210-240; 350-380."""
    pairs: Any = cell.tolist() if isinstance(cell, np.ndarray) else cell
    if isinstance(cell, str):
        if "[" in cell or "(" in cell:
            inner = re.findall(r"[(\[]([^()\[\]]+)[)\]]", cell)
            pairs = [re.split(r"\s*[;–]\s*|,\s+|(?<=\d)\s*-\s*|\s+", z.strip()) for z in inner]
            pairs = [pair[0].split(",") if len(pair) == 1 else pair for pair in pairs]
            if re.sub(r"[(\[][^()\[\]]+[)\]]|[\s,;\[\]]", "", cell):
                pairs = None
        else:
            tight = re.sub(r"(?<=\d)\s*(?:-|–|to|\.\.)\s*", "~", cell)
            between = r"[;|/\s]+|,\s+" if decimal == "," else r"[,;|/\s]+"
            pairs = [zone.split("~") for zone in re.split(between, tight) if zone]
    if not isinstance(pairs, list | tuple) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs
    ):
        raise ValueError(
            f"{shown(cell)} is not a list of zones; write 210-240; 350-380 or "
            "[[210, 240], [350, 380]]."
        )
    return tuple((number(start, decimal), number(end, decimal)) for start, end in pairs)


def _ends_are_swapped(records: Sequence[dict[str, Any]], columns: Assignment, fixed: bool) -> bool:
    """Judge from their sizes whether the column taken as quadratic is in fact the constant."""

    def evident_role(role: str) -> str | None:
        sizes = [
            (abs(record[role] / record["linear"]), abs(record["p_max"]))
            for record in records
            if record[role] and record.get("linear") and record["p_max"]
        ]
        if sizes and median(ratio * p_max for ratio, p_max in sizes) > _LARGEST_QUADRATIC:
            return "constant"
        if sizes and median(ratio / p_max for ratio, p_max in sizes) < _LEAST_CONSTANT:
            return "quadratic"
        return None

    ends = ("quadratic", "constant")
    verdicts = {verdict != role for role in ends if (verdict := evident_role(role))}
    if verdicts == {False} or all(record["quadratic"] == record["constant"] for record in records):
        return False
    if fixed != (verdicts == {True}):
        return not fixed
    places = [columns.places[role] for role in ends]
    doubt = "their sizes suggest the reverse" if fixed else "their sizes do not tell which"
    raise ValueError(
        f"{columns.label(places[0])} may be the quadratic term and {columns.label(places[1])} the "
        f"constant, but the field also writes them the other way, and {doubt}. "
        + (
            f"Call them quadratic and constant instead, as keys or in {OPTION}."
            if fixed
            else f"Say {columns.choice(ends, places)} or {columns.choice(ends, places[::-1])} "
            "(in Python, columns=)."
        )
    )


def _unit(record: dict[str, Any], place: str, index: int) -> Unit:
    given = {_TERMS.get(role, role): value for role, value in record.items() if value is not None}
    name = given.pop("unit", "") or str(index + 1)
    try:
        if ("e" in given) != ("f" in given) and given.get("e", given.get("f")):
            raise ValueError("one valve-point term is missing; give both e and f, or neither.")
        return Unit(name=name, **given)
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def _reading(columns: Assignment, count: int, by_size: bool) -> str:
    label = {role: columns.label(at) for role, at in columns.places.items()}
    powers = {"quadratic": "·P²", "linear": "·P", "constant": ""}
    terms = [label[role] + power for role, power in powers.items() if role in label]
    if all(role in label for role in VALVE):
        terms.append(f"|{label[VALVE[0]]}·sin({label[VALVE[1]]}·(p_min − P))|")
    others = [f"{role} from {text}" for role, text in label.items() if role not in _TERMS]
    lines = [
        f"Read {count} unit{'s' * (count != 1)} with cost = {' + '.join(terms) or 0}"
        f"{'' if VALVE[0] in label else ', without valve points'}; {', '.join(others)}."
    ]
    if by_size:
        lines.append(
            f"By their sizes, {label['quadratic']} is the quadratic term and {label['constant']} "
            "the constant; --columns overrides this."
        )
    if unread := columns.unread():
        lines.append(f"Ignored: {columns.listed(unread)}.")
    return "\n".join(lines)
