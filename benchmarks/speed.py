"""Time a generation beside the peers: python benchmarks/speed.py [--device cuda] [--rows N ...].

Each contender has a process of its own, for its own peak memory, and they take turns round after
round, so that a machine whose speed drifts treats all alike. A time is that of a whole search,
first population included, divided by its generations.
"""

import argparse
import multiprocessing
import os
import resource
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack

from cases import CASES
from contenders import CONTENDERS, LOOPED

# case, runs, variables, generations in a search, rounds
ROWS = [
    ("sphere", 50, 30, 500, 9),
    ("sphere", 1, 30, 500, 3),
    ("sphere", 500, 30, 40, 3),
    ("sphere", 50, 300, 60, 3),
    ("sphere", 50, 3000, 20, 3),
    ("shifted rastrigin", 50, 30, 200, 3),
    ("dispatch", 50, 39, 100, 3),
    ("associative memory", 50, 100, 20, 3),
    ("digits", 4, 1210, 6, 3),
]
MOST_LOOPED_GENERATIONS = 40
worker = {}


def peak_bytes(device):
    """Return this process's peak so far: resident memory, or what it allocated on the GPU."""
    if device.startswith("cuda") and "jax" in sys.modules:
        return sys.modules["jax"].devices("cuda")[0].memory_stats()["peak_bytes_in_use"]
    if device.startswith("cuda") and "torch" in sys.modules:
        return sys.modules["torch"].cuda.max_memory_allocated(device)
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def prepare(name, case, runs, size, device):
    worker["search"], evaluations = CONTENDERS[name](CASES[case](size), runs, device)
    worker["before"] = peak_bytes(device)
    return evaluations


def timed(generations, device):
    started = time.perf_counter()
    worker["search"](generations)  # returns a NumPy array, so it has waited for the device
    return time.perf_counter() - started, peak_bytes(device) - worker["before"]


def measure(names, case, runs, size, generations, rounds, device):
    """Return for each contender its ms a generation by round, evaluations, warm-up and memory."""
    context, found = multiprocessing.get_context("spawn"), {}
    with ExitStack() as stack:
        pools = {name: stack.enter_context(ProcessPoolExecutor(1, context)) for name in names}
        for name, pool in pools.items():
            # A loop over the runs costs the same for each, so one run is timed.
            looped = name in LOOPED
            length = min(generations, MOST_LOOPED_GENERATIONS) if looped else generations
            count = pool.submit(prepare, name, case, 1 if looped else runs, size, device).result()
            first = pool.submit(timed, length, device).result()[0]
            scale = 1e3 * (runs if looped else 1) / length
            found[name] = {"count": count, "first": first, "length": length, "scale": scale}
        for _ in range(rounds):
            for name, pool in pools.items():
                seconds, found[name]["bytes"] = pool.submit(
                    timed, found[name]["length"], device
                ).result()
                found[name].setdefault("ms", []).append(seconds * found[name]["scale"])
    return found


def report(found, runs):
    peers = [name for name in found if name not in ("eager", "compiled")]
    fastest = min(peers or found, key=lambda name: statistics.median(found[name]["ms"]))
    print(f"| | ms a generation | ns an evaluation | speed against {fastest} | warm-up, s | MB |")
    print("| --- " * 6 + "|")
    for name, row in found.items():
        ms = statistics.median(row["ms"])
        ratios = [theirs / own for theirs, own in zip(found[fastest]["ms"], row["ms"], strict=True)]
        print(
            f"| {name} | {ms:.3g} | {ms * 1e6 / (runs * row['count']):.0f} | "
            f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}) | "
            f"{max(row['first'] - ms / row['scale'], 0):.0f} | {row['bytes'] / 1e6:.0f} |",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--rows", type=int, nargs="+", default=range(len(ROWS)))
    parser.add_argument("--only", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    args = parser.parse_args()
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # JAX would take most of a shared GPU
    with tempfile.TemporaryDirectory() as cache:
        os.environ["TORCHINDUCTOR_CACHE_DIR"] = cache  # so that the warm-up is a real compilation
        for case, runs, size, generations, rounds in (ROWS[row] for row in args.rows):
            print(f"\n{case}: {runs} runs × 100 × {size} variables on {args.device}")
            report(measure(args.only, case, runs, size, generations, rounds, args.device), runs)


if __name__ == "__main__":
    main()
