"""What an evaluation of the sphere costs: python benchmarks/overhead.py [DEVICE].

The contenders take turns, and each keeps its best time. Memory is the most that the search's
tensors hold at once.
"""

import sys
import time

from solvers import print_row

import torch_rcga as rcga
from torch_rcga._networks.footprint import Footprint

DEVICE = sys.argv[1] if sys.argv[1:] else "cpu"
ROUNDS = 5


def search(algorithm, runs, size, budget):
    options = {"runs": runs, "max_evaluations": budget, "seed": 0, "device": DEVICE}
    bounds = [(-50, 150)] * size
    result = rcga.minimize(lambda x: (x * x).sum(-1), bounds, algorithm=algorithm, **options)
    return result.evaluations.sum().item()


def nanoseconds(searches):
    best = [float("inf")] * len(searches)
    for _ in range(ROUNDS):
        for i, arguments in enumerate(searches):
            started = time.perf_counter()
            evaluations = search(*arguments)
            best[i] = min(best[i], (time.perf_counter() - started) * 1e9 / evaluations)
    return best


def main():
    names = ("abx-wm", "adaptive", "auto")
    print_row("runs × variables", "evaluations", *(f"{name}, ns" for name in names), header=True)
    for runs, size, budget in ((50, 30, 50_000), (50, 30, 20_000), (1, 30, 20_000)):
        times = nanoseconds([(name, runs, size, budget) for name in names])
        cells = (f"{each:,.0f} ({each / times[0]:.1f}×)" for each in times)
        print_row(f"{runs} × {size}", f"{budget:,}", *cells)

    print()
    print_row("auto, 2 runs: variables", "ns an evaluation", "MB", header=True)
    searches = [("auto", 2, size, 10_000) for size in (100, 1_000, 10_000)]
    for arguments, each in zip(searches, nanoseconds(searches), strict=True):
        with Footprint() as used:
            search(*arguments)
        print_row(f"{arguments[2]:,}", f"{each:,.0f}", f"{used.peak / 1e6:.1f}")


if __name__ == "__main__":
    main()
