"""An evaluation of the digits network, search included: "auto" beside evosax's `Open_ES`.

python benchmarks/network_speed.py [ROUNDS]

There are 4 runs of a 64-16-10 network on 1,347 images. Each contender has a process of its own, and
they take turns. Compiling is not counted.
"""

import multiprocessing
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial

RUNS, GENERATIONS = 4, 100
POP_SIZE = 32  # of evosax: as many samples as ours, and faster for it than 100
searches = {}


def auto(compile):
    import torch
    from networks import digits, loss

    import torch_rcga as rcga

    model, data, _ = digits(torch.nn.Tanh, 0)
    problem = rcga.ModuleProblem(model, loss, data)
    options = {"runs": RUNS, "generations": GENERATIONS, "seed": 0, "compile": compile}
    return lambda: rcga.minimize(problem, algorithm="auto", **options).evaluations.sum().item()


def evosax():
    """Under jit, vmap and scan. Its cost has the samples last, which is faster than a vmap."""
    import jax
    import jax.numpy as jnp
    from cases import CASES
    from evosax.algorithms import Open_ES

    case = CASES["digits"](None)
    cost, start = case.build(jnp, partial(jnp.asarray, dtype=jnp.float32)), jnp.zeros(len(case.low))
    strategy = Open_ES(POP_SIZE, start)
    params = strategy.default_params

    def step(state, key):
        x, state = strategy.ask(key, state, params)
        return strategy.tell(key, x, cost(x), state, params)[0], None

    def one_run(key):
        state = strategy.init(key, start, params)
        return jax.lax.scan(step, state, jax.random.split(key, GENERATIONS))[0].best_fitness

    batch, keys = jax.jit(jax.vmap(one_run)), jax.random.split(jax.random.key(0), RUNS)

    def search():
        batch(keys).block_until_ready()
        return RUNS * GENERATIONS * POP_SIZE

    return search


CONTENDERS = {"evosax": evosax, "eager": partial(auto, False), "compiled": partial(auto, True)}


def microseconds(name):
    if name not in searches:
        searches[name] = CONTENDERS[name]()
    started = time.perf_counter()
    evaluations = searches[name]()
    return (time.perf_counter() - started) * 1e6 / evaluations


def main():
    rounds, spawn = int(sys.argv[1]) if sys.argv[1:] else 15, multiprocessing.get_context("spawn")
    times = {name: [] for name in CONTENDERS}
    with ExitStack() as stack:
        pools = {name: stack.enter_context(ProcessPoolExecutor(1, spawn)) for name in CONTENDERS}
        for _ in range(1 + rounds):
            for name, pool in pools.items():
                times[name].append(pool.submit(microseconds, name).result())
    print("| | µs an evaluation | speed against evosax (range) |\n| --- | --- | --- |")
    for name, (_, *own) in times.items():  # the first round has compiled
        speeds = [theirs / ours for theirs, ours in zip(times["evosax"][1:], own, strict=True)]
        speed = f"{statistics.median(speeds):.2f} ({min(speeds):.2f} to {max(speeds):.2f})"
        print(f"| {name} | {statistics.median(own):.0f} | {speed} |")


if __name__ == "__main__":
    main()
