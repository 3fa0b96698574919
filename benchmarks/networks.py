"""Network weights: accuracy on digits beside the peers, evaluation speed, and peak memory.

python benchmarks/networks.py [digits] [steps] [speed] [memory]
"""

import copy
import statistics
import sys
import time
from functools import partial

import numpy as np
import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from speed import peak_bytes
from torch import nn
from torch.nn.utils import parameters_to_vector, vector_to_parameters

import torch_rcga as rcga

BUDGET = 50_000
images, labels = load_digits(return_X_y=True)
parts = train_test_split(
    np.float32(images / 16), labels, test_size=450, random_state=0, stratify=labels
)
train_x, test_x, train_y, test_y = map(torch.tensor, parts)
loss = nn.CrossEntropyLoss()


class Step(nn.Module):
    def forward(self, x):
        return x.sign()


def network(activation, seed=0):
    torch.manual_seed(seed)
    return nn.Sequential(nn.Linear(64, 16), activation(), nn.Linear(16, 10))


def problem_of(model):
    return rcga.ModuleProblem(model, loss, (train_x, train_y))


def ours(model, runs):
    return rcga.minimize(problem_of(model), runs=runs, max_evaluations=BUDGET, seed=0).run_x


def snes(model, runs, stdev):
    """EvoTorch's SNES at its default population, on our batched evaluation."""
    import logging

    from evotorch import Problem
    from evotorch.algorithms import SNES

    logging.getLogger("evotorch").setLevel(logging.ERROR)
    start = parameters_to_vector(model.parameters()).detach()
    problem = problem_of(model)
    for run in range(runs):
        options = {"initial_bounds": (-1, 1), "solution_length": len(start), "vectorized": True}
        search = SNES(
            Problem("min", lambda x: problem(x.clone()), seed=run, **options),
            stdev_init=stdev,
            center_init=start,
        )
        search.step()
        search.run(BUDGET // len(search.population) - 1)
        yield torch.as_tensor(search.status["center"]).clone()


def torchga_loss(model, weights):
    from pygad import torchga

    return loss(torchga.predict(model, weights, train_x), train_y).item()


def pygad_defaults(model, runs):
    """PyGAD's default operators, with a population of 50, until it has spent the budget."""
    import pygad
    from pygad import torchga

    for run in range(runs):
        calls = []

        def fitness(ga, weights, index, calls=calls):
            calls.append(index)
            return -torchga_loss(model, weights)

        np.random.seed(run)
        ga = pygad.GA(
            num_generations=BUDGET,
            num_parents_mating=10,
            initial_population=torchga.TorchGA(model, 50).population_weights,
            fitness_func=fitness,
            on_generation=lambda ga, calls=calls: "stop" if len(calls) + 50 > BUDGET else None,
            random_seed=run,
            suppress_warnings=True,
        )
        ga.run()
        yield torch.tensor(ga.best_solution(ga.last_generation_fitness)[0], dtype=torch.float32)


def adam(model, runs):
    """500 full-batch steps."""
    trained = copy.deepcopy(model)
    optimizer = torch.optim.Adam(trained.parameters(), lr=0.01)
    for _ in range(500):
        optimizer.zero_grad()
        loss(trained(train_x), train_y).backward()
        optimizer.step()
    yield parameters_to_vector(trained.parameters()).detach()


def accuracies(activation, solvers):
    print("| solver | runs | test accuracy | range | seconds a run |\n" + "| --- " * 5 + "|")
    for name, solver, runs in solvers:
        model, started = network(activation), time.perf_counter()
        found = list(solver(model, runs))
        seconds, scores = (time.perf_counter() - started) / len(found), []
        for weights in found:
            vector_to_parameters(weights, model.parameters())
            scores.append(100 * (model(test_x).argmax(1) == test_y).float().mean().item())
        print(
            f"| {name} | {len(found)} | {np.mean(scores):.1f}% | {min(scores):.1f} to "
            f"{max(scores):.1f} | {seconds:.1f} |",
            flush=True,
        )


def by_hand(x):
    """The same network as batched matmuls, with the same loss."""
    w1, b1, w2, b2 = x.split([1024, 16, 160, 10], dim=1)
    hidden = torch.addmm(b1.reshape(-1, 1), w1.reshape(-1, 64), train_x.T).tanh_()
    logits = torch.baddbmm(b2[..., None], w2.view(-1, 10, 16), hidden.view(len(x), 16, -1))
    return nn.functional.cross_entropy(logits, train_y.expand(len(x), -1), reduction="none").mean(1)


def speed():
    model, x = network(nn.Tanh), torch.randn(800, 1210) / 4
    ways = {
        "ModuleProblem": partial(problem_of(model), x),
        "by hand, one pass": partial(by_hand, x),
        "by hand, passes of 50": lambda: torch.cat([by_hand(part) for part in x.split(50)]),
        "torchga": lambda: torch.tensor([torchga_loss(model, each) for each in x.numpy()]),
    }
    times, expected = {name: [] for name in ways}, by_hand(x)
    for _ in range(7):
        for name, way in ways.items():
            started = time.perf_counter()
            values = way()
            times[name].append((time.perf_counter() - started) / len(x))
            torch.testing.assert_close(values, expected)
    print("| 800 networks | µs each | ratio |\n| --- | --- | --- |")
    for name, each in times.items():
        median = statistics.median(each)
        ratio = median / statistics.median(times["ModuleProblem"])
        print(f"| {name} | {median * 1e6:.0f} | {ratio:.2f} |")


def memory():
    """Run this part alone: the peak is that of the process."""
    model = nn.Sequential(nn.Linear(64, 134), nn.Tanh(), nn.Linear(134, 10))
    problem = rcga.ModuleProblem(model, loss, (train_x[:1000], train_y[:1000]))
    rcga.minimize(problem, algorithm=rcga.GA(pop_size=100), runs=50, generations=2, seed=0)
    peak = peak_bytes("cpu") / 1e9
    print(f"50 × 100 networks of {len(problem.bounds):,} weights, 1,000 samples: {peak:.2f} GB")


OURS, PYGAD, ADAM = ("ABX+WM", ours, 8), ("PyGAD", pygad_defaults, 1), ("Adam", adam, 1)
# SNES starts from the best of 0.03, 0.1, 0.3 and 1 on another split of the images.
SNES = {stdev: ("EvoTorch SNES", partial(snes, stdev=stdev), 3) for stdev in (0.03, 0.1)}
PARTS = {
    "memory": memory,
    "speed": speed,
    "digits": partial(accuracies, nn.Tanh, [OURS, SNES[0.03], PYGAD, ADAM]),
    "steps": partial(accuracies, Step, [OURS, SNES[0.1], ADAM]),
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        print(f"\n{part}")
        PARTS[part]()
