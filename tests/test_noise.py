"""Noisy objectives: their seeds, their answers, and noise that was not declared."""

import math

import numpy as np
import pytest
import torch
from support import BOX, PLANE, SMALL, Recorder, assert_same, sphere

import torch_rcga as rcga

SEEDED = {"algorithm": "auto", "max_evaluations": 150, "seed": 5, "runs": 2}
SEEDED |= {"vectorized": False, "pass_seed": True}


def seeded_noise():
    """Return an objective that workers can load without torch."""
    return lambda p, *, seed: ((p - 1) ** 2).sum() + np.random.default_rng(seed).normal()


def with_noise(failing=0.0):
    random = np.random.default_rng(0)

    def noisy(x):
        cost = sphere(x).double() + torch.from_numpy(random.normal(size=x.shape[:2]))
        return cost.masked_fill(torch.from_numpy(random.random(x.shape[:2]) < failing), math.nan)

    return noisy


def seeds_of(**options):
    seeds = []
    rcga.minimize(lambda p, seed: seeds.append(seed) or sphere(p), PLANE, **SEEDED | options)
    return seeds


def test_a_seed_depends_on_the_search_the_run_and_the_evaluations_number_alone():
    seeds = seeds_of(runs=[1])
    assert all(type(seed) is int and 0 <= seed < 2**32 for seed in seeds)
    assert len({*seeds, *seeds_of(runs=[0]), *seeds_of(runs=[1], seed=6)}) == 3 * 150
    assert seeds_of(runs=[1], batch_size=7) == seeds
    assert seeds_of(runs=[1], algorithm=SMALL)[:100] == seeds[:100]


@pytest.mark.parametrize("batch_size", [None, 4])
def test_seeded_noise_replays_alone_resumed_and_with_workers(tmp_path, batch_size):
    options, objective = SEEDED | {"batch_size": batch_size}, seeded_noise()
    expected = rcga.minimize(objective, PLANE, **options)
    assert_same(rcga.minimize(objective, PLANE, **options | {"runs": [1]}), expected[1])
    assert_same(rcga.minimize(objective, PLANE, workers=3, **options), expected)

    calls = iter(range(111))
    options["checkpoint"] = tmp_path / "c"
    with pytest.raises(StopIteration):
        rcga.minimize(lambda p, seed: objective(p, seed=seed + 0 * next(calls)), PLANE, **options)
    with pytest.raises(ValueError, match="pass_seed is True in the file"):
        rcga.minimize(sphere, PLANE, noisy=True, **options | {"pass_seed": False})
    assert_same(rcga.minimize(objective, PLANE, **options), expected)


@pytest.mark.parametrize(
    ("size", "options"),
    [
        (10, {"algorithm": "auto", "max_evaluations": 300}),
        (3, {"algorithm": "auto", "max_evaluations": 20}),
        (3, {"algorithm": "auto", "max_evaluations": 100, "batch_size": 16}),
        (1001, {"algorithm": "auto", "max_evaluations": 100}),
        (4, {"generations": 100}),
    ],
)
@pytest.mark.filterwarnings("ignore:max_evaluations")
def test_undeclared_noise_gets_a_note(size, options):
    def notes(objective, **more):
        bounds = [(-5, 5)] * size
        return "".join(rcga.minimize(objective, bounds, seed=0, **options | more).notes)

    assert "Pass noisy=True" in notes(with_noise())
    assert "noisy" not in notes(with_noise(), noisy=True)
    assert "noisy" not in notes(sphere)
    # Rounding that depends on a point's place in the batch is not noise.
    assert "noisy" not in notes(lambda x: sphere(x) * (1 + 1e-7 * (torch.arange(x.shape[1]) % 3)))


@pytest.mark.parametrize(
    ("size", "options"),
    [
        (4, {"algorithm": "auto"}),
        (4, {"algorithm": "auto", "constraints": lambda x: x[..., :1] - 3}),
        (1001, {"algorithm": "auto", "max_evaluations": 100}),
        (4, {"algorithm": rcga.GA(pop_size=2, crossover=None)}),
    ],
)
def test_failures_never_void_the_answer(size, options):
    usual = {"max_evaluations": 600, "runs": 30, "noisy": True, "seed": 0}
    result = rcga.minimize(with_noise(failing=0.4), [(-5, 5)] * size, **usual | options)
    assert result.run_fun.isfinite().all()
    finite = result.history.isfinite()
    assert (finite[:, 1:] >= finite[:, :-1]).all()


@pytest.mark.parametrize(("size", "fresh"), [(4, 9), (1001, 3)])
def test_auto_reports_the_mean_of_its_answers_last_evaluations(size, fresh):
    objective = Recorder(with_noise(failing=0.1))
    options = {"max_evaluations": 300, "noisy": True, "seed": 0, "dtype": torch.float64}
    result = rcga.minimize(objective, [(-5, 5)] * size, algorithm="auto", **options)
    at_the_answer = (objective.calls[-1][0] == result.x).all(1)
    assert at_the_answer.sum() == fresh
    assert result.fun == pytest.approx(objective.values[-1][0, at_the_answer].nanmean().item())


def test_that_mean_is_not_lucky():
    options = {"max_evaluations": 1000, "noisy": True, "runs": 100, "seed": 0}
    result = rcga.minimize(with_noise(failing=0.2), BOX, algorithm="auto", **options)
    errors = result.run_fun - sphere(result.run_x)
    # About seven evaluations, each with a deviation of 1.
    assert errors.std() == pytest.approx(7.2**-0.5, rel=0.25)
    assert abs(errors.mean()) < 0.12
    assert sphere(result.run_x).median() < 0.5
