"""The share of BBOB targets reached: 24 functions, 10 variables, 20,000 evaluations, 51 targets.

python benchmarks/bbob.py [--instances FIRST LAST] [--only NAME ...]
"""

import argparse
from contextlib import suppress
from functools import partial

import ioh
import numpy as np
import torch

import torch_rcga as rcga

SIZE, BUDGET = 10, 20_000
BOUNDS = [(-5, 5)] * SIZE
TARGETS = np.logspace(2, -8, 51)
GROUPS = {
    "separable": range(5),
    "moderate": range(5, 9),
    "ill-conditioned": range(9, 14),
    "multimodal": range(14, 19),
    "weakly structured": range(19, 24),
}


def ours(algorithm, suite, seed):
    """One batch, in which each run has a problem of its own."""

    def objective(x):
        return np.array([problem(points) for problem, points in zip(suite, x.numpy(), strict=True)])

    return rcga.minimize(
        objective,
        BOUNDS,
        algorithm=algorithm,
        runs=len(suite),
        max_evaluations=BUDGET,
        dtype=torch.float64,
        seed=seed,
    ).run_fun.numpy()


class BudgetSpentError(Exception):
    pass


def one_by_one(solve, suite, seed):
    """Start a peer again and again on each problem, until it has spent exactly the budget."""

    def evaluate(problem, points):
        left = BUDGET - problem.state.evaluations
        costs = problem(np.asarray(points)[:left])
        if left <= len(points) or problem.state.current_best.y - problem.optimum.y < TARGETS[-1]:
            raise BudgetSpentError
        return np.array(costs)

    rng = np.random.default_rng(seed)
    for problem in suite:
        with suppress(BudgetSpentError):
            for restart in range(BUDGET):
                solve(partial(evaluate, problem), rng, restart)
    return np.array([problem.state.current_best.y for problem in suite])


def scipy_de(evaluate, rng, restart):
    from scipy.optimize import differential_evolution

    options = {"tol": 0, "polish": False, "vectorized": True, "updating": "deferred"}
    differential_evolution(lambda x: evaluate(x.T), BOUNDS, rng=rng, **options)


def pymoo_ga(evaluate, rng, restart):
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Objective(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = evaluate(x)

    problem = Objective(n_var=SIZE, n_obj=1, xl=-5.0, xu=5.0)
    minimize(problem, GA(), ("n_eval", BUDGET), seed=int(rng.integers(2**31)))


def ipop_cma(evaluate, rng, restart):
    import cma

    # Unbounded, as is usual on BBOB, whose functions are defined outside the box too.
    options = {"popsize": 10 * 2**restart, "seed": int(rng.integers(1, 2**31)), "verbose": -9}
    search = cma.CMAEvolutionStrategy(rng.uniform(-4, 4, SIZE), 2.0, options)
    while not search.stop():
        points = search.ask()
        search.tell(points, evaluate(points).tolist())


SBX_GA = rcga.GA(
    selection=rcga.Tournament(), crossover=rcga.SBX(), mutation=rcga.PolynomialMutation()
)
SOLVERS = {
    "adaptive": partial(ours, "adaptive"),
    "abx-wm": partial(ours, "abx-wm"),
    "SBX+PM": partial(ours, SBX_GA),
    "IPOP-CMA-ES": partial(one_by_one, ipop_cma),
    "SciPy DE": partial(one_by_one, scipy_de),
    "pymoo GA": partial(one_by_one, pymoo_ga),
}


def shares(solver, instances, seed):
    """Return the share of targets reached, (24, instances)."""
    suite = [ioh.get_problem(f, instance, SIZE) for f in range(1, 25) for instance in instances]
    error = solver(suite, seed) - np.array([problem.optimum.y for problem in suite])
    return (error[:, None] <= TARGETS).mean(1).reshape(24, -1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, nargs=2, default=(1, 5))
    parser.add_argument("--only", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    print(f"| solver | all | {' | '.join(GROUPS)} |\n{'| --- ' * 7}|")
    for name in args.only:
        share = shares(SOLVERS[name], range(args.instances[0], args.instances[1] + 1), args.seed)
        cells = [share.mean()] + [share[group].mean() for group in GROUPS.values()]
        print(f"| {name} | {' | '.join(f'{cell:.3f}' for cell in cells)} |", flush=True)


if __name__ == "__main__":
    main()
