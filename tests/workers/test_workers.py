"""Worker processes: their results, their failures and their time limits."""

import os
import pickle
import signal
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pytest
from support import PLANE, SMALL, assert_same, sphere

import torch_rcga as rcga
from torch_rcga._engine.evaluation.tasks import Failure
from torch_rcga._engine.evaluation.workers import pool

SCALAR = {"algorithm": SMALL, "generations": 8, "seed": 0, "vectorized": False}
# Twelve points, of which a few lie beyond x[0] = 2.
BRIEF = SCALAR | {"algorithm": rcga.GA(pop_size=12), "generations": 0, "errors": "worst"}


def bowl_unless(event):
    """Return an objective that workers can load without torch, and that fails beyond x[0] = 2."""
    return lambda p: event() if p[0] > 2 else ((p - 1) ** 2).sum()


def test_workers_give_the_bits_of_one_process():
    centre = 2.5

    def cost(p, power):
        return None if p[1] > 4 else (abs(p - centre) ** power).sum()

    options = SCALAR | {"args": (3,), "errors": "worst", "constraints": lambda p: p[0] - 2}
    expected = rcga.minimize(cost, PLANE, runs=2, **options)
    with ThreadPoolExecutor(3) as threads:
        for workers in (2, map, threads.map, lambda f, xs: [threads.submit(f, x) for x in xs]):
            result = rcga.minimize(cost, PLANE, runs=2, workers=workers, **options)
            assert_same(result, expected)
            assert result.notes == expected.notes


def test_an_error_in_a_worker_keeps_its_type_and_its_traceback():
    class SolverError(Exception):
        def __init__(self, code, reason):
            super().__init__(f"{code}: {reason}")

    def diverging(p):
        raise SolverError(7, "diverged")

    with pytest.raises(SolverError, match="7: diverged") as raised:
        rcga.minimize(diverging, PLANE, workers=2, **SCALAR)
    assert "in diverging" in "".join(traceback.format_exception(raised.value))


@dataclass(frozen=True)
class FrozenError(Exception):
    code: int


@pytest.mark.parametrize(
    ("error", "kind", "message"),
    [
        (FrozenError(7), FrozenError, "7"),
        (ExceptionGroup("both", [KeyError(), OSError()]), ExceptionGroup, "both (2 sub"),
        (ExceptionGroup("no pickle", [KeyError(lambda: 0)]), RuntimeError, "ExceptionGroup: no"),
        (UnicodeDecodeError("ascii", b"a", 0, 1, "odd"), UnicodeDecodeError, "'ascii' codec"),
    ],
)
def test_an_unusual_exception_reaches_the_search(error, kind, message):
    arrived = pickle.loads(pickle.dumps(Failure(error))).error
    assert type(arrived) is kind
    assert str(arrived).startswith(message)
    assert type(error).__name__ in str(arrived.__cause__)


def test_a_worker_that_dies_is_a_clear_error_and_the_checkpoint_resumes(tmp_path):
    def crashing(p):
        cost = ((p - 1) ** 2).sum()
        return os._exit(1) if cost < 0.01 else cost

    options = SCALAR | {"checkpoint": tmp_path / "c"}
    with pytest.raises(RuntimeError, match="worker process died") as raised:
        rcga.minimize(crashing, PLANE, workers=2, **options)
    assert "At x = [" in raised.value.__notes__[0]
    assert raised.value.result.evaluations > 0
    assert_same(rcga.minimize(sphere, PLANE, **options), rcga.minimize(sphere, PLANE, **SCALAR))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "−1 for all cores"),
        ({"workers": ThreadPoolExecutor(1)}, "executor.map"),
        ({"workers": lambda f, xs: []}, "one result for each"),
        ({"timeout": 0}, "timeout must be in"),
        ({"timeout": 1, "vectorized": True}, "vectorized=False"),
        ({"pass_seed": True, "vectorized": True}, "vectorized=False"),
        ({"pass_seed": True, "noisy": False}, "leave noisy=False out"),
        ({"batch_size": 8}, 'algorithm="auto"'),
        ({"batch_size": 0, "algorithm": "auto"}, "batch_size must be"),
        ({"errors": "ignore"}, '"raise" or "worst"'),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rcga.minimize(sphere, PLANE, **SCALAR | options)


@pytest.mark.parametrize(
    ("event", "options", "cause"),
    [
        (lambda: os._exit(7), {"workers": 2}, "died (exit code 7)"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), {"workers": 3}, "died (signal 9"),
        (lambda: os.sys.exit("bye"), {"workers": 2}, "sys.exit('bye')"),
        (lambda: time.sleep(60), {"workers": 2, "timeout": 0.5}, "timeout of 0.5 seconds"),
        (lambda: time.sleep(60), {"timeout": 0.5}, "timeout of 0.5 seconds"),
    ],
)
def test_a_point_that_crashes_or_hangs_fails_like_one_that_raises(event, options, cause):
    expected = rcga.minimize(bowl_unless(lambda: 1 / 0), PLANE, **BRIEF)
    result = rcga.minimize(bowl_unless(event), PLANE, **BRIEF | options)
    assert_same(result, expected)
    assert cause in result.notes[0]
    for part in (slice(1), slice(-2, None)):  # the count of failures, and the first one's point
        assert result.notes[0].split()[part] == expected.notes[0].split()[part]


def test_a_timeout_holds_under_the_users_own_map_and_raises_by_default():
    options = BRIEF | {"algorithm": rcga.GA(pop_size=2), "errors": "raise", "timeout": 0.5}
    with ThreadPoolExecutor(2) as threads, pytest.raises(TimeoutError) as raised:
        rcga.minimize(
            bowl_unless(lambda: time.sleep(60)), PLANE, x0=[3, 0], workers=threads.map, **options
        )
    assert "At x = [3.0, 0.0]" in raised.value.__notes__[0]


def test_max_seconds_does_not_wait_for_workers_and_their_points_are_not_lost(tmp_path):
    options = BRIEF | {"x0": [0, 0], "checkpoint": tmp_path / "c"}
    hanging = bowl_unless(lambda: time.sleep(600))
    stopped = rcga.minimize(hanging, PLANE, workers=2, max_seconds=1, **options)
    assert stopped.status == ("max_seconds",)
    assert 1 <= stopped.evaluations.item() < 12
    resumed = rcga.minimize(sphere, PLANE, **options)
    assert_same(resumed, rcga.minimize(sphere, PLANE, **options | {"checkpoint": None}))


def test_a_keyboard_interrupt_in_a_worker_ends_the_search():
    def interrupting(p):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rcga.minimize(interrupting, PLANE, workers=2, **BRIEF)


def test_the_time_limits_hold_for_a_worker_that_hangs_while_loading(monkeypatch):
    class Hanging:
        def __call__(self, p):
            return 0.0

        def __reduce__(self):
            return time.sleep, (600,)

    monkeypatch.setattr(pool, "_GRACE_SECONDS_TO_LOAD", 0)
    monkeypatch.setattr(pool, "_SECONDS_TO_LOAD", 0)
    stopped = rcga.minimize(Hanging(), PLANE, workers=2, max_seconds=0.2, **BRIEF)
    assert stopped.status == ("not started",)
    assert "no evaluation had finished" in str(stopped)
    with pytest.raises(RuntimeError, match=r"could not load the objective.*took over"):
        rcga.minimize(Hanging(), PLANE, timeout=0.2, **BRIEF)


def test_an_objective_that_cannot_be_loaded_is_not_taken_for_a_failed_point():
    class Unloadable:
        def __call__(self, p):
            return 0.0

        def __reduce__(self):
            return __import__, ("no_such_module",)

    with pytest.raises(RuntimeError, match=r"could not load the objective.*no_such_module"):
        rcga.minimize(Unloadable(), PLANE, workers=2, **BRIEF)


@pytest.mark.parametrize(("given", "expected"), [(None, 4), ("3", 3)])
def test_the_workers_share_the_cores_unless_the_user_has_said(monkeypatch, given, expected):
    monkeypatch.setattr("joblib.cpu_count", lambda: 8)
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    if given:
        monkeypatch.setenv("OMP_NUM_THREADS", given)
    result = rcga.minimize(
        lambda p: int(os.getenv("OPENBLAS_NUM_THREADS")), PLANE, workers=2, **BRIEF
    )
    assert result.fun == expected


def test_idle_workers_are_pointed_out(recwarn):
    options = SCALAR | {"algorithm": "auto", "generations": None, "max_evaluations": 100}
    with ThreadPoolExecutor(32) as threads:
        rcga.minimize(sphere, PLANE, workers=threads.map, batch_size=32, **options)
        rcga.minimize(sphere, PLANE, workers=threads.map, runs=16, **options)
        assert not recwarn.list
        # Two rounds have 4 and 2 points, in 64 places.
        with pytest.warns(RuntimeWarning, match=r"32 workers will stand idle.* 9%.*batch_size=32"):
            rcga.minimize(sphere, PLANE, workers=threads.map, **options)
