import json
import subprocess
import sys

import pytest

import problems
import torch_rcga as rcga
from torch_rcga._cli.main import main

OWN = """
bounds = [(-5, 5)] * 2
calls = []

def cost(x):
    print("chatter")
    return ((x - 1) ** 2).sum(-1)

def broken(x):
    return {}["key"]

def impatient(x):
    calls.append(x)
    if len(calls) == 6:
        raise KeyboardInterrupt
    return cost(x)

def one_vector(p):
    return (p[0] - 1) ** 2 + p[1] ** 2

def patchy(p):
    return one_vector(p) if p[1] < 4 else 1 // 0
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    (tmp_path / "own.py").write_text(OWN)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    return lambda line: (main(["run", *line.split()]), *capsys.readouterr())


def test_run_gives_the_result_of_minimize(run):
    options = "rastrigin --dim 5 --shift 1 --generations 9 --seed 4"
    expected = rcga.minimize(problems.get("f15", 5, 1), runs=50, generations=9, seed=4)
    code, out, err = run(f"{options} --out r.npz")
    assert (code, err) == (0, "")
    printed = {line.split()[0]: line.split()[1] for line in out.splitlines()}
    for name in ("mean", "best", "worst", "std"):
        assert float(printed[name]) == pytest.approx(expected.summary()[name])
    assert rcga.Result.load("r.npz").fun == expected.fun
    replay = json.loads(run(f"{options} --runs [7] --json")[1])
    assert (replay["x"], replay["run_fun"]) == (expected.run_x[7].tolist(), [expected[7].fun])
    assert replay["version"] == rcga.__version__


@pytest.mark.parametrize(
    ("options", "x"),
    [
        ("", [1, 1]),
        ("--bounds -3 -2 --dim 3 --no-vectorized", [-2] * 3),
        ("--maximize --bounds 0 3 -4 0", [3, -4]),
    ],
)
def test_a_users_function_prints_beside_the_json_not_into_it(run, options, x):
    code, out, err = run(f"own.py:cost --runs 1 --generations 40 --seed 0 --json {options}")
    assert code == 0
    assert json.loads(out)["x"] == pytest.approx(x, abs=0.05)
    assert "chatter" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sphre", "Did you mean 'sphere'"),
        ("f1 --runs 0", "runs must be"),
        ("f1 --device gpu", "device must be"),
        ("f1 --out missing/r", "does not exist"),
        ("own.py", "own.py:cost"),
        ("other.py:cost", "no file other.py"),
        ("own.py:nothing", "no function 'nothing'"),
        ("own.py:broken", "own.py, line 10: KeyError"),
        ("own.py:cost --out own.py", "would overwrite"),
        ("own.py:one_vector --runs 1", "pass --no-vectorized"),
        ("own.py:one_vector", "pass --no-vectorized"),
        ("own.py:cost --timeout 2", "pass --no-vectorized"),
        ("own.py:cost --bounds 2460100.35 2460100.45", "pass --dtype float64"),
        ("own.py:cost --dim 3", "bounds for 2 variables"),
    ],
)
def test_bad_input_gets_one_message(run, line, message):
    code, out, err = run(line)
    assert (code, out, len(err.splitlines())) == (1, "", 1)
    assert message in err


def test_ctrl_c_prints_the_best_so_far(run):
    code, out, _ = run("own.py:impatient --runs 2 --json")
    assert code == 130
    assert json.loads(out)["status"] == ["interrupted"] * 2


@pytest.mark.parametrize("workers", [1, 2])
def test_a_failing_function_loses_nothing_and_may_be_tolerated(run, workers):
    line = f"own.py:patchy --no-vectorized --runs 1 --generations 9 --seed 1 --workers {workers}"
    code, _, err = run(f"{line} --out r.npz")
    assert code == 1
    assert "own.py, line 22: ZeroDivisionError" in err
    assert "--errors worst" in err
    assert rcga.Result.load("r.npz").status == ("interrupted",)
    code, out, _ = run(f"{line} --errors worst --json")
    assert json.loads(out)["x"] == pytest.approx([1, 0], abs=0.1)
    assert "evaluations failed" in json.loads(out)["notes"][0]


def test_the_options_for_simulators_have_flags_and_workers_do_not_print_into_the_result(tmp_path):
    (tmp_path / "own.py").write_text("def cost(p, seed):\n    print('chatter')\n    return seed")
    line = "run own.py:cost --bounds 0 1 --no-vectorized --runs 1 --max-evaluations 10 --json"
    line += " --algorithm auto --batch-size 5 --timeout 30 --pass-seed --noisy"
    command = [sys.executable, "-m", "torch_rcga", *line.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["evaluations"] == [10]
    assert done.stderr.count("chatter") == 10


def test_advice_names_flags(run):
    _, out, err = run("f1 --runs 2 --max-evaluations 350")
    assert "--max-evaluations 350 pays" in err
    assert "pass --algorithm auto." in err
    assert "max_evaluations (2)" in out


def test_help_does_not_load_torch():
    command = [sys.executable, "-X", "importtime", "-m", "torch_rcga", "dispatch", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--demand" in done.stdout
    assert not [line for line in done.stderr.splitlines() if line.endswith((" torch", " numpy"))]
