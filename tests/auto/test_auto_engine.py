"""`algorithm="auto"` keeps the engine's promises."""

import pickle
import shutil

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import BOX, ROOT, Recorder, assert_same, failing_at, sphere
from torch.utils._python_dispatch import TorchDispatchMode

import problems
import torch_rcga as rcga
from torch_rcga._core import primitives


def ring(x):
    return (x * x).sum(-1) - 3


def half_spaces(x):
    return x[..., :2] - 0.5


KINDS = {
    "plain": {},
    "constrained": {"constraints": half_spaces, "equalities": ring},
    "mixed": {"integrality": [1, 0, 0, 1], "x0": [0] * 4},
    "whole": {"integrality": True, "constraints": half_spaces},
    "noisy": {"noisy": True, "constraints": half_spaces},
}
every_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def auto(objective=sphere, bounds=BOX, **options):
    return rcga.minimize(objective, bounds, **({"algorithm": "auto", "seed": 0} | options))


@pytest.mark.parametrize(
    ("size", "kind", "generations"),
    [
        (1, "plain", 10),
        (7, "plain", 30),
        (33, "plain", 8),
        (303, "plain", 3),
        (5, "constrained", 6),
        (101, "constrained", 2),
        (4, "mixed", 12),
        (9, "whole", 12),
        (3, "noisy", 12),
    ],
)
def test_a_run_has_the_same_points_alone_and_in_a_batch(size, kind, generations, device, dtype):
    problem = problems.get("rastrigin", dim=size, shift=0, rotate=0)
    options = KINDS[kind] | {"generations": generations, "device": device, "dtype": dtype}
    together, alone = Recorder(problem), Recorder(problem)
    auto(together, problem.bounds, runs=5, **options)
    auto(alone, problem.bounds, runs=[3], **options)
    assert torch.equal(together.points[3], alone.points[0])


def test_a_neighbour_that_needs_float64_costs_does_not_change_a_run():
    def search(offsets, runs):
        offsets = torch.tensor(offsets, dtype=torch.float64)[:, None]
        return auto(lambda x: sphere(x.double()).sqrt() + offsets, runs=runs, generations=15)

    assert torch.equal(search([1e12, 1.0], 2).run_x[1], search([1.0], [1]).run_x[0])


@every_kind
def test_it_runs_on_the_meta_device(kind):
    result = auto(runs=2, generations=1, device="meta", **kind)
    assert result.history.is_meta
    assert result.history.shape == (2, 2)


@every_kind
def test_a_generation_reads_nothing_back(kind):
    class Seen(TorchDispatchMode):
        def __torch_dispatch__(self, func, types, args=(), kwargs=None):
            names.append(func.__name__)
            return func(*args, **(kwargs or {}))

    def reads(generations):
        names.clear()
        with Seen():
            auto(generations=generations, **kind)
        return sum(name.startswith(("_local_scalar", "nonzero", "_linalg_check")) for name in names)

    names = []
    assert reads(2) == reads(1)


@every_kind
def test_an_interrupted_search_resumes_to_the_same_bits(kind, tmp_path):
    options = kind | {"runs": 2, "generations": 5}
    with pytest.raises(KeyboardInterrupt):
        auto(failing_at(6, KeyboardInterrupt), checkpoint=tmp_path / "c", **options)
    assert_same(auto(checkpoint=tmp_path / "c", **options), auto(**options))


@pytest.mark.parametrize("kind", ["constrained", "whole", "noisy"])
def test_a_checkpoint_of_its_first_release_resumes(kind, tmp_path):
    """Each file is of this call, interrupted in generation 3."""
    path = shutil.copy(ROOT / "tests" / "data" / f"checkpoint-v2-auto-{kind}.npz", tmp_path)
    objective = Recorder()
    result = auto(objective, max_evaluations=150, checkpoint=path, **KINDS[kind])
    assert result.evaluations.item() == 150
    assert 0 < objective.points.shape[1] < 130


def test_a_finished_search_goes_on_with_a_larger_budget(tmp_path):
    short = auto(max_evaluations=60, checkpoint=tmp_path / "c")
    long = auto(max_evaluations=600, checkpoint=tmp_path / "c")
    assert torch.equal(long.history[:, : short.history.shape[1]], short.history)
    assert 580 < long.evaluations.item() <= 600


def test_ask_and_tell_gives_the_same_bits_though_pickled_at_every_step():
    search = rcga.AskTell(BOX, algorithm="auto", runs=2, generations=4, seed=0)
    while not search.done:
        x = search.ask()
        search.tell(sphere(x), equalities=ring(x))
        search = pickle.loads(pickle.dumps(search))
    assert_same(search.result(), auto(runs=2, generations=4, equalities=ring))


def test_workers_and_groups_give_the_same_bits():
    options = {"vectorized": False, "runs": 3, "max_evaluations": 150, "integrality": [1, 0, 0, 0]}
    expected = auto(**options)
    assert expected.run_x.dtype == torch.float64
    assert_same(auto(workers=map, **options), expected)
    assert_same(auto(max_memory=100_000, **options), expected)


@every_kind
def test_skipping_the_work_that_no_run_needs_changes_no_point(monkeypatch, kind):
    skipping, complete = Recorder(), Recorder()
    auto(skipping, max_evaluations=500, **kind)
    monkeypatch.setattr(primitives, "is_eager_on_a_cpu", lambda values: False)
    auto(complete, max_evaluations=500, **kind)
    assert torch.equal(skipping.points, complete.points)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=15)
@given(
    budget=st.integers(1, 100),
    ends=st.lists(st.tuples(st.integers(-3, 3), st.integers(0, 3)), min_size=1, max_size=12),
    scale=st.sampled_from([1.0, 2.0**-70, 2.0**70]),
    whole=st.sampled_from(["none", "first", "all"]),
    noisy=st.booleans(),
)
def test_it_spends_exactly_its_budget_on_valid_points(budget, ends, scale, whole, noisy):
    bounds = np.cumsum(ends, axis=1) * (scale if whole == "none" else 1.0)
    integer = np.arange(len(ends)) < {"none": 0, "first": 1, "all": 99}[whole]
    objective = Recorder(lambda x: x.abs().sum(-1))
    result = auto(objective, bounds, max_evaluations=budget, integrality=integer, noisy=noisy)
    points = objective.points[0].double().numpy()
    assert len(points) == result.evaluations.item() == budget
    assert ((bounds[:, 0] <= points) & (points <= bounds[:, 1])).all()
    assert (points[:, integer] % 1 == 0).all()


def test_max_seconds_alone_is_the_budget():
    result = auto(max_seconds=0.05)
    assert result.status == ("max_seconds",)


def test_every_point_of_x0_is_tried_first():
    x0, objective = torch.linspace(-4, 4, 200).view(50, 4), Recorder()
    auto(objective, x0=x0, max_evaluations=100)
    assert torch.equal(objective.points[0, :50], x0)
