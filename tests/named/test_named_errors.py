"""Bad named variables, and bad uses of good ones."""

import math
import sys

import pytest
import torch
from support import SMALL, SPACE, batch_cost, point_cost

import torch_rcga as rcga
from torch_rcga._cli.main import main

X0 = {"rate": 0.1, "wall": 0.002, "layers": 2, "metal": None, "gains": [0, 0], "offset": 1}


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        (rcga.Choice([]), "Choice is empty"),
        (rcga.Choice("abc"), "takes a list"),
        (rcga.Choice({"a", "b"}), "takes a list"),
        (rcga.Real(0, 1, log=True), "range above 0"),
        (rcga.Integer(-1, 5, log=True), "range above 0"),
        (rcga.Real(0, 1, step=1.5), "larger than its range"),
        (rcga.Real(1, 1, step=0.5), "larger than its range"),
        (rcga.Integer(1, 3, step=3), "larger than its range"),
        (rcga.Real(0, 1, step=0), "step must be"),
        (rcga.Real(0, 1, step=1e-20), "too small"),
        (rcga.Real(2, 1), "low end must come first"),
        (rcga.Real(0, math.inf), "high must be"),
        (rcga.Real(math.nan, 1), "low must be"),
        (rcga.Integer(0.5, 3), "low must be an integer"),
        (rcga.Real(0, 1, shape=(0,)), "shape"),
        (rcga.Real(0, 1, log="yes"), "log must be"),
        ([1, 2], "rcga.Choice"),
        (("a", "b"), "rcga.Choice"),
        ((True, False), "rcga.Choice"),
        (rcga.Real, "rcga.Real"),
    ],
)
def test_a_bad_variable_is_named(variable, message):
    with pytest.raises((ValueError, TypeError), match=f"Variable 'bad': .*{message}"):
        rcga.AskTell({"good": (0, 1), "bad": variable})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": {name: X0[name] for name in X0 if name != "wall"}}, "no value for 'wall'"),
        ({"x0": X0 | {"colour": 1}}, "has 'colour', which"),
        ({"x0": X0 | {"metal": "wood"}}, "'wood' for 'metal'.*'steel', 'brass', None"),
        ({"x0": X0 | {"metal": 1}}, "1 for 'metal'"),
        ({"x0": [X0, X0 | {"rate": 2}]}, "2 for 'rate'"),
        ({"x0": X0 | {"rate": math.nan}}, "nan for 'rate'"),
        ({"x0": X0 | {"wall": 0.0025}}, "for 'wall'.*steps of 0.001"),
        ({"x0": X0 | {"layers": 2.5}}, "2.5 for 'layers'"),
        ({"x0": X0 | {"gains": 0}}, r"for 'gains'.*\(2,\)"),
        ({"x0": X0 | {"offset": "far"}}, "for 'offset'"),
        ({"integrality": [True] * 7}, "'layers'.*rcga.Integer"),
        ({"bounds": {"n": rcga.Integer(1, 2)}, "x0": [{"n": 1}] * 3}, "remove the repeats"),
        ({"bounds": {}}, "empty dict"),
        ({"bounds": {3: (0, 1)}}, "3 is no string"),
        ({"bounds": {"n": rcga.Integer(0, 10**9)}, "dtype": torch.float32}, "'n'.*float64"),
    ],
)
def test_a_bad_argument_names_its_variable(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rcga.minimize(batch_cost, **({"bounds": SPACE} | arguments))


@pytest.mark.parametrize(
    "objective",
    [
        point_cost,
        lambda p: p["rate"] + (p["metal"] == "steel"),
        lambda p: p["rate"] + (p["metal"] in {"steel"}),
        lambda p: {}[p["metal"]],
    ],
)
def test_an_objective_for_one_point_is_told_of_vectorized(objective):
    with pytest.raises(Exception, match="vectorized=False"):
        rcga.minimize(objective, SPACE)


@pytest.mark.parametrize(("options", "value"), [([16, 32], 32), ([True, False], True)])
def test_so_is_one_that_compares_with_a_numeric_option(options, value):
    with pytest.raises(TypeError, match=f"compared with {value}"):
        rcga.minimize(lambda p: p["c"] == value, {"c": rcga.Choice(options)})
    assert rcga.maximize(lambda p: p["c"] == 1, {"c": rcga.Choice(options)}).x == 1


def test_a_space_without_a_feasible_point_says_so():
    result = rcga.minimize(
        lambda p: p["n"], {"n": rcga.Integer(1, 3)}, constraints=lambda p: p["n"]
    )
    assert "no point meets the constraints" in str(result)


def test_a_constraint_that_compares_with_an_option_is_refused():
    with pytest.raises(TypeError, match="compared with 'steel'"):
        rcga.minimize(batch_cost, SPACE, constraints=lambda p: p["rate"] * (p["metal"] != "steel"))


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_failure_shows_its_point_by_name(vectorized):
    def cost(p):
        if torch.as_tensor(p["n"] == 3).any():
            raise ValueError("no three")
        return p["n"]

    space = {"n": rcga.Integer(1, 5), "kind": rcga.Choice(["a"])}
    result = rcga.minimize(cost, space, vectorized=vectorized, errors="worst")
    assert result.notes[0].startswith("1 of 5 evaluations failed")
    assert result.notes[0].endswith("no three, at n = 3, kind = 'a'")


@pytest.mark.parametrize(("option", "label"), [(32, "32"), ((1, 2), r"\(1, 2\)"), (len, "len")])
def test_a_repeated_option_gets_a_warning(option, label):
    with pytest.warns(RuntimeWarning, match=f"'size' has the option {label} more than once"):
        rcga.AskTell({"size": rcga.Choice([16, 16.0, option, option])})


def test_a_refused_tell_changes_nothing():
    search = rcga.AskTell(SPACE, algorithm=SMALL, seed=0)
    points = search.ask()
    with pytest.raises(ValueError, match=r"shape \(19,\), for 20 points"):
        search.tell([0.0] * 19)
    search.tell([point_cost(point) for point in points])
    assert search.result().fun == min(map(point_cost, points))


def test_the_command_takes_the_functions_own_variables(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path[:])
    (tmp_path / "model.py").write_text(
        "import torch_rcga as rcga\n"
        "def cost(p): return p['batch_size'] + p['f'](-1)\n"
        "cost.bounds = {'batch_size': rcga.Integer(2, 4), 'f': rcga.Choice([abs, int])}\n"
    )
    command = ["run", f"{tmp_path / 'model.py'}:cost", "--no-vectorized", "--runs", "1"]
    assert main(command) == 0
    assert " batch_size = 2\n" in capsys.readouterr().out  # and not the flag --batch-size
    assert main([*command, "--json"]) == 0
    assert '"params": {"batch_size": 2, "f": "int"}' in capsys.readouterr().out
