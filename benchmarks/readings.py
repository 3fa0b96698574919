"""Which reading of the paper's loop fits its tables: python benchmarks/readings.py [RUNS].

The misfit is the mean, over f1 to f18, of |log10| of our distance from the optimum over the
paper's, for ABX+WM. Distances count as at least 1e-5, below which the tables say little.
"""

import sys
from dataclasses import replace

import numpy as np
import torch

import torch_rcga as rcga
from torch_rcga._paper.experiments import experiments_of
from torch_rcga._paper.findings import Case

RUNS = int(sys.argv[1]) if sys.argv[1:] else 15
READINGS = {
    "4 waves of 20 pairs, one gene": lambda ga, size: ga,
    "8 waves of 10 pairs": lambda ga, size: replace(ga, waves=8, p_c=ga.p_c / 2),
    "2 waves of 40 pairs": lambda ga, size: replace(ga, waves=2, p_c=ga.p_c * 2),
    "1 wave of 40 pairs": lambda ga, size: replace(ga, waves=1, p_c=ga.p_c * 2),
    "mutations drawn with replacement": lambda ga, size: replace(
        ga, genes="each", p_m=ga.p_m / size
    ),
    "every gene mutates with p_m": lambda ga, size: replace(ga, genes="each"),
    "as printed: 1 wave, every gene, φ in ±2.5": lambda ga, size: replace(
        ga, waves=1, p_c=ga.p_c * 2, genes="each", mutation=replace(ga.mutation, dilate_phi=False)
    ),
}

print("| reading | misfit | more than 10 times as far |\n| --- | --- | --- |")
for name, read in READINGS.items():
    misfits, worse = [], []
    for table in ("I", "II", "III"):
        for experiment in experiments_of(table, quick=False)[::4]:
            call = experiment.arguments() | {"runs": RUNS, "seed": 1, "dtype": torch.float64}
            call["algorithm"] = read(call["algorithm"], len(call["objective"].bounds))
            result = rcga.minimize(**call, progress=False)
            case = Case(table, experiment.problem, "", {"ABX+WM": result})
            means = np.array([result.summary()["mean"], case.paper("ABX+WM")["mean"]])
            misfits.append(np.ptp(np.log10(np.maximum(abs(means - case.optimum), 1e-5))))
            worse += [case.problem] * (case.verdict("ABX+WM") == "worse")
    print(f"| {name} | {np.mean(misfits):.2f} | {', '.join(worse)} |", flush=True)
