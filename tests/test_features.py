"""Constraints, integers, starting points, stopping and ask/tell."""

import itertools
import math

import numpy as np
import pytest
import torch
from support import BOX, Recorder, assert_same, sphere

import torch_rcga as rcga

both_schemes = pytest.mark.parametrize("algorithm", ["abx-wm", "adaptive"])


def half_space(x):
    return x.sum(-1, keepdim=True) - 2


@both_schemes
def test_the_best_feasible_point_wins_whatever_the_scales(algorithm):
    objective = Recorder(lambda x: 1e20 * sphere(x))
    result = rcga.minimize(
        objective,
        BOX,
        algorithm=algorithm,
        constraints=lambda x: 1e-20 * half_space(x),
        runs=3,
        seed=0,
    )
    allowed = half_space(objective.points)[..., 0] <= 0
    assert torch.equal(result.run_fun, objective.costs.where(allowed, math.inf).amin(1))
    assert result.feasible.all()
    assert result.fun == pytest.approx(1e20, rel=0.02)  # at (0.5, 0.5, 0.5, 0.5)


@both_schemes
def test_without_a_feasible_point_the_least_violating_comes_back(algorithm):
    def limits(x):
        return x[..., :1] + torch.tensor([6.0, 0.0])[:, None, None]

    result = rcga.maximize(
        lambda x: x[..., 0], BOX, algorithm=algorithm, constraints=limits, runs=2, seed=0
    )
    assert result.feasible.tolist() == [False, True]
    assert result.violation[0].item() == pytest.approx(1, abs=0.01)
    assert result.fun == result.run_fun[1] == result.summary()["mean"]
    assert "least" in repr(result[0])


def test_a_constraint_that_is_nan_is_broken_and_one_guides_where_the_cost_is_nan():
    result = rcga.minimize(
        lambda x: x[..., 0], BOX, constraints=lambda x: -x[..., :1].sqrt(), generations=50, seed=0
    )
    assert 0 <= result.fun < 0.01
    narrow = rcga.minimize(
        lambda x: (0.01 - sphere(x)).sqrt(),
        BOX,
        constraints=lambda x: sphere(x) - 0.01,
        generations=50,
        seed=0,
    )
    assert narrow.feasible.all()


@pytest.mark.parametrize("vectorized", [True, False])
def test_equalities_hold_within_their_tolerance(vectorized):
    result = rcga.minimize(
        sphere,
        BOX[:2],
        algorithm="adaptive",
        equalities=lambda x: x[..., :1] + x[..., 1:],
        equality_tolerance=0.1,
        vectorized=vectorized,
        generations=150,
        seed=0,
    )
    assert result.x.tolist() == pytest.approx([0.05, 0.05], abs=2e-3)


def pressure_vessel():
    def parts(x):
        return x[..., 0] / 16, x[..., 1] / 16, x[..., 2], x[..., 3]

    def cost(x):
        shell, head, r, length = parts(x)
        return (
            0.6224 * shell * r * length
            + 1.7781 * head * r**2
            + shell**2 * (3.1661 * length + 19.84 * r)
        )

    def limits(x):
        shell, head, r, length = parts(x)
        volume = math.pi * r**2 * (length + 4 * r / 3)
        return torch.stack([0.0193 * r - shell, 0.00954 * r - head, 1_296_000 - volume], -1)

    bounds = [(1, 99), (1, 99), (10, 200), (10, 200)]
    return {"objective": cost, "bounds": bounds, "constraints": limits, "integrality": [1, 1, 0, 0]}


def tension_spring():
    def limits(x):
        wire, coil, turns = x.unbind(-1)
        stress = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4))
        deflection, surge = coil**3 * turns / (71785 * wire**4), 140.45 * wire / (coil**2 * turns)
        return torch.stack(
            [1 - deflection, stress + 1 / (5108 * wire**2) - 1, 1 - surge, (wire + coil) / 1.5 - 1],
            -1,
        )

    return {
        "objective": lambda x: (x[..., 2] + 2) * x[..., 1] * x[..., 0] ** 2,
        "bounds": [(0.05, 2), (0.25, 1.3), (2, 15)],
        "constraints": limits,
    }


@pytest.mark.parametrize(
    ("design", "optimum"), [(pressure_vessel, 6059.714), (tension_spring, 0.012665)]
)
def test_adaptive_finds_the_known_engineering_designs(design, optimum):
    result = rcga.minimize(**design(), algorithm="adaptive", runs=8, max_evaluations=40_000, seed=0)
    assert result.fun == pytest.approx(optimum, rel=1e-3)
    assert (design()["constraints"](result.x) <= 0).all()


@both_schemes
def test_whole_numbers_are_all_that_the_objective_sees(algorithm):
    objective = Recorder(lambda x: ((x - 2.4) ** 2).sum(-1))
    bounds = [(-3.5, 7.9), (0, 1), (-5, 5)]
    result = rcga.minimize(
        objective, bounds, algorithm=algorithm, integrality=[1, 1, 0], generations=80, seed=0
    )
    assert set(objective.points[..., 0].flatten().tolist()) == set(range(-3, 8))
    assert set(objective.points[..., 1].flatten().tolist()) == {0, 1}
    assert result.x.tolist() == pytest.approx([2, 1, 2.4], abs=0.01)


def test_whole_numbers_still_move_in_the_last_generation():
    objective = Recorder()
    rcga.minimize(objective, BOX, integrality=True, generations=100, seed=0)
    assert (objective.calls[-1] != 1).any(-1).float().mean() > 0.5


@pytest.mark.parametrize("shape", [(4,), (3, 4), (2, 100, 4)])
def test_x0_is_in_the_first_population(shape):
    x0, objective = torch.linspace(-5, 5, math.prod(shape)).view(shape), Recorder()
    rcga.minimize(objective, BOX, x0=x0, runs=2, generations=0)
    expected = torch.atleast_2d(x0).expand(2, -1, -1)
    assert torch.equal(objective.points[:, : expected.shape[1]], expected)


def test_x0_may_lie_on_a_bound_that_float32_cannot_hold():
    result = rcga.maximize(lambda x: x[..., 0], [(0, 0.1)], x0=[0.1], generations=0)
    assert 0.1 - 1e-8 < result.fun <= 0.1


@both_schemes
@pytest.mark.parametrize("rule", [{"target": 0.01}, {"patience": 3}])
def test_a_stopped_run_freezes_as_if_it_were_alone(algorithm, rule):
    options = {"algorithm": algorithm, "seed": 0, "generations": 200} | rule
    batch = rcga.minimize(sphere, BOX, runs=6, **options)
    assert batch.status == tuple(rule) * 6
    assert len(batch.evaluations.unique()) > 1
    for run in range(6):
        alone = rcga.minimize(sphere, BOX, runs=[run], **options)
        (history,) = alone.history
        assert torch.equal(alone.run_x[0], batch.run_x[run])
        assert alone.evaluations[0] == batch.evaluations[run]
        if "target" in rule:
            assert history[-1] <= 0.01 < history[-2]
        else:
            assert history[-1] == history[-4]
            assert (history[3:-1] < history[:-4]).all()


def test_a_target_counts_upwards_when_maximising_and_only_if_feasible():
    assert rcga.maximize(lambda x: -sphere(x), BOX, target=-0.1, seed=0).status == ("target",)
    never = rcga.minimize(sphere, BOX, constraints=half_space, target=0.5, generations=20, seed=0)
    assert never.status == ("generations",)


def test_a_scalar_objective_is_not_called_for_stopped_runs():
    calls = itertools.count()
    result = rcga.minimize(
        lambda x: sphere(x) + 0 * next(calls),
        BOX,
        vectorized=False,
        runs=2,
        target=[9, 0.01],
        seed=0,
    )
    assert next(calls) == result.evaluations.sum()


def test_max_seconds_ends_a_search_with_a_vast_budget():
    result = rcga.minimize(sphere, BOX, runs=2, generations=10**14, max_seconds=0.05)
    assert result.status == ("max_seconds",) * 2
    assert result.evaluations[0] == 100 + 260 * (result.history.shape[1] - 1)


def test_a_callback_sees_copies_and_stops_some_runs_or_all():
    seen = []

    def callback(snapshot):
        assert torch.equal(sphere(snapshot.population), snapshot.population_fun)
        seen.append(snapshot.run_fun.clone())
        snapshot.population.fill_(math.nan)
        return snapshot.generation == 7 or (snapshot.runs == 1) & (snapshot.generation == 2)

    result = rcga.minimize(sphere, BOX, runs=2, callback=callback, seed=0)
    assert torch.equal(torch.stack(seen, 1), result.history)
    assert torch.equal(result.history[0], rcga.minimize(sphere, BOX, seed=0).history[0, :8])
    assert result.evaluations.tolist() == [100 + 7 * 260, 100 + 2 * 260]
    assert result.status == ("callback",) * 2
    with pytest.raises(ValueError, match="callback must return"):
        rcga.minimize(sphere, BOX, callback=lambda snapshot: "stop")


@both_schemes
@pytest.mark.parametrize(
    "extras", [{}, {"integrality": [1, 0, 0, 0], "x0": [0] * 4, "patience": 4, "noisy": True}]
)
def test_ask_and_tell_give_the_result_of_minimize(algorithm, extras):
    options = {"algorithm": algorithm, "runs": 3, "generations": 15, "seed": 0} | extras
    search = rcga.AskTell(BOX, **options)
    while not search.done:
        x = search.ask()
        search.tell(sphere(x).tolist(), constraints=half_space(x).numpy() if extras else None)
    expected = rcga.minimize(sphere, BOX, constraints=half_space if extras else None, **options)
    assert_same(search.result(), expected)


def test_a_refused_tell_leaves_the_search_usable():
    search = rcga.AskTell(BOX, maximize=True, generations=2, seed=0)
    with pytest.raises(RuntimeError, match="no result yet"):
        search.result()
    while not search.done:
        with pytest.raises(RuntimeError, match="out of turn"):
            search.tell([[0.0]])
        search.ask().zero_()
        x = search.ask()
        with pytest.raises(ValueError, match=rf"expected \(1, {x.shape[1]}\)"):
            search.tell(np.zeros(3))
        with pytest.raises(TypeError, match="numbers"):
            search.tell(None)
        search.tell(sphere(x))
        assert search.done or search.result().status == ("running",)
    assert_same(search.result(), rcga.maximize(sphere, BOX, generations=2, seed=0))
    with pytest.raises(RuntimeError, match="is done"):
        search.ask()
