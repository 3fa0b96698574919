"""What "auto" finds, on problems whose optimum is known. Each needs another of its parts."""

import math

import pytest
import torch
from support import Recorder

import torch_rcga as rcga

TURN = torch.linalg.qr(torch.randn(6, 6, generator=torch.Generator().manual_seed(0)).double()).Q


def auto(objective, bounds, budget, **options):
    usual = {"algorithm": "auto", "runs": 3, "seed": 0, "dtype": torch.float64}
    return rcga.minimize(objective, bounds, max_evaluations=budget, **(usual | options))


def solves(objective, bounds, budget, target, **options):
    """Whether two runs of three reach the target."""
    result = auto(objective, bounds, budget, target=target, **options)
    return result.status.count("target") >= 2


def ellipsoid(x):
    return (((x - 1) @ TURN.to(x.dtype) * torch.logspace(0, 3, 6)) ** 2).sum(-1)


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_a_narrow_valley_of_any_depth(scale):
    assert solves(lambda x: ellipsoid(x) * scale, [(-5, 5)] * 6, 600, 1e-10 * scale)


def test_a_narrow_valley_in_float32():
    assert solves(ellipsoid, [(-5, 5)] * 6, 800, 1e-5, dtype=torch.float32)


def test_ranges_of_many_orders_of_magnitude():
    kelvin = torch.arange(300, 401, 10).double()

    def misfit(p):
        rates = p[..., :1] * torch.exp(-p[..., 1:] / (8.314 * kelvin))
        return ((rates / (3e9 * torch.exp(-7.2e4 / (8.314 * kelvin))) - 1) ** 2).sum(-1)

    assert solves(misfit, [(1, 1e13), (1e3, 3e5)], 5000, 1e-10)


def test_a_good_x0_in_a_box_that_is_far_too_wide():
    def well(x):
        return 1 - 1 / (1 + 50 * ((x - 4100) ** 2 * torch.arange(1, 5)).sum(-1))

    assert solves(well, [(0, 1e5)] * 4, 1000, 1e-10, x0=[4100.1] * 4)


def test_a_curved_valley_from_x0_in_a_vast_box_in_float32():
    def rosenbrock(x):
        return (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2).sum(-1)

    assert solves(rosenbrock, [(-1e9, 1e9)] * 5, 2000, 1e-6, x0=[1.2] * 5, dtype=torch.float32)


def test_an_equality_of_50_variables():
    places = torch.arange(1, 51).double()
    target, options = 1.001 / (1 / places).sum().item(), {"equalities": lambda x: x.sum(-1) - 1}
    assert solves(lambda x: (places * x * x).sum(-1), [(0, 1)] * 50, 20_000, target, **options)


def test_curved_constraints_of_both_kinds():
    """Hock and Schittkowski's problem 71."""
    assert solves(
        lambda x: x[..., 0] * x[..., 3] * x[..., :3].sum(-1) + x[..., 2],
        [(1, 5)] * 4,
        500,
        17.0140173,
        constraints=lambda x: 25 - x.prod(-1),
        equalities=lambda x: (x * x).sum(-1) - 40,
    )


def test_many_separate_basins():
    def rastrigin(x):
        return ((x - 1.3) ** 2 + 20 * torch.sin(math.pi * (x - 1.3)) ** 2).sum(-1)

    assert solves(rastrigin, [(-5, 5)] * 20, 30_000, 0.9)


def test_steps_with_holes():
    def steps(x):
        cost = ((3 * (x - 1) @ TURN).round() ** 2).sum(-1)
        return cost.where(torch.sin(1e9 * x.sum(-1)) < 0.5, math.nan)

    assert solves(steps, [(-5, 5)] * 6, 3000, 0)


def test_more_variables_than_a_local_search_takes_at_once():
    assert solves(lambda x: ((x - 1) ** 2).sum(-1), [(-5, 5)] * 400, 5000, 1e-2)


def test_fixed_variables_and_bounds_for_each_run():
    bounds = [[(-5, 5), (3, 3)], [(2, 4), (-1e3, 1e3)], [(0, 0), (0, 0)]]
    result = auto(lambda x: ((x - 1) ** 2).sum(-1), bounds, 100)
    assert result.run_x.flatten().tolist() == pytest.approx([1, 3, 2, 1, 0, 0], abs=1e-6)


def test_whole_numbers_are_hardly_ever_proposed_twice():
    objective = Recorder(lambda x: ((x - 7) ** 2).sum(-1))
    result = auto(objective, [(0, 20)] * 4, 1500, integrality=True, runs=1)
    assert result.fun == 0
    assert len(objective.points[0].unique(dim=0)) > 0.97 * 1500


def test_under_noise_the_answer_is_far_better_than_the_noise():
    generator = torch.Generator().manual_seed(0)

    def noisy(x):
        return ((x - 1) ** 2).sum(-1) + torch.randn(x.shape[:2], generator=generator)

    result = auto(noisy, [(-5, 5)] * 3, 3000, noisy=True, runs=5)
    assert ((result.run_x - 1) ** 2).sum(-1).median() < 0.25


def test_a_tiny_budget_outlives_a_failed_x0():
    def right_half(p):
        return ((p - 1) ** 2).sum() if p[0] > 0 else None

    result = auto(
        right_half, [(-5, 5)] * 2, 20, runs=1, x0=[-1, 0], vectorized=False, errors="worst"
    )
    assert result.fun < 1


@pytest.mark.parametrize(
    "others", [{}, {"integrality": [0] * 5 + [1] * 2}], ids=["fixed", "integer"]
)
def test_variables_that_cannot_move_do_not_stall_bfgs(others):
    bounds = [(-5, 5)] * 5 + [(0, 3) if others else (2, 2)] * 2
    options = {"algorithm": "auto", "max_evaluations": 120, "dtype": torch.float64, "seed": 0}
    result = rcga.minimize(
        lambda x: ((x[..., :5] - 2) ** 2).sum(-1), bounds, runs=5, **options | others
    )
    assert result.run_fun.median() < 1e-9
