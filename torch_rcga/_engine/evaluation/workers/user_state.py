"""What the user's functions hold, beside their code, that goes wrong in a worker without an error.

- A random generator is copied, so every copy draws the same numbers.
- A module is imported afresh, so a variable that the program has set since has its first value.

Both are found by following the names that the user's code mentions. That misses what is reached in
other ways, such as `getattr`, and never looks inside other libraries. It changes nothing.
"""

import dis
import hashlib
import os
import random
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from enum import Enum
from functools import partial
from importlib import import_module
from itertools import islice
from numbers import Number
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

_OUR_PACKAGES = ("torch_rcga", "problems")
_WRAPPED = ("__self__", "__func__", "__wrapped__", "fget")  # what is inside a callable
_MOST_ITEMS = 1000  # of a container, that are followed
_MOST_DEPTH = 6  # of a value, that is compared


class UserState(NamedTuple):
    modules: frozenset[str]  # the user's own, whose code was followed
    digests: dict[str, str]  # of the variables that the code reads, by names such as "model.GOAL"
    generator: str | None  # the class of a random generator that it can reach


def state_of(roots: tuple[Any, ...]) -> UserState:
    """Return the state of the functions and arguments `roots`; the first is the objective."""
    modules = {name for name, module in list(sys.modules.items()) if _is_the_users(name, module)}
    own_module = getattr(roots[0], "__module__", None)  # it may be in an installed package
    if isinstance(own_module, str) and own_module.partition(".")[0] not in _OUR_PACKAGES:
        modules.add(own_module)
    return _Walk(frozenset(modules)).state_of(roots)


def differing_variables(roots: tuple[Any, ...], expected: UserState) -> tuple[str, ...]:
    """Return the variables that have other values in this process than were `expected`."""
    found = _Walk(expected.modules).state_of(roots).digests
    return tuple(name for name, each in expected.digests.items() if found.get(name, each) != each)


def _is_the_users(name: str, module: Any) -> bool:
    if name == "__main__":
        return True
    path = _attributes(module).get("__file__")
    if not isinstance(path, str) or name.partition(".")[0] in _OUR_PACKAGES:
        return False
    installed = "site-packages" in path or "dist-packages" in path
    return not installed and not path.startswith(sysconfig.get_path("stdlib"))


class _Walk:
    """Visits all that some functions can reach through the names in the code of `modules`."""

    def __init__(self, modules: frozenset[str]):
        self._modules = modules
        self._names = {"__call__"}  # that any code seen so far mentions
        self._variables: dict[str, Any] = {}  # those of modules and classes

    def state_of(self, roots: tuple[Any, ...]) -> UserState:
        # A name that is found late may be an attribute of an object that was visited early.
        known_names, reached = 0, []
        while len(self._names) > known_names:
            known_names = len(self._names)
            reached = self._all_reached(roots)
        generators = [type(value).__name__ for value in reached if _is_a_generator(value)]
        digests = {name: self._digest(value) for name, value in self._variables.items()}
        return UserState(self._modules, digests, generators[0] if generators else None)

    def _all_reached(self, roots: tuple[Any, ...]) -> list[Any]:
        reached, pending = dict[int, Any](), list(roots)
        while pending:
            value = pending.pop()
            if id(value) not in reached:
                reached[id(value)] = value
                with suppress(Exception):  # a check for a warning must not end the search
                    pending.extend(self._parts(value))
        return list(reached.values())

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, FunctionType):
            yield from self._parts_of_a_function(value)
        elif isinstance(value, ModuleType):
            if self._owns(value.__name__):
                yield from self._mentioned(value.__name__, vars(value), self._names)
        elif isinstance(value, type):
            for base in value.__mro__:
                if self._owns(base.__module__):
                    owner = f"{base.__module__}.{base.__name__}"
                    yield from self._mentioned(owner, vars(base), self._names)
        elif isinstance(value, partial):
            yield from (value.func, value.args, value.keywords)
        elif isinstance(value, dict | list | tuple):
            yield from islice(value.values() if isinstance(value, dict) else value, _MOST_ITEMS)
        elif self._is_a_record(value):
            yield type(value)
            yield from [part for name, part in _attributes(value).items() if name in self._names]
        else:  # a method, a property or a decorated function
            yield from [getattr(value, name, None) for name in _WRAPPED]

    def _parts_of_a_function(self, function: FunctionType) -> Iterator[Any]:
        module = function.__globals__.get("__name__")
        if self._owns(module):
            for code in _with_inner_code(function.__code__):
                self._names.update(code.co_names)
                yield from self._mentioned(module, function.__globals__, _used(code, "LOAD_GLOBAL"))
                yield from map(import_module, _used(code, "IMPORT_NAME") & self._modules)
            yield from (function.__defaults__, function.__kwdefaults__)
        yield from (cell.cell_contents for cell in function.__closure__ or ())

    def _mentioned(self, owner: Any, variables: Mapping[str, Any], names: set[str]) -> list[Any]:
        """Note and return those of the `variables` of a module or a class that are in `names`."""
        owner = owner.replace("__mp_main__", "__main__")
        found = {f"{owner}.{name}": variables[name] for name in sorted(names) if name in variables}
        self._variables |= {name: value for name, value in found.items() if name[-2:] != "__"}
        return list(found.values())

    def _owns(self, module: Any) -> bool:
        # The second is the name under which multiprocessing runs the user's script again.
        return module in self._modules or module == "__mp_main__"

    def _is_a_record(self, value: Any) -> bool:
        """Whether the attributes of `value` are the user's data."""
        kind = type(value)
        return (
            self._owns(kind.__module__) or kind is SimpleNamespace or kind.__name__ == "Namespace"
        )

    def _digest(self, value: Any, depth: int = 0) -> str:
        """Return text that is the same for equal data in any process."""
        text = ""
        if depth < _MOST_DEPTH:
            with suppress(Exception):
                text = self._described(value, partial(self._digest, depth=depth + 1))
        return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]

    def _described(self, value: Any, digest: Callable[[Any], str]) -> str:
        if value is None or isinstance(value, Number | str | bytes | Enum | os.PathLike):
            return repr(value)
        if isinstance(value, FunctionType | type):
            return value.__name__
        if isinstance(value, Mapping):
            return repr(sorted(digest(key) + digest(item) for key, item in value.items()))
        if isinstance(value, list | tuple):
            return repr([digest(item) for item in value])
        if isinstance(value, set | frozenset):
            return repr(sorted(map(digest, value)))
        if hasattr(type(value), "state_dict"):  # a network
            return digest(value.state_dict())
        if hasattr(type(value), "__array__"):
            array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
            if array.dtype.hasobject:
                return digest(array.tolist())
            return hashlib.sha256(array.tobytes()).hexdigest()
        return digest(_attributes(value)) if self._is_a_record(value) else type(value).__name__


def _attributes(value: Any) -> dict[str, Any]:
    """Return the attributes of an object, without waking a module that is loaded lazily."""
    slots = [name for name in getattr(type(value), "__slots__", ()) if hasattr(value, name)]
    attributes = {name: getattr(value, name) for name in slots}
    with suppress(AttributeError):
        attributes |= object.__getattribute__(value, "__dict__")
    return attributes


def _with_inner_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner_code(constant)


def _used(code: CodeType, operation: str) -> set[str]:
    return {each.argval for each in dis.get_instructions(code) if each.opname == operation}


def _is_a_generator(value: Any) -> bool:
    kind = type(value)
    if kind.__name__ == "Generator" and kind.__module__.startswith("torch"):
        return True
    return issubclass(kind, np.random.Generator | np.random.RandomState | random.Random)
