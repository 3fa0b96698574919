"""The searches whose kernels are built, as arguments of `minimize` or `pareto`.

A graph takes from ten seconds to two minutes, so most pack several things together. Every
algorithm and operator is there in both float32 and float64. The slowest come first.
"""

import torch
from scipy.optimize import LinearConstraint
from torch import nn

import problems
import torch_rcga as rcga

RUNS = 50
SIZE = 30


def per_run(low, high):
    return [low + (high - low) * run / RUNS for run in range(RUNS)]


def sphere(size=SIZE, **options):
    return {"objective": lambda x: (x * x).sum(-1), "bounds": [(-50, 150)] * size} | options


def every_feature(algorithm, size=SIZE, **options):
    features = {
        "bounds": [[(-reach, reach)] * size for reach in per_run(5, 9)],
        "constraints": [lambda x: x[..., :2] - 1, LinearConstraint([[1] * size], -2, 3)],
        "equalities": lambda x: x[..., 2:3] + x[..., 3:4],
        "integrality": [True] * 3 + [False] * (size - 3),
        "noisy": True,
        "target": per_run(0, 1),
        "patience": 50,
        "dtype": torch.float64,
    }
    return sphere(algorithm=algorithm) | features | options


class EveryProblem:
    """The sum of all named problems, and of two moved ones, each on the first of the variables."""

    noisy = True

    def __init__(self):
        self.parts = [problems.get(name) for name in problems.names()]
        self.parts += [problems.get(name, shift=0, rotate=0) for name in ("f2", "f18")]
        self.bounds = [(0, 1)] * max(len(part.bounds) for part in self.parts)

    def __call__(self, x):
        raise NotImplementedError("a search calls with_context")

    def with_context(self, x, context):
        total = 0
        for part in self.parts:
            genes = x[..., : len(part.bounds)]
            drawing = hasattr(part, "with_context")
            total += part.with_context(genes, context) if drawing else part(genes)
        return total


def named(algorithm, *names):
    """Every kind of named variable, or only some."""
    space = {
        "rate": rcga.Real(1e-5, 1, log=True),
        "wall": rcga.Real(0.001, 0.012, step=0.001),
        "units": rcga.Integer(1, 50, log=True),
        "metal": rcga.Choice(["steel", "brass", None]),
    }
    x0 = {"rate": 0.01, "wall": 0.003, "units": 7, "metal": None}
    return {
        "objective": lambda p: sum((values - 1) ** 2 for values in p.values()),
        "bounds": {name: space[name] for name in names or space},
        "x0": {name: x0[name] for name in names or space},
        "algorithm": algorithm,
    }


def front(algorithm, **options):
    def objectives(x):
        return torch.stack([(x * x).sum(-1), x[..., 0], -x[..., 1]], dim=-1)

    directions = ["minimize", "minimize", "maximize"]
    return sphere(objective=objectives, directions=directions, algorithm=algorithm) | options


def network(*layers, shape, **options):
    data = torch.randn(64, *shape), torch.randint(3, (64,))
    problem = rcga.ModuleProblem(nn.Sequential(*layers), nn.CrossEntropyLoss(), data)
    return {"objective": problem, "runs": 4} | options


def dense(**options):
    return network(nn.Linear(8, 16), nn.Tanh(), nn.Linear(16, 3), shape=[8], **options)


def convolution(**options):
    layers = nn.Conv2d(1, 2, 3), nn.ReLU(), nn.MaxPool2d(2), nn.Flatten(), nn.Linear(18, 3)
    return network(*layers, shape=[1, 8, 8], **options)


OURS = rcga.GA(
    selection=rcga.GeometricRanking(per_run(0.05, 0.1)),
    crossover=rcga.ABX(per_run(0.2, 0.8), per_run(0.5, 1)),
    mutation=rcga.WaveletMutation(per_run(0.2, 5), per_run(100, 10_000)),
    p_m=per_run(0.2, 1),
    genes=3,
)
AS_PRINTED = rcga.GA.paper(mutation=rcga.WaveletMutation(5, dilate_phi=False), genes="each")
BASELINE = rcga.GA(
    crossover=rcga.UNDXBXover(
        rcga.UNDX(per_run(0.5, 1), per_run(0.2, 0.4)), rcga.BLX(per_run(0.2, 0.5))
    ),
    mutation=rcga.NonUniformMutation(per_run(0.2, 5)),
)
USUAL = rcga.GA(
    selection=rcga.Tournament(3),
    crossover=rcga.SBX(per_run(5, 20)),
    mutation=rcga.PolynomialMutation(per_run(5, 20)),
)
ADAPTIVE = rcga.GA.adaptive(mix=rcga.AdaptiveMix(learning_rate=per_run(0.05, 0.2)))

CONFIGURATIONS = {
    # "auto" has other parts under constraints, with many variables, under noise and on a lattice.
    "auto-constraints": lambda: every_feature("auto", noisy=False),
    "auto-large": lambda: sphere(400, algorithm="auto"),
    "auto-noise-named": lambda: named("auto") | {"noisy": True},
    "auto-whole": lambda: sphere(algorithm="auto", integrality=[True] * SIZE),
    # For networks, and beyond 1,000 variables, it is another algorithm.
    "auto-huge-features": lambda: every_feature("auto", 1200),
    "auto-several-stages": lambda: sphere(250_000, algorithm="auto", runs=1),
    "auto-network": lambda: dense(algorithm="auto"),
    "auto-front": lambda: front(
        "auto", bounds=[(-5, 5)] * 4, max_evaluations=2000, constraints=lambda x: x[..., :2] - 1
    ),
    "nsga2": lambda: front("nsga2"),
    "nsga2-features": lambda: (
        every_feature("nsga2", noisy=False, target=None) | front("nsga2", size=20)
    ),
    "adaptive-features": lambda: every_feature(ADAPTIVE),
    "adaptive": lambda: sphere(algorithm="adaptive"),
    "default-features": lambda: every_feature(OURS),
    "system15-baseline": lambda: {  # with losses, zones and ramps
        "objective": problems.Dispatch("system15"),
        "algorithm": BASELINE,
    },
    "units40-paper": lambda: {"objective": problems.Dispatch("units40"), "algorithm": AS_PRINTED},
    "problems-baseline": lambda: {"objective": EveryProblem(), "algorithm": BASELINE},
    "problems-float64": lambda: {
        "objective": EveryProblem(),
        "algorithm": USUAL,
        "dtype": torch.float64,
    },
    # Long rows take other kernels for their sums and sorts, and a single run for its indices.
    "large": lambda: sphere(
        3000, algorithm=rcga.GA(pop_size=1000), runs=1, constraints=lambda x: x[..., :1]
    ),
    "named-small": lambda: named("abx-wm", "wall", "units", "metal"),  # each point once
    "network": dense,
    "convolution": lambda: convolution(algorithm=USUAL, runs=RUNS),
    "default": sphere,
}
