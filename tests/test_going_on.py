"""Searches that are copied, handed between processes, or given a larger budget."""

import copy
import pickle

import pytest
import torch
from support import BOX, ROOT, SMALL, Recorder, assert_same, sphere

import torch_rcga as rcga

DATA = ROOT / "tests" / "data"
CASES = [{"algorithm": SMALL}, {"algorithm": "adaptive"}, {"algorithm": SMALL, "noisy": True}]


def limit(x):
    return x[..., :1]


@pytest.mark.parametrize("case", CASES)
def test_one_ask_and_one_tell_in_each_process(tmp_path, case):
    options, tells = {"runs": 2, "generations": 3, "checkpoint": tmp_path / "c"} | case, 0
    while not (search := rcga.AskTell(BOX, **options)).done:
        x = search.ask()
        search = rcga.AskTell(BOX, **options)
        assert torch.equal(search.ask(), x)
        search.tell(sphere(x), constraints=limit(x))
        assert (tells := tells + 1) <= 7
    options |= {"checkpoint": None, "seed": search.result().seed}
    assert_same(search.result(), rcga.minimize(sphere, BOX, constraints=limit, **options))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_ask_and_tell_can_be_copied_at_any_moment(case, clone):
    options = {"runs": 2, "generations": 4, "seed": 0, "patience": 3} | case
    search = rcga.AskTell(BOX, **options)
    while not (search := clone(search)).done:
        x = search.ask()
        clone(search).tell(-sphere(x))  # which must not reach the original
        search = clone(search)
        search.tell(sphere(x))
    assert_same(search.result(), rcga.minimize(sphere, BOX, **options))


@pytest.mark.parametrize("case", [*CASES, {"algorithm": SMALL, "max_memory": 30_000}])
def test_a_finished_search_goes_on_under_a_larger_budget(tmp_path, case):
    options = {"runs": 3, "seed": 0, "checkpoint": tmp_path / "c"} | case
    first, rest = rcga.minimize(sphere, BOX, generations=5, **options), Recorder()
    longer = rcga.minimize(rest, BOX, generations=30, **options)
    assert longer.history.shape == (3, 31)
    assert torch.equal(longer.history[:, :6], first.history)
    assert (longer.run_fun < first.run_fun).all()
    paid = sum(values.numel() for values in rest.values)
    assert paid == (longer.evaluations - first.evaluations).sum()


def test_after_a_larger_budget_the_schedule_is_that_of_the_new_one(tmp_path):
    seen = []

    def mutation(genes, low, high, context):
        seen.append(context.progress.item())
        return genes

    options = {"algorithm": rcga.GA(pop_size=8, mutation=mutation), "checkpoint": tmp_path / "c"}
    for generations in (2, 5):
        rcga.minimize(sphere, BOX, generations=generations, **options)
    assert seen == pytest.approx([0, 1 / 2, 2 / 5, 3 / 5, 4 / 5])


def test_version_2_results_keep_opening():
    result = rcga.Result.load(DATA / "result-v2.npz")
    assert result.evaluations.tolist() == [100 + 3 * 260] * 2
    assert "evaluations failed" in result.notes[0]
    assert "evaluations failed" in result[1].notes[0]
    torch.testing.assert_close(result.run_fun, sphere(result.run_x))


def test_version_2_checkpoints_keep_resuming(tmp_path):
    """The file holds this call after 500 calls of the objective, inside a stage."""
    (tmp_path / "c").write_bytes((DATA / "checkpoint-v2.npz").read_bytes())
    options = {"algorithm": SMALL, "runs": 2, "generations": 9, "seed": 7, "vectorized": False}
    calls, options["constraints"] = [], limit
    resumed = rcga.minimize(
        lambda p: calls.append(p) or sphere(p), BOX, checkpoint=tmp_path / "c", **options
    )
    assert len(calls) == resumed.evaluations.sum() - 500
    torch.testing.assert_close(resumed.history, rcga.minimize(sphere, BOX, **options).history)


@pytest.mark.parametrize("call", range(100, 130, 5))
def test_under_a_larger_budget_no_saved_cost_goes_to_another_point(tmp_path, call):
    options = {"algorithm": rcga.GA(pop_size=10), "vectorized": False, "dtype": torch.float64}
    options |= {"seed": 0, "checkpoint": tmp_path / "c"}
    calls, snapshots = iter(range(call)), []
    with pytest.raises(StopIteration):
        rcga.minimize(lambda p: sphere(p) + 0 * next(calls), BOX, generations=6, **options)
    rcga.minimize(sphere, BOX, generations=12, callback=snapshots.append, **options)
    torch.testing.assert_close(snapshots[0].population_fun, sphere(snapshots[0].population))
