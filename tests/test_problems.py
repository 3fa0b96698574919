import math
import subprocess
import sys

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import rosen

import problems
import torch_rcga as rcga
from problems._functions import DEFINITIONS

FUNCTIONS = [f"f{number}" for number in range(1, 19)]
QUIET = [name for name in FUNCTIONS if name != "f4"]
sin, cos, pi = np.sin, np.cos, np.pi


def kowalik(x):
    a, b = map(np.array, DEFINITIONS["f9"].constants.values())
    return sum((a - x[0] * (b**2 + b * x[1]) / (b**2 + b * x[2] + x[3])) ** 2)


def hartmann(name):
    rows = list(zip(*DEFINITIONS[name].constants.values(), strict=True))
    return lambda x: -sum(c * math.exp(-sum(a * (x - p) ** 2)) for a, p, c in rows)


def foxholes(x):
    holes = [(-32 + 16 * (j % 5), -32 + 16 * (j // 5)) for j in range(25)]
    return 1 / (1 / 500 + sum(1 / (j + sum((x - hole) ** 6)) for j, hole in enumerate(holes, 1)))


def penalized(x):
    middle = sum((x[i] - 1) ** 2 * (1 + sin(3 * pi * x[i + 1]) ** 2) for i in range(29))
    ends = sin(3 * pi * x[0]) ** 2 + (x[29] - 1) ** 2 * (1 + sin(2 * pi * x[29]) ** 2)
    return 0.1 * (ends + middle) + sum(100 * (abs(v) - 5) ** 4 for v in x if abs(v) > 5)


AS_IN_THE_APPENDIX = {
    "f1": lambda x: sum(x**2),
    "f2": rosen,
    "f3": lambda x: sum(math.floor(v + 0.5) ** 2 for v in x),
    "f5": lambda x: max(abs(x)),
    "f6": lambda x: sum(abs(x)) + math.prod(abs(x)),
    "f7": lambda x: -cos(x[0]) * cos(x[1]) * math.exp(-sum((x - pi) ** 2)),
    "f8": foxholes,
    "f9": kowalik,
    "f10": lambda x: -sin(x[0]) * sin(x[1]) / (x[0] * x[1]),
    "f11": lambda x: np.polyval([1 / 3, 0, -2.1, 0, 4, x[1], 4 * x[1] ** 4 - 4 * x[1] ** 2], x[0]),
    "f12": hartmann("f12"),
    "f13": hartmann("f13"),
    "f14": penalized,
    "f15": lambda x: sum(x**2 - 10 * cos(2 * pi * x) + 10),
    "f16": lambda x: sum(x**2) / 4000 - math.prod(cos(x / np.sqrt(range(1, 31)))) + 1,
    "f17": lambda x: (
        20 + math.e - 20 * np.exp(-0.2 * np.mean(x**2) ** 0.5) - np.exp(np.mean(cos(2 * pi * x)))
    ),
    "f18": lambda x: -sum(x * sin(abs(x) ** 0.5)),
}
PRINTED_OPTIMA = {"f7": -1, "f8": 0.998, "f9": 0.0003075, "f10": -1, "f11": -1.0316}
PRINTED_OPTIMA |= {"f12": -3.8628, "f13": -3.322, "f18": -12569.5}


def sample(problem, count=20):
    return np.random.default_rng(0).uniform(*problem.bounds.T, (count, len(problem.bounds)))


@pytest.mark.parametrize("name", QUIET)
def test_a_function_equals_its_plain_scalar_version(name):
    problem = problems.get(name)
    points = np.concatenate([sample(problem), sample(problem) / 100])
    expected = [AS_IN_THE_APPENDIX[name](x) for x in points]
    assert problem(torch.tensor(points).view(2, 4, 5, -1)).flatten().tolist() == pytest.approx(
        expected
    )
    assert problem(points[0]).item() == pytest.approx(expected[0])
    assert problem.optimum == pytest.approx(PRINTED_OPTIMA.get(name, 0), rel=5e-5)


@pytest.mark.parametrize("name", QUIET)
@pytest.mark.parametrize("moves", [{}, {"shift": 0}, {"rotate": 1}, {"shift": 2, "rotate": 3}])
def test_the_optimum_is_inside_the_box_and_nothing_is_below_it(name, moves):
    problem = problems.get(
        name, dim=None if isinstance(DEFINITIONS[name].argmin, tuple) else 2, **moves
    )
    low, high = problem.bounds.T
    assert ((low < problem.optimum_x) & (problem.optimum_x < high)).all()
    assert problem(problem.optimum_x).item() == pytest.approx(problem.optimum, abs=1e-9)
    assert problem(sample(problem, 20_000)).min() >= problem.optimum - 1e-9


def test_a_shift_moves_and_a_rotation_turns():
    plain, shifted = problems.get("f15"), problems.get("Rastrigin", shift=1)
    x = torch.tensor(sample(plain))
    torch.testing.assert_close(shifted(x + shifted.optimum_x), plain(x))
    torch.testing.assert_close(problems.get("f1", rotate=1)(x), problems.get("f1")(x))
    assert not torch.allclose(problems.get("f15", rotate=1)(x), plain(x))


def test_f4_adds_uniform_noise_from_each_runs_stream():
    problem, x = problems.get("f4", dim=3), torch.tensor([1.0, 2.0, -1.0]).repeat(2, 5000, 1)
    noise = problem.with_context(x, rcga.Context.example(problem.bounds, runs=2)) - (1 + 32 + 3)
    assert 0 <= noise.min() < 0.01 < 0.99 < noise.max() <= 1
    assert not torch.equal(noise[0], noise[1])
    assert (problem(x).mean() - 36).item() == pytest.approx(0.5, abs=0.05)


@given(st.integers(1, 12), st.integers(1, 6))
def test_the_memorys_cost_is_equation_32(count, size):
    rng = np.random.default_rng(count)
    z, weights = rng.normal(size=(count, size)), rng.normal(size=(2, 3, size, size))
    found = problems.AssociativeMemory(z)(weights.reshape(2, 3, -1))
    np.testing.assert_allclose(found, ((z - z @ weights) ** 2).mean((2, 3)))


def test_the_papers_memory_has_100_weights_and_50_patterns():
    problem = problems.get("associative_memory")
    assert problem.patterns.shape == (50, 10)
    assert problem.bounds.tolist() == [[-2, 2]] * 100
    assert problem(torch.eye(10).flatten()) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: problems.get("rastrign"), "Did you mean 'rastrigin'"),
        (lambda: problems.get("f7", dim=3), "has 2 variables"),
        (lambda: problems.get("f2", dim=1), "at least 2"),
        (lambda: problems.get("f1", shift=0.5), "a seed"),
        (lambda: problems.get("f1", shift=False), "or None"),
        (lambda: problems.get("dispatch40", shift=1), "is fixed"),
        (lambda: problems.get("f1")(torch.zeros(3)), r"\(\.\.\., 30\)"),
        (lambda: problems.AssociativeMemory([1, 2]), r"\(count, size\)"),
        (lambda: problems.AssociativeMemory([[1, math.nan]]), r"patterns\[0, 1\]"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_users_own_problems_module_does_not_break_the_library(tmp_path):
    (tmp_path / "problems.py").write_text("raise SystemExit('imported')")
    code = (
        "import sys; from torch_rcga import *\n"
        "minimize(lambda x: x.sum(-1), [(0, 1)], generations=1)\n"
        "print({'scipy', 'matplotlib', 'pandas', 'openpyxl', 'problems'} & set(sys.modules))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "set()\n"
    )
