"""A `Front`: its compromises, hypervolumes, tables, plots and files, and the command line."""

import json
import math
import pickle
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import BOX, TWO, assert_same_front, two_bowls

import torch_rcga as rcga
from torch_rcga._cli.main import main

COST_AND_LIFE = {"cost": "minimize", "life": "maximize"}


def front_of(values, directions=COST_AND_LIFE):
    """Return the front of a table of values `(points, m)`, which a search goes through."""
    table = torch.tensor(values, dtype=torch.float64)
    space = {"row": rcga.Integer(0, len(table) - 1)}
    options = {"directions": directions, "dtype": torch.float64, "algorithm": "nsga2", "seed": 0}
    return rcga.pareto(lambda point: table[point["row"]], space, **options)


STEPS = front_of([[4, 30], [1, 10], [2, 5], [2, 25]])
ANGLES = np.linspace(0, np.pi / 2, 41)
CONCAVE = front_of(np.stack([np.sin(ANGLES), -1e6 * np.cos(ANGLES)], axis=1))


def test_the_points_are_in_the_users_signs_and_sorted_by_the_first_objective():
    assert STEPS.fun.tolist() == [[1, 10], [2, 25], [4, 30]]
    assert STEPS.params == [{"row": 1}, {"row": 3}, {"row": 0}]
    swapped = front_of([[30, 4], [10, 1], [25, 2]], ["maximize", "minimize"])
    assert swapped.fun.tolist() == [[10, 1], [25, 2], [30, 4]]


def test_a_compromise_by_hand():
    assert [STEPS.pick(weights) for weights in (None, [1, 0], [0, 1])] == [1, 0, 2]
    assert STEPS.pick({"life": 5, "cost": 1}) == 2
    assert CONCAVE.pick() == 20  # the middle, which no weighted sum would choose


@given(st.floats(0.01, 100), st.floats(1, 10))
def test_a_larger_weight_never_gives_a_worse_value(weight, factor):
    before, after = (CONCAVE.fun[CONCAVE.pick([1, each])] for each in (weight, weight * factor))
    assert after[1] >= before[1]


@pytest.mark.parametrize("weights", [[1], [1, -1], [0, 0], [1, math.nan], {"cost": 1, "age": 2}])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="weights"):
        STEPS.pick(weights)


def test_hypervolumes_by_hand():
    assert STEPS.hypervolume([5, 0]).tolist() == pytest.approx([1 * 10 + 2 * 25 + 1 * 30])
    assert STEPS.hypervolume({"life": 20, "cost": 3}).tolist() == pytest.approx([5])
    # The default reference is (4.3, 8).
    assert STEPS.hypervolume().tolist() == pytest.approx([1 * 2 + 2 * 17 + 0.3 * 22])
    with pytest.warns(RuntimeWarning, match="No point is better than the reference"):
        assert STEPS.hypervolume([0, 0]).tolist() == [0]
    with pytest.raises(ValueError, match="too large or too small"):
        STEPS.hypervolume([1e200, -1e200])
    eight = front_of([[0] * 7 + [500], [0.5] + [0] * 7], ["minimize"] * 8)
    assert eight.hypervolume([1] * 7 + [1000]).tolist() == pytest.approx([750], rel=0.01)


def test_compare_tests_hypervolumes_from_one_reference():
    options = {"directions": TWO, "algorithm": "nsga2", "runs": 5, "seed": 0}
    fronts = {f"{n}": rcga.pareto(two_bowls, BOX, generations=n, **options) for n in (0, 4)}
    table = rcga.compare(fronts)
    every = torch.cat([front[run].fun for front in fronts.values() for run in range(5)]).double()
    reference = every.amax(0) + 0.1 * (every.amax(0) - every.amin(0))
    assert list(table.reference.values()) == pytest.approx(reference.tolist())
    short, long = (front.hypervolume(reference) for front in fronts.values())
    assert table["4"]["best"] == pytest.approx(long.max().item())
    assert table["4"]["t"] == pytest.approx(stats.ttest_ind(long, short, equal_var=False).statistic)
    assert table["4"]["p_rank"] == pytest.approx(stats.mannwhitneyu(long, short).pvalue)
    assert "Hypervolumes from f1 = 99" in repr(rcga.compare(fronts, reference=[99, 99]))
    with pytest.raises(ValueError, match="the same directions"):
        rcga.compare(fronts | {"other": STEPS})
    with pytest.raises(TypeError, match=r"front\.plot"):
        rcga.plot_convergence(fronts)


def test_a_table_keeps_every_column_also_if_names_clash():
    space = {"cost": (0, 1), "kind": rcga.Choice([None]), "gains": rcga.Real(0, 1, shape=(2,))}
    front = rcga.pareto(
        lambda point: torch.stack([2 * point["cost"], point["cost"]], dim=-1),
        space,
        directions=COST_AND_LIFE,
        runs=[7],
        generations=0,
    )
    table = front.to_pandas()
    assert list(table) == [
        "cost",
        "life",
        "cost_",
        "kind",
        "gains[0]",
        "gains[1]",
        "run",
        "feasible",
    ]
    assert table["cost_"].tolist() == table["life"].tolist() == front.fun[:, 1].tolist()
    assert table.iloc[0][["kind", "run", "feasible"]].tolist() == [None, 7, True]


@pytest.mark.parametrize("m", [2, 3, 4])
def test_a_plot_has_every_point_and_the_names_as_plain_text(m):
    names = [r"$\nonsense$ <b>", *"abc"[: m - 1]]
    front = front_of(np.eye(m), dict.fromkeys(names, "minimize"))
    ax = front.plot()
    ax.figure.canvas.draw()  # which would fail on that formula
    if m == 4:
        assert sorted(line.get_ydata().tolist() for line in ax.lines) == sorted(np.eye(m).tolist())
        assert ax.get_xticklabels()[1].get_text() == "a (minimize)"
    else:
        assert (len(ax.collections[0].get_offsets()), ax.get_ylabel()) == (m, "a (minimize)")
    plt.close(ax.figure)
    assert "<b>" not in front._repr_html_()


def test_a_front_can_be_saved_and_pickled(tmp_path):
    STEPS.save(tmp_path / "front")
    pickled = pickle.dumps(STEPS)
    assert b"torch_rcga._analysis" not in pickled
    for loaded in rcga.Front.load(tmp_path / "front"), pickle.loads(pickled):
        assert_same_front(loaded, STEPS)
        assert (loaded.params, repr(loaded)) == (STEPS.params, repr(STEPS))
    with pytest.raises(ValueError, match="holds a torch-rcga front, not a result; use Front"):
        rcga.Result.load(tmp_path / "front")


def test_the_command_line_searches_for_a_front(tmp_path, capsys, monkeypatch):
    code = "bounds = {'x': (0, 1)}\ndef both(p):\n    return p['x'], p['x'] ** 2\n"
    (tmp_path / "design.py").write_text(code)
    monkeypatch.setattr(sys, "path", sys.path[:])
    command = ["run", f"{tmp_path / 'design.py'}:both", "--no-vectorized", "--runs", "2"]
    options = ["--size", "5", "--generations", "1", "--json", "--out", str(tmp_path / "front")]
    assert main([*command, *options, "--directions", "cost=minimize", "life=maximize"]) == 0
    printed, front = json.loads(capsys.readouterr().out), rcga.Front.load(tmp_path / "front")
    assert (printed["fun"], printed["params"]) == (front.fun.tolist(), front.params)
    assert (len(front.x), front.directions) == (5, COST_AND_LIFE)
    assert main(command) == 1
    assert "For several objectives, pass --directions" in capsys.readouterr().err
