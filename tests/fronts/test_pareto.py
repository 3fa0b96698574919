"""What `pareto` finds, and what it refuses."""

import itertools
import math

import pytest
import torch
from support import BOX, FRONT_ALGORITHMS, TWO, Recorder, non_dominated, two_bowls

import torch_rcga as rcga

each_algorithm = pytest.mark.parametrize(
    "algorithm", FRONT_ALGORITHMS.values(), ids=FRONT_ALGORITHMS
)


def pareto(objective=two_bowls, bounds=BOX, **options):
    return rcga.pareto(objective, bounds, **{"directions": TWO, "seed": 0} | options)


def zdt1(x):
    distance = 1 + 9 * x[..., 1:].mean(-1)
    return torch.stack([x[..., 0], distance * (1 - (x[..., 0] / distance).sqrt())], dim=-1)


@pytest.mark.parametrize(("algorithm", "budget"), [("auto", 3_000), ("nsga2", 20_000)])
def test_zdt1_is_solved(algorithm, budget):
    front = pareto(zdt1, [(0, 1)] * 30, algorithm=algorithm, max_evaluations=budget, runs=2)
    true_volume = 1.1**2 - 1 / 3  # the area under 1 − √x is 1/3
    assert (front.hypervolume([1.1, 1.1]) / true_volume).tolist() == pytest.approx(
        [0.99] * 2, abs=0.01
    )
    assert (front.evaluations.tolist(), len(front.x), front.notes) == ([budget] * 2, 100, ())


@each_algorithm
def test_a_front_has_only_feasible_finite_distinct_non_dominated_points(algorithm):
    def objective(x):
        values = two_bowls(x) * torch.tensor([1, -1])
        values[..., 0] = values[..., 0].masked_fill(x[..., 1] < -0.5, math.nan)
        values[..., 1] = values[..., 1].masked_fill(x[..., 2] < -0.5, math.inf)
        return values

    options = {"constraints": lambda x: x[..., 0], "integrality": [False, False, False, True]}
    directions = {"a": "minimize", "b": "maximize"}
    front = pareto(
        objective,
        directions=directions,
        size=15,
        algorithm=algorithm,
        runs=3,
        generations=15,
        **options,
    )
    for part in (front, front[1]):
        assert 3 < len(part.x) <= 15
        assert torch.equal(part.fun, objective(part.x))
        assert part.fun.isfinite().all() & (part.x[:, 0] <= 0).all() & (part.x[:, 3] % 1 == 0).all()
        costs = (part.fun * torch.tensor([1, -1])).tolist()
        assert list(map(tuple, costs)) == non_dominated(costs)


@each_algorithm
def test_without_a_feasible_point_the_least_violating_ones_come_back(algorithm):
    def violation(x):
        return 1 + (x[..., 0] > 0).float()

    front = pareto(constraints=violation, algorithm=algorithm, runs=2, generations=5)
    assert (front.feasible.tolist(), front.violation.tolist()) == ([False] * 2, [1, 1])
    assert len(front.x) > 1
    assert (front.x[:, 0] <= 0).all()
    assert "No point met the constraints" in front.notes[0]
    assert front.hypervolume().tolist() == [0, 0]


@each_algorithm
@pytest.mark.parametrize("factor", [0, 2], ids=["constant", "agreeing"])
def test_without_a_trade_off_the_front_is_one_point(algorithm, factor):
    def objective(x):
        cost = ((x - 1) ** 2).sum(-1)
        return torch.stack([factor * cost, cost], dim=-1)

    recorder = Recorder(objective)
    front = pareto(recorder, algorithm=algorithm, runs=2, generations=25)
    assert front.fun.tolist() == [recorder.costs.amin((0, 1)).tolist()]
    assert front.fun[0, 1] < 0.1
    assert (front.pick(), "one point" in front.notes[0]) == (0, True)
    assert front[0].hypervolume() > 0


def test_without_a_finite_value_the_front_is_empty_and_says_so():
    front = pareto(lambda x: two_bowls(x) * math.nan, generations=4, constraints=lambda x: x)
    assert (front.x.shape, front.fun.shape, front.status) == ((0, 4), (0, 2), ("no finite cost",))
    assert "the front is empty" in repr(front)
    with pytest.raises(ValueError, match="no point to pick"):
        front.pick()


@each_algorithm
def test_the_objectives_units_and_signs_change_no_point(algorithm):
    options = {
        "algorithm": algorithm,
        "generations": 8,
        "size": 10,
        "constraints": lambda x: x[..., 0],
    }
    usual, other = (
        Recorder(two_bowls),
        Recorder(lambda x: two_bowls(x) * torch.tensor([2.0**40, -(2.0**-30)])),
    )
    first = pareto(usual, **options)
    second = pareto(other, directions=["minimize", "maximize"], **options)
    assert torch.equal(usual.points, other.points)
    assert torch.equal(first.x, second.x)


@each_algorithm
def test_a_small_space_gives_its_whole_front_and_no_point_twice(algorithm):
    prices = {"oak": 3, "pine": 1, None: 2}

    def objective(point):
        seen.append(tuple(point.values()))
        return prices[point["wood"]] * point["n"], prices[point["wood"]] + 40 / point["n"] + point[
            "m"
        ]

    seen, space = (
        [],
        {"wood": rcga.Choice(list(prices)), "n": rcga.Integer(1, 12), "m": rcga.Integer(0, 9)},
    )
    front = pareto(objective, space, algorithm=algorithm, vectorized=False)
    assert (len(seen), len(set(seen)), front.status) == (360, 360, ("exhausted",))
    every = itertools.product(prices, range(1, 13), range(10))
    expected = non_dominated([objective(dict(zip(space, each, strict=True))) for each in every])
    assert [objective(point) for point in front.params] == expected


@pytest.mark.parametrize("budget", [3, 7, 61, 333])
@pytest.mark.parametrize("batch_size", [None, 8])
def test_auto_spends_exactly_its_budget(budget, batch_size):
    objective = Recorder(two_bowls)
    front = pareto(objective, max_evaluations=budget, batch_size=batch_size)
    assert objective.points.shape[1] == front.evaluations.item() == budget
    assert batch_size is None or {len(x[0]) for x in objective.calls[:-1]} <= {batch_size}
    best = objective.costs.amin((0, 1))
    assert torch.equal(front.fun.amin(0), best)


def test_costs_that_float32_cannot_tell_apart_stay_in_float64():
    front = pareto(lambda x: two_bowls(x.double()) + torch.tensor([0, 1e12]), generations=10)
    assert (front.x.dtype, front.fun.dtype, len(front.x)) == (torch.float32, torch.float64, 100)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"directions": ["minimize"]}, "For one, use minimize"),
        ({"directions": ["minimize"] * 21}, "from 2 to 20 objectives"),
        ({"directions": "minimize"}, "a dict or a list"),
        ({"directions": {"a": "min", "b": "max"}}, "direction of 'a' must be"),
        ({"directions": ["minimize"] * 3}, "directions names 3 objectives"),
        (
            {"directions": ["minimize"] * 3, "vectorized": False, "objective": lambda x: x[:2]},
            "names 3",
        ),
        ({"objective": lambda x: x.sum(-1)}, "directions names 2 objectives"),
        ({"objective": lambda x: (x[..., 0], x[..., 1])}, r"torch\.stack"),
        ({"objective": lambda x: list(x.unbind(-1)[:2]), "runs": 2, "batch_size": 2}, "one tensor"),
        ({"objective": lambda x: {"a": 1, "b": 2}, "vectorized": False}, "must return 2 numbers"),
        ({"size": 10**9}, "size can be at most 2000"),
        ({"size": 0}, "size must be at least 1"),
        ({"algorithm": "adaptive"}, "for one objective"),
        ({"algorithm": rcga.GA.adaptive()}, "Leave mix out"),
        ({"algorithm": rcga.GA(pop_size=10**6)}, "pop_size can be at most"),
        ({"target": 1}, "Stop with patience"),
        ({"noisy": True}, "lucky values"),
        ({"pass_seed": True, "vectorized": False}, "one fixed seed"),
    ],
)
def test_bad_arguments_are_refused_with_a_remedy(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pareto(**options)


@pytest.mark.parametrize(
    "options",
    [
        {"objective": two_bowls},
        {"objective": lambda x: (x[..., 0], x[..., 1])},
        {"objective": lambda x: (x[0], x[1]), "vectorized": False},
        {"objective": lambda x: x.sum(-1), "algorithm": "nsga2"},
    ],
)
def test_minimize_points_to_pareto(options):
    with pytest.raises(ValueError, match=r"several objectives.*rcga\.pareto"):
        rcga.minimize(bounds=BOX, **options)


def test_the_units_of_an_objective_that_is_flat_at_first_do_not_matter():
    def objective(x, unit):
        near = ((x - 1) ** 2).sum(-1)
        return torch.stack([near, unit * (x[..., 0] - 3).where(near < 0.5, 7)], dim=-1)

    small, large = (pareto(objective, args=(unit,), generations=12) for unit in (2.0**-40, 2.0**40))
    assert len(small.x) == 100
    assert torch.equal(small.x, large.x)


def test_auto_keeps_the_best_point_of_a_flat_end():
    front = pareto(lambda x: torch.cat([x, x**-2], dim=-1), [(1, 1000)], generations=12, x0=[1000])
    assert (front.x[0].item(), front.x[-1].item(), front.notes) == (1, 1000, ())


def test_a_penalty_does_not_thin_out_the_rest_of_the_front_and_gets_a_note():
    def objective(x):
        return torch.cat([x, (1 - x).masked_fill(x < 0.01, 1e10)], dim=-1)

    front = pareto(objective, [(0, 1)], generations=12, runs=2)
    assert front.x.histc(5, 0, 1).tolist() == pytest.approx([20] * 5, abs=6)
    assert "far worse than all others in 'f2'" in front.notes[0]


def test_constraints_that_are_nan_everywhere_are_named_as_the_cause():
    front = pareto(constraints=lambda x: x * math.nan, generations=1)
    assert (front.feasible.item(), "gave NaN" in front.notes[0]) == (False, True)


def test_the_search_on_the_sum_sees_an_objective_that_is_flat_at_first():
    def objective(x):
        near = ((x - 1) ** 2).sum(-1)
        return torch.stack([near, 7 + x[..., 0].where(near < 0.5, 3)], dim=-1)

    search = rcga.AskTell(BOX, directions=TWO, generations=30, seed=0)
    while search._loop.generation < search._loop.search.needs.patience_ignores.start:
        search.tell(objective(search.ask()))
    memory = search._loop.state.memory
    assert memory["weighted_sum.offset"].tolist() == [[[0, 10]]]
    assert (memory["weighted_sum.scale"] > 0).all()
