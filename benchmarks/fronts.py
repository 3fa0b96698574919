"""Several objectives: the fronts of `pareto` beside those of pymoo's algorithms.

python benchmarks/fronts.py SUITE [--only NAME ...] [--runs 3] [--keep DIR]
python benchmarks/fronts.py SUITE --budgets 2000 --population 25

Each cell is the hypervolume of at most 100 feasible points, as a share of the true front's, and the
mean over the runs; see front_problems.py. The peers keep their defaults, and their front is their
population's.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import moocore
import numpy as np
import torch
from front_problems import SUITES
from solvers import print_row

import torch_rcga as rcga

BUDGETS = (2_000, 25_000)
SIZE = 100
MOST_OBJECTIVES_FOR_SMS_EMOA = 4  # beyond, it takes hours, and NSGA-III stands in for it
FAILED = 1e30  # for the peers, in place of a value that is not finite


def our_fronts(algorithm, problem, budget, runs, seed=0):
    """Return the feasible objectives `(k, m)` of each run's front."""

    def values(x):
        parts = problem.values(x.flatten(0, 1).numpy())
        return [part.reshape(*x.shape[:2], part.shape[1]) for part in parts]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # NumPy's, of divisions by 0 at the bounds
        front = rcga.pareto(
            lambda x: values(x)[0],
            problem.bounds,
            directions=["minimize"] * problem.objectives,
            constraints=(lambda x: values(x)[1]) if problem.constraints else None,
            algorithm=algorithm,
            runs=runs,
            max_evaluations=budget,
            seed=seed,
            dtype=torch.float64,
            progress=False,
        )
    return [front[run].fun.numpy()[: SIZE * int(front.feasible[run])] for run in range(runs)]


def ours(algorithm, problem, args):
    """Return the fronts by budget and run. It is told the budget, so each is another search."""
    return [our_fronts(algorithm, problem, budget, args.runs) for budget in args.budgets]


def pymoo_algorithm(name, objectives, size):
    from pymoo.algorithms.moo.gde3 import GDE3
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.algorithms.moo.sms import SMSEMOA
    from pymoo.util.ref_dirs import get_reference_directions

    if name == "NSGA-III" or (name == "SMS-EMOA" and objectives > MOST_OBJECTIVES_FOR_SMS_EMOA):
        return NSGA3(get_reference_directions("energy", objectives, size, seed=1), pop_size=size)
    return {"NSGA-II": NSGA2, "SMS-EMOA": SMSEMOA, "GDE3": GDE3}[name](pop_size=size)


def peer(name, problem, args):
    """Return the fronts by budget and run: the best points of the population at that time."""
    from pymoo.core.problem import Problem

    class ForPymoo(Problem):
        def _evaluate(self, x, out):
            objectives, constraints = problem.values(x)
            out["F"] = np.nan_to_num(objectives, nan=FAILED, posinf=FAILED)
            if problem.constraints:
                out["G"] = constraints

    low, high = problem.bounds.T
    sizes = {"n_var": len(low), "n_obj": problem.objectives, "n_ieq_constr": problem.constraints}
    fronts = [[] for _ in args.budgets]
    for seed in range(1, args.runs + 1):
        search = pymoo_algorithm(name, problem.objectives, args.population)
        search.setup(ForPymoo(xl=low, xu=high, **sizes), seed=seed, termination=("n_gen", 10**6))
        for budget, found in zip(args.budgets, fronts, strict=True):
            while search.evaluator.n_eval < budget and search.has_next():
                search.next()
            objectives, violation = search.pop.get("F", "CV")
            objectives = objectives[(violation[:, 0] <= 0) & (objectives < FAILED).all(1)]
            found.append(moocore.filter_dominated(objectives) if len(objectives) else objectives)
    return fronts


PEERS = ("NSGA-II", "SMS-EMOA", "NSGA-III", "GDE3")
SOLVERS = {
    "auto": partial(ours, "auto"),
    "nsga2": partial(ours, "nsga2"),
    "ABX+WM": partial(ours, rcga.GA(selection=rcga.Tournament())),
    **{name: partial(peer, name) for name in PEERS},
}


def fronts_of(name, problem, args):
    """Return a solver's fronts by budget and run. Those of the peers may be kept in files."""
    if args.keep is None or name not in PEERS:
        return SOLVERS[name](problem, args)
    settings = " ".join(map(str, [args.runs, args.population, *args.budgets]))
    path = args.keep / f"{args.suite} {problem.name} {name} {settings}.npz"
    if not path.exists():
        args.keep.mkdir(parents=True, exist_ok=True)
        np.savez(path, *(front for runs in SOLVERS[name](problem, args) for front in runs))
    fronts = iter(np.load(path).values())
    return [[next(fronts) for _ in range(args.runs)] for _ in args.budgets]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--only", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--budgets", nargs="+", type=int, default=BUDGETS)
    parser.add_argument("--population", type=int, default=SIZE, help="that of the peers")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the peers' fronts here")
    args = parser.parse_args()
    args.budgets = sorted(args.budgets)  # a peer passes each on its way to the next
    if args.population > SIZE:
        parser.error(f"--population can be at most {SIZE}, the points that are scored")

    def cells(shares):  # (solvers, budgets)
        return [f"{share:.3f}" for share in shares.T.ravel()]

    print_row("problem", *(f"{name}, {n}" for n in args.budgets for name in args.only), header=True)
    table = []
    for problem in SUITES[args.suite]():
        by_solver = [fronts_of(name, problem, args) for name in args.only]
        fronts = [front for budgets in by_solver for runs in budgets for front in runs]
        table.append(np.reshape(problem.shares(fronts), (len(args.only), -1, args.runs)))
        print_row(problem.name, *cells(table[-1].mean(2)))
    table = np.array(table)  # (problems, solvers, budgets, runs)
    print_row("Mean", *cells(table.mean((0, 3))))
    is_peer = [name in PEERS for name in args.only]
    if any(is_peer):
        best = table.mean(3)[:, is_peer].max(1).mean(0)
        print("\nThe best peer on each problem, by budget:", *(f"{each:.3f}" for each in best))


if __name__ == "__main__":
    main()
