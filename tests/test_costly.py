"""Objectives that are slow or fail."""

import signal
import sys
import time
from dataclasses import replace

import pytest
import torch
from support import PLANE, SMALL, assert_same, failing_at, sphere

import torch_rcga as rcga
from torch_rcga import _algorithms
from torch_rcga._algorithms.generational import Generational

QUICK = {"algorithm": SMALL, "generations": 8, "seed": 0}
SCALAR = QUICK | {"vectorized": False}


class Counted:
    """A scalar objective that keeps its points, and does `event` in call number `at`."""

    def __init__(self, at=None, event=None):
        self.points, self.at, self.event = [], at, event

    def __call__(self, p):
        if len(self.points) == self.at:
            self.at, self.fatal = None, p
            return self.event()
        self.points.append(p)
        return sphere(p)


@pytest.mark.parametrize("at", [3, 20, 50, 200])
@pytest.mark.parametrize(("event", "kind"), [(lambda: None, ValueError), (lambda: {}[0], KeyError)])
def test_a_failed_call_names_its_point_and_loses_nothing(tmp_path, at, event, kind):
    objective, options = Counted(at, event), SCALAR | {"checkpoint": tmp_path / "c"}
    with pytest.raises(kind) as raised:
        rcga.minimize(objective, PLANE, **options)
    assert repr(objective.fatal[0].item()) in raised.value.__notes__[0]
    so_far = raised.value.result
    assert so_far.evaluations.tolist() == [at]
    assert so_far.fun == pytest.approx(min(map(sphere, objective.points)))
    resumed = rcga.minimize(objective, PLANE, **options)
    assert_same(resumed, rcga.minimize(sphere, PLANE, **SCALAR))
    assert len(objective.points) == resumed.evaluations.item()  # none was paid for twice


@pytest.mark.parametrize("role", ["objective", "constraints", "callback"])
def test_any_exception_keeps_its_type_and_traceback_and_carries_the_result(role):
    broken = failing_at(5, LookupError("lost"))
    culprits = {"objective": broken, "constraints": broken}
    culprits["callback"] = lambda snapshot: broken(snapshot.run_x) is None
    with pytest.raises(LookupError, match="lost") as raised:
        rcga.minimize(**{"objective": sphere, "bounds": PLANE, role: culprits[role]} | QUICK)
    assert raised.traceback[-1].name == "fail"
    assert raised.value.result.fun == sphere(raised.value.result.x)


def left_half(x):
    if (x[..., 0] > 0).any():
        raise ArithmeticError("no root")
    return sphere(x)


@pytest.mark.parametrize("vectorized", [True, False])
def test_failed_points_rank_worst_like_nan_and_are_counted(vectorized):
    failed = []

    def as_nan(x):
        failed.append((x[..., 0] > 0).sum().item())
        return sphere(x.double()).masked_fill(x[..., 0] > 0, torch.nan)

    options = QUICK | {"runs": 2, "generations": 3}
    objective = (lambda x: left_half(x.double())) if vectorized else left_half
    result = rcga.minimize(objective, PLANE, errors="worst", vectorized=vectorized, **options)
    assert_same(result, rcga.minimize(as_nan, PLANE, **options))
    assert result.notes[0].startswith(f"{sum(failed)} of {result.evaluations.sum()} evaluations")
    assert "ArithmeticError: no root, at x = [" in result.notes[0]


def test_none_ranks_worst():
    result = rcga.maximize(lambda p: None if p[0] > 2 else p[0], PLANE, errors="worst", **SCALAR)
    assert 1.9 < result.fun <= 2
    assert "None" in result.notes[0]


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_first_population_that_fails_throughout_raises(vectorized):
    with pytest.raises(ArithmeticError, match="Every point of the first population"):
        rcga.minimize(left_half, [(1, 2)], errors="worst", vectorized=vectorized, **QUICK)


@pytest.mark.parametrize("runs", [1, 3])
@pytest.mark.parametrize("seconds", [0.01, 0.5, 6.0])
def test_the_time_limit_holds_within_a_call(monkeypatch, runs, seconds):
    calls = []
    for clock in ("time", "monotonic"):
        monkeypatch.setattr(time, clock, lambda: 0.04 * len(calls))
    result = rcga.minimize(
        lambda p: calls.append(p) or sphere(p), PLANE, runs=runs, max_seconds=seconds, **SCALAR
    )
    assert len(calls) <= max(seconds / 0.04 + 1, runs)
    assert result.evaluations.sum() == len(calls)
    assert result.status == ("max_seconds",) * runs
    torch.testing.assert_close(result.run_fun, sphere(result.run_x))


def test_an_algorithm_may_ask_that_no_point_is_paid_for_twice(monkeypatch):
    class Thrifty(Generational):
        needs = property(lambda self: super().needs._replace(skip_repeats=True))

    options = SCALAR | {"integrality": [True, True], "runs": 2}
    expected, objective = rcga.minimize(sphere, PLANE, **options), Counted()
    thrifty = _algorithms.Named(lambda problem: Thrifty(replace(SMALL), problem))
    monkeypatch.setitem(_algorithms._NAMES, "thrifty", thrifty)
    assert_same(rcga.minimize(objective, PLANE, **options | {"algorithm": "thrifty"}), expected)
    assert len({tuple(p) for p in objective.points}) == len(objective.points)


@pytest.mark.parametrize("vectorized", [True, False])
def test_an_exit_is_a_failed_evaluation(vectorized):
    def quitting(x):
        return sys.exit(3) if (x[..., 0] > 0).any() else sphere(x)

    options = QUICK | {"vectorized": vectorized, "generations": 2}
    result = rcga.minimize(quitting, PLANE, errors="worst", **options)
    assert_same(result, rcga.minimize(left_half, PLANE, errors="worst", **options))
    assert "sys.exit(3), at x = [" in result.notes[0]
    for kind in (RuntimeError, SystemExit):
        with pytest.raises(kind, match=r"sys.exit\(3\)"):
            rcga.minimize(quitting, PLANE, **options)


def test_the_exit_of_a_signal_handler_still_ends_the_program():
    before = signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    objective = Counted(30, lambda: signal.raise_signal(signal.SIGTERM))
    try:
        with pytest.raises(SystemExit) as raised:
            rcga.minimize(objective, PLANE, errors="worst", **SCALAR)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert raised.value.code == 143
    assert raised.value.result.evaluations.tolist() == [30]
