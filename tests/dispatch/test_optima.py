"""The search against published optima, SciPy and brute force."""

import itertools
import math

import numpy as np
import pytest
from dispatch.reference import OPTIMA, assert_feasible, cost, loss, standard, unit_cost
from scipy import optimize

import torch_rcga as rcga
from problems import Dispatch

UNITS = standard("units40")["units"]


def solved(system, demand, runs=2, **options):
    problem = Dispatch(system, demand)
    result = rcga.minimize(problem, runs=runs, seed=0, **options)
    report = problem.report(result.run_x)
    assert_feasible(system, demand, report.power.tolist())
    assert report.run_cost.tolist() == pytest.approx(result.run_fun.tolist(), rel=1e-12)
    return report.cost


@pytest.mark.parametrize("case", OPTIMA[1:], ids=lambda case: f"{case['system']}-{case['demand']}")
def test_the_small_standard_systems_reach_their_best_known_cost(case):
    found = solved(standard(case["system"]), case["demand"], runs=4)
    assert found == pytest.approx(case["cost"], abs=0.01)


def test_forty_units_come_close_in_a_few_runs():
    assert 121412.53 < solved({"units": UNITS}, 10500, runs=4) < 121420


def test_four_hundred_units_come_within_a_thousandth():
    assert solved({"units": UNITS * 10}, 105000, runs=1) < 1.001 * 1214125.355


def by_scipy(system, demand):
    bounds = [(unit["p_min"], unit["p_max"]) for unit in system["units"]]
    a, b = (np.array([unit[term] for unit in system["units"]]) for term in "ab")
    found = optimize.minimize(
        lambda power: cost(system, power) / 100,
        np.mean(bounds, axis=1),
        jac=lambda power: (2 * a * power + b) / 100,
        bounds=bounds,
        constraints={"type": "eq", "fun": lambda p: p.sum() - loss(system, p) - demand},
        method="SLSQP",
        options={"ftol": 1e-11, "maxiter": 1000},
    )
    assert found.success
    return 100 * found.fun


@pytest.mark.parametrize(("count", "lossy"), [(1, False), (5, True), (15, True), (60, False)])
@pytest.mark.parametrize("load", [0.1, 0.7])
def test_smooth_fleets_agree_with_scipy(count, lossy, load):
    random = np.random.default_rng(count)
    fleet = [UNITS[at] | {"e": 0} for at in random.integers(40, size=count)]
    system = {"units": [unit | {"a": 0} if at % 7 == 3 else unit for at, unit in enumerate(fleet)]}
    if lossy:
        root = random.normal(0.5, 1, (count, count)) * 0.02 / count
        system |= {"B": (root @ root.T).tolist(), "B0": [0.001] * count, "B00": 0.5}
    demand = sum(unit["p_min"] + load * (unit["p_max"] - unit["p_min"]) for unit in fleet)
    assert solved(system, demand) == pytest.approx(by_scipy(system, demand), rel=1e-6)


def test_linear_units_load_in_merit_order():
    fleet = [{"p_min": 0, "p_max": 100, "a": 0, "b": b, "c": 0} for b in (30, 10, 20, 20, 9000)]
    assert solved({"units": fleet}, 250) == pytest.approx(100 * 10 + 150 * 20, abs=1e-6)


def by_brute_force(fleet, demand):
    """Try two of three units on a fine grid with all their corners; the third takes the rest."""

    def grid(unit):
        valve_points = np.arange(unit["p_min"], unit["p_max"], math.pi / unit["f"])
        steps = np.linspace(unit["p_min"], unit["p_max"], 700)
        return np.concatenate([steps, valve_points, *unit.get("prohibited", [])])

    def priced(unit, power):
        barred = (power < unit["p_min"]) | (power > unit["p_max"])
        for start, end in unit.get("prohibited", []):
            barred |= (start < power) & (power < end)
        return np.where(barred, np.inf, unit_cost(unit, power, np.sin))

    totals = []
    for first, second in itertools.combinations(range(3), 2):
        x, y = grid(fleet[first])[:, None], grid(fleet[second])
        rest = priced(fleet[3 - first - second], demand - x - y)
        totals.append((priced(fleet[first], x) + priced(fleet[second], y) + rest).min())
    return min(totals)


@pytest.mark.parametrize("demand", [420, 700, 1010])
@pytest.mark.parametrize(
    "changes",
    [
        [{}, {"e": 0}, {"e": 0}],
        [{"e": 1}, {"e": 4}, {"e": 2}],
        [{}, {"e": 3, "prohibited": [[240, 330]]}, {"e": 0}],
        # The smooth unit is so stiff that the remainder goes to a unit on a hump.
        [{}, {}, {"e": 0, "a": 0.8, "b": -150}],
        [{"a": -0.001, "e": 0}, {"e": 0}, {}],
    ],
    ids=["smooth-and-valve", "weak-valves", "zone", "stiff", "concave"],
)
def test_mixed_fleets_agree_with_brute_force(changes, demand):
    fleet = [unit | own for unit, own in zip(standard("units3")["units"], changes, strict=True)]
    reference = by_brute_force(fleet, demand)
    # The grid can only overestimate, and a feasible dispatch cannot be below the optimum.
    assert reference - 0.05 < solved({"units": fleet}, demand, generations=100) < reference + 1e-3


def test_a_unit_on_a_hump_shares_the_margin_with_a_smooth_one():
    # Unit 27 is so dear that the price at which the other two meet is a speck of the whole range.
    fleet = [UNITS[at] | {"e": 0.03 * UNITS[at]["e"]} for at in (5, 16, 26)]
    reference = by_brute_force(fleet, 559)
    assert reference - 0.05 < solved({"units": fleet}, 559) < reference + 1e-3
