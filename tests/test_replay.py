"""A run is the same alone, in a batch, in a sweep and in a group; and nothing reads the device."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import ALGORITHMS, BOX, Recorder, assert_same, sphere
from torch.utils._python_dispatch import TorchDispatchMode

import problems
import torch_rcga as rcga


@pytest.mark.parametrize("name", problems.names())
def test_run_7_alone_is_run_7_of_50(name, device, dtype):
    options = {"generations": 6, "seed": 3, "device": device, "dtype": dtype}
    batch = rcga.minimize(problems.get(name), runs=50, **options)
    assert_same(rcga.minimize(problems.get(name), runs=[7], **options), batch[7])


@pytest.mark.parametrize("ga", ALGORITHMS.values(), ids=ALGORITHMS)
@given(size=st.integers(1, 33), dtype=st.sampled_from([torch.float32, torch.float64]))
def test_every_algorithm_replays_on_a_rotated_problem(ga, size, dtype):
    problem = problems.get("rastrigin", dim=size, shift=0, rotate=0)
    options = {"algorithm": ga, "generations": 5, "seed": size, "dtype": dtype}
    everything, alone = Recorder(problem), Recorder(problem)
    rcga.minimize(everything, problem.bounds, runs=6, **options)
    rcga.minimize(alone, problem.bounds, runs=[3], **options)
    assert torch.equal(everything.points[3], alone.points[0])


@pytest.mark.parametrize("size", [9, 21, 101])
def test_a_rotated_cost_does_not_depend_on_the_batch_or_the_threads(size, dtype):
    problem = problems.get("rosenbrock", dim=size, rotate=0)
    x = torch.randn(5, 11, size, dtype=dtype, generator=torch.Generator().manual_seed(0))
    torch.set_num_threads(3)
    try:
        together = problem(x)
    finally:
        torch.set_num_threads(1)
    assert together.flatten().tolist() == [problem(point).item() for point in x.flatten(0, 1)]


def test_drawing_ahead_does_not_change_a_run():
    options = {"algorithm": rcga.GA.paper(), "generations": 40, "seed": 0}
    assert_same(
        rcga.minimize(sphere, BOX, runs=900, **options)[5],
        rcga.minimize(sphere, BOX, runs=[5], **options),
    )


def test_a_sweep_is_its_settings_run_one_by_one():
    def search(w_a, w_b, zeta, g, p_m, q, bounds, runs):
        ga = rcga.GA(
            selection=rcga.GeometricRanking(q),
            crossover=rcga.ABX(w_a, w_b),
            mutation=rcga.WaveletMutation(zeta, g),
            p_m=p_m,
        )
        return rcga.minimize(sphere, bounds, algorithm=ga, runs=runs, generations=10, seed=0)

    rows = [(0.1, 1.0, 0.2, 10, 0.0, 0.02, BOX), (0.9, 0.5, 5, 1e4, 1.0, 1.0, [(2, 9)] * 4)]
    columns = [torch.tensor(column, dtype=torch.float64) for column in zip(*rows, strict=True)]
    sweep = search(*columns, runs=2)
    for run, row in enumerate(rows):
        assert_same(search(*row, runs=[run]), sweep[run])
        assert_same(search(*columns, runs=[run]), sweep[run])


@pytest.mark.parametrize("algorithm", ["abx-wm", "adaptive"])
def test_runs_that_do_not_fit_together_go_in_groups(algorithm):
    objective = Recorder()
    options = {"algorithm": algorithm, "runs": 7, "seed": 0, "target": [0.1] * 6 + [0.001]}
    grouped = rcga.minimize(objective, BOX, max_memory=120_000, **options)
    assert 1 < max(map(len, objective.calls)) < 7
    assert_same(grouped, rcga.minimize(sphere, BOX, **options))


@pytest.mark.parametrize("ga", ALGORITHMS.values(), ids=ALGORITHMS)
def test_every_operator_and_feature_runs_on_the_meta_device(ga):
    features = {"constraints": sphere, "integrality": [1, 0, 0, 1], "x0": [0] * 4, "noisy": True}
    for options in ({}, features | {"target": 0, "patience": 2}):
        result = rcga.minimize(
            sphere, BOX, algorithm=ga, runs=2, generations=1, device="meta", **options
        )
        assert result.history.is_meta
        assert result.history.shape == (2, 2)


@pytest.mark.parametrize("name", problems.names())
def test_every_problem_runs_on_the_meta_device(name):
    problem = (
        problems.get(name, shift=1, rotate=1)
        if name in problems.names()[:18]
        else problems.get(name)
    )
    result = rcga.minimize(problem, runs=2, generations=1, device="meta")
    assert result.run_x.is_meta
    assert result.run_x.shape == (2, len(problem.bounds))


def test_a_generation_reads_nothing_back():
    class Reads(TorchDispatchMode):
        count = 0

        def __torch_dispatch__(self, func, types, args=(), kwargs=None):
            self.count += func is torch.ops.aten._local_scalar_dense.default
            return func(*args, **(kwargs or {}))

    with Reads() as reads:
        rcga.minimize(sphere, BOX, generations=50)
    assert reads.count == 0
    with Reads() as reads:
        rcga.minimize(sphere, BOX, generations=50, target=-1)
    assert 0 < reads.count < 50


def test_a_search_that_holds_on_to_freed_memory_gives_the_same_runs():
    box = [(-1, 2)] * 2000  # large enough for 16 runs, not for one
    together = rcga.minimize(sphere, box, runs=16, generations=2, seed=0)
    alone = rcga.minimize(sphere, box, runs=[5], generations=2, seed=0)
    assert torch.equal(alone.run_x, together[5].run_x)
