"""Median of 50 runs on shifted problems, 150,000 evaluations: python benchmarks/defaults.py."""

import problems
import torch_rcga as rcga

NAMES = ("sphere", "rastrigin", "ackley")
ALGORITHMS = {'"abx-wm"': "abx-wm", '"adaptive"': "adaptive", "GA.paper()": rcga.GA.paper()}

print(f"| algorithm | {' | '.join(NAMES)} |\n{'| --- ' * 4}|")
for label, algorithm in ALGORITHMS.items():
    options = {"algorithm": algorithm, "runs": 50, "max_evaluations": 150_000, "seed": 0}
    results = [rcga.minimize(problems.get(name, shift=0), **options) for name in NAMES]
    cells = " | ".join(f"{result.summary()['median']:.2g}" for result in results)
    print(f"| `{label}` | {cells} |", flush=True)
