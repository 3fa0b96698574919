"""Digests of Python values that are the same for equal data in any process.

A pickle's bytes are not: they depend on the order of sets, and on which objects are shared.
Worker processes load this file, so it does not import torch.
"""

import hashlib
import os
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from enum import Enum
from functools import partial
from itertools import count
from numbers import Number
from types import CodeType, FunctionType, ModuleType
from typing import Any

from torch_rcga._core.evaluation import as_array

_MOST_DEPTH = 8
_MOST_PARTS = 100_000  # an array is one part


def digest(value: Any) -> str:
    """Return a short text. What lies too deep, or cannot be read, makes no difference to it.

    All values with too many parts have the same digest, as reading them would take too long.
    """
    parts = count()

    def digest_at(depth: int, value: Any) -> str:
        text = ""
        if next(parts) < _MOST_PARTS and depth < _MOST_DEPTH:
            with suppress(Exception):
                text = _described(value, partial(digest_at, depth + 1))
        return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]

    whole = digest_at(0, value)
    return whole if next(parts) <= _MOST_PARTS else ""


def _described(value: Any, digest: Callable[[Any], str]) -> str:
    if value is None or isinstance(value, Number | str | bytes | Enum | os.PathLike):
        return repr(value)
    if isinstance(value, type | ModuleType):
        return value.__name__
    if isinstance(value, list | tuple):
        return repr([digest(item) for item in value])
    if isinstance(value, set | frozenset):
        return repr(sorted(digest(item) for item in value))
    if isinstance(value, Mapping):
        return repr(sorted(digest(key) + digest(item) for key, item in value.items()))
    if hasattr(type(value), "__array__"):
        array = as_array(value)
        if not array.dtype.hasobject:
            return hashlib.sha256(array.tobytes()).hexdigest()
        return digest(array.tolist())
    return type(value).__name__ + digest(_contents(value))


def _contents(value: Any) -> Any:
    """Return the data that an object holds."""
    if isinstance(value, FunctionType):
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        return value.__code__, value.__defaults__, closure
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if hasattr(type(value), "state_dict"):  # a network
        return value.state_dict()
    # Python's own objects, such as loggers, locks and files, belong to their process.
    is_pythons = type(value).__module__.partition(".")[0] in sys.stdlib_module_names
    return None if is_pythons and not is_a_namespace(value) else attributes(value)


def is_a_namespace(value: Any) -> bool:
    return type(value).__name__ in ("SimpleNamespace", "Namespace")


def attributes(value: Any) -> dict[str, Any]:
    """Return the attributes of an object, without waking a module that is loaded lazily."""
    found: dict[str, Any] = {}
    for name in getattr(type(value), "__slots__", ()):
        with suppress(Exception):
            found[name] = object.__getattribute__(value, name)
    with suppress(Exception):
        found |= object.__getattribute__(value, "__dict__")
    return found
