"""Objectives whose input or output is rounded, as a simulator's files are."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import sphere

import torch_rcga as rcga
from torch_rcga._algorithms.auto.hybrid import resolution


def written(form, values):
    return np.vectorize(lambda value: float(format(value, form)))(values)


def median_true_cost(objective, **options):
    result = rcga.minimize(
        lambda x: objective(x.numpy()),
        [(-5, 5)] * 10,
        **{"algorithm": "auto", "max_evaluations": 300, "runs": 21, "seed": 0} | options,
        dtype=torch.float64,
    )
    return sphere(result.run_x).median()


# Each goal is within a few orders of what that rounding allows at all.
@pytest.mark.parametrize(
    ("objective", "goal"),
    [
        (lambda x: written("g", sphere(x)), 3e-13),
        (lambda x: written(".3e", sphere(x)), 1e-8),
        (lambda x: written(".6f", sphere(x)), 1e-5),
        (lambda x: written("g", sphere(x) + 1000), 0.03),
        (lambda x: written("g", sphere(x)) / 3.7, 1e-10),
        (lambda x: sphere(written(".6f", x)), 1e-9),
        (lambda x: sphere(written(".3f", x)), 1e-4),
        (lambda x: written("g", sphere(written("g", x))), 1e-7),
        (lambda x: sphere(x) + 1e-6 * np.sin(1e9 * x.sum(-1)), 1e-4),
        (lambda x: sphere(x).astype(np.float32), 1e-10),
        (lambda x: sphere(np.concatenate([x[..., :1].round(2), x[..., 1:]], -1)), 0.03),
    ],
    ids=[
        "g",
        ".3e",
        ".6f",
        "offset",
        "scaled",
        "x.6f",
        "x.3f",
        "both",
        "ripple",
        "float32",
        "one variable",
    ],
)
def test_the_steps_stay_above_the_resolution(objective, goal):
    assert median_true_cost(objective) < goal


def test_rounded_constraints_beside_an_exact_cost():
    """The nearest point to (1, ..., 1) in the unit ball is at a distance of √10 − 1."""

    def ball(x):
        return written(".5f", (x * x).sum(-1).numpy()) - 1

    assert median_true_cost(sphere, constraints=ball) == pytest.approx((10**0.5 - 1) ** 2, abs=0.01)


def measured(objective, seed):
    context = rcga.Context.example([(-5, 5)] * 6, runs=25, seed=seed)
    line = resolution.line_from(context.uniform(1, 6).double() * 10 - 5, context)
    costs = objective(line[:, : resolution.POINTS].double())
    return resolution.measured(costs[..., None], costs.new_tensor([[0, 1]]), context)


@pytest.mark.usefixtures("float64")
def test_the_measured_error_is_that_of_the_rounding():
    # With more decimals, the error is too small to count.
    @given(st.integers(0, 99), st.integers(4, 7))
    def check(seed, decimals):
        found = measured(lambda x: (sphere(x) + 1e3).round(decimals=decimals), seed)
        # Rounding to a multiple of q has a deviation of q / √12, and the costs are about 1,050.
        expected = 10.0**-decimals / 12**0.5 / 1050
        assert 0.2 < found.relative_error.median() / expected < 2

    check()


@pytest.mark.usefixtures("float64")
def test_a_smooth_cost_is_found_to_be_exact():
    found = measured(lambda x: sphere(x) + (x / 3).sin().prod(-1), seed=0)
    assert (found.cost_distance == 0).all()


@pytest.mark.parametrize("width", [1e-5, 1e-4, 1e-3])
def test_a_narrow_well_around_x0_is_not_taken_for_rounding(width):
    def well(x):
        return 1 - 1 / (1 + (((x - 1.3) / width) ** 2 * torch.arange(1, 5)).sum(-1))

    options = {"algorithm": "auto", "runs": 15, "seed": 0, "dtype": torch.float64}
    x0 = [1.3 + width / 2] * 4
    result = rcga.minimize(well, [(-5, 5)] * 4, x0=x0, max_evaluations=300, **options)
    assert result.run_fun.median() < 1e-10
