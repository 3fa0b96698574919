"""What the headers of columns mean."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

_POWER = "(?:p|pg|pl|pgen|power|output|gen|generation|generator|load|capacity|cap)?i?"
_LIMIT = "(?:limit|lim|bound)?"
_VALVE = "(?:vp|vpe|vpl|valve|valvepoint|ripple)"
_RAMP = "(?:rate|limit)*"


def _limit(words: str) -> str:
    return f"{_POWER}{_LIMIT}(?:{words}){_POWER}{_LIMIT}"


def _cost(words: str) -> str:
    return f"(?:fuel)?(?:cost)?(?:{words})(?:fuel)?(?:cost)?"


# Each pattern must match a whole header, in lower case and without punctuation or measures.
_ROLES = {
    "unit": "(?:unit|gen|generator|plant|block)s?(?:name|id|no|nr|number)?|name|id|no|nr|label",
    "p_min": _limit("min|minimum|lower|low") + "|lb|lo",
    "p_max": _limit("max|maximum|upper|high") + "|ub|hi|capacity",
    "quadratic": _cost("[abc]?(?:quad|quadr|quadratic|square|squared)[abc]?"),
    "linear": _cost("b?(?:lin|linear)b?"),
    "constant": _cost("[ac]?(?:const|constant|fixed|noload|intercept)[ac]?"),
    "valve_amplitude": f"{_VALVE}?(?:amp|amplitude)|{_VALVE}e|e{_VALVE}",
    "valve_frequency": f"{_VALVE}?(?:freq|frequency)|{_VALVE}f|f{_VALVE}",
    "p_prev": f"{_POWER}(?:prev|previous|init|initial){_POWER}|pg?i?0i?",
    "ramp_up": f"(?:ramp{_RAMP}up|upramp){_RAMP}|(?:ur|ru)i?",
    "ramp_down": f"(?:ramp{_RAMP}(?:down|dn)|downramp){_RAMP}|(?:dr|rd)i?",
    "prohibited": "(?:prohibited|forbidden)(?:operating)?(?:zones?)?|poz",
}
ROLES = tuple(_ROLES)
_PATTERNS = {role: re.compile(pattern) for role, pattern in _ROLES.items()}
# These stand for different terms in different papers.
_SYMBOL = re.compile(_cost("(?P<symbol>[a-f]|alpha|beta|gamma|[ac][012])i?"))
_GREEK = str.maketrans({"α": "alpha", "β": "beta", "γ": "gamma"})
_MEASURE = re.compile(r"[(\[{][^)\]}]*[)\]}]|[$€£/].*")
_FILLERS = {"mw", "kw", "gw", "pu", "in", "coefficient", "coeff", "coef", "term"}
_EMISSION = re.compile(r"emis|\b(?:nox|sox|so2|co2|lbs?|kg|t|tons?|tonnes?)\b")
_NOT_MEGAWATTS = re.compile(r"(?<![a-z])(?:kw|gw|w|p\.?u|%)(?![a-z])")
_CONSTRAINT = re.compile(r"valve|ripple|^vp[el]?[a-h\d]?$|ramp|prohib|forbid|^poz|cubic")


def _folded(header: Any) -> str:
    return unicodedata.normalize("NFKC", str(header)[:200]).casefold().translate(_GREEK)


def _bare(header: Any) -> str:
    # Braces after _ or ^ are LaTeX, as in P_{min}, and hold no measure.
    text = re.sub(r"[_^]\{([^}]*)\}", r" \1", _folded(header).strip("$"))
    text = re.sub(r"^p\w? ?\((min|max)\)", r"\1", text)
    words = re.findall(r"[^\W_]+", _MEASURE.sub(" ", text))
    return "".join(word for word in words if word not in _FILLERS).removesuffix("mw")


@lru_cache(maxsize=1024)
def meaning(header: str) -> str | None:
    """Return the role that a header names, or the symbol that it is, or None."""
    bare = _bare(header)
    symbol = _SYMBOL.fullmatch(bare)
    if symbol is None:
        return next((role for role, known in _PATTERNS.items() if known.fullmatch(bare)), None)
    folded = _folded(header)
    if _EMISSION.search(folded):
        return None
    return symbol["symbol"]


def header_score(cells: Sequence[Any]) -> int:
    """Count the different things that a row names, were it the header."""
    return len({meaning(cell) for cell in cells if isinstance(cell, str)} - {None})


def is_per_square_megawatt(header: str) -> bool:
    return re.search(r"mw\)?(?:\^|\*\*)?\{?2", _folded(header)) is not None


def is_in_another_measure(header: str) -> bool:
    return _NOT_MEGAWATTS.search(_folded(header)) is not None


def has_a_scale(header: str) -> bool:
    """Whether a header carries a factor, as in a (×10⁻³), which may multiply or divide."""
    return re.search(r"[x×*] ?10|10\^|\b10?e?[-−]\d|\b1e\+?\d", _folded(header)) is not None


def may_be_a_valve_term(header: str) -> bool:
    """Whether a header is blank, or a symbol that some paper could use for a valve term."""
    return re.fullmatch("[g-zδ-ω]?i?|delta|epsilon|rho|phi|omega", _bare(header)) is not None


def may_change_the_answer(header: str) -> bool:
    """Whether an unknown header sounds like a cost or a constraint, not like a remark."""
    return _CONSTRAINT.search(_bare(header)) is not None
