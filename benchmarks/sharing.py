"""One run on two processes, beside one process. Each process has one thread.

python benchmarks/sharing.py [swimmer] [million] [--rounds N]

swimmer  A linear policy on Swimmer-v5 with `workers=2`. Starting the workers counts.
million  A network of a million weights on two ranks of `torchrun`, on loopback.

The two ways take turns, and must give the same result. The bytes are those that are pickled.
"""

import argparse
import os
import pickle
import statistics
import subprocess
import sys
import time
from functools import partial
from unittest.mock import patch

os.environ["OMP_NUM_THREADS"] = "1"

import torch
from networks import million_weights
from torch import distributed, nn

import torch_rcga as rcga
from torch_rcga._engine.runs.ranks import Ranks

EPISODES, GENERATIONS = 1200, 20


def timed(search):
    started = time.perf_counter()
    result = search()
    return time.perf_counter() - started, result


def report(name, pairs):
    """Print the times of some rounds. Each is a pair of `timed` searches: alone, and shared."""
    alone, shared = (statistics.median(pair[way][0] for pair in pairs) for way in (0, 1))
    speeds = [one[0] / two[0] for one, two in pairs]
    same = all(
        one.history.equal(two.history) and one.x.equal(two.x) for (_, one), (_, two) in pairs
    )
    print(
        f"{name}: {alone:.1f} s alone and {shared:.1f} s shared, {statistics.median(speeds):.2f} "
        f"times as fast ({min(speeds):.2f} to {max(speeds):.2f}); same bits: {same}",
        flush=True,
    )


class Weighing:
    """An executor of two workers that stays in this process, and adds up what would travel."""

    _max_workers = 2

    def __init__(self):
        self.out = self.back = 0

    def map(self, call, tasks):
        replies = [call(task) for task in tasks]
        self.out += sum(len(pickle.dumps(task)) for task in tasks)
        self.back += sum(len(pickle.dumps(reply)) for reply in replies)
        return replies


def weigh_for_workers(search):
    """Print the bytes of a generation, as the difference between two searches."""
    short, long = Weighing(), Weighing()
    search(generations=1, workers=short.map)
    search(generations=2, workers=long.map)
    print(f"  To two workers {long.out - short.out:,} bytes, and back {long.back - short.back:,}")


def swimmer(rounds):
    torch.manual_seed(0)
    problem = rcga.PolicyProblem(nn.Linear(8, 2), "Swimmer-v5")
    search = partial(rcga.maximize, problem, algorithm="auto", seed=0)
    ways = [partial(search, max_evaluations=EPISODES, workers=count) for count in (1, 2)]
    report(f"Swimmer, {EPISODES:,} episodes", [list(map(timed, ways)) for _ in range(rounds)])
    weigh_for_workers(search)


def million(rounds):
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    loopback = ["--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo"}
    command = [*torchrun, *loopback, __file__, f"--rounds={rounds}"]
    subprocess.run(command, env=environment, check=True)


def million_on_a_rank(rounds):
    torch.manual_seed(0)
    model, data = million_weights()
    problem = rcga.ModuleProblem(model, nn.CrossEntropyLoss(), data, parameters="*")
    search = partial(rcga.minimize, problem, algorithm="auto", generations=GENERATIONS, seed=0)
    search(generations=1, distributed=True)  # joins the ranks
    is_first, pairs = distributed.get_rank() == 0, []
    for _ in range(rounds):
        alone = timed(search) if is_first else None
        distributed.barrier()
        pairs.append((alone, timed(partial(search, distributed=True))))

    sent, gather = [], Ranks.gather

    def weighing(ranks, value):
        sent[-1].append(len(pickle.dumps(value)))
        return gather(ranks, value)

    with patch.object(Ranks, "gather", weighing):
        for generations in (1, 2):
            sent.append([])
            search(generations=generations, distributed=True)
    if is_first:
        report(f"A million weights, {GENERATIONS} generations", pairs)
        size, messages = sum(sent[1]) - sum(sent[0]), len(sent[1]) - len(sent[0])
        print(f"  In a generation, a rank sends {size:,} bytes in {messages} messages")
        weigh_for_workers(search)


def main():
    parts = {"swimmer": swimmer, "million": million}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", default=list(parts))
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    if "RANK" in os.environ:
        million_on_a_rank(args.rounds)
        return
    for name in args.parts:
        parts[name](args.rounds)


if __name__ == "__main__":
    main()
