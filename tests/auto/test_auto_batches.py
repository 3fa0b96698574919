"""`batch_size`: calls of a fixed number of points."""

import pickle

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import BOX, Recorder, assert_same, failing_at, sphere
from torch import nn

import problems
import torch_rcga as rcga
from torch_rcga._algorithms.auto.hybrid.trust_region import model

OPTIONS = {"algorithm": "auto", "runs": 2, "seed": 0, "max_evaluations": 150}
KINDS = {
    "plain": {},
    "constrained": {"constraints": lambda x: x[..., :1] - 0.5},
    "integers": {"integrality": True},
    "noisy": {"noisy": True},
}


def assert_in_batches(objective, batch_size, budget):
    *full, last = [call.shape[1] for call in objective.calls]
    assert set(full) <= {batch_size}
    assert 0 < last <= batch_size
    assert sum(full) + last == budget


@pytest.mark.filterwarnings("ignore:max_evaluations")
@settings(max_examples=40)
@given(
    size=st.sampled_from([1, 3, 10, 40, 1001]),
    batch_size=st.integers(1, 70),
    budget=st.integers(1, 200),
    kind=st.sampled_from(list(KINDS)),
)
def test_every_call_but_the_last_is_full_and_the_budget_is_spent(size, batch_size, budget, kind):
    objective = Recorder()
    options = OPTIONS | KINDS[kind] | {"batch_size": batch_size, "max_evaluations": budget}
    result = rcga.minimize(objective, [(-5, 5)] * size, **options)
    assert_in_batches(objective, batch_size, budget)
    assert result.evaluations.tolist() == [budget] * 2
    assert result.status == ("max_evaluations",) * 2
    assert result._history_evaluations[-1] == budget
    if kind in ("plain", "integers"):
        assert torch.equal(result.run_fun, objective.costs.amin(1))


def test_a_network_and_many_points_of_x0():
    data = torch.linspace(-1, 1, 8)[:, None], torch.linspace(0, 3, 8)[:, None]
    problem = rcga.ModuleProblem(nn.Linear(1, 1), nn.MSELoss(), data)
    objective = Recorder(problem)
    objective.hints = problem.hints
    rcga.minimize(objective, problem.bounds, batch_size=16, **OPTIONS)
    assert_in_batches(objective, 16, 150)

    objective, x0 = Recorder(), torch.linspace(-4, 4, 44).view(11, 4)
    rcga.minimize(objective, BOX, x0=x0, batch_size=4, **OPTIONS)
    assert_in_batches(objective, 4, 150)
    assert torch.equal(objective.points[0, :11], x0)


@pytest.mark.parametrize(("size", "batch_size"), [(3, 3), (10, 32), (17, 50)])
def test_a_run_has_the_same_points_alone_and_in_a_batch(size, batch_size, dtype):
    problem = problems.get("rastrigin", dim=size, shift=0, rotate=0)
    options = OPTIONS | {"batch_size": batch_size, "max_evaluations": 12 * batch_size}
    together, alone = Recorder(problem), Recorder(problem)
    rcga.minimize(together, problem.bounds, dtype=dtype, **options | {"runs": 5})
    rcga.minimize(alone, problem.bounds, dtype=dtype, **options | {"runs": [3]})
    assert torch.equal(together.points[3], alone.points[0])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("batch_size", "call"), [(3, 1), (3, 21), (3, 49), (16, 9)])
def test_it_resumes_after_any_call_and_pays_for_no_point_twice(tmp_path, kind, batch_size, call):
    options = OPTIONS | KINDS[kind] | {"batch_size": batch_size}
    expected = rcga.minimize(sphere, BOX, **options)
    with pytest.raises(KeyboardInterrupt) as raised:
        rcga.minimize(
            failing_at(call, KeyboardInterrupt), BOX, checkpoint=tmp_path / "c", **options
        )
    assert raised.value.result.status == ("interrupted",) * 2
    rest = Recorder()
    assert_same(rcga.minimize(rest, BOX, checkpoint=tmp_path / "c", **options), expected)
    assert_in_batches(rest, batch_size, 150 - call * batch_size)


def test_an_objective_that_draws_from_the_context_resumes_too(tmp_path):
    problem, options = problems.get("quartic", dim=4), OPTIONS | {"batch_size": 3}
    failing = failing_at(17, KeyboardInterrupt)

    def interrupted(x):
        raise NotImplementedError

    interrupted.with_context = lambda x, context: failing(x) * 0 + problem.with_context(x, context)
    with pytest.raises(KeyboardInterrupt):
        rcga.minimize(interrupted, problem.bounds, checkpoint=tmp_path / "c", **options)
    resumed = rcga.minimize(problem, checkpoint=tmp_path / "c", **options)
    assert_same(resumed, rcga.minimize(problem, **options))


def test_a_run_that_is_stopped_in_the_last_whole_generation_gets_no_remainder():
    def stop_the_first(snapshot):
        return torch.tensor([snapshot.generation == 2, False])

    options = OPTIONS | {"batch_size": 32, "max_evaluations": 200}
    result = rcga.minimize(sphere, BOX, callback=stop_the_first, **options)
    assert result.evaluations.tolist() == [32 + 2 * 64, 200]


def test_under_noise_a_budget_without_a_whole_generation_is_a_warning():
    with pytest.warns(RuntimeWarning, match="0 generations of 192. Raise it, or lower batch_size"):
        rcga.minimize(sphere, BOX, noisy=True, batch_size=64, **OPTIONS)


def test_a_finished_search_goes_on_with_a_larger_budget_only(tmp_path):
    def search(objective, **more):
        options = OPTIONS | {"batch_size": 16, "checkpoint": tmp_path / "c"} | more
        return rcga.minimize(objective, BOX, **options)

    first, more = search(sphere), Recorder()
    assert_same(search(failing_at(0, AssertionError)), first)
    with pytest.raises(ValueError, match="max_evaluations is larger"):
        search(sphere, max_evaluations=149)
    with pytest.raises(ValueError, match="batch_size is 16 in the file"):
        search(sphere, batch_size=8)
    assert search(more, max_evaluations=301).evaluations.tolist() == [301] * 2
    assert more.points.shape[1] == 151


@pytest.mark.parametrize("batch_size", [5, 32])
def test_ask_and_tell_give_the_same_in_any_process(tmp_path, batch_size):
    options = OPTIONS | {"batch_size": batch_size}
    expected, told = rcga.minimize(sphere, BOX, **options), Recorder()
    while not (search := rcga.AskTell(BOX, checkpoint=tmp_path / "c", **options)).done:
        points = search.ask()
        search = pickle.loads(pickle.dumps(search))
        search.tell(told(points))
        assert torch.equal(search.result().run_fun, told.costs.amin(1))
    assert_in_batches(told, batch_size, 150)
    assert_same(search.result(), expected)


def test_workers_and_a_map_get_the_batches_and_give_the_same_bits():
    def cost(p):
        return ((p - 1) ** 2).sum()

    def counting_map(function, items):
        rounds.append(len(items))
        return map(function, items)

    options, rounds = OPTIONS | {"batch_size": 8, "vectorized": False}, []
    expected = rcga.minimize(cost, BOX, workers=counting_map, **options)
    assert rounds == [2 * 8] * 18 + [2 * 6]
    assert_same(rcga.minimize(cost, BOX, workers=3, **options), expected)


@pytest.mark.parametrize("vectorized", [True, False])
def test_whole_batches_may_fail_but_not_the_whole_first_population(vectorized):
    def left_half(x):
        if (x[..., 0] > 0).any():
            raise ArithmeticError
        return sphere(x)

    options = OPTIONS | {"batch_size": 1, "errors": "worst", "vectorized": vectorized, "runs": 1}
    options |= {"constraints": lambda x: x[..., 1:2] + 1, "x0": [1] * 4}
    result = rcga.minimize(left_half, BOX, **options)
    assert result.feasible.all()
    assert result.evaluations.item() == 150
    with pytest.raises(ArithmeticError, match="Every point of the first population"):
        rcga.minimize(left_half, [(1, 2)] * 4, **options)


def test_the_spare_places_make_a_round_worth_more():
    turn = torch.linalg.qr(torch.from_numpy(np.random.default_rng(0).normal(size=(10, 10)))).Q

    def rippled_valley(x):
        along = (x - 1) @ turn
        return ((along + (3 * along).sin() / 5) ** 2 * torch.logspace(0, 4, 10)).sum(-1)

    def median_after_32_rounds(**options):
        options = OPTIONS | {"runs": 7, "dtype": torch.float64} | options
        return rcga.minimize(rippled_valley, [(-5, 5)] * 10, **options).run_fun.median()

    alone = median_after_32_rounds(max_evaluations=220)  # rounds of 11 and 2 points
    assert median_after_32_rounds(max_evaluations=1024, batch_size=32) < alone / 1000


@given(st.integers(0, 999))
def test_the_model_finds_a_quadratics_minimum(seed):
    random = np.random.default_rng(seed)
    positions, minimum = random.uniform(-0.6, 0.6, (96, 3)), random.uniform(-0.2, 0.2, 3)
    root = np.eye(3) + random.uniform(-0.2, 0.2, (3, 3))
    costs = 1e5 + (((positions - minimum) @ root) ** 2).sum(1)
    quadratic = model.fitted(torch.tensor(positions[None]), torch.tensor(costs[None]))
    free, held = model.minima_within(quadratic, torch.tensor([[1.0], [0.001]]).double())[0]
    assert free.numpy() == pytest.approx(minimum, abs=0.03)
    assert held.norm().item() == pytest.approx(0.001)


@pytest.mark.parametrize("count", [1, 3])
def test_another_number_of_constraints_is_refused_and_changes_nothing(count):
    searches = [rcga.AskTell(BOX, batch_size=2, **OPTIONS) for _ in range(2)]
    for search in searches:
        x = search.ask()
        search.tell(sphere(x), constraints=x[..., :2])
        x = search.ask()
    with pytest.raises(ValueError, match=f"constraints for each point was 2, and is now {count}"):
        searches[0].tell(sphere(x), constraints=torch.zeros(2, 2, count))
    for search in searches:
        search.tell(sphere(x), constraints=x[..., :2])
    assert_same(searches[0].result(), searches[1].result())
