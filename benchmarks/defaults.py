"""50 runs on shifted problems, 150,000 evaluations: python benchmarks/defaults.py [PICTURE]."""

import sys

import matplotlib.pyplot as plt

import problems
import torch_rcga as rcga

NAMES = ("sphere", "rastrigin", "ackley")
ALGORITHMS = {'"abx-wm"': "abx-wm", '"adaptive"': "adaptive", "GA.paper()": rcga.GA.paper()}
SEARCH = {"runs": 50, "max_evaluations": 150_000, "seed": 0}

figure, axes = plt.subplots(1, 3, figsize=(11, 3.5), layout="constrained")
print(f"| median (worst) | {' | '.join(f'`{label}`' for label in ALGORITHMS)} |\n{'| --- ' * 4}|")
for name, ax in zip(NAMES, axes, strict=True):
    results = {
        label: rcga.minimize(problems.get(name, shift=0), algorithm=algorithm, **SEARCH)
        for label, algorithm in ALGORITHMS.items()
    }
    cells = ["{median:.2g} ({worst:.2g})".format(**each.summary()) for each in results.values()]
    print(f"| {name} | {' | '.join(cells)} |", flush=True)
    rcga.plot_convergence(results, ax, against="evaluations").set_title(f"shifted {name}")
    ax.locator_params(axis="x", nbins=4)
    ax.get_legend().remove()
if sys.argv[1:]:
    figure.legend(handles=axes[0].lines, loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(sys.argv[1], dpi=90)
