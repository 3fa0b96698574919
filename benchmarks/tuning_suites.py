"""The problems that the constants of "auto" are tuned on; tune.py runs this as a script.

Each suite takes a seed, and returns a score for each of its cases. Higher is better. None of them
uses a seed of the figures in docs/, and only `fronts` uses any of their instances or splits.
"""

import json
import sys
from pathlib import Path

import numpy as np
import torch
from solvers import SOLVERS

import problems
import torch_rcga as rcga

FIRST_SEED = 100  # the reported figures use seeds and splits below this
FIRST_BBOB_INSTANCE = 11  # and instances below this
solve = SOLVERS["auto"]


def digits_gained(errors):
    """Return how many powers of ten each error is below 1, from −4 to 10."""
    return -np.log10(np.clip(errors, 1e-10, 1e4))


def bbob(seed, nist_folder):
    """The share of 51 targets reached, on 24 functions at three sizes and budgets."""
    from bbob import TARGETS, task

    instance = FIRST_BBOB_INSTANCE + seed - FIRST_SEED
    settings = [(10, 1_000), (10, 20_000), (30, 30_000)]
    tasks = [task(f, instance, *setting) for setting in settings for f in range(1, 25)]
    errors = solve(tasks, seed) - [each.values.optimum.y for each in tasks]
    return (errors[:, None] <= TARGETS).mean(1)


def solved(tasks, seed, runs=4):
    repeated = [task for task in tasks for _ in range(runs)]
    return solve(repeated, seed) <= [task.goal for task in repeated]


def cec2006(seed, nist_folder):
    """Whether each run solves its constrained problem in 5,000 evaluations."""
    from cec2006 import NAMES, task

    return solved([task(name, 5_000) for name in NAMES], seed)


def nist(seed, nist_folder):
    """Whether each run finds its certified fit in 10,000 evaluations."""
    from nist import read

    tasks = [read(path, 10_000) for path in sorted(Path(nist_folder).glob("*.dat"))]
    return solved(sorted(tasks, key=lambda task: len(task.bounds)), seed)


def everyday(seed, nist_folder):
    """The digits gained on the cases of everyday.py: integers, plateaus, noise and wide boxes."""
    from everyday import NOISES, TASKS, under_noise

    runs = 5
    errors = [np.median(solve([task] * runs, seed)) for task in TASKS.values()]
    errors += [under_noise("auto", *kind, runs, seed) for kind in NOISES.values()]
    return digits_gained(errors)


def simulator(seed, nist_folder):
    """The share of targets in simulator.py's settings; on its bowls, 0.01 for each digit."""
    from simulator import ROUNDINGS, SETTINGS, shares_reached, true_costs_on_a_bowl

    first = FIRST_BBOB_INSTANCE + 5 * (seed - FIRST_SEED)
    instances = range(first, first + 5)
    shares = [shares_reached("auto", setting, instances, seed) for setting in SETTINGS.values()]
    costs = [true_costs_on_a_bowl("auto", *forms, seed) for forms in ROUNDINGS.values()]
    return np.concatenate([*shares, digits_gained(np.concatenate(costs)) / 100])


def mixed(seed, nist_folder):
    """The share of mixed.py's targets on the problems for tuning, at each of its budgets."""
    from mixed import BUDGETS, ours, share_reached
    from mixed_problems import TUNING, Instance

    instances = [Instance(problem, seed) for problem in TUNING.values()]
    costs = [ours("auto", each, budget, seed, runs=4) for each in instances for budget in BUDGETS]
    return share_reached(costs).mean(1)


def designs(seed, nist_folder):
    """The share of the targets on the constrained designs of mixed_constrained.py."""
    from mixed_constrained import BUDGETS, DESIGNS, shares_reached

    return [shares_reached(each, budget, seed).mean() for each in DESIGNS for budget in BUDGETS]


def networks(seed, nist_folder):
    """Test accuracy on the three tasks of networks.py."""
    from networks import STEPS, TANH, mnist, ours

    accuracies = []
    for task in TANH, STEPS, mnist:
        torch.manual_seed(seed)
        model, train, (inputs, labels) = task(seed)
        torch.nn.utils.vector_to_parameters(ours(model, train, seed, "auto"), model.parameters())
        accuracies.append((model(inputs).argmax(1) == labels).float().mean().item())
    return accuracies


def policies(seed, nist_folder):
    """The shortfall from each goal of policies.py, as a share of it, at half the budget."""
    from policies import TASKS, network

    scores = []
    for name, (goal, episodes) in TASKS.items():
        torch.manual_seed(seed)
        problem = rcga.PolicyProblem(network(name), name)
        options = {"max_evaluations": episodes // 2, "seed": seed, "progress": False}
        x = rcga.maximize(problem, algorithm="auto", **options).x
        scores.append(min(problem.score(x).item() - goal, 0) / abs(goal))
    return scores


def large(seed, nist_folder):
    """The digits gained on shifted functions of 400 and 1,500 variables, in three forms."""
    errors = []
    for size in 400, 1_500:
        for name in "sphere", "rosenbrock", "ackley":
            problem = problems.get(name, dim=size, shift=seed)
            best = problem.optimum_x
            forms = [{}]
            if name == "sphere":  # with integers, its least value is a little above 0
                forms.append({"constraints": lambda x, best=best: (x - best)[..., :10]})
                forms.append({"integrality": np.arange(size) % 2 == 0})
            for form in forms:
                options = {"max_evaluations": 20_000, "seed": seed, "progress": False} | form
                result = rcga.minimize(problem, algorithm="auto", dtype=torch.float64, **options)
                errors.append(result.fun / size if result.feasible.all() else np.inf)
    return digits_gained(errors)


def fronts(seed, nist_folder):
    """The share of the hypervolume on the standard and the rotated problems of fronts.py."""
    from front_problems import rotated, standard
    from fronts import BUDGETS, our_fronts

    return [
        np.mean(problem.shares(our_fronts("auto", problem, budget, runs=2, seed=seed)))
        for problem in standard() + rotated()
        for budget in BUDGETS
    ]


SUITES = {
    each.__name__: each
    for each in (
        bbob,
        cec2006,
        nist,
        everyday,
        simulator,
        mixed,
        designs,
        networks,
        policies,
        large,
        fronts,
    )
}

if __name__ == "__main__":
    suite, repeat, nist_folder = sys.argv[1:]
    scores = SUITES[suite](FIRST_SEED + int(repeat), nist_folder)
    print(json.dumps(np.asarray(scores, dtype=float).tolist()))
