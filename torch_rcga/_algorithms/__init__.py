"""The algorithms, by name."""

from collections.abc import Callable
from typing import Any, NamedTuple

from torch_rcga._algorithms import auto, each_point_once, nsga2
from torch_rcga._algorithms.adaptive import Adaptive
from torch_rcga._algorithms.auto.fronts import algorithm as fronts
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
_NAMES_FOR_FRONTS = {
    "auto": Named(fronts.build, fronts.TRAITS),
    "nsga2": Named(nsga2.published_ga, Traits(has_pop_size=False)),
}

# The hints that decide what an algorithm's saved memory means.
_IDENTIFYING_HINTS = ("generations", "spread", "layers", "soft_bounds", "rugged")


def traits_of(choice: GA | str, objectives: int) -> Traits:
    """Return the traits of what the user passed as `algorithm`, or refuse it."""
    if isinstance(choice, GA):
        if objectives > 1:
            nsga2.check(choice)
        return Traits()
    known = _names_for(objectives)
    if not isinstance(choice, str) or choice not in known:
        names = ", ".join(f'"{name}"' for name in known)
        message = f"algorithm must be {names} or an rcga.GA, got {choice!r}."
        if isinstance(choice, str) and choice in _NAMES | _NAMES_FOR_FRONTS:
            meant_for = "one objective" if objectives > 1 else "several objectives; see rcga.pareto"
            message += f" That one is for {meant_for}."
        raise ValueError(message)
    return known[choice].traits


def build(choice: GA | str, problem: ProblemInfo) -> tuple[Algorithm, GA | dict[str, Any]]:
    """Return the algorithm for a problem, and the settings that identify it in a checkpoint.

    Those are only what the user chose, never what an algorithm derives from it.
    """
    known = _names_for(problem.objectives)
    built = choice if isinstance(choice, GA) else known[choice].build(problem)
    if not isinstance(built, GA):
        hints = {name: problem.hints.get(name) for name in _IDENTIFYING_HINTS}
        settings = {"type": choice, "coordinates": "coordinates" in problem.hints} | hints
        return each_point_once.if_the_space_is_small(built, problem), settings
    algorithm: Algorithm
    if problem.objectives > 1:
        algorithm = nsga2.build(built, problem)
    else:
        algorithm = Generational(built, problem) if built.mix is None else Adaptive(built, problem)
    return each_point_once.if_the_space_is_small(algorithm, problem), built


def _names_for(objectives: int) -> dict[str, Named]:
    return _NAMES if objectives == 1 else _NAMES_FOR_FRONTS
