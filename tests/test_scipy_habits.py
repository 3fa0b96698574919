"""Calls written as they would be for SciPy."""

import math

import numpy as np
import pytest
import torch
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from support import PLANE, SMALL, assert_same, sphere

import torch_rcga as rcga

FORMS = {
    "linear": LinearConstraint([[1, 2], [1, -1]], [-np.inf, 0.5], [1, np.inf]),
    "sparse": LinearConstraint(sparse.csr_array([[1.0, 1.0]]), 3, 4),
    "equal": LinearConstraint([1, 1], 1, 1),
    "ring": NonlinearConstraint(lambda x: (x**2).sum(-1), 4, 9),
    "bounds": Bounds([2, -np.inf], [3, 0]),
    "ineq": {"type": "ineq", "fun": lambda x, least: x[..., 0] - least, "args": (2,)},
    "list": [{"type": "eq", "fun": lambda x: x[..., 1] - 3}, LinearConstraint([1, 0], ub=0)],
}


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("form", FORMS)
def test_constraints_mean_what_they_do_in_scipy(form, vectorized):
    given = FORMS[form]
    theirs = {"bounds": given} if form == "bounds" else {"constraints": given}
    if form == "sparse":
        theirs["constraints"] = LinearConstraint(given.A.toarray(), given.lb, given.ub)
    expected = optimize.minimize(sphere, [1.5, 0.5], method="SLSQP", **theirs)
    result = rcga.minimize(
        sphere,
        PLANE,
        algorithm=rcga.GA.adaptive(pop_size=20),
        constraints=given,
        vectorized=vectorized,
        equality_tolerance=1e-3,
        generations=100,
        seed=0,
    )
    assert result.feasible.all()
    assert result.fun == pytest.approx(expected.fun, abs=0.01)


@pytest.mark.parametrize("runs", [1, 2])
@pytest.mark.parametrize(
    ("for_a_vector", "for_a_batch"),
    [
        (lambda p: p[0] - p[1], lambda x: x[..., 0] - x[..., 1]),
        (lambda p: [p[1], p[0]], lambda x: x.flip(-1)),
        (lambda p: p[:1], lambda x: x[..., :1]),
        (lambda p: p - p[0], lambda x: x - x[..., :1]),
    ],
)
def test_scipys_functions_may_take_one_vector_beside_a_vectorised_objective(
    for_a_vector, for_a_batch, runs
):
    options = {"algorithm": SMALL, "runs": runs, "generations": 5, "seed": 0}
    options["dtype"] = torch.float64
    expected = rcga.minimize(sphere, PLANE, constraints=lambda x: for_a_batch(x) + 1, **options)
    for fun in (for_a_vector, for_a_batch):
        limit = NonlinearConstraint(fun, -np.inf, -1)
        assert_same(rcga.minimize(sphere, PLANE, constraints=limit, **options), expected)


def test_a_list_of_our_own_functions_is_their_stack():
    options = {"algorithm": SMALL, "generations": 9, "seed": 0}
    parts = [lambda x: x[..., 0], lambda x: 2 - x[..., 1:]]
    stacked = rcga.minimize(
        sphere, PLANE, constraints=lambda x: torch.stack([x[..., 0], 2 - x[..., 1]], -1), **options
    )
    assert_same(rcga.minimize(sphere, PLANE, constraints=parts, **options), stacked)
    free = rcga.minimize(sphere, PLANE, **options)
    assert_same(rcga.minimize(sphere, PLANE, constraints=(), **options), free)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("args", [(3,), 3])
def test_args_follow_the_point(args, vectorized):
    options = {"algorithm": SMALL, "generations": 30, "seed": 0, "vectorized": vectorized}
    result = rcga.maximize(lambda x, at: -((x - at) ** 2).sum(-1), PLANE, args=args, **options)
    assert result.x.tolist() == pytest.approx([3, 3], abs=0.05)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"type": "less", "fun": sphere}, '"eq" or "ineq"'),
        (LinearConstraint([1, 1, 1], 0, 1), "one column for each of the 2"),
        (NonlinearConstraint(sphere, 2, 1), "no value can meet"),
        (NonlinearConstraint(lambda x: x, [0, 0, 0], 1), "2 values for 3 pairs"),
    ],
)
def test_malformed_constraints_are_named(given, message):
    with pytest.raises(ValueError, match=message):
        rcga.minimize(sphere, PLANE, constraints=given)


def unpacking(p):
    a, b = p
    return a * b


@pytest.mark.parametrize("runs", [1, 2, 50])
@pytest.mark.parametrize(
    "objective",
    [lambda p: (p[0] - 1) ** 2 + p[1] ** 2, unpacking, optimize.rosen, lambda p: np.sum(p**2), sum],
)
def test_forgetting_vectorized_names_the_remedy(objective, runs):
    with pytest.raises(Exception, match="vectorized=False"):
        rcga.minimize(objective, PLANE, runs=runs)


@pytest.mark.parametrize("seed", range(4))
def test_a_function_for_one_vector_may_raise_at_any_point(seed):
    options = {"algorithm": SMALL, "generations": 3, "seed": seed, "dtype": torch.float64}
    root = {"type": "ineq", "fun": lambda p: math.sqrt(p[0]) - 1.5}
    result = rcga.minimize(sphere, PLANE, constraints=root, errors="worst", **options)
    scalar = rcga.minimize(
        sphere, PLANE, constraints=root, errors="worst", vectorized=False, **options
    )
    assert_same(result, scalar)
    assert result.x[0] >= 2.25
    with pytest.raises(ValueError, match=r"math domain error|nonnegative"):
        rcga.minimize(sphere, PLANE, constraints=root, **options)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("fun", [lambda p, a, b: a * p[0] - b, lambda p, ab: ab[0] * p[0] - ab[1]])
def test_an_array_of_args_is_unpacked_unless_the_function_takes_it_whole(fun, vectorized):
    limit = {"type": "ineq", "fun": fun, "args": np.array([2.0, 6.0])}
    options = {"algorithm": "auto", "max_evaluations": 200, "seed": 0, "vectorized": vectorized}
    result = rcga.minimize(sphere, PLANE, constraints=limit, **options)
    assert result.x.tolist() == pytest.approx([3, 1], abs=0.01)


def test_scalar_bounds_hold_for_every_variable_of_x0():
    options = {"algorithm": SMALL, "generations": 3, "seed": 0, "x0": [0.5, 2]}
    expected = rcga.minimize(sphere, PLANE, **options)
    assert_same(rcga.minimize(sphere, Bounds(-5, 5), **options), expected)
