"""Problems from the literature that mix real, integer and categorical variables.

Each cost takes the three kinds as arrays `x`, `z` and `c` of shape (n, variables of that kind).
"auto" is tuned on `TUNING`, and its figures are measured on `REPORTED`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import differential_evolution
from scipy.stats import special_ortho_group

LARGEST_CUT = 0.8  # of the distance from a bound to the optimum


@dataclass
class Problem:
    cost: Callable
    reals: list  # (low, high) of each
    integers: list
    options: list  # how many each categorical variable has
    optimum: tuple | None = None  # (x, z, c); None if it must be searched for

    def least(self):
        """Return the least cost, and its x and z."""
        if self.optimum is None:
            self.optimum = self._search_every_combination()
        x, z, c = (np.array([part]) for part in self.optimum)
        return self.cost(x, z, c.astype(int))[0], x[0], z[0]

    def _search_every_combination(self):
        def best_with(z, c):
            def cost(x):
                x = x.reshape(len(self.reals), -1).T
                return self.cost(x, np.tile(z, (len(x), 1)), np.tile(c, (len(x), 1)))

            settings = {"vectorized": True, "updating": "deferred", "tol": 1e-12, "rng": 0}
            found = differential_evolution(cost, self.reals, polish=False, **settings)
            return found.fun, (found.x, z, c)

        every_z = product(*(range(low, high + 1) for low, high in self.integers))
        every_c = product(*map(range, self.options))
        found = [best_with(z, c) for z, c in product(every_z, every_c)]
        return min(found, key=lambda each: each[0])[1]


class Instance:
    """A problem with its options shuffled and its optimum moved.

    Each range is cut short at random on both sides of the optimum, and then mirrored or not, and
    shifted. So the least cost stays the same.
    """

    def __init__(self, problem, number):
        rng = np.random.default_rng(number)
        self.least, x, z = problem.least()
        self.options, self._cost = problem.options, problem.cost
        self._orders = [rng.permutation(count) for count in problem.options]
        self.reals, self._to_x = _moved(problem.reals, x, rng, lambda values: values)
        self.integers, self._to_z = _moved(problem.integers, z, rng, np.round)

    def __call__(self, x, z, c):
        """Return by how much each point's cost is above the least."""
        c = np.stack([order[column] for order, column in zip(self._orders, c.T, strict=True)], 1)
        return self._cost(self._to_x(x), self._to_z(z), c) - self.least


def _moved(bounds, optimum, rng, rounded):
    """Return new bounds, and the function that takes points within them to the old ones."""
    bounds = np.reshape(bounds, (-1, 2))
    cut = bounds + rounded(rng.uniform(0, LARGEST_CUT, bounds.shape) * (optimum[:, None] - bounds))
    sign = rng.choice([-1, 1], len(bounds))
    shift = rounded(rng.uniform(-1, 1, len(bounds)) * (bounds[:, 1] - bounds[:, 0]))
    moved = np.sort(cut * sign[:, None] + shift[:, None], axis=1)
    return moved, lambda points: ((points - shift) * sign).clip(*cut.T)


# Hamano et al., "CatCMA" (2024) and "CatCMA with margin" (2025). Option 0 is the best.


def wrong_options(c):
    return (c != 0).sum(1)


def options_from_the_first_wrong_one(c):
    return c.shape[1] - (c == 0).cumprod(1).sum(1)


def ellipsoid(x):
    return (np.logspace(0, 6, x.shape[1]) * x**2).sum(1)


def rosenbrock(x):
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (x[:, :-1] - 1) ** 2).sum(1)


def sphere_int_com(x, z, c):
    return (x**2).sum(1) + (z**2).sum(1) + wrong_options(c)


def rosenbrock_clo(x, z, c):
    return rosenbrock(x) + options_from_the_first_wrong_one(c)


def ellipsoid_int_clo(x, z, c):
    return ellipsoid(np.hstack([x, z])) + options_from_the_first_wrong_one(c)


def reversed_ellipsoid_int_clo(x, z, c):
    return ellipsoid(np.hstack([z, x])) + options_from_the_first_wrong_one(c)


def mc_proximity(x, z, c):
    return ((x - c / 5) ** 2 + c / 5).sum(1)


def mv_proximity(x, z, c):
    return ((x / 3 - c / 5) ** 2 + (z / 3 - c / 5) ** 2 + c / 5).sum(1)


# Ru et al., "Bayesian optimisation over multiple continuous and categorical inputs" (2020).


def _three_functions(x):
    """Return Rosenbrock's, the six-hump camel and Beale's, scaled as there."""
    a, b = 2 * x.T
    camel = (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2
    beale = sum((term - a + a * b**power) ** 2 for power, term in enumerate((1.5, 2.25, 2.625), 1))
    return rosenbrock(2 * x) / 300, camel / 10, beale / 50


def func_2c(x, z, c):
    functions = _three_functions(x)
    return np.choose(c[:, 0], functions) + np.choose(c[:, 1].clip(max=2), functions)


def func_3c(x, z, c):
    valley, camel, beale = _three_functions(x)
    return func_2c(x, z, c) + np.choose(c[:, 2], [5 * camel, 2 * valley, 2 * beale, 3 * beale])


def ackley(x):
    waves = np.exp(np.cos(2 * np.pi * x).mean(1))
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt((x**2).mean(1))) - waves


def ackley_5c(x, z, c):
    return ackley(np.hstack([x, c / 8 - 1]))


# Liao et al., "Ant colony optimization for mixed-variable optimization problems" (2014): a rotated
# function, some of whose variables take one of a few values, in no order.


def rastrigin(x):
    return (x**2 + 10 - 10 * np.cos(2 * np.pi * x)).sum(1)


def griewank(x):
    waves = np.cos(x / np.sqrt(np.arange(1, x.shape[1] + 1))).prod(1)
    return (x**2).sum(1) / 4000 - waves + 1


def partly_categorical(function, each):
    """Return a problem of `each` real variables, and as many categorical ones."""
    rotation = special_ortho_group.rvs(2 * each, random_state=0)
    optimum = [0] * each, [], [3] * each

    def cost(x, z, c):
        return function(np.hstack([x, c - 3]) @ rotation)

    return Problem(cost, [(-3, 7)] * each, [], [10] * each, optimum)


# Pelamatti et al., "Overview and comparison of Gaussian process-based surrogate models for mixed
# continuous and discrete variables" (2020).


def branin(x, z, c):
    a, b = 15 * x[:, ::2] - 5, 15 * x[:, 1::2]
    valley = (b - 5 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6) ** 2
    h = ((valley + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10 - 54.8104) / 51.9496).sum(1)
    return np.choose(2 * c[:, 0] + c[:, 1], [h, 0.4 * h + 1.1, 5.2 - 0.75 * h, -0.5 * h - 2.1])


def goldstein(x, z, c):
    (a, b), (p, q) = x.T, 20 + 30 * c.T
    alone = 0.184901 * a - 5.02914e-6 * a**3 + 7.72522e-8 * a**4 - 0.0870775 * b
    alone += -0.106959 * p + 7.98772e-6 * p**3 + 0.00242482 * q + 1.32851e-6 * q**3
    pairs = -0.00146393 * a * b - 0.00301588 * a * p - 0.00272291 * a * q
    pairs += 0.0017004 * b * p + 0.0038428 * b * q - 0.000198969 * p * q
    triples = a * b * (1.86025e-5 * p - 1.88719e-6 * q) + p * q * (2.50923e-5 * a - 5.62199e-5 * b)
    return 53.3108 + alone + pairs + triples


def toy(x, z, c):
    """Munoz Zuniga & Sinoquet (2020): another curve for each option."""
    x, pi = x[:, 0], np.pi
    curves = [
        np.cos(3.6 * pi * (x - 2)) + x - 1,
        2 * np.cos(1.1 * pi * np.exp(x)) - x / 2 + 2,
        np.cos(2 * pi * x) + x / 2,
        x * (np.cos(3.4 * pi * (x - 1)) - (x - 1) / 2),
        -(x**2) / 2,
        2 * np.cos(pi / 4 * np.exp(-(x**4))) ** 2 - x / 2 + 1,
        x * np.cos(3.4 * pi * x) - x / 2 + 1,
        x * (-np.cos(3.5 * pi * x) - x / 2) + 2,
        1 - x**5 / 2,
        -(np.cos(2.5 * pi * x) ** 2) * np.sqrt(x) - np.log(x + 0.5) / 2 - 1.3,
    ]
    return np.choose(c[:, 0], curves)


def halstrup(x, z, c):
    """The fourth problem of Halstrup's thesis (2016): the options scale and lift one bowl."""
    scales = np.reshape([1, 1, 0.9, 1, 1, 0.8, 0.5, 1, 1, 0.5, 1, 1], (3, 2, 2))
    lifts = np.reshape([0, 0.2, 0, 0.25, 0.5, 0, 0, 0.8, 0.9, 0, 1, 1.25], (3, 2, 2))
    bowl = ((1 + 4 * x) ** 2 * 2 ** (np.arange(5) / 7)).sum(1) - 2.75
    return bowl * scales[*c.T] + lifts[*c.T]


def rosen_suzuki(x, z, c):
    """Cat-11 of the Cat-Suite (Hallé-Hannan et al., 2025): each option adds another quadratic."""
    z = z[:, 0]
    base = x**2 @ [1, 1, 2, 1] + x @ [-5, -5, -21, 7] + z * x[:, 2] + 100
    added = [
        0 * z,
        x**2 @ [1, 1, 1, 1] + x @ [1, -1, 1, -1] - z - 8,
        x**2 @ [1, 2, 1, 2] + x @ [-1, 0, 0, -1] - 2 * z - 10,
        x**2 @ [2, 1, 1, 2] + x @ [-1, -1, 0, 0] - 3 * z - 5,
    ]
    return base + 10 * np.choose(c[:, 0], added)


def cantilever(x, z, c):
    """Saves et al. (2023): a beam's deflection in mm, by its length, area and cross-section."""
    inertia = [0.0833, 0.139, 0.38, 0.0796, 0.133, 0.363, 0.0859, 0.136, 0.36, 0.0922, 0.138, 0.369]
    return 1000 * 50e3 * x[:, 0] ** 3 / (3 * 200e9 * x[:, 1] ** 2 * np.take(inertia, c[:, 0]))


def rough_bowl(x, z, c):
    """Our own, like a model's validation error: it levels off, and has no slope to follow."""
    x = np.floor(x * 100) / 100
    distance = ((x - 0.3 * c[:, :1]) ** 2 @ [4, 1, 0.1]) + z**2 @ [0.1, 0.01]
    roughness = np.sin((x @ [311, 173, 97] + z @ [53, 29]) * 7) ** 2
    return np.tanh(distance / 4) + c @ [0.05, 0.02] + 0.01 * roughness


def at_zero(cost, reals, integers, options):
    """Return a problem with that many variables of each kind, whose optimum is all zeros."""
    optimum = [0] * reals, [0] * integers, [0] * options
    return Problem(cost, [(-3, 3)] * reals, [(-3, 3)] * integers, [5] * options, optimum)


TUNING = {
    "SphereIntCOM": at_zero(sphere_int_com, 4, 4, 4),
    "RosenbrockCLO": Problem(rosenbrock_clo, [(-3, 3)] * 4, [], [5] * 4, ([1] * 4, [], [0] * 4)),
    "EllipsoidIntCLO": at_zero(ellipsoid_int_clo, 3, 3, 3),
    "MCProximity": at_zero(mc_proximity, 5, 0, 5),
    "Func-2C": Problem(func_2c, [(-1, 1)] * 2, [], [3, 5]),
    "Ackley-5C": Problem(ackley_5c, [(-1, 1)], [], [17] * 5, ([0], [], [8] * 5)),
    "Rotated sphere": partly_categorical(lambda x: (x**2).sum(1), 5),
    "Rotated Rastrigin": partly_categorical(rastrigin, 2),
    "Rotated Rosenbrock": partly_categorical(lambda x: rosenbrock(x + 1), 3),
    "Branin": Problem(branin, [(0, 1)] * 2, [], [2, 2]),
    "Toy": Problem(toy, [(0, 1)], [], [10]),
    "Rough bowl": at_zero(rough_bowl, 3, 2, 2),
}
REPORTED = {
    "REllipsoidIntCLO": at_zero(reversed_ellipsoid_int_clo, 4, 4, 4),
    "MVProximity": at_zero(mv_proximity, 4, 4, 4),
    "Func-3C": Problem(func_3c, [(-1, 1)] * 2, [], [3, 5, 4]),
    "Rotated ellipsoid": partly_categorical(ellipsoid, 3),
    "Rotated Ackley": partly_categorical(ackley, 3),
    "Rotated Griewank": partly_categorical(griewank, 3),
    "Augmented Branin": Problem(branin, [(0, 1)] * 10, [], [2, 2]),
    "Goldstein": Problem(goldstein, [(0, 100)] * 2, [], [3, 3]),
    "Halstrup 4": Problem(halstrup, [(0, 1)] * 5, [], [3, 2, 2]),
    "Rosen-Suzuki": Problem(rosen_suzuki, [(-5, 5)] * 4, [(-5, 5)], [4]),
    "Cantilever": Problem(cantilever, [(10, 20), (1, 2)], [], [12]),
}
