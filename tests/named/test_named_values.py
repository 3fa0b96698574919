"""What the user's functions get, and what comes back."""

import math
from decimal import Decimal

import numpy as np
import pytest
import torch
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array
from support import METALS, SMALL, SPACE, assert_same, batch_cost, point_cost

import torch_rcga as rcga
from torch_rcga._space.decoder import Decoder
from torch_rcga._space.parse import parse_space

ALGORITHMS = {"auto": "auto", "abx-wm": SMALL, "adaptive": rcga.GA.adaptive(pop_size=10)}
OBJECTS = [None, (3, 4), len, "steel" * 200, 1, True, 1.0, np.eye(2)]


def points_of(space, cost=lambda point: 0.0, **options):
    seen = []
    options = {"algorithm": SMALL, "generations": 0, "seed": 0} | options
    result = rcga.minimize(lambda p: seen.append(p) or cost(p), space, vectorized=False, **options)
    return seen, result


@st.composite
def variables(draw):
    """Draw a variable from decimal numbers, so that its values can be worked out exactly."""
    kind = draw(st.sampled_from(["real", "stepped", "integer", "choice", "tuple"]))
    if kind == "choice":
        return rcga.Choice(draw(st.permutations(OBJECTS))[: draw(st.integers(1, len(OBJECTS)))])
    log, shape = draw(st.booleans()), draw(st.sampled_from([(), (), (2,), (2, 2)]))
    low = draw(st.integers(1 if log else -1000, 1000))
    step = draw(st.integers(1, 30))
    high = low + step + draw(st.sampled_from([0, 1, 30, 10**4, 10**9]))
    if kind == "integer":
        return rcga.Integer(low, high, log=log, step=step, shape=shape)
    exponent = draw(st.integers(-9, 3))
    low, high, step = (float(Decimal(each).scaleb(exponent)) for each in (low, high, step))
    if kind == "tuple":
        return low, high
    return rcga.Real(low, high, log=log, step=step if kind == "stepped" else None, shape=shape)


def assert_belongs(value, variable):
    if isinstance(variable, rcga.Choice):
        assert any(value is option for option in variable.options)
        return
    variable = rcga.Real(*variable) if isinstance(variable, tuple) else variable
    assert np.shape(value) == variable.shape
    assert isinstance(value, np.ndarray) == bool(variable.shape)
    for number in value.ravel().tolist() if variable.shape else [value]:
        assert type(number) is (int if isinstance(variable, rcga.Integer) else float)
        assert variable.low <= number <= variable.high
        if variable.step is not None:
            above_low = Decimal(repr(number)) - Decimal(repr(variable.low))
            assert above_low % Decimal(repr(variable.step)) == 0


spaces = st.dictionaries(st.text(max_size=4), variables(), min_size=1, max_size=4)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=40)
@given(spaces, st.sampled_from(list(ALGORITHMS.values())), st.sampled_from([-1, 1]))
def test_every_value_belongs_to_its_variable(space, algorithm, sign):
    def cost(point):  # it drives the numbers to one of their ends
        numbers = [value for name, value in point.items() if type(space[name]) is not rcga.Choice]
        return sign * sum(np.sum(value) for value in numbers)

    budget = {"generations": None, "max_evaluations": 20 if algorithm == "auto" else 80}
    seen, result = points_of(space, cost, algorithm=algorithm, **budget)
    for point in [*seen, result.params]:
        assert list(point) == list(space)
        for name, value in point.items():
            assert_belongs(value, space[name])
    assert len({repr(point) for point in seen}) == len(seen)
    assert cost(result.params) == result.fun


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@given(spaces)
def test_a_batch_holds_the_same_values_to_its_precision(space):
    batches = []

    def cost(point):
        batches.append(point)
        return torch.zeros(next(iter(point.values())).shape[:2])

    result = rcga.minimize(cost, space, algorithm=SMALL, generations=0, runs=2, seed=0)
    for name, values in batches[0].items():
        variable, best = space[name], result.params[name]  # the first of equal points
        assert_belongs(best, variable)
        if isinstance(variable, rcga.Choice):
            assert values.dtype == torch.int64
            assert variable.options[values[0, 0]] is best
        else:
            is_integer = isinstance(variable, rcga.Integer)
            assert values.dtype == (torch.int64 if is_integer else result.x.dtype)
            np.testing.assert_allclose(values[0, 0], best, rtol=2e-7, atol=1e-30)


@pytest.mark.parametrize(
    ("variable", "values"),
    [
        (rcga.Real(0, 0.7, step=0.1), [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]),
        (rcga.Real(0.001, 0.004, step=0.001), [0.001, 0.002, 0.003, 0.004]),
        (rcga.Real(-0.15, 0.2, step=0.1), [-0.15, -0.05, 0.05, 0.15]),
        (rcga.Real(0, 1, step=1 / 3), [0, 1 / 3, 2 / 3, 1]),
        (rcga.Real(0, math.pi, step=math.pi / 2), [0, math.pi / 2, math.pi]),
        (rcga.Real(0.01, 0.31, step=0.1, log=True), [0.01, 0.11, 0.21, 0.31]),
        (rcga.Real(np.float32(0.1), 0.3, step=np.float32(0.1)), [0.1, 0.2, 0.3]),
        (rcga.Real(0.1, 0.1), [0.1]),
        (rcga.Integer(3, 3), [3]),
        (rcga.Integer(-2, 9, step=4), [-2, 2, 6]),
        (rcga.Integer(1, 60, log=True), list(range(1, 61))),
    ],
)
def test_the_values_are_those_that_a_person_would_write(variable, values, dtype):
    seen, _ = points_of({"v": variable}, lambda p: p["v"], generations=5, dtype=dtype)
    assert sorted(point["v"] for point in seen) == values


@pytest.mark.parametrize(("optimize", "end"), [(rcga.minimize, "low"), (rcga.maximize, "high")])
def test_both_ends_are_reached_exactly(optimize, end, dtype):
    space = {
        "plain": rcga.Real(0.1, 0.7),
        "log": rcga.Real(1e-5, 0.3, log=True),
        "log integer": rcga.Integer(3, 1000, log=True),
    }
    result = optimize(
        lambda p: sum(values.log() for values in p.values()),
        space,
        algorithm="auto",
        max_evaluations=40,
        dtype=dtype,
        seed=0,
    )
    assert result.params == {name: getattr(variable, end) for name, variable in space.items()}


def test_a_logarithmic_variable_gives_each_order_equal_attention():
    space = {"real": rcga.Real(1e-4, 1, log=True), "int": rcga.Integer(10, 10**5, log=True)}
    seen, _ = points_of(space, algorithm=rcga.GA(pop_size=1000), noisy=True)
    for name, first_order in (("real", -4), ("int", 1)):
        orders = np.log10([point[name] for point in seen])
        counts, _ = np.histogram(orders, np.arange(5) + first_order)
        assert abs(counts - 250).max() < 55  # four standard deviations


def test_every_value_of_a_logarithmic_grid_has_a_gene(dtype):
    space = parse_space({"n": rcga.Integer(2, 20_000, step=3, log=True)})
    decoder = Decoder(space, None, dtype, torch.device("cpu"))
    genes = torch.arange(space.gene_bounds[0, 1] + 1, dtype=dtype)[None, :, None]
    assert decoder.decode(genes).unique().tolist() == list(range(2, 20_001, 3))
    assert torch.equal(decoder.decode(decoder.snapped(genes)), decoder.decode(genes))


def test_x0_is_evaluated_as_given_and_a_result_can_start_another_search():
    space = {"rate": rcga.Real(1e-5, 1, log=True), "any": rcga.Choice(OBJECTS), "n": SPACE["wall"]}
    x0 = [
        {"rate": 0.01, "any": True, "n": 0.003},
        {"n": 0.1 + 0.2 - 0.3 + 0.001, "rate": 3e-4, "any": tuple(range(3, 5))},
    ]
    seen, result = points_of(space, lambda p: -p["rate"], x0=x0)
    assert seen[:2] == [x0[0], x0[1] | {"n": 0.001}]
    assert seen[0]["any"] is True
    for start in (result.params, result.x, result.run_x[:, None]):
        assert repr(points_of(space, x0=start)[0][0]) == repr(result.params)


def test_a_dict_of_ranges_is_the_search_of_those_plain_bounds():
    options = {"algorithm": SMALL, "runs": 2, "generations": 5, "seed": 0}
    named = rcga.minimize(lambda p: p["a"] ** 2 + p["b"], {"a": (-1, 2), "b": (0, 3)}, **options)
    plain = rcga.minimize(lambda x: x[..., 0] ** 2 + x[..., 1], [(-1, 2), (0, 3)], **options)
    assert_same(named, plain)
    assert plain.params is None


def test_a_fixed_variable_does_not_keep_auto_from_converging():
    space = {"x": rcga.Real(-5, 5, shape=5), "k": (2, 2), "only": rcga.Choice(["this"])}
    options = {"algorithm": "auto", "generations": None, "max_evaluations": 120}
    _, result = points_of(space, lambda p: ((p["x"] - p["k"]) ** 2).sum(), **options)
    assert result.fun < 1e-12


def test_the_result_and_the_callback_have_the_users_units_and_names():
    snapshots = []
    options = {"algorithm": SMALL, "runs": 2, "generations": 30, "seed": 0}
    result = rcga.minimize(batch_cost, SPACE, callback=snapshots.append, **options)
    params = result.params
    assert (params["wall"], params["layers"], params["metal"]) == (0.003, 3, METALS[3])
    expected = [params["rate"], 0.003, 3, 3, *params["gains"], params["offset"]]
    assert result.x.tolist() == pytest.approx(expected, rel=1e-6)
    assert repr(snapshots[-1].params) == repr(params)
    assert torch.equal(snapshots[-1].run_x, result.run_x)
    population = snapshots[0].population
    assert set(population[..., 2].unique().tolist()) <= set(range(1, 9))
    assert population[..., 0].min() >= 1e-5
    for line in ("wall = 0.003", "layers = 3", "metal = (3, 4)", "gains = ["):
        assert line in str(result)


def test_a_name_or_an_option_stays_text_in_a_notebook():
    _, result = points_of({"<b>": rcga.Choice(["<script>"])})
    assert "&lt;b&gt; = &#x27;&lt;script&gt;&#x27;" in result._repr_html_()


@pytest.mark.parametrize("vectorized", [True, False])
def test_every_form_of_constraint_works_by_name(vectorized):
    space = {"a": (0, 5), "b": rcga.Real(0.1, 10, log=True), "n": rcga.Integer(0, 9), "c": (0, 5)}
    constraints = [
        lambda p: p["a"] - 2,
        NonlinearConstraint(lambda p: float(p["n"]), 0, 4),  # it takes only one point
        LinearConstraint([[0, 1, 0, 0]], ub=3),  # on the columns of x
    ]
    result = rcga.maximize(
        lambda p: p["a"] + p["b"] + p["n"] + p["c"],
        space,
        constraints=constraints,
        equalities=lambda p: p["c"] - 1,
        vectorized=vectorized,
        algorithm="auto",
        max_evaluations=600,
        seed=0,
    )
    assert result.params == pytest.approx({"a": 2, "b": 3, "n": 4, "c": 1}, abs=1e-3)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize(
    ("constraint", "best"),
    [
        (LinearConstraint([1, 1], ub=0.3), [0.1, 0.2]),
        (LinearConstraint(np.eye(2), lb=[0.7, 0], ub=[0.75, 0.1]), [0.7, 0.1]),
        (LinearConstraint(csr_array([[1, -1], [0, 1]]), ub=[0.1, 0.3]), [0.4, 0.3]),
        (Bounds(0, 0.3), [0.3, 0.3]),
    ],
)
def test_a_step_on_a_linear_limit_is_feasible(constraint, best, vectorized, dtype):
    result = rcga.maximize(
        lambda p: p["a"] * p["b"] + p["b"] / 1000,
        dict.fromkeys("ab", rcga.Real(0, 1, step=0.1)),
        constraints=constraint,
        vectorized=vectorized,
        dtype=dtype,
    )
    assert (list(result.params.values()), result.feasible.item()) == (best, True)


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_step_beyond_a_linear_limit_is_infeasible_however_wide_the_range(vectorized, dtype):
    def is_feasible(first):
        return rcga.minimize(
            lambda p: -p["w"][..., 0],
            {"w": rcga.Real(0, 1000, step=0.001, shape=10)},
            constraints=LinearConstraint(np.ones(10), ub=1),
            x0={"w": [first] + [0.1] * 9},
            algorithm=SMALL,
            generations=0,
            vectorized=vectorized,
            dtype=dtype,
            seed=0,
        ).feasible

    assert is_feasible(0.1)
    assert not is_feasible(0.101)


@pytest.mark.filterwarnings("ignore:max_evaluations=1 pays")
@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@given(st.lists(st.tuples(st.integers(-30, 30), st.integers(0, 500)), min_size=1, max_size=12))
@example([(10, 44)] + [(10, 4)] * 4)
def test_a_sum_of_steps_meets_its_exact_value_from_both_sides(vectorized, dtype, tenths):
    weights, values = np.array(tenths).T
    exact = weights @ values / 100
    result = rcga.minimize(
        lambda p: p["w"].sum(-1),
        {"w": rcga.Real(0, 50, step=0.1, shape=len(values))},
        constraints=LinearConstraint(weights / 10, exact, exact),
        equality_tolerance=0,
        x0={"w": values / 10},
        algorithm="auto",
        max_evaluations=1,
        vectorized=vectorized,
        dtype=dtype,
    )
    assert result.feasible


def thickest_wall(constraint, seed=0):
    space = {"metal": rcga.Choice(["steel", "brass", "tin"]), "wall": rcga.Real(0, 1, step=0.25)}
    return rcga.maximize(
        lambda p: p["wall"] * (1 + 2 * (p["metal"] == 0)) + 2 * p["coated"] * p["size"],
        space | {"size": rcga.Choice([16, 32]), "coated": rcga.Choice([False, True])},
        constraints=NonlinearConstraint(constraint, -np.inf, 0.5),
        seed=seed,
    )


@pytest.mark.parametrize(
    "constraint",
    [
        lambda p: p["wall"] * (p["metal"] == "steel"),
        lambda p: p["wall"] * (p["metal"] in {"steel"}),
        lambda p: p["wall"] * {"steel": 1}.get(p["metal"], 0),
        lambda p: p["wall"] * torch.tensor([1, 0, 0]).take(p["metal"]),
        lambda p: p["wall"] * p["coated"],
    ],
    ids=["option", "option in a set", "option in a dict", "position", "both alike"],
)
def test_a_scipy_constraint_on_a_choice_holds_in_either_form(constraint):
    for seed in range(4):  # so that the two forms are tried on different points
        params = thickest_wall(constraint, seed).params
        assert params == {"metal": "steel", "wall": 0.5, "size": 32, "coated": True}


@pytest.mark.parametrize(
    "constraint", [lambda p: p["wall"] * (p["metal"] == 0), lambda p: p["wall"] * p["size"]]
)
def test_a_scipy_constraint_that_could_mean_the_option_or_the_position_is_refused(constraint):
    with pytest.raises(TypeError, match=r"'metal' or 'size'.*vectorized=False"):
        thickest_wall(constraint)


def test_a_scipy_constraint_that_reads_no_choice_is_still_tried_on_one_point():
    space = {"kind": rcga.Choice(["a", "b"]), "x": rcga.Real(0, 1, shape=3)}
    constraint = NonlinearConstraint(lambda p: p["x"].cumsum(0), -np.inf, 1)
    options = {"algorithm": SMALL, "generations": 5, "seed": 0}
    result = rcga.maximize(lambda p: p["x"].sum(-1), space, constraints=constraint, **options)
    assert result.fun == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("value", "dtype"),
    [
        (0.1, torch.float32),
        (1e7, torch.float32),
        (2460100.41, torch.float64),
        (1e-50, torch.float64),
    ],
)
def test_a_fixed_variable_takes_float64_only_if_float32_would_move_it(value, dtype):
    result = rcga.minimize(
        lambda p: p["t"] * p["n"], {"t": (value, value), "n": rcga.Integer(1, 2)}
    )
    assert result.x.dtype == dtype
    assert result.x[0] == torch.tensor(value, dtype=dtype)
    assert result.params == {"t": value, "n": 1}


def test_workers_get_the_options_and_give_the_same_result():
    space = {"f": rcga.Choice([abs, lambda x: x - 5, math.cos]), "x": rcga.Real(-1, 1, step=0.1)}
    options = {"vectorized": False, "algorithm": SMALL, "generations": 1, "seed": 0}
    options["constraints"] = LinearConstraint([0, 1], ub=0.3)
    shared = rcga.minimize(lambda p: p["f"](p["x"]), space, workers=2, **options)
    assert_same(shared, rcga.minimize(lambda p: p["f"](p["x"]), space, **options))
    assert shared.params["f"] is space["f"].options[1]


def test_ask_lists_dicts_run_after_run_and_gives_the_result_of_minimize():
    options = {"algorithm": "auto", "max_evaluations": 30, "batch_size": 4, "seed": 0}
    search = rcga.AskTell(SPACE, runs=2, **options)
    assert repr(search.ask()[4:]) == repr(rcga.AskTell(SPACE, runs=[1], **options).ask())
    while not search.done:
        points = search.ask()
        search.tell(
            [point_cost(p) for p in points], constraints=[[p["offset"] - 3] for p in points]
        )
    options |= {"vectorized": False, "constraints": lambda p: p["offset"] - 3}
    assert_same(search.result(), rcga.minimize(point_cost, SPACE, runs=2, **options))
