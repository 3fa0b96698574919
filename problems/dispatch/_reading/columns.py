"""Which column holds what. Where two readings are possible, the user is asked."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from problems.dispatch._reading import headers
from problems.dispatch._reading.numbers import is_number, shown

Columns: TypeAlias = str | Sequence[str] | Mapping[str, str | int]

POLYNOMIAL = ("quadratic", "linear", "constant")
VALVE = ("valve_amplitude", "valve_frequency")
LETTERS = dict(zip("abcef", (*POLYNOMIAL, *VALVE), strict=True))
_FAMILIES = (("a", "b", "c"), ("alpha", "beta", "gamma"), ("c2", "c1", "c0"), ("a2", "a1", "a0"))
_NONE = ("-", "_", "", "none", "skip")
OPTION = "--columns (in Python, columns=)"


@dataclass(frozen=True)
class Request:
    """The `columns` option: a header for every column in order, or a column for some roles."""

    in_order: list[str] | None = None
    by_role: dict[str, str] = field(default_factory=dict)

    @classmethod
    def parse(cls, columns: Columns | None) -> "Request":
        if columns is None:
            return cls()
        if isinstance(columns, Mapping):
            items = [f"{role}={column}" for role, column in columns.items()]
        elif isinstance(columns, str):
            items = columns.split("," if "," in columns or "=" in columns else None)
        else:
            items = [str(item) for item in columns]
        pairs = [[part.strip() for part in item.split("=", 1)] for item in items]
        if len({len(pair) for pair in pairs}) > 1:
            raise ValueError(
                f"{OPTION} takes a list of all columns, or role=column pairs, not both."
            )
        if pairs and len(pairs[0]) == 1:
            names = ["" if name.lower() in _NONE else name for (name,) in pairs]
            for name in names:
                if name and headers.meaning(name) is None:
                    raise _unknown(name)
            return cls(in_order=names)
        by_role = {}
        for name, column in pairs:
            role = headers.meaning(name) or name
            role = LETTERS.get(role, role)
            if role not in headers.ROLES or role in by_role:
                raise _unknown(name)
            by_role[role] = column
        return cls(by_role=by_role)


def _unknown(name: str) -> ValueError:
    return ValueError(
        f"{OPTION} cannot use {shown(name)}. Give each of these at most once: "
        f"{', '.join(headers.ROLES)}; a, b, c, e, f for short; _ for no column."
    )


class Assignment:
    """The roles of a table's columns.

    Attributes:
        places: The index of the column for each role that has one.
        by_symbol: Whether only letters, which the field uses both ways, tell the quadratic term
            from the constant.
    """

    def __init__(self, titles: list[str], body: list[list[Any]], request: Request, fixed: bool):
        """`fixed` says that a, b, c, e, f have their documented meaning, as in JSON."""
        self.titles = titles
        self.places: dict[str, int] = {}
        self.by_symbol = False
        self._settled = set(request.by_role)
        self._numeric = {at for at in range(len(titles)) if any(is_number(row[at]) for row in body)}
        self._filled = {at for at in range(len(titles)) if any(row[at] != "" for row in body)}
        for role, column in request.by_role.items():
            if column.lower() not in _NONE:
                self._take(role, self._find(column))
        self._take_named()
        self._take_polynomial(fixed)
        self._take_valve_terms()
        for role, at in self.places.items():
            if role != "unit" and headers.has_a_scale(titles[at]):
                raise ValueError(
                    f"{self.label(at)} has a scale factor; apply it to the numbers, and take it "
                    "out of the header."
                )
        if request.in_order is None:
            self._check_the_rest()
        first = min(self._filled - self._numeric, default=-1)
        leads = first == min(self._filled, default=0) and first in self.unread()
        if leads and not fixed and "unit" not in self._settled:
            self._take("unit", first)  # words in the first column are names, in any language
        for role in ("p_min", "p_max"):
            if role not in self.places:
                raise ValueError(
                    f"no column holds {role} among {self.listed(range(len(titles)))}; name it "
                    f"with {OPTION}, as in --columns {role}=HEADER."
                )

    def unread(self) -> list[int]:
        """Return the columns without a role, but for those that have neither title nor cells."""
        return [
            at
            for at, title in enumerate(self.titles)
            if at not in self.places.values() and (title or at in self._filled)
        ]

    def label(self, at: int) -> str:
        return shown(self.titles[at]) if self.titles[at] else f"column {at + 1}"

    def listed(self, places: Sequence[int]) -> str:
        return ", ".join(self.label(at) for at in places[:20]) + ", …" * (len(places) > 20)

    def choice(self, roles: Sequence[str], places: Sequence[int]) -> str:
        """Return the option that gives these columns these roles, ready for a shell."""
        names = [t if re.fullmatch(r"\w+", t := self.titles[at]) else at + 1 for at in places]
        return "--columns " + ",".join(map("{}={}".format, roles, names))

    def _find(self, column: str) -> int:
        for fold in (str, str.casefold):
            found = [at for at, title in enumerate(self.titles) if fold(title) == fold(column)]
            if len(found) == 1:
                return found[0]
        if column.isdecimal() and 1 <= int(column) <= len(self.titles):
            return int(column) - 1
        raise ValueError(
            f"{OPTION} names {shown(column)}, which is not exactly one of "
            f"{self.listed(range(len(self.titles)))}; give a header, or a column's number."
        )

    def _take(self, role: str, at: int) -> None:
        if at in self.places.values():
            raise ValueError(f"{OPTION} gives {self.label(at)} two roles; keep one.")
        self.places[role] = at
        self._settled.add(role)

    def _free(self, wanted: str, role: str | None = None) -> int | None:
        """Return the unread column whose header means `wanted`."""
        found = [at for at in self.unread() if headers.meaning(self.titles[at]) == wanted]
        if wanted == "unit":  # a name says more than a number
            return min(found, key=self._numeric.__contains__, default=None)
        if len(found) > 1:
            raise ValueError(
                f"columns {found[0] + 1} and {found[1] + 1} ({self.listed(found[:2])}) could both "
                f"be {wanted}; choose by number, as in --columns {role or wanted}={found[0] + 1}."
            )
        return found[0] if found else None

    def _take_named(self) -> None:
        for role in headers.ROLES:
            if role not in self._settled and (at := self._free(role)) is not None:
                if role.startswith(("p_", "ramp")) and headers.is_in_another_measure(
                    self.titles[at]
                ):
                    raise ValueError(
                        f"{self.label(at)} is not in MW. Convert the table; or, if the demand "
                        f"and every column share its measure, say {self.choice([role], [at])}."
                    )
                self._take(role, at)

    def _take_polynomial(self, fixed: bool) -> None:
        open_roles = [role for role in POLYNOMIAL if role not in self._settled]
        if not open_roles:
            return
        meanings = [headers.meaning(title) for title in self.titles]
        families = [family for family in _FAMILIES if set(family) & set(meanings)]
        # Naming one column of a family chooses the family.
        named = {meanings[self.places[role]] for role in POLYNOMIAL if role in self.places}
        families = [family for family in families if named & set(family)] or families
        if len(families) > 1:
            families = [f for f in families if len(set(f) & set(meanings)) > 1] or families
        if len(families) > 1:
            sets = [[meanings.index(s) for s in family if s in meanings] for family in families]
            raise ValueError(
                f"the costs could be {self.listed(sets[0])} or {self.listed(sets[1])}, with the "
                f"others as emissions; name them with {OPTION}, as in "
                f"{self.choice(POLYNOMIAL, sets[0])}."
            )
        if not families:
            return
        first, middle, last = map(self._free, families[0], POLYNOMIAL)
        if "linear" in open_roles and middle is not None:
            self._take("linear", middle)
        ends = [role for role in open_roles if role != "linear"]
        free = [at for at in (first, last) if at is not None]
        if len(ends) == 2 and not fixed and len(free) == 1:
            raise ValueError(
                f"{self.label(free[0])} could be the quadratic term or the constant; say which "
                f"with {OPTION}, as in {self.choice(['quadratic'], free)},constant=none."
            )
        if len(ends) == 1 and len(free) == 1:
            self._take(ends[0], free[0])
        elif len(ends) == 2:
            squared = [at for at in free if headers.is_per_square_megawatt(self.titles[at])]
            if squared == [last]:
                first, last = last, first
            self.by_symbol = len(squared) != 1 and len(free) == 2
            for role, at in zip(ends, (first, last), strict=True):
                if at is not None:
                    self._take(role, at)

    def _take_valve_terms(self) -> None:
        open_roles = [role for role in VALVE if role not in self._settled]
        if not open_roles or (len(open_roles) == 1 and not set(VALVE) & set(self.places)):
            return
        free = [self._free(letter, open_roles[0]) for letter in "def"]
        # One lettered column of words is a remark; two are valve terms with bad cells.
        usable = self._filled if len(self._filled & set(free)) == 2 else self._numeric
        letters = "".join(s for s, at in zip("def", free, strict=True) if at in usable)
        places = [at for at in free if at is not None and at in usable]
        if len(places) == len(open_roles) and letters != "df":
            for role, at in zip(open_roles, places, strict=True):
                self._take(role, at)
        elif places or len(open_roles) == 1:
            known = [self.places[role] for role in VALVE if role in self.places]
            raise ValueError(
                f"{self.listed(known + places)} must be a valve-point amplitude and frequency, "
                f"two columns in all; name them with {OPTION}, as in --columns e=HEADER,f=HEADER, "
                "or say --columns e=none,f=none if there are none."
            )

    def _check_the_rest(self) -> None:
        """Refuse to leave out a column that could change the answer."""
        numbers = [at for at in self.unread() if at in self._numeric]
        missing = [role for role in POLYNOMIAL if role not in self._settled]
        if missing and (numbers or len(missing) == len(POLYNOMIAL)):
            raise ValueError(
                f"no column is known as the {missing[0]} cost term"
                f"{f', and {self.listed(numbers)} would be left out' if numbers else ''}; name it "
                f"with {OPTION}, as in --columns {missing[0]}=HEADER, or {missing[0]}=none."
            )
        symbols = [at for at in numbers if headers.may_be_a_valve_term(self.titles[at])]
        if len(symbols) > 1 and not set(VALVE) & self._settled:
            raise ValueError(
                f"{self.listed(symbols)} could be valve-point terms; say "
                f"{self.choice('ef', symbols)} or --columns e=none,f=none (in Python, columns=)."
            )
        for at in self.unread():
            doubtful = headers.may_change_the_answer(self.titles[at])
            # Without a previous output a ramp rate binds nothing.
            idle = "ramp" in self.titles[at].lower() and "p_prev" not in self.places
            if doubtful and not idle and headers.meaning(self.titles[at]) is None:
                raise ValueError(
                    f"{self.label(at)} sounds like a cost or a constraint, but is not understood. "
                    f"Give its role with {OPTION}, as in --columns ramp_up={at + 1}, or list "
                    "every column in order with _ for this one."
                )
