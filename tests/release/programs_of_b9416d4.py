"""Programs that use what commit b9416d4 added: "auto", and pickling an `AskTell`.

As a script, it saves what each of them does.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import torch
from torch import nn

import torch_rcga as rcga

BOX = [(-5, 5), (0, 9), (-2.5, 0.3), (1e-3, 1e4), (-40, 7)]
CONSTRAINTS = {"constraints": lambda x: x[..., :2] - 0.5, "equalities": lambda x: x[..., 2:3] + 1}
AUTO_PROGRAMS = {
    "plain": {"max_evaluations": 3000},
    "generations": {"generations": 30, "x0": [0, 1, 0, 1, 0]},
    "constrained": {"max_evaluations": 1500, "dtype": torch.float64} | CONSTRAINTS,
    "mixed": {"max_evaluations": 2000, "integrality": [1, 1, 0, 0, 1]},
    "integers": {"max_evaluations": 1500, "integrality": True},
    "noisy": {"max_evaluations": 2000, "noisy": True},
    "scalar": {"max_evaluations": 1000, "vectorized": False},
    "groups": {"max_evaluations": 1000, "runs": 3, "max_memory": 150_000},
    "blocks": {"max_evaluations": 2000, "bounds": [(-5, 5)] * 310},
    "large": {"max_evaluations": 1000, "bounds": [(-5, 5)] * 1010},
    "large, noisy": {"max_evaluations": 700, "bounds": [(-5, 5)] * 1010, "noisy": True},
}


def cost(x):
    return ((x - 1) ** 2).sum(-1) + abs(x[..., 0] * x[..., 1]) + 3


class Objective:
    """Keeps every point, and fails in place of call number `fail_at`."""

    def __init__(self, fail_at):
        self.fail_at, self.points = fail_at, []

    def __call__(self, x):
        if len(self.points) == self.fail_at:
            raise ZeroDivisionError
        self.points.append(np.asarray(x, dtype=float).ravel())
        return cost(x)


def run(name, fail_at=None, **extra):
    """Return the result of a program, and the points of each call."""
    options = {"bounds": BOX, "algorithm": "auto", "runs": 2, "seed": 5}
    objective = Objective(fail_at)
    return rcga.minimize(objective, **options | AUTO_PROGRAMS[name] | extra), objective.points


def network():
    torch.manual_seed(0)
    x = torch.linspace(0, 5, 20)[:, None]
    model = nn.Sequential(nn.Linear(1, 3), nn.Tanh(), nn.Linear(3, 1))
    return rcga.ModuleProblem(model, nn.MSELoss(), (x, x.sin()))


EXPERIMENTS = {
    "abx-wm": {"generations": 6, "max_seconds": 600, "patience": 9},
    "adaptive": {"algorithm": "adaptive", "generations": 9, "noisy": True, "maximize": True},
    "GA": {"algorithm": rcga.GA.paper(pop_size=12), "generations": 4, "target": [0, 1]},
    "auto": {"algorithm": "auto", "max_evaluations": 1000},
    "auto, noisy": {"algorithm": "auto", "max_evaluations": 1000, "noisy": True},
    "auto, network": {"algorithm": "auto", "max_evaluations": 400, "bounds": network()},
}
# How many calls of ask() and tell() come before the pickling.
MOMENTS = {"new": 0, "first points asked": 1, "told": 8, "asked": 9, "asked again": 11}


def experiment(name):
    return rcga.AskTell(**{"bounds": BOX, "runs": 2, "seed": 5} | EXPERIMENTS[name])


def finish(search):
    while not search.done:
        search.tell(cost(search.ask()))
    return search.result()


def save_experiment(name, folder):
    """Pickle the search at each moment, with any points that wait for their costs."""
    for moment, calls in MOMENTS.items():
        search = experiment(name)
        for _ in range(calls // 2):
            search.tell(cost(search.ask()))
        asked = search.ask() if calls % 2 else None
        (folder / f"{name}, {moment}.pickle").write_bytes(pickle.dumps((search, asked)))
    finish(search).save(folder / f"{name}.experiment")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    assert folder in Path(rcga.__file__).parents
    for name in AUTO_PROGRAMS:
        result, points = run(name, checkpoint=folder / f"{name}.finished")
        result.save(folder / f"{name}.result")
        try:
            run(name, fail_at=len(points) // 2, checkpoint=folder / f"{name}.half")
        except ZeroDivisionError as error:
            error.result.save(folder / f"{name}.half.result")
    for name in EXPERIMENTS:
        save_experiment(name, folder)
    problem, snapshots = network(), []
    rcga.minimize(problem, generations=1, seed=5, callback=snapshots.append)
    (folder / "objects.pickle").write_bytes(pickle.dumps((problem, snapshots[-1])))
