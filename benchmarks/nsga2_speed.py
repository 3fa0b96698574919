"""The time of an eager generation of "nsga2" on ZDT1, on one thread, beside pygmo's and pymoo's.

python benchmarks/nsga2_speed.py [--rounds 5]

The time is that of all runs together. The peers make one run after another, so one of theirs is
timed and counted for all. Ours is the whole call, with its set-up and the choice of the fronts.
"""

import argparse
import statistics
import time

import torch
from solvers import print_row

import torch_rcga as rcga

VARIABLES = 30
# The runs, the population, and the generations to time.
CASES = ((50, 100, 250), (500, 100, 25), (50, 1_000, 10), (1, 100, 250))


def zdt1(x):
    distance = 1 + 9 * x[..., 1:].mean(-1)
    return torch.stack([x[..., 0], distance * (1 - (x[..., 0] / distance).sqrt())], dim=-1)


def ours(runs, size, generations, algorithm="nsga2"):
    options = {"runs": runs, "size": size, "generations": generations, "seed": 0, "progress": False}
    start = time.perf_counter()
    rcga.pareto(
        zdt1, [(0, 1)] * VARIABLES, directions=["minimize"] * 2, algorithm=algorithm, **options
    )
    return time.perf_counter() - start


def pygmo(runs, size, generations):
    import pygmo

    population = pygmo.population(pygmo.zdt(1, VARIABLES), size, seed=0)
    settings = {"cr": 0.9, "eta_c": 20, "m": 1 / VARIABLES, "eta_m": 20}
    algorithm = pygmo.algorithm(pygmo.nsga2(generations, seed=0, **settings))
    start = time.perf_counter()
    algorithm.evolve(population)
    return (time.perf_counter() - start) * runs


def pymoo(runs, size, generations):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    start = time.perf_counter()
    minimize(get_problem("zdt1"), NSGA2(size), ("n_gen", generations), seed=0)
    return (time.perf_counter() - start) * runs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    torch.set_num_threads(1)
    solvers = ours, pygmo, pymoo
    for solver in solvers:
        solver(1, 100, 2)  # imports

    titles = "runs", "population", "ours, ms", "pygmo, ms", "pymoo, ms", "ours / pygmo"
    print_row(*titles, header=True)
    for runs, size, generations in CASES:
        rounds = [[each(runs, size, generations) for each in solvers] for _ in range(args.rounds)]
        times = [1000 * statistics.median(each) / generations for each in zip(*rounds, strict=True)]
        ratio = statistics.median(own / peer for own, peer, _ in rounds)
        print_row(str(runs), str(size), *(f"{each:.1f}" for each in times), f"{ratio:.2f}")

    print()
    print_row("runs", "nsga2, s for 250 generations", "auto, s for 250 generations", header=True)
    for runs in 1, 50:
        print_row(str(runs), *(f"{ours(runs, 100, 250, name):.1f}" for name in ("nsga2", "auto")))


if __name__ == "__main__":
    main()
