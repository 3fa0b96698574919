"""The algorithms, by name."""

from collections.abc import Callable
from typing import Any, NamedTuple

from torch_rcga._algorithms import auto, each_point_once
from torch_rcga._algorithms.adaptive import Adaptive
from torch_rcga._algorithms.ga import GA, hinted_ga
from torch_rcga._algorithms.generational import Generational
from torch_rcga._algorithms.interface import Algorithm, ProblemInfo, Traits


class Named(NamedTuple):
    """An algorithm that the user can ask for by name."""

    build: Callable[[ProblemInfo], GA | Algorithm]
    traits: Traits = Traits()


_NAMES = {
    "abx-wm": Named(lambda problem: hinted_ga(problem.hints)),
    "adaptive": Named(lambda problem: GA.adaptive()),
    "auto": Named(auto.build, auto.TRAITS),
}

# The hints that decide what an algorithm's saved memory means.
_IDENTIFYING_HINTS = ("generations", "spread", "layers", "soft_bounds", "rugged")


def traits_of(choice: GA | str) -> Traits:
    """Return the traits of what the user passed as `algorithm`, or refuse it."""
    if isinstance(choice, GA):
        return Traits()
    if not isinstance(choice, str) or choice not in _NAMES:
        names = ", ".join(f'"{name}"' for name in _NAMES)
        raise ValueError(f"algorithm must be {names} or an rcga.GA, got {choice!r}.")
    return _NAMES[choice].traits


def build(choice: GA | str, problem: ProblemInfo) -> tuple[Algorithm, GA | dict[str, Any]]:
    """Return the algorithm for a problem, and the settings that identify it in a checkpoint.

    Those are only what the user chose, never what an algorithm derives from it.
    """
    built = choice if isinstance(choice, GA) else _NAMES[choice].build(problem)
    if not isinstance(built, GA):
        hints = {name: problem.hints.get(name) for name in _IDENTIFYING_HINTS}
        settings = {"type": choice, "coordinates": "coordinates" in problem.hints} | hints
        return each_point_once.if_the_space_is_small(built, problem), settings
    kind = Generational if built.mix is None else Adaptive
    return each_point_once.if_the_space_is_small(kind(built, problem), problem), built
