"""BBOB as a simulator: few evaluations, rounded costs, or many points at a time.

python benchmarks/simulator.py [--instances FIRST LAST] [--only NAME ...]

Each cell of the first table is the share of bbob.py's targets that are reached. Each optimum's
value is subtracted before any rounding. The second table has the median true cost on a bowl of 10
variables after 300 evaluations, for several ways of rounding.
"""

import ioh
import numpy as np
from bbob import TARGETS
from everyday import box
from solvers import SOLVERS, Task, command_line, print_row

# Variables, evaluations, the format in which the cost is written, and the batch size.
SETTINGS = {
    "5, 100": (5, 100, None, None),
    "10, 300, six digits": (10, 300, "g", None),
    "10, 1,000, six digits": (10, 1_000, "g", None),
    "10, 32 rounds of 32": (10, 1_024, None, 32),
}
# The formats in which the point and the cost are written.
ROUNDINGS = {
    "None": (None, None),
    "Cost to six digits": (None, "g"),
    "Cost to four digits": (None, ".4g"),
    "Cost to six decimals": (None, ".6f"),
    "Points to six decimals": (".6f", None),
    "Points to three decimals": (".3f", None),
    "Both to six digits": ("g", "g"),
}
BOWL_RUNS = 15


def written(values, form):
    """Return the values as they are read back from a text file."""
    if form is None:
        return np.asarray(values)
    return np.vectorize(lambda value: float(format(value, form)))(values)


def bbob_task(function, instance, size, budget, form, batch_size):
    problem = ioh.get_problem(function, instance, size)

    def values(points):
        return written(np.array(problem(points)) - problem.optimum.y, form)

    return Task(values, box(size), budget, TARGETS[-1], batch_size=batch_size)


def shares_reached(solver, setting, instances, seed):
    """Return the share of the targets for each function and instance."""
    tasks = [bbob_task(f, i, *setting) for f in range(1, 25) for i in instances]
    return (SOLVERS[solver](tasks, seed)[:, None] <= TARGETS).mean(1)


def true_costs_on_a_bowl(solver, point_form, cost_form, seed):
    """Return each run's true cost at the point whose rounded cost was the least."""
    centres = np.random.default_rng(seed).uniform(-3, 3, (BOWL_RUNS, 10))
    best = [(np.inf, np.inf)] * BOWL_RUNS  # the rounded cost, and the true one

    def bowl(run):
        def values(points):
            costs = written(((written(points, point_form) - centres[run]) ** 2).sum(1), cost_form)
            least = costs.argmin()
            if costs[least] < best[run][0]:
                best[run] = costs[least], ((points[least] - centres[run]) ** 2).sum()
            return costs

        return Task(values, box(10), 300)

    SOLVERS[solver]([bowl(run) for run in range(BOWL_RUNS)], seed)
    return np.array(best)[:, 1]


def main():
    parser = command_line(__doc__)
    parser.set_defaults(only=["auto", "SLSQP", "COBYQA"])
    parser.add_argument("--instances", type=int, nargs=2, default=(1, 10))
    args = parser.parse_args()
    instances = range(args.instances[0], args.instances[1] + 1)

    def cell(name, setting):
        if name != "auto" and setting[3] is not None:  # the peers take one point at a time
            return ""
        return f"{shares_reached(name, setting, instances, args.seed).mean():.3f}"

    print_row("variables, evaluations", *args.only, header=True)
    for title, setting in SETTINGS.items():
        print_row(title, *(cell(name, setting) for name in args.only))

    print()
    print_row("rounding", *args.only, header=True)
    for title, forms in ROUNDINGS.items():
        costs = [np.median(true_costs_on_a_bowl(name, *forms, args.seed)) for name in args.only]
        print_row(title, *(f"{cost:.0e}" for cost in costs))


if __name__ == "__main__":
    main()
