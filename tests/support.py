"""What several test files share."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import torch

import torch_rcga as rcga

ROOT = Path(__file__).parent.parent
BOX = [(-5.0, 5.0)] * 4
PLANE = [(-5, 5)] * 2
SMALL = rcga.GA(pop_size=20)

ALGORITHMS = {
    "abx-wm": rcga.GA(pop_size=21),
    "paper": rcga.GA.paper(pop_size=20),
    "as printed": rcga.GA(
        pop_size=12, genes="each", mutation=rcga.WaveletMutation(dilate_phi=False)
    ),
    "undx+num": rcga.GA(pop_size=13, crossover=rcga.UNDX(), mutation=rcga.NonUniformMutation()),
    "blx": rcga.GA(pop_size=12, crossover=rcga.BLX(), genes=2),
    "mix": rcga.GA.paper(pop_size=15, crossover=rcga.UNDXBXover()),
    "sbx+pm": rcga.GA(
        pop_size=14,
        selection=rcga.Tournament(),
        crossover=rcga.SBX(),
        mutation=rcga.PolynomialMutation(),
    ),
    "no crossover": rcga.GA(pop_size=9, crossover=None),
    "no mutation": rcga.GA(pop_size=2, mutation=None),
    "adaptive": rcga.GA.adaptive(pop_size=11, mix=rcga.AdaptiveMix(restart_after=3)),
}


def sphere(x):
    return ((x - 1) ** 2).sum(-1)


class Recorder:
    """An objective that keeps every point and value."""

    def __init__(self, objective=sphere):
        self.objective, self.calls, self.values = objective, [], []

    def __call__(self, x):
        self.calls.append(x.clone())
        self.values.append(self.objective(x))
        return self.values[-1]

    @property
    def points(self):
        return torch.cat(self.calls, dim=1)

    @property
    def costs(self):
        return torch.cat(self.values, dim=1)


def failing_at(call, error, objective=sphere):
    """Return an objective that raises `error` in place of its call number `call`."""
    recorder = Recorder(objective)

    def fail(x):
        if len(recorder.calls) == call:
            raise error
        return recorder(x)

    fail.recorder = recorder
    return fail


def assert_same(first, second):
    for name in ("run_x", "run_fun", "history", "evaluations", "violation", "runs"):
        assert torch.equal(getattr(first, name), getattr(second, name)), name
    assert (first.status, first.seed) == (second.status, second.seed)


METALS = ["steel", "brass", None, (3, 4)]
SPACE = {
    "rate": rcga.Real(1e-5, 1, log=True),
    "wall": rcga.Real(0.001, 0.012, step=0.001),
    "layers": rcga.Integer(1, 8),
    "metal": rcga.Choice(METALS),
    "gains": rcga.Real(-1, 1, shape=(2,)),
    "offset": (0, 5),
}


def batch_cost(p):
    """A cost over `SPACE`, which is 0 at rate 0.01, wall 0.003, 3 layers, (3, 4) and offset 1."""
    smooth = (p["rate"].log10() + 2) ** 2 + (p["gains"] ** 2).sum(-1) + (p["offset"] - 1) ** 2
    return smooth + (1000 * p["wall"] - 3) ** 2 + (p["layers"] - 3) ** 2 + (p["metal"] != 3)


def point_cost(point):
    """The same for one point."""
    numbers = point | {"metal": METALS.index(point["metal"])}
    tensors = {name: torch.tensor(value, dtype=torch.float64) for name, value in numbers.items()}
    return batch_cost(tensors).item()


TWO = ["minimize", "minimize"]
FRONT_ALGORITHMS = {"auto": "auto", "nsga2": "nsga2", "abx+wm": SMALL}


def two_bowls(x):
    """Two objectives over `BOX`. Their front is the line from all −1 to all 1."""
    return torch.stack([((x + 1) ** 2).sum(-1), ((x - 1) ** 2).sum(-1)], dim=-1)


def non_dominated(costs):
    """Return the distinct rows of a list of costs that no other dominates, sorted."""
    rows = set(map(tuple, costs))

    def dominates(first, second):
        return first != second and all(a <= b for a, b in zip(first, second, strict=True))

    return sorted(row for row in rows if not any(dominates(other, row) for other in rows))


def assert_same_front(first, second):
    for run in range(len(first.runs)):
        assert torch.equal(first[run].x, second[run].x)
        assert torch.equal(first[run].fun, second[run].fun)
    for name in ("x", "fun", "evaluations", "violation", "runs"):
        assert torch.equal(getattr(first, name), getattr(second, name)), name
    for name in ("status", "seed", "directions"):
        assert getattr(first, name) == getattr(second, name), name


def launch(code, ranks, folder):
    """Start the ranks as torchrun does, but leave them to notice a failure by themselves."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    env = os.environ | {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port)}
    env |= {"WORLD_SIZE": str(ranks), "GLOO_SOCKET_IFNAME": "lo"}
    env["PYTHONPATH"] = os.pathsep.join([str(ROOT / "tests"), env.get("PYTHONPATH", "")])
    jobs = [
        subprocess.Popen(
            [sys.executable, "-c", f"import os; rank = int(os.environ['RANK'])\n{code}"],
            env=env | {"RANK": str(rank)},
            cwd=folder,
            stderr=subprocess.PIPE,
            text=True,
        )
        for rank in range(ranks)
    ]
    try:
        return [(job.communicate(timeout=120)[1], job.returncode) for job in jobs]
    finally:
        for job in jobs:
            job.kill()
