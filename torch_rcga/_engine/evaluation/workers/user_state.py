"""What the user's functions hold, beside their code, that goes wrong in a worker without an error.

- A random generator is copied, so every copy draws the same numbers.
- A module is imported afresh, so a variable that the program has set since has its first value.

Both are found by following the names that the user's code mentions. That misses what is reached in
other ways, such as `getattr`, and never follows the code of other libraries. It changes nothing.
"""

import dis
import random
import sys
import sysconfig
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from importlib import import_module
from itertools import islice, pairwise
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from torch_rcga._engine.evaluation.workers.digests import attributes, digest, is_a_namespace

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_OUR_PACKAGES = ("torch_rcga", "problems")
# Code that mentions one of the first names, and none of the second, draws from a global generator.
_DRAWING_NAMES = {
    *("random", "rvs", "rand", "randn", "randint", "randperm", "bernoulli", "multinomial"),
    *("rand_like", "randn_like", "randint_like", "normal_", "uniform_"),
}
_SEEDING_NAMES = {"random.seed", "manual_seed", "default_rng", "Generator", "RandomState", "Random"}
_MOST_ITEMS = 1000  # of a container, that are followed
_MOST_VALUES = 100_000  # in all


class UserState(NamedTuple):
    modules: frozenset[str]  # the user's own, whose code was followed
    digests: dict[str, str]  # of the variables that the code reads, by names such as "model.GOAL"
    generator: str | None  # the class of a random generator that it uses, or "global generator"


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
    path = attributes(module).get("__file__")
    if not isinstance(path, str) or name.partition(".")[0] in _OUR_PACKAGES:
        return False
    installed = "site-packages" in path or "dist-packages" in path
    return not installed and not path.startswith(_STANDARD_LIBRARY)


class _Walk:
    """Visits all that some functions can reach through the names in the code of `modules`."""

    def __init__(self, modules: frozenset[str]):
        self._modules = modules
        self._names = {"__call__"}  # that any code seen so far mentions
        self._variables: dict[str, Any] = {}  # those of modules and classes
        self._assigned: set[str] = set()  # by the code itself, as a table that it loads is

    def state_of(self, roots: tuple[Any, ...]) -> UserState:
        # A name that is found late may be an attribute of an object that was visited early.
        known_names, reached = 0, []
        while len(self._names) > known_names:
            known_names = len(self._names)
            reached = self._all_reached(roots)
        generators = [type(value).__name__ for value in reached if _is_a_generator(value)]
        if self._names & _DRAWING_NAMES and not self._names & _SEEDING_NAMES:
            generators.append("global generator")
        digests = {
            name: digest(value)
            for name, value in self._variables.items()
            if name.rpartition(".")[2] not in self._assigned
        }
        return UserState(self._modules, digests, generators[0] if generators else None)

    def _all_reached(self, roots: tuple[Any, ...]) -> list[Any]:
        reached, pending = dict[int, Any](), deque(roots)
        while pending and len(reached) < _MOST_VALUES:
            value = pending.popleft()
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
        elif self._owns(type(value).__module__) or is_a_namespace(value):
            yield type(value)
            yield from [part for name, part in attributes(value).items() if name in self._names]
        elif isinstance(value, MethodType | BuiltinMethodType | staticmethod | classmethod):
            yield from [getattr(value, name, None) for name in ("__self__", "__func__")]
        elif isinstance(value, property):
            yield value.fget
        else:  # not by getattr, to which the proxy of a remote object has an answer for any name
            yield attributes(value).get("__wrapped__")

    def _parts_of_a_function(self, function: FunctionType) -> Iterator[Any]:
        module = function.__globals__.get("__name__")
        if self._owns(module):
            for code in _with_inner_code(function.__code__):
                instructions = list(dis.get_instructions(code))
                self._names.update(code.co_names)
                if _mentions_random_seed(instructions):
                    self._names.add("random.seed")
                self._assigned |= _used(instructions, "STORE_GLOBAL")
                loaded = _used(instructions, "LOAD_GLOBAL")
                yield from self._mentioned(module, function.__globals__, loaded)
                yield from map(import_module, _used(instructions, "IMPORT_NAME") & self._modules)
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


def _with_inner_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner_code(constant)


def _used(instructions: list[dis.Instruction], operation: str) -> set[str]:
    return {each.argval for each in instructions if each.opname == operation}


def _mentions_random_seed(instructions: list[dis.Instruction]) -> bool:
    """Whether they have `random.seed`. The name `seed` alone is too common to mean anything."""
    names = [each.argval for each in instructions if isinstance(each.argval, str)]
    return ("random", "seed") in pairwise(names)


def _is_a_generator(value: Any) -> bool:
    kind = type(value)
    if kind.__name__ == "Generator" and kind.__module__.startswith("torch"):
        return True
    return issubclass(kind, np.random.Generator | np.random.RandomState | random.Random)
