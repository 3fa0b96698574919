"""The engine's features under several objectives. For ranks, see test_distributed.py."""

import math
import pickle
import shutil

import pytest
import torch
from support import (
    BOX,
    FRONT_ALGORITHMS,
    ROOT,
    SPACE,
    TWO,
    Recorder,
    assert_same_front,
    batch_cost,
    failing_at,
    point_cost,
    two_bowls,
)

import torch_rcga as rcga
from torch_rcga import _algorithms
from torch_rcga._algorithms.auto.fronts import sizes

DATA = ROOT / "tests" / "data"
OPTIONS = {"directions": TWO, "size": 12, "runs": 2, "generations": 6, "seed": 0}
each_algorithm = pytest.mark.parametrize(
    "algorithm", FRONT_ALGORITHMS.values(), ids=FRONT_ALGORITHMS
)


def pareto(objective=two_bowls, bounds=BOX, **options):
    return rcga.pareto(objective, bounds, **OPTIONS | options)


def first_is_negative(x):
    return x[..., 0]


@each_algorithm
def test_a_run_is_the_same_alone_and_in_a_batch(algorithm, dtype):
    options = {"algorithm": algorithm, "constraints": first_is_negative, "dtype": dtype}
    options |= {"patience": 2, "generations": 12}
    together = pareto(runs=5, **options)
    assert_same_front(pareto(runs=[3], **options), together[3])


@each_algorithm
def test_a_run_is_the_same_beside_one_whose_costs_need_float64(algorithm):
    def objective(x):  # the second run's box lies beyond 90
        return two_bowls(x).double() + 1e14 * (x[..., :1] > 90).double()

    boxes, options = [BOX, [(100, 101)] * 4], {"algorithm": algorithm, "generations": 12}
    together, alone = (
        pareto(objective, boxes, **options),
        pareto(objective, boxes, runs=[0], **options),
    )
    assert (together.fun.dtype, alone.fun.dtype) == (torch.float64, torch.float32)
    assert torch.equal(together[0].x, alone.x)


def test_groups_that_fit_in_memory_give_the_same_fronts():
    objective = Recorder(two_bowls)
    front = pareto(objective, algorithm="nsga2", runs=5, max_memory=5e5)
    assert max(map(len, objective.calls)) < 5
    assert_same_front(front, pareto(algorithm="nsga2", runs=5))


@each_algorithm
@pytest.mark.parametrize("call", [2, 5])
def test_a_broken_off_search_has_a_front_and_resumes_exactly(algorithm, call, tmp_path):
    options = {"algorithm": algorithm, "constraints": first_is_negative}
    failing, rest = failing_at(call, KeyboardInterrupt, two_bowls), Recorder(two_bowls)
    with pytest.raises(KeyboardInterrupt) as raised:
        pareto(failing, checkpoint=tmp_path / "c", **options)
    so_far = raised.value.result
    assert so_far.status == ("interrupted",) * 2
    assert torch.equal(so_far.fun, two_bowls(so_far.x))
    front = pareto(rest, checkpoint=tmp_path / "c", **options)
    assert_same_front(front, pareto(**options))
    assert so_far.evaluations[0] + rest.points.shape[1] == front.evaluations[0]


def test_a_checkpoint_goes_on_and_refuses_another_search(tmp_path):
    options = {"algorithm": "nsga2", "checkpoint": tmp_path / "c"}
    pareto(generations=3, **options)
    assert_same_front(pareto(**options), pareto(algorithm="nsga2"))
    for other in ({"size": 13}, {"directions": ["minimize", "maximize"]}):
        with pytest.raises(ValueError, match=f"{next(iter(other))} is "):
            pareto(**options | other)
    with pytest.raises(ValueError, match="directions is "):
        rcga.minimize(first_is_negative, BOX, checkpoint=tmp_path / "c")


@pytest.mark.parametrize("call", [2, 9])
def test_another_auto_takes_over_the_front(call, tmp_path, monkeypatch):
    options = {"checkpoint": tmp_path / "c", "generations": None, "max_evaluations": 500}
    options |= {"constraints": first_is_negative, "patience": 50}
    with pytest.raises(ZeroDivisionError) as raised:
        pareto(failing_at(call, ZeroDivisionError, two_bowls), **options)
    build, traits = _algorithms._NAMES_FOR_FRONTS["auto"]
    changed = _algorithms.Named(build, traits._replace(fingerprint="the next release"))
    monkeypatch.setitem(_algorithms._NAMES_FOR_FRONTS, "auto", changed)
    monkeypatch.setattr(sizes, "_SPARE_PLACES", 50)

    before, rest = raised.value.result, Recorder(two_bowls)
    front = pareto(rest, **options)
    assert front.evaluations[0] == before.evaluations[0] + rest.points.shape[1] == 500
    assert (front.hypervolume([50, 50]) > before.hypervolume([50, 50])).all()
    assert "earlier release" in front.notes[0]


@pytest.mark.parametrize("options", [{}, {"algorithm": "nsga2"}], ids=["auto", "nsga2"])
def test_ask_and_tell_gives_the_same_front_also_through_pickles(options):
    search = rcga.AskTell(BOX, **OPTIONS | options)
    while not search.done:
        x = search.ask()
        search = pickle.loads(pickle.dumps(search))
        with pytest.raises(ValueError, match="Give 2 values"):
            search.tell(x[..., 0], constraints=first_is_negative(x))
        search.tell(two_bowls(x), constraints=first_is_negative(x))
    assert_same_front(search.result(), pareto(constraints=first_is_negative, **options))


def test_named_variables_work_in_every_form(float64):
    def of_a_batch(point):
        return torch.stack([batch_cost(point), point["offset"]], dim=-1)

    def of_a_point(point):
        return point_cost(point), point["offset"]

    options = {"runs": 1, "generations": None, "max_evaluations": 150}
    front = pareto(of_a_point, SPACE, vectorized=False, **options)
    assert [list(of_a_point(point)) for point in front.params] == front.fun.tolist()
    assert torch.equal(pareto(of_a_batch, SPACE, **options).x, front.x)
    search = rcga.AskTell(SPACE, **OPTIONS | options)
    while not search.done:
        search.tell([of_a_point(point) for point in search.ask()])
    assert_same_front(search.result(), front)


@pytest.mark.parametrize("vectorized", [True, False])
def test_points_that_fail_are_counted_and_left_out(vectorized, tmp_path):
    def objective(x):
        x = torch.as_tensor(x)
        if (x[..., 0] > 4).any():
            raise RuntimeError("too large")
        return math.nan if not vectorized and x[0] < -4 else two_bowls(x)

    options = {"errors": "worst", "integrality": [True] * 4, "checkpoint": tmp_path / "c"}
    front = pareto(objective, vectorized=vectorized, generations=1, **options)
    assert (front.x[:, 0] <= 4).all() & front.fun.isfinite().all()
    assert "RuntimeError: too large" in front.notes[0]


@each_algorithm
def test_patience_stops_a_run_once_its_front_has_settled(algorithm):
    front = pareto(algorithm=algorithm, size=100, runs=1, generations=500, patience=10)
    assert front.status == ("patience",)
    # On the true front the two distances add up to 4.
    assert front.fun.sqrt().sum(1).median() < 4.1


def test_patience_does_not_count_the_generations_on_the_sum():
    seen, options = [], {"directions": TWO, "generations": 20, "patience": 7}
    ignored = rcga.AskTell(BOX, **options)._loop.search.needs.patience_ignores
    assert ignored == range(6, 8)  # 12% of the generations, after 30% of the others
    front = pareto(lambda x: 0 * two_bowls(x), runs=1, callback=seen.append, **options)
    assert (front.status, seen[-1].generation) == (("patience",), 7 + 2)


def test_a_callback_sees_each_runs_front_and_can_stop_a_run(capsys):
    def callback(snapshot):
        seen.append(snapshot)
        return [snapshot.generation == 2, False]

    seen = []
    front = pareto(algorithm="nsga2", size=100, callback=callback, progress=True)
    assert (front.status, front.evaluations.tolist()) == (("callback", "generations"), [300, 700])
    assert torch.equal(seen[-1].population_fun[1], two_bowls(seen[-1].population[1]))
    for run, snapshot in enumerate([seen[2], seen[-1]]):
        shown = snapshot.run_fun[run][~snapshot.run_x[run, :, 0].isnan()]
        assert sorted(shown.tolist()) == front[run].fun.tolist()
    assert "best f1=" in capsys.readouterr().err


@each_algorithm
def test_no_generation_reads_from_the_device(algorithm):
    options = {
        "constraints": first_is_negative,
        "patience": 3,
        "generations": 4,
        "max_evaluations": 700,
    }
    front = pareto(algorithm=algorithm, device="meta", **options)
    assert front.fun.is_meta
    assert "meta" in repr(front)


def test_the_saved_formats_open(tmp_path):
    options = {"algorithm": "nsga2", "size": 100, "runs": 1, "generations": 2}
    expected = pareto(**options)
    saved = rcga.Front.load(DATA / "front-v1.npz")
    assert saved.directions == {"cost": "minimize", "life": "maximize"}
    assert [list(point.values()) for point in saved.params] == [[1, "oak"], [2, "oak"], [3, "oak"]]
    assert saved.fun.tolist() == [[1, 2], [2, 4], [3, 6]]

    path = shutil.copy(DATA / "checkpoint-v3-front.npz", tmp_path)
    torch.testing.assert_close(pareto(checkpoint=path, **options).fun, expected.fun)
    search = pickle.loads((DATA / "search-v2-front.pickle").read_bytes())
    while not search.done:
        search.tell(two_bowls(search.ask()))
    torch.testing.assert_close(search.result().fun, expected.fun)
