"""The problems of fronts.py, and how a front is scored on each.

standard    25 of pymoo's: ZDT, DTLZ, WFG, MW and three designs. "auto" was tuned on these.
rotated     Fourteen sets of simple functions, each shifted and rotated. It was tuned on these too.
bbob-biobj  COCO's 55 pairs of BBOB functions, in 10 variables (Brockhoff et al., 2022).
re          13 real designs (Tanabe & Ishibuchi, 2020), as jMetalPy has them.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import moocore
import numpy as np

REFERENCE = 1.1  # in every objective, where the ideal point is 0 and the nadir point 1
# The ideal and nadir points of each standard problem's true front, and its hypervolume. They are
# from formulas for DTLZ1 to 4 and WFG4 to 9, and otherwise from dense samples of the true front.
TRUE_FRONTS = json.loads(Path(__file__).with_name("true_fronts.json").read_text(encoding="utf-8"))
# RE91 is noisy. In the other two, jMetalPy 1.10 rounds variables that should be continuous.
LEFT_OUT = ("RE41", "RE42", "RE91")
DTLZ_SIZES = {"dtlz1": (7, 3), "dtlz7": (22, 3), "dtlz2_5": (14, 5)}  # variables and objectives
OPTIMUM_IN_THE_MIDDLE = ("zdt4", "dtlz1", "dtlz2", "dtlz3", "dtlz4", "dtlz2_5")


def basins(z):
    """Twenty bowls in no pattern, of which the deepest is at 0."""
    centres = (
        np.random.default_rng(0).uniform(-4, 4, (20, z.shape[1])) * (np.arange(20) > 0)[:, None]
    )
    return (((z[:, None] - centres) ** 2).mean(2) + np.linspace(0, 3, 20)).min(1)


# Each takes points `(n, vars)`, and is least at 0.
FUNCTIONS = {
    "sphere": lambda z: (z**2).sum(1),
    "ellipsoid": lambda z: (z**2 * np.logspace(0, 4, z.shape[1])).sum(1),
    "cone": lambda z: abs(z).sum(1),
    "valley": lambda z: (
        (100 * (z[:, :-1] ** 2 + 2 * z[:, :-1] - z[:, 1:]) ** 2).sum(1) + z[:, 0] ** 2
    ),
    "ripples": lambda z: (z**2 + 20 * np.sin(np.pi * z) ** 2).sum(1),
    "waves": lambda z: np.sqrt((z**2).mean(1)) + (np.sin(2 * z) ** 2).mean(1),
    "basins": basins,
    "roots": lambda z: np.sqrt(abs(z)).sum(1) ** 2,
}
ROTATED = (  # the number of variables, and the objectives
    (20, "sphere", "sphere"),
    (8, "ellipsoid", "ellipsoid"),
    (8, "cone", "valley"),
    (8, "sphere", "ripples"),
    (12, "ripples", "ellipsoid"),
    (5, "ripples", "ripples"),
    (10, "waves", "ripples"),
    (10, "basins", "cone"),
    (6, "basins", "waves"),
    (10, "roots", "valley"),
    (15, "waves", "roots"),
    (10, "ripples", "basins"),
    (8, "cone", "ellipsoid", "sphere"),
    (4, "sphere", "cone", "ellipsoid", "sphere"),
)


@dataclass(frozen=True)
class Problem:
    """Objectives to be minimised.

    Attributes:
        values: From points `(n, vars)` to objectives `(n, m)` and constraints `(n, k)`.
        ideal, nadir, hypervolume: Those of the true front, as far as they are known.
    """

    name: str
    bounds: np.ndarray
    objectives: int
    constraints: int
    values: Callable
    ideal: np.ndarray | None = None
    nadir: np.ndarray | None = None
    hypervolume: float | None = None

    def shares(self, fronts):
        """Return each front's hypervolume as a share of the true front's.

        Where that is not known, the front of all these together stands in for it.
        """
        together = np.vstack(fronts)
        together = together[moocore.is_nondominated(together)] if len(together) else together
        ideal = together.min(0) if self.ideal is None else self.ideal
        nadir = together.max(0) if self.nadir is None else self.nadir

        def hypervolume(front):
            if not len(front) or not (nadir > ideal).all():
                return 0.0
            return moocore.hypervolume((front - ideal) / (nadir - ideal), ref=REFERENCE)

        whole = self.hypervolume or hypervolume(together)
        return [hypervolume(front) / whole if whole else 0.0 for front in fronts]


def without_constraints(objectives):
    return lambda x: (objectives(x), np.zeros((len(x), 0)))


def standard_problem(name):
    from pymoo.problems import get_problem

    sizes = {}
    if name.startswith(("dtlz", "wfg")):
        sizes["n_var"], sizes["n_obj"] = DTLZ_SIZES.get(name, (12, 3))
    source = get_problem(name.removesuffix("_5"), **sizes)
    bounds = np.stack([source.xl, source.xu], axis=1)
    if name in OPTIMUM_IN_THE_MIDDLE:  # where any average of points would find it
        moved = np.random.RandomState(0).uniform(-0.3, 0.3, source.n_var) * np.ptp(bounds, axis=1)
        bounds[source.n_obj - 1 :] += moved[source.n_obj - 1 :, None]

    def values(x):
        found = {"G": np.zeros((len(x), 0))}
        source._evaluate(x.copy(), found)
        return found["F"], found["G"]

    true = TRUE_FRONTS[name]
    ends = np.array(true["ideal"]), np.array(true["nadir"])
    return Problem(
        name, bounds, source.n_obj, source.n_ieq_constr, values, *ends, true["hypervolume"]
    )


def standard():
    return [standard_problem(name) for name in TRUE_FRONTS]


def in_disguise(problem, seed):
    """Return a problem with its variables shuffled, half mirrored, and objectives in new units."""
    rng, size = np.random.default_rng(seed), len(problem.bounds)
    order, signs = rng.permutation(size), rng.choice([-1, 1], size)
    factors = 10 ** rng.uniform(-4, 4, problem.objectives)
    offsets = factors * rng.uniform(-100, 100, problem.objectives)

    def values(x):
        objectives, constraints = problem.values(x[:, np.argsort(order)] * signs)
        return objectives * factors + offsets, constraints

    return replace(
        problem,
        bounds=np.sort(problem.bounds * signs[:, None], axis=1)[order],
        values=values,
        ideal=problem.ideal * factors + offsets,
        nadir=problem.nadir * factors + offsets,
    )


def disguised():
    return [in_disguise(problem, seed) for seed, problem in enumerate(standard())]


def rotated_problem(seed, size, *names):
    rng = np.random.default_rng(seed)
    optima = rng.uniform(-3, 3, (len(names), size))
    rotations = np.linalg.qr(rng.normal(size=(len(names), size, size))).Q

    def objectives(x):
        parts = zip(names, optima, rotations, strict=True)
        return np.stack([FUNCTIONS[name]((x - best) @ turn) for name, best, turn in parts], axis=1)

    # The optima are the ends of the front. The whole box stands in for its hypervolume, so that a
    # score needs no other front.
    ends, whole_box = objectives(optima), REFERENCE ** len(names)
    bounds, values = np.array([(-5.0, 5.0)] * size), without_constraints(objectives)
    return Problem(
        "+".join(names), bounds, len(names), 0, values, ends.min(0), ends.max(0), whole_box
    )


def rotated():
    return [rotated_problem(seed, *each) for seed, each in enumerate(ROTATED)]


def bbob_biobj(size=10):
    import cocoex

    suite = cocoex.Suite("bbob-biobj", "instances:1", f"dimensions:{size}")

    def problem(source):
        values = without_constraints(lambda x, suite=suite: np.array([source(row) for row in x]))
        bounds = np.array([(-5.0, 5.0)] * size)  # both optima lie inside
        return Problem(source.id, bounds, 2, 0, values, nadir=source.largest_fvalues_of_interest)

    return [problem(suite.get_problem(index)) for index in range(len(suite))]


def real_designs():
    from jmetal.problem.multiobjective import re

    def problem(name):
        source = getattr(re, name)()
        solution = source.create_solution()

        def objectives(row):
            solution.variables = row.tolist()
            try:
                return list(source.evaluate(solution).objectives)
            except ZeroDivisionError:
                return [np.nan] * source.number_of_objectives()

        values = without_constraints(lambda x: np.array([objectives(row) for row in x]))
        bounds = np.array([source.lower_bound, source.upper_bound], float).T
        return Problem(name, bounds, source.number_of_objectives(), 0, values)

    return [problem(name) for name in dir(re) if name.startswith("RE") and name not in LEFT_OUT]


SUITES = {
    "standard": standard,
    "disguised": disguised,
    "rotated": rotated,
    "bbob-biobj": bbob_biobj,
    "re": real_designs,
}
