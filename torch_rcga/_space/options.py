"""The options of a `Choice`: their labels, and finding one by its value."""

import hashlib
import math
import re
from collections import Counter
from collections.abc import Sequence, Set
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any

import numpy as np

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


class Options:
    """The user's own objects, each with a label that is the same in every process.

    A label is taken once, as the objective may later change the object.

    Attributes:
        repeated: The labels of the options that are in the list more than once.
        signatures: What a checkpoint compares.
    """

    def __init__(self, objects: Sequence[Any]):
        self.objects = tuple(objects)
        labels = [_label(each) for each in objects]
        uses = Counter(labels)
        self.labels = tuple(
            label if uses[label] == 1 else f"{label} (option {position})"
            for position, label in enumerate(labels)
        )
        self.repeated = [
            label
            for position, label in enumerate(labels)
            if uses[label] > 1
            and any(_same(earlier, objects[position]) for earlier in objects[:position])
        ]
        # A function whose name says too little, as a lambda's does, goes by its code as well.
        self.signatures = tuple(
            f"{label} with code {_code_digest(option)}"
            if isinstance(option, FunctionType) and (uses[label] > 1 or label == "<lambda>")
            else label
            for option, label in zip(objects, labels, strict=True)
        )

    @property
    def are_positions(self) -> bool:
        """Whether each option equals its own position, as in `Choice([False, True])`."""
        return all(_equal(option, position) for position, option in enumerate(self.objects))

    def plain(self, position: int) -> Any:
        """Return an option if JSON can hold it unchanged, and otherwise its label."""
        option = _as_python(self.objects[position])
        return option if _json_holds(option) else self.labels[position]

    def position_of(self, value: Any) -> int | None:
        """Return which option a `value` stands for, if any.

        The closest match wins, so that 1, 1.0 and True can be three options. A label matches too,
        so that a loaded result's `params` can start another search.
        """
        for matches in (
            [option is value for option in self.objects],
            [_same(option, value) for option in self.objects],
            [_equal(option, value) for option in self.objects],
            [isinstance(value, str) and label == value for label in self.labels],
        ):
            if any(matches):
                return matches.index(True)
        return None


def _label(option: Any) -> str:
    """Return a function's or a class's name, or else a repr without memory addresses."""
    name = getattr(option, "__name__", None)
    if callable(option) and isinstance(name, str):
        return name
    if isinstance(option, Set) and option:  # its order differs from process to process
        return "{" + ", ".join(sorted(map(_label, option))) + "}"
    option = _as_python(option)
    return repr(option) if isinstance(option, str) else _ADDRESS.sub("", repr(option))


def _code_digest(function: FunctionType) -> str:
    """Return a digest of what a function does, and of the numbers and strings that it holds."""
    held = [*(function.__defaults__ or ())]
    with suppress(ValueError):  # a cell may still be empty
        held += [cell.cell_contents for cell in function.__closure__ or ()]
    plain_values = [each for each in held if isinstance(each, int | float | str)]
    text = repr((_contents(function.__code__), plain_values))
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def _contents(code: CodeType) -> list[Any]:
    """Return its instructions, names and constants, with those of the code nested in it."""
    constants = [
        _contents(each) if isinstance(each, CodeType) else _label(each) for each in code.co_consts
    ]
    return [code.co_code, code.co_names, constants]


def _as_python(option: Any) -> Any:
    return option.item() if isinstance(option, np.number | np.bool_ | np.str_) else option


def _json_holds(value: Any) -> bool:
    """Whether it comes back from JSON as it was; a tuple or an enum would not."""
    if type(value) is list:
        return all(map(_json_holds, value))
    if type(value) is dict:
        return all(type(key) is str and _json_holds(item) for key, item in value.items())
    if type(value) is float:
        return math.isfinite(value)
    return value is None or type(value) in (bool, int, str)


def _same(first: Any, second: Any) -> bool:
    return type(first) is type(second) and _equal(first, second)


def _equal(first: Any, second: Any) -> bool:
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.array_equal(first, second)
    with suppress(Exception):  # tensors and tables answer == with more than one truth value
        return bool(first == second)
    return False
