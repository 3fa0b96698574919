"""Problems by name."""

import difflib
import re
from collections.abc import Callable
from numbers import Integral

from problems._associative_memory import AssociativeMemory
from problems._functions import DEFINITIONS, Function, NoisyFunction
from problems._problem import Problem
from problems.dispatch import PaperDispatch

_APPLICATIONS: dict[str, Callable[[], Problem]] = {
    "dispatch40": PaperDispatch,
    "associative_memory": AssociativeMemory,
}
_NUMBERS = {definition.name: number for number, definition in DEFINITIONS.items()}


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def names() -> list[str]:
    """Return the names that `get` takes; the first 18 are also "f1" to "f18"."""
    return [*_NUMBERS, *_APPLICATIONS]


def get(
    name: str, dim: int | None = None, shift: int | None = None, rotate: int | None = None
) -> Problem:
    """Return a problem: a callable from `(..., vars)` to `(...)` with `bounds` and `optimum`.

    Args:
        name: "f1" to "f18" or one of `names()`, in any letter case.
        dim: The number of variables, where the function scales; the paper's 30 by default.
        shift: A seed that moves the optimum to a random place in the middle 80% of each range.
        rotate: A seed that turns the function at random about its optimum.
    """
    known = {_letters(each): each for each in (*DEFINITIONS, *names())}
    if (found := known.get(_letters(str(name)))) is None:
        close = difflib.get_close_matches(_letters(str(name)), known, n=1)
        guess = f" Did you mean {known[close[0]]!r}?" if close else ""
        raise ValueError(
            f"There is no problem {name!r}.{guess} Choose f1 to f18, or {', '.join(names())}."
        )
    for argument, value in (("dim", dim), ("shift", shift), ("rotate", rotate)):
        if value is not None and not (isinstance(value, Integral) and 0 <= int(value) < 2**32):
            role = "the number of variables" if argument == "dim" else "a seed"
            raise ValueError(f"{argument} is {role}, a whole number below 2^32; got {value!r}.")
        if isinstance(value, bool):  # shift=False would otherwise shift, with seed 0
            raise ValueError(f"{argument} takes a whole number or None, got {value}.")

    if found in _APPLICATIONS:
        problem = _APPLICATIONS[found]()
        if (shift, rotate) != (None, None) or dim not in (None, len(problem.bounds)):
            raise ValueError(f"{found} is fixed; leave out dim, shift and rotate.")
        return problem
    number = _NUMBERS.get(found, found)
    return (NoisyFunction if number == "f4" else Function)(DEFINITIONS[number], dim, shift, rotate)
