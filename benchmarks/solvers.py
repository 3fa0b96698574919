"""Our algorithms and their peers, for the benchmarks that ask how good an answer a budget buys.

A solver takes a list of tasks and a seed, and returns each task's lowest feasible cost (or inf).
The peers keep their defaults, and start again and again until they have spent exactly the budget.
"""

import argparse
import itertools
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import torch

import torch_rcga as rcga

TOLERANCE = 1e-4  # of the equalities: CEC 2006's, and our default


@dataclass
class Task:
    """`values` maps points (n, vars) to (n, 1 + inequalities + equalities), or just to costs."""

    values: Callable
    bounds: np.ndarray
    budget: int
    goal: float = -np.inf  # a run may stop here
    inequalities: int = 0
    equalities: int = 0
    integrality: tuple | None = None
    x0: tuple | None = None
    batch_size: int | None = None

    def __call__(self, points):
        with np.errstate(all="ignore"):
            return np.reshape(self.values(points), (len(points), -1))

    def violation(self, values):
        bounded, equal = np.split(values[:, 1:], [self.inequalities], axis=1)
        return bounded.clip(min=0).sum(1) + (abs(equal) - TOLERANCE).clip(min=0).sum(1)

    @property
    def form(self):
        limits = self.inequalities, self.equalities
        return len(self.bounds), self.budget, limits, self.integrality, self.x0, self.batch_size


def ours(algorithm, tasks, seed):
    """Neighbouring tasks of one form are one batch, in which each run has a task of its own."""
    batches = [list(batch) for _, batch in itertools.groupby(tasks, lambda task: task.form)]
    return np.concatenate([_batch(algorithm, batch, seed) for batch in batches])


def _batch(algorithm, tasks, seed):
    task, latest = tasks[0], None
    repeats = [(len(list(same)), key) for key, same in itertools.groupby(map(id, tasks))]
    edges = np.cumsum([0, *(count for count, _ in repeats)])

    def objective(x):
        nonlocal latest
        points = x.numpy()
        parts = [tasks[a](np.concatenate(points[a:b])) for a, b in itertools.pairwise(edges)]
        latest = np.concatenate(parts).reshape(*x.shape[:2], -1)
        return latest[..., 0]

    split = 1 + task.inequalities
    result = rcga.minimize(
        objective,
        np.stack([task.bounds for task in tasks]),
        constraints=(lambda x: latest[..., 1:split]) if task.inequalities else None,
        equalities=(lambda x: latest[..., split:]) if task.equalities else None,
        integrality=task.integrality,
        x0=task.x0,
        batch_size=task.batch_size,
        algorithm=algorithm,
        runs=len(tasks),
        max_evaluations=task.budget,
        target=[task.goal for task in tasks] if task.goal > -np.inf else None,
        dtype=torch.float64,
        seed=seed,
        progress=False,
    )
    return np.where(result.violation.numpy() == 0, result.run_fun.numpy(), np.inf)


class FinishedError(Exception):
    pass


class Tally:
    """A task that counts a peer's evaluations, and stops it at the budget or the goal."""

    def __init__(self, task):
        self.task, self.left, self.best = task, task.budget, np.inf
        self.low, self.high = task.bounds.T

    def __call__(self, points):
        points = np.array(points)[: self.left]
        if self.task.integrality is not None:
            points = np.where(self.task.integrality, points.round(), points)
        values = self.task(points)
        costs = (
            values[:, 0] if values.shape[1] == 1 else values[self.task.violation(values) == 0, 0]
        )
        self.best, self.left = np.fmin.reduce(costs, initial=self.best), self.left - len(points)
        if self.left == 0 or self.best <= self.task.goal:
            raise FinishedError
        return values

    def penalised(self, points):
        """Return costs by which every feasible point comes before every infeasible one."""
        values = self(points)
        costs = np.nan_to_num(values[:, 0], nan=1e300, posinf=1e300)
        if values.shape[1] == 1:
            return costs
        violation = np.nan_to_num(self.task.violation(values), nan=1e200)
        return np.where(violation > 0, 1e12 * (1 + violation), costs)

    def start(self, rng, restart):
        fresh = restart or self.task.x0 is None
        return rng.uniform(self.low, self.high) if fresh else np.array(self.task.x0)


def one_by_one(solve, tasks, seed):
    rng, tallies = np.random.default_rng(seed), [Tally(task) for task in tasks]
    for tally in tallies:
        with suppress(FinishedError), warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            for restart in itertools.count():
                solve(tally, rng, restart)
    return np.array([tally.best for tally in tallies])


def scipy_de(tally, rng, restart):
    from scipy.optimize import differential_evolution

    options = {"tol": 0, "polish": False, "vectorized": True, "updating": "deferred"}
    options |= {"x0": tally.start(rng, restart), "rng": rng}
    differential_evolution(lambda x: tally.penalised(x.T), tally.task.bounds, **options)


def slsqp(tally, rng, restart, logarithms=False):
    """Each point costs one evaluation, for the cost and all the constraints together."""
    from scipy.optimize import minimize

    start, low, high, point = tally.start(rng, restart), tally.low, tally.high, lambda t: t
    if logarithms:  # for ranges with one end at zero
        end = low + high
        start, low, high = np.log(start / end), np.full_like(end, -25), np.zeros_like(end)
        point = lambda t: end * np.exp(t)  # noqa: E731

    @lru_cache(1)
    def values(t):
        return tally(point(np.array([t]).clip(low, high)))[0]

    @lru_cache(1)
    def slopes(t):
        step = 1.5e-8 * np.maximum(1, np.abs(t))
        step = np.where(t + step > high, -step, step)
        return (tally(point(np.clip(t, low, high) + np.diag(step))) - values(t)).T / step

    def part(rows, sign):
        return {
            "fun": lambda t: sign * values(tuple(t))[rows],
            "jac": lambda t: sign * slopes(tuple(t))[rows],
        }

    split = 1 + tally.task.inequalities
    limits = [{"type": "ineq"} | part(slice(1, split), -1)] * (split > 1)
    limits += [{"type": "eq"} | part(slice(split, None), 1)] * (tally.task.equalities > 0)
    options = {"maxiter": 1000, "ftol": 1e-14}
    bounds = np.stack([low, high], axis=1)
    minimize(
        x0=start, method="SLSQP", bounds=bounds, constraints=limits, options=options, **part(0, 1)
    )


def cobyqa(tally, rng, restart):
    from scipy.optimize import minimize

    start, bounds = tally.start(rng, restart), tally.task.bounds
    minimize(lambda x: tally.penalised([x])[0], start, method="COBYQA", bounds=bounds)


def ipop_cma(tally, rng, restart):
    import cma

    # Unbounded, as is usual on BBOB, whose functions are defined outside the box too.
    options = {"popsize": 10 * 2**restart, "seed": int(rng.integers(1, 2**31)), "verbose": -9}
    search = cma.CMAEvolutionStrategy(0.8 * tally.start(rng, restart), 2.0, options)
    while not search.stop():
        points = search.ask()
        search.tell(points, tally.penalised(points).tolist())


def minion(name, tally, rng, restart):
    import minionpy

    search = minionpy.Minimizer(
        lambda points: tally.penalised(points).tolist(),
        [tuple(ends) for ends in tally.task.bounds.tolist()],
        x0=[tally.start(rng, restart).tolist()],
        algo=name,
        maxevals=tally.left,
        seed=int(rng.integers(1, 2**31)),
    )
    try:
        search.optimize()
    except RuntimeError as error:  # its C++ turns every exception into this
        raise FinishedError if "FinishedError" in str(error) else error from None


SOLVERS = {
    **{name: partial(ours, name) for name in ("auto", "adaptive", "abx-wm")},
    **{
        name: partial(one_by_one, partial(minion, name))
        for name in ("RCMAES", "BIPOP_aCMAES", "ARRDE")
    },
    "IPOP-CMA-ES": partial(one_by_one, ipop_cma),
    "SciPy-DE": partial(one_by_one, scipy_de),
    "SLSQP": partial(one_by_one, slsqp),
    "COBYQA": partial(one_by_one, cobyqa),
    "log-SLSQP": partial(one_by_one, partial(slsqp, logarithms=True)),
}


def command_line(description, *usual):
    """Return a parser with `--seed`, and `--only` for other solvers than the `usual` ones."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=SOLVERS, default=["auto", "adaptive", *usual])
    parser.add_argument("--seed", type=int, default=1)
    return parser


def print_row(*cells, header=False):
    print(f"| {' | '.join(cells)} |" + f"\n{'| --- ' * len(cells)}|" * header, flush=True)


def print_solved(problems, runs, args):
    """Print the share of runs that reach the goal of each task, given by name."""
    print_row("solver", "solved", "not always solved", header=True)
    tasks = [task for task in problems.values() for _ in range(runs)]
    for name in args.only:
        solved = SOLVERS[name](tasks, args.seed) <= [task.goal for task in tasks]
        counts = dict(zip(problems, solved.reshape(-1, runs).sum(1), strict=True))
        misses = ", ".join(f"{key} {count}/{runs}" for key, count in counts.items() if count < runs)
        print_row(name, f"{solved.mean():.3f}", misses)
