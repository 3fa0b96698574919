"""No point is paid for twice."""

import copy
import itertools

import pytest
import torch
from support import SMALL, assert_same

import torch_rcga as rcga

GRID = {"a": rcga.Choice(["a", "cd", "x", "y"]), "n": rcga.Integer(1, 12, log=True)}
EVERY_POINT = sorted(itertools.product(GRID["a"].options, range(1, 13)))
MIXED = GRID | {"x": (0, 1)}
MIXED_START = {"a": "a", "n": 5, "x": 0}
ALGORITHMS = {
    "auto": "auto",
    "larger than the space": "abx-wm",
    "smaller": SMALL,
    "adaptive": rcga.GA.adaptive(pop_size=10),
}


def cost(point):
    return abs(point["n"] - 5) + len(point["a"]) + point.get("x", 0)


def recorded(seen, stop_after=None):
    def objective(point):
        if len(seen) == stop_after:
            raise KeyboardInterrupt
        seen.append(tuple(point.values()))
        return cost(point)

    return objective


@pytest.mark.parametrize("algorithm", ALGORITHMS.values(), ids=ALGORITHMS)
def test_a_small_space_is_gone_through_once(algorithm):
    options = {"algorithm": algorithm, "max_evaluations": 60, "seed": 0}
    seen = []
    result = rcga.minimize(recorded(seen), GRID, vectorized=False, **options)
    assert sorted(seen) == EVERY_POINT
    assert (result.evaluations.item(), result.status, result.notes) == (48, ("exhausted",), ())
    assert result.fun == 1

    asked, search = [], rcga.AskTell(GRID, **options)
    while not search.done:
        search.tell(list(map(recorded(asked), search.ask())))
    assert asked == seen


@pytest.mark.parametrize("options", [{}, {"algorithm": "auto", "batch_size": 5}])
def test_so_it_is_by_each_run_of_a_batch(options, device):
    numbers = []

    def batch_cost(p):
        numbers.append(p["a"] * 12 + p["n"] - 1)
        return numbers[-1]

    rcga.minimize(batch_cost, GRID, runs=3, device=device, **({"algorithm": SMALL} | options))
    assert torch.cat(numbers, dim=1).sort(dim=1).values.tolist() == [list(range(48))] * 3


def test_the_surrogate_model_proposes_no_repeat_in_a_large_space():
    points = []

    def batch_cost(p):
        points.append(p["n"])
        return (p["n"] - 2).square().sum(-1)

    space = {"n": rcga.Integer(1, 99, log=True, shape=3)}
    rcga.minimize(batch_cost, space, algorithm="auto", batch_size=16, max_evaluations=128, seed=0)
    assert len(torch.cat(points, dim=1)[0].unique(dim=0)) == 128


def test_a_larger_budget_pays_only_for_the_rest_of_the_space(tmp_path):
    seen = []
    options = {"algorithm": "auto", "vectorized": False, "checkpoint": tmp_path / "c", "seed": 0}
    first = rcga.minimize(recorded(seen), GRID, max_evaluations=30, **options)
    assert (len(set(seen)), first.status) == (30, ("max_evaluations",))
    rcga.minimize(recorded(seen), GRID, max_evaluations=100, **options)
    assert sorted(seen) == EVERY_POINT


def test_under_noise_a_point_is_evaluated_again():
    seen = []
    rcga.minimize(
        recorded(seen), GRID, algorithm=SMALL, vectorized=False, noisy=True, generations=2
    )
    assert len(seen) == 20 + 2 * (33 + 21)


@pytest.mark.parametrize("space", [GRID, MIXED], ids=["grid", "mixed"])
def test_a_resumed_search_remembers_its_points(space, tmp_path):
    options = {"algorithm": SMALL, "vectorized": False, "generations": 6, "seed": 0}
    options["constraints"] = lambda p: [p["n"] - 4] * len(p["a"])  # their number varies
    whole, in_parts = [], []
    expected = rcga.minimize(recorded(whole), space, **options)
    with pytest.raises(KeyboardInterrupt):
        rcga.minimize(
            recorded(in_parts, stop_after=41), space, checkpoint=tmp_path / "c", **options
        )
    resumed = rcga.minimize(recorded(in_parts), space, checkpoint=tmp_path / "c", **options)
    assert_same(resumed, expected)
    assert in_parts == whole
    assert len(set(whole)) == len(whole)


@pytest.mark.parametrize("carried_by", ["checkpoint", "copy"])
def test_ask_leaves_out_known_points_also_in_another_process(carried_by, tmp_path):
    options = {"algorithm": SMALL, "generations": 4, "seed": 0}
    file = {"checkpoint": tmp_path / "c"} if carried_by == "checkpoint" else {}
    asked, seen, search = [], [], rcga.AskTell(MIXED, **options, **file)
    while not search.done:
        points = search.ask()
        search = rcga.AskTell(MIXED, **options, **file) if file else copy.deepcopy(search)
        assert search.ask() == points
        search.tell(list(map(recorded(asked), points)))
    assert_same(search.result(), rcga.minimize(recorded(seen), MIXED, vectorized=False, **options))
    assert asked == seen
    assert len(asked) < search.result().evaluations


def test_ask_is_never_empty_though_a_larger_budget_begins_with_repeats(tmp_path):
    copies_only = rcga.GA(pop_size=4, crossover=None, mutation=None)
    first = rcga.AskTell(MIXED, algorithm=copies_only, generations=1, checkpoint=tmp_path / "c")
    first.tell([cost(point) for point in first.ask()])
    assert first.done
    assert rcga.AskTell(MIXED, algorithm=copies_only, generations=3, checkpoint=tmp_path / "c").done


def test_the_runs_of_an_ask_tell_may_have_different_objectives():
    search = rcga.AskTell(MIXED, algorithm=SMALL, runs=2, generations=3, x0=MIXED_START, seed=0)
    while not search.done:
        costs = torch.tensor([cost(point) for point in search.ask()]).view(2, -1)
        search.tell(costs + torch.tensor([[0], [100]]))
    assert search.result().run_fun.tolist() == [1, 101]
