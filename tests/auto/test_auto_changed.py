"""Searches that were saved under one "auto", and go on under another."""

import pickle
from contextlib import suppress

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import BOX, Recorder, assert_same, failing_at, sphere
from torch import nn

import torch_rcga as rcga
from torch_rcga import _algorithms
from torch_rcga._algorithms.auto.hybrid import sizes
from torch_rcga._algorithms.auto.large_scale import sizes as large_scale_sizes

OPTIONS = {"algorithm": "auto", "runs": 2, "max_evaluations": 900, "seed": 0}


def change_auto(monkeypatch, name="the next release"):
    """Give "auto" another fingerprint, and other sizes."""
    build, traits = _algorithms._NAMES["auto"]
    changed = _algorithms.Named(build, traits._replace(fingerprint=name))
    monkeypatch.setitem(_algorithms._NAMES, "auto", changed)
    monkeypatch.setattr(sizes, "LEAST_SAMPLES", sizes.LEAST_SAMPLES + 5)
    monkeypatch.setattr(sizes, "_LEAN_BELOW_BASE", 0)
    monkeypatch.setattr(large_scale_sizes, "SAMPLES", 20)


def broken_off(path, call, **options):
    """Return the result so far of a search whose objective raises in that call."""
    failing = failing_at(call, ZeroDivisionError)
    with pytest.raises(ZeroDivisionError) as raised:
        rcga.minimize(
            lambda x: failing(torch.as_tensor(x)), BOX, checkpoint=path, **OPTIONS | options
        )
    return raised.value.result


@settings(max_examples=10)
@given(budget=st.integers(100, 300), call=st.integers(1, 8), noisy=st.booleans())
def test_exactly_the_rest_of_the_budget_is_spent(tmp_path_factory, budget, call, noisy):
    path, options = tmp_path_factory.mktemp("changed") / "c", {"max_evaluations": budget}
    before, objective = broken_off(path, call, noisy=noisy, **options), Recorder()
    with pytest.MonkeyPatch.context() as patch:
        change_auto(patch)
        result = rcga.minimize(objective, BOX, checkpoint=path, noisy=noisy, **OPTIONS | options)
    assert result.evaluations.tolist() == [budget] * 2
    assert objective.points.shape[1] == budget - before.evaluations[0]
    assert torch.equal(result.history[:, : before.history.shape[1]], before.history)
    assert result._history_evaluations[-1] == budget
    assert (result._history_evaluations.diff() > 0).all()


@pytest.mark.parametrize("other", [(0, 1), rcga.Integer(0, 1)], ids=["mixed", "small"])
def test_named_variables_go_on_without_paying_twice(other, tmp_path, monkeypatch):
    def cost(point):
        seen.append(tuple(point.values()))
        return abs(point["n"] - 7) + (point["kind"] != "b") + point["other"]

    seen, space = [], {"n": rcga.Integer(1, 30), "kind": rcga.Choice(["a", "b"]), "other": other}
    options = {"algorithm": "auto", "vectorized": False, "checkpoint": tmp_path / "c", "seed": 0}
    before = rcga.minimize(cost, space, max_evaluations=20, **options)
    change_auto(monkeypatch)
    result = rcga.minimize(cost, space, max_evaluations=60, **options)
    assert len(set(seen)) == len(seen) > 30
    assert (result.evaluations.item(), result.status) == (60, ("max_evaluations",))
    assert cost(result.params) == result.fun <= before.fun


@pytest.mark.parametrize("budget", [{"max_evaluations": 10**6}, {}], ids=["given", "default"])
@pytest.mark.parametrize("calls_before", [30, 48])
def test_a_small_space_is_still_gone_through(budget, calls_before, tmp_path, monkeypatch):
    def cost(point):
        if len(seen) == most_calls:
            raise KeyboardInterrupt
        seen.append(tuple(point.values()))
        return point["n"]

    seen, space = [], {"n": rcga.Integer(1, 24), "kind": rcga.Choice(["a", "b"])}
    options = {"algorithm": "auto", "vectorized": False, "checkpoint": tmp_path / "c", "seed": 0}
    most_calls = calls_before
    with suppress(KeyboardInterrupt):
        rcga.minimize(cost, space, **options, **budget)
    change_auto(monkeypatch)
    most_calls = None
    result = rcga.minimize(cost, space, **options, **budget)
    assert len(set(seen)) == len(seen) == 48
    assert result.status == ("exhausted",)
    if calls_before == 48:
        assert result.evaluations == 48
    else:  # those calls, the generation of the takeover, and the space once more
        assert result.evaluations == 30 + result._history_evaluations.diff().max() + 48


def test_the_population_is_kept_and_not_evaluated_again(tmp_path, monkeypatch):
    snapshots, objective = [], Recorder()

    def stop_at(generation):
        return lambda snapshot: snapshots.append(snapshot) or snapshot.generation == generation

    rcga.minimize(sphere, BOX, checkpoint=tmp_path / "c", callback=stop_at(20), **OPTIONS)
    change_auto(monkeypatch)
    rcga.minimize(objective, BOX, checkpoint=tmp_path / "c", callback=stop_at(21), **OPTIONS)
    before, after = snapshots[-2:]
    assert (before.generation, after.generation) == (20, 21)
    assert torch.equal(after.evaluations, before.evaluations + objective.points.shape[1])
    known = torch.cat([before.run_fun[:, None], before.population_fun, objective.costs], dim=1)
    best_known = known.sort().values[:, : after.population_fun.shape[1]]
    assert torch.equal(after.population_fun, best_known)


@pytest.mark.parametrize("options", [{}, {"vectorized": False}, {"max_memory": 70_000}])
@pytest.mark.parametrize("second_break", [0, 3])
def test_after_the_change_it_resumes_bit_for_bit_again(
    tmp_path, monkeypatch, options, second_break
):
    options = options | {"constraints": lambda x: x[..., :1]}
    broken_off(tmp_path / "a", 40, **options)
    (tmp_path / "b").write_bytes((tmp_path / "a").read_bytes())
    change_auto(monkeypatch)
    expected = rcga.minimize(sphere, BOX, checkpoint=tmp_path / "a", **OPTIONS | options)
    broken_off(tmp_path / "b", second_break, **options)
    result = rcga.minimize(sphere, BOX, checkpoint=tmp_path / "b", **OPTIONS | options)
    assert_same(result, expected)
    assert result.notes == expected.notes
    assert result.run_fun.tolist() == pytest.approx([1, 1], abs=1e-3)


def test_it_goes_on_through_two_changes_and_a_larger_budget(tmp_path, monkeypatch):
    short = rcga.minimize(sphere, BOX, checkpoint=tmp_path / "c", **OPTIONS)
    change_auto(monkeypatch)
    again = rcga.minimize(failing_at(0, AssertionError), BOX, checkpoint=tmp_path / "c", **OPTIONS)
    assert_same(again, short)
    before = broken_off(tmp_path / "c", 9, max_evaluations=1500)
    change_auto(monkeypatch, "the release after that")
    objective, options = Recorder(), OPTIONS | {"max_evaluations": 1500}
    result = rcga.minimize(objective, BOX, checkpoint=tmp_path / "c", **options)
    assert result.evaluations.tolist() == [1500] * 2
    assert objective.points.shape[1] == 1500 - before.evaluations[0]
    assert torch.equal(result.history[:, : short.history.shape[1]], short.history)


def test_other_settings_and_a_smaller_budget_are_still_refused(tmp_path, monkeypatch):
    broken_off(tmp_path / "c", 9)
    change_auto(monkeypatch)
    for change in {"max_evaluations": 500}, {"seed": 1}, {"algorithm": "adaptive"}:
        with pytest.raises(ValueError, match="other settings"):
            rcga.minimize(sphere, BOX, checkpoint=tmp_path / "c", **OPTIONS | change)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("tells", [0, 1, 4, 5])
@pytest.mark.parametrize("saved_as", ["pickle", "checkpoint"])
def test_points_that_were_asked_for_can_still_be_told(tmp_path, monkeypatch, tells, saved_as):
    options = OPTIONS | {"checkpoint": tmp_path / "c", "max_evaluations": 200}
    search, told = rcga.AskTell(BOX, **options), Recorder()
    for _ in range(tells):
        search.tell(told(search.ask()))
    asked, pickled = search.ask(), pickle.dumps(search)

    change_auto(monkeypatch)
    search = pickle.loads(pickled) if saved_as == "pickle" else rcga.AskTell(BOX, **options)
    assert torch.equal(search.ask(), asked)
    while not search.done:
        search.tell(told(search.ask()))
    result = search.result()
    assert torch.equal(result.run_fun, told.costs.amin(1))
    assert torch.equal(result.run_fun, sphere(result.run_x))
    assert result.evaluations.tolist() == [told.points.shape[1]] * 2
    # A first population of the old size leaves less than a generation over.
    assert (200 if tells else 180) <= told.points.shape[1] <= 200


def test_points_of_the_last_stage_can_still_be_told(monkeypatch):
    search, told = rcga.AskTell(BOX, algorithm="auto", generations=2, seed=0), Recorder()
    for _ in range(4):
        search.tell(told(search.ask()))
    asked, pickled = search.ask(), pickle.dumps(search)
    change_auto(monkeypatch)
    search = pickle.loads(pickled)
    search.tell(told(asked))
    while not search.done:
        search.tell(told(search.ask()))
    result = search.result()
    assert result.evaluations.item() == told.points.shape[1]
    assert result.history[0, -1] == result.fun == told.costs.min()


def stopping_at(generation):
    return lambda snapshot: snapshot.generation == generation


def test_under_noise_the_saved_answer_is_the_one_to_beat(tmp_path, monkeypatch):
    generator = torch.Generator().manual_seed(0)
    objective = Recorder(lambda x: sphere(x) + 30 * torch.randn(x.shape[:2], generator=generator))
    options = OPTIONS | {"noisy": True, "runs": 8, "checkpoint": tmp_path / "c"}
    before = rcga.minimize(objective, BOX, callback=stopping_at(10), **options)
    change_auto(monkeypatch)
    after = rcga.minimize(objective, BOX, callback=stopping_at(12), **options)
    assert torch.equal(after.run_x, before.run_x)


def test_a_network_goes_on_from_its_saved_weights(tmp_path, monkeypatch):
    """They lead random weights only narrowly, which would not do for a model's first weights."""
    torch.manual_seed(0)
    data = torch.randn(200, 8), 3 * torch.randn(200, 4)
    problem, snapshots = rcga.ModuleProblem(nn.Linear(8, 4), nn.MSELoss(), data), []
    options = OPTIONS | {"max_evaluations": 5000, "checkpoint": tmp_path / "c"}
    before = rcga.minimize(problem, callback=stopping_at(40), **options)
    change_auto(monkeypatch)
    rcga.minimize(problem, callback=lambda each: snapshots.append(each) or True, **options)
    assert torch.equal(snapshots[0].population[:, 0], before.run_x)


class Large:
    """Its default budget is in evaluations, so its generations change with their size."""

    bounds = ((-5, 5),) * 1001

    def __init__(self):
        self.hints, self.largest_call = {"generations": 50, "pop_size": 7}, 0

    def __call__(self, x):
        self.largest_call = max(self.largest_call, x.shape[1])
        return sphere(x)


def test_the_default_budget_and_the_size_of_a_stage_hold(tmp_path, monkeypatch):
    options = {"algorithm": "auto", "seed": 0}
    whole = rcga.minimize(Large(), checkpoint=tmp_path / "finished", **options)
    rcga.minimize(Large(), checkpoint=tmp_path / "half", callback=stopping_at(9), **options)
    change_auto(monkeypatch)
    assert_same(rcga.minimize(Large(), checkpoint=tmp_path / "finished", **options), whole)
    result = rcga.minimize(problem := Large(), checkpoint=tmp_path / "half", **options)
    assert (result.evaluations, result.status) == (whole.evaluations, whole.status)
    assert problem.largest_call == 20 + 3


def test_x0_is_not_lost_with_a_half_done_first_population(tmp_path, monkeypatch):
    options = {"vectorized": False, "x0": [1.0] * 4, "max_evaluations": 100}
    broken_off(tmp_path / "c", 3, **options)
    change_auto(monkeypatch)
    result = rcga.minimize(
        sphere, BOX, checkpoint=tmp_path / "c", callback=stopping_at(1), **OPTIONS | options
    )
    assert result.run_fun.tolist() == [0, 0]
