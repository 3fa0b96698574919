"""Any genes give a feasible dispatch, and its true cost."""

import itertools
import pickle

import numpy as np
import pytest
import torch
from dispatch.reference import OPTIMA, assert_feasible, cost, loss, random_genes, standard
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from problems import Dispatch
from problems.dispatch import PaperDispatch
from problems.dispatch._fuel import fuel_cost

NAMES = ["units3", "system6", "units13", "system15", "units40", "paper"]


def named(name):
    return PaperDispatch() if name == "paper" else Dispatch(name)


@pytest.mark.parametrize("case", OPTIMA, ids=lambda case: f"{case['system']}-{case['demand']}")
def test_published_dispatches_have_their_published_cost(case):
    problem = Dispatch(case["system"], case["demand"])
    power = torch.tensor(case["power"], dtype=torch.float64)
    assert fuel_cost(power, problem._like(power)).sum().item() == pytest.approx(
        case["cost"], abs=1e-3
    )
    assert problem._fleet.delivered(power.numpy()) == pytest.approx(case["demand"], abs=1e-5)
    assert problem.optimum == pytest.approx(case["cost"], abs=1e-3)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("name", NAMES)
def test_a_row_costs_the_same_alone_and_in_any_batch(name, dtype):
    problem = named(name)
    genes = random_genes(problem, 7, 301).to(dtype)
    before = genes.clone()
    costs = problem(genes)
    assert (costs.shape, costs.dtype) == ((7, 301), dtype)
    assert torch.equal(genes, before)
    assert torch.equal(problem(genes[3, 5:42]), costs[3, 5:42])
    assert torch.equal(problem(genes.mT.contiguous().mT), costs)
    assert torch.equal(torch.stack([problem(row) for row in genes[6, -20:]]), costs[6, -20:])
    assert problem(genes[:0]).shape == (0, 301)


@pytest.mark.parametrize("name", NAMES)
def test_nothing_is_read_back_from_the_device(name):
    problem = named(name)
    costs = problem(random_genes(problem, 2, 3).to("meta"))
    assert (costs.shape, costs.device.type) == ((2, 3), "meta")


@pytest.mark.parametrize("name", ["system6", "units40", "paper"])
def test_it_traces_as_one_graph(name):
    problem = named(name)
    genes = random_genes(problem, 2, 3)
    expected = problem(genes)
    assert torch.equal(torch.compile(problem, fullgraph=True, backend="eager")(genes), expected)


def test_it_survives_pickling():
    problem = Dispatch("system6")
    genes = random_genes(problem, 4)
    assert torch.equal(pickle.loads(pickle.dumps(problem))(genes), problem(genes))


def test_the_name_follows_the_data():
    system = standard("system6")
    assert Dispatch(system).name == Dispatch("system6").name
    others = [Dispatch(system, 1200), Dispatch(system | {"B00": 0.056})]
    system["units"][2]["prohibited"].pop()
    assert len({p.name for p in (*others, Dispatch(system), Dispatch("system6"))}) == 4
    assert others[0].optimum is None


@st.composite
def units(draw):
    p_min = draw(st.sampled_from([-20, 0, 10, 55.5]))
    p_max = p_min + draw(st.sampled_from([0, 30, 100.1, 400]))
    unit = {"p_min": p_min, "p_max": p_max, "b": draw(st.sampled_from([0, 7.5, 12])), "c": 100}
    unit["a"] = draw(st.sampled_from([-0.001, 0, 0.002, 0.05]))
    unit |= {"e": draw(st.sampled_from([0, 1, 10, 200])), "f": draw(st.sampled_from([0.04, -0.09]))}
    if draw(st.booleans()):
        unit |= {"p_prev": (p_min + p_max) / 2, "ramp_up": 40, "ramp_down": 60}
    starts = draw(st.lists(st.integers(-20, 200), max_size=3))
    return unit | {"prohibited": [[start, start + 25] for start in starts]}


def allowed_ends(unit):
    """Return the ends of what a unit may produce, by testing every candidate."""
    low = max(unit["p_min"], unit.get("p_prev", -1e9) - unit.get("ramp_down", 0))
    high = min(unit["p_max"], unit.get("p_prev", 1e9) + unit.get("ramp_up", 0))
    ends = {low, high, *itertools.chain(*unit["prohibited"])}
    return sorted(
        end
        for end in ends
        if low <= end <= high and not any(a < end < b for a, b in unit["prohibited"])
    )


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.lists(units(), min_size=1, max_size=5), st.booleans(), st.data())
def test_any_genes_of_any_fleet_give_a_feasible_dispatch(fleet, lossy, data):
    assume(all(map(allowed_ends, fleet)))
    system = {"units": fleet}
    if lossy:
        matrix = np.random.default_rng(0).uniform(-2e-5, 1e-4, (len(fleet), len(fleet)))
        system |= {"B": matrix.tolist(), "B0": [0.002] * len(fleet), "B00": 0.3}
    # A demand that only the ends of segments meet is the hardest to find.
    witness = [data.draw(st.sampled_from(allowed_ends(unit))) for unit in fleet]
    demand = sum(witness) - loss(system, witness)
    problem = Dispatch(system, demand)
    genes = torch.cat([random_genes(problem, 8), problem.bounds.T])
    for own, searched in zip(genes, problem(genes).tolist(), strict=True):
        report = problem.report(own)
        assert_feasible(system, demand, report.power.tolist())
        assert report.cost == pytest.approx(cost(system, report.power.tolist()), abs=1e-8)
        assert report.loss == pytest.approx(loss(system, report.power.tolist()), abs=1e-9)
        if searched != pytest.approx(report.cost, abs=1e-8):  # zones kept these genes from it
            assert searched > report.cost
            assert any(unit["prohibited"] for unit in fleet)


@pytest.mark.parametrize("demand", [249.9, 1200.1, -5])
def test_an_impossible_demand_is_refused_with_the_range(demand):
    with pytest.raises(ValueError, match="from 250 to 1200 MW"):
        Dispatch("units3", demand)


def test_the_range_allows_for_ramps_and_losses():
    highest = [500, 200, 265, 150, 200, 120]
    most = sum(highest) - loss(standard("system6"), highest)
    with pytest.raises(ValueError, match=f"to {most:.12g} MW after losses"):
        Dispatch("system6", 1430)


def test_a_demand_in_a_gap_between_zones_is_refused_with_the_gap():
    unit = {"p_min": 0, "p_max": 100, "a": 0.01, "b": 5, "c": 20, "prohibited": [[10, 90]]}
    with pytest.raises(ValueError, match="gap from 20 to 90 MW"):
        Dispatch({"units": [unit] * 2}, 50)


@pytest.mark.parametrize("demand", [None, float("nan"), float("inf"), "much", True, [800, 900]])
def test_the_demand_must_be_a_number(demand):
    with pytest.raises(ValueError, match="demand"):
        Dispatch(standard("units3"), demand)
