"""Named variables: "auto" beside CatCMA with margin and Optuna's TPE, on mixed problems.

python benchmarks/mixed.py [--only NAME ...] [--tuning]
python benchmarks/mixed.py --time

Each cell is the share of 15 targets, from 10 down to 1e-6 above the optimum, that are reached in
one run on each instance. The peers keep their defaults.
"""

import argparse
import time
import warnings
from functools import partial
from itertools import count

import numpy as np
import torch
from mixed_problems import REPORTED, TUNING, Instance
from solvers import print_row

import torch_rcga as rcga

TARGETS = np.logspace(1, -6, 15)
BUDGETS = (100, 300, 3_000)
INSTANCES = range(1, 11)
LARGEST_TPE_BUDGET = 300  # its time grows with the square of the budget
# CatCMA's own stopping rules seldom apply to mixed variables. So it also restarts after this many
# evaluations that gain less than the smallest target.
CATCMA_PATIENCE = 300


def ours(algorithm, instance, budget, seed, runs=1):
    """Return the least cost of each run. It is told the budget, so each budget is another run."""
    space = {f"x{i}": rcga.Real(*ends) for i, ends in enumerate(instance.reals)}
    space |= {f"z{i}": rcga.Integer(*ends) for i, ends in enumerate(instance.integers)}
    space |= {f"c{i}": rcga.Choice(range(n)) for i, n in enumerate(instance.options)}
    edges = np.cumsum([len(instance.reals), len(instance.integers)])

    def cost(point):
        columns = np.stack([values.flatten().numpy() for values in point.values()], axis=1)
        x, z, c = np.split(columns, edges, axis=1)
        return instance(x, z, c.astype(int)).reshape(runs, -1)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that a GA makes few generations of such a budget
        options = {"max_evaluations": budget, "dtype": torch.float64, "progress": False}
        result = rcga.minimize(cost, space, algorithm=algorithm, runs=runs, seed=seed, **options)
    return result.run_fun.numpy()


def catcma(instance, budget, seed):
    """Return the costs in the order of their evaluation. A restart has a random mean."""
    from cmaes import CatCMAwM

    rng, costs = np.random.default_rng(seed), []
    steps = [np.arange(low, high + 1) for low, high in instance.integers]
    for restart in count():
        mean = rng.uniform(*np.vstack([instance.reals, instance.integers]).T) if restart else None
        search = CatCMAwM(
            instance.reals, steps or None, instance.options, mean=mean, seed=rng.integers(2**31)
        )
        record, record_at = np.inf, len(costs)
        while not search.should_stop() and len(costs) - record_at < CATCMA_PATIENCE:
            points = [search.ask() for _ in range(search.population_size)]
            values = instance(
                np.array([point.x for point in points]),
                np.array([point.z if steps else [] for point in points]),
                np.array([point.c.argmax(1) for point in points]),
            )
            costs += values.tolist()
            if len(costs) >= budget:
                return costs
            if values.min() < record - TARGETS[-1]:
                record, record_at = values.min(), len(costs)
            search.tell(list(zip(points, values, strict=True)))


def tpe(instance, budget, seed):
    """Return the costs in the order of their evaluation."""
    import optuna

    def cost(trial):
        x = [trial.suggest_float(f"x{i}", *ends) for i, ends in enumerate(instance.reals)]
        z = [trial.suggest_int(f"z{i}", *map(int, e)) for i, e in enumerate(instance.integers)]
        c = [trial.suggest_categorical(f"c{i}", range(n)) for i, n in enumerate(instance.options)]
        return instance(np.array([x]), np.array([z]), np.array([c]))[0]

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(cost, n_trials=min(budget, LARGEST_TPE_BUDGET))
    return [trial.value for trial in study.trials]


def least_of_ours(algorithm, instance, seed):
    return [ours(algorithm, instance, budget, seed)[0] for budget in BUDGETS]


def least_of_a_peer(peer, instance, seed):
    costs = peer(instance, max(BUDGETS), seed)
    return [min(costs[:budget]) if len(costs) >= budget else np.nan for budget in BUDGETS]


SOLVERS = {
    **{name: partial(least_of_ours, name) for name in ("auto", "adaptive", "abx-wm")},
    "CatCMA": partial(least_of_a_peer, catcma),
    "TPE": partial(least_of_a_peer, tpe),
}


def share_reached(costs):
    costs = np.asarray(costs)
    assert not (costs < -TARGETS[-1]).any(), "a problem's least cost is wrong"
    return np.where(np.isnan(costs), np.nan, (costs[..., None] <= TARGETS).mean(-1))


def print_times():
    """Print the seconds that whole searches take on one thread; the cost's own share is tiny."""
    torch.set_num_threads(1)
    instance = Instance(TUNING["SphereIntCOM"], 1)

    def seconds(solver, *arguments):
        solver(instance, 20, 0)  # imports
        start = time.perf_counter()
        solver(instance, *arguments)
        return f"{time.perf_counter() - start:.2f}"

    auto = partial(ours, "auto")
    print_row("evaluations", "auto", "auto, 50 runs", "CatCMA", "TPE", header=True)
    for budget in BUDGETS:
        cells = [seconds(auto, budget, 0), seconds(auto, budget, 0, 50), seconds(catcma, budget, 0)]
        cells.append(seconds(tpe, budget, 0) if budget <= LARGEST_TPE_BUDGET else "")
        print_row(str(budget), *cells)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SOLVERS, default=["auto", "CatCMA", "TPE"])
    parser.add_argument("--tuning", action="store_true", help='the problems that tuned "auto"')
    parser.add_argument("--time", action="store_true", help="time the solvers instead")
    args = parser.parse_args()
    if args.time:
        print_times()
        return

    def cells(shares):  # (solvers, budgets)
        return ["" if np.isnan(share) else f"{share:.2f}" for share in shares.T.ravel()]

    print_row("problem", *(f"{name}, {n}" for n in BUDGETS for name in args.only), header=True)
    table = []
    for title, problem in (TUNING if args.tuning else REPORTED).items():
        instances = {number: Instance(problem, number) for number in INSTANCES}
        costs = [[SOLVERS[name](each, n) for n, each in instances.items()] for name in args.only]
        table.append(share_reached(costs))
        print_row(title, *cells(table[-1].mean(1)))
    by_instance = np.mean(table, axis=0)
    print_row("Mean", *cells(by_instance.mean(1)))
    print_row("Standard error", *cells(by_instance.std(1, ddof=1) / len(INSTANCES) ** 0.5))


if __name__ == "__main__":
    main()
