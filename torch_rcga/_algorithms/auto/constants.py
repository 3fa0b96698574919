"""Where each constant of "auto" comes from.

A number that steers the search stands at the top of its file, marked in one of three ways:

    _LEARNING_RATE = published(0.1, "Zhang & Sanderson (2009), section IV-D")
    _PATIENCE = tuned(25, "everyday")
    _RETREAT = untuned(0.5, "large")

"Tuned" means that the part which holds the constant was tuned on several suites together, and that
this is the suite which exercises it. Which values were tried for each constant is not on record.
"Untuned" means that no tuning of that part is on record at all. Unmarked numbers follow from a
formula, or from the limits of floats, memory and kernels.

`python benchmarks/tune.py` lists the constants, and tries other values on each one's suite;
docs/extending.md describes the suites.
"""

import hashlib
from typing import Literal, TypeAlias, TypeVar

Number = TypeVar("Number", int, float, tuple[float, ...])
Suite: TypeAlias = Literal[
    "bbob",
    "cec2006",
    "nist",
    "everyday",
    "simulator",
    "mixed",
    "designs",
    "networks",
    "policies",
    "large",
    "fronts",
]

_values: list[object] = []


def published(value: Number, source: str) -> Number:
    """Mark a value that is taken from `source`."""
    _values.append(value)
    return value


def tuned(value: Number, suite: Suite) -> Number:
    """Mark a value of a part that was tuned; `suite` is where to try others."""
    _values.append(value)
    return value


def untuned(value: Number, suite: Suite) -> Number:
    """Mark a value of a part that was not; `suite` is where to try others."""
    _values.append(value)
    return value


def fingerprint(*others: object) -> str:
    """Return a digest of all marked constants, and of `others`."""
    return hashlib.sha256(repr((_values, others)).encode()).hexdigest()[:16]
