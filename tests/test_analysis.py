import csv
import io
import math
import sys
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch
from scipy import stats
from support import BOX, sphere

import torch_rcga as rcga
from torch_rcga._analysis.comparison import holm, welch

# Older Matplotlibs call deprecated parts of pyparsing.
pytestmark = pytest.mark.filterwarnings(
    "error", r"ignore:'\w+' (argument is )?deprecated:DeprecationWarning"
)


def ending_at(values, optimize=rcga.minimize):
    values = torch.tensor(values, dtype=torch.float64)
    return optimize(
        lambda x: values[:, None].expand(x.shape[:2]),
        BOX,
        runs=len(values),
        generations=1,
        dtype=values.dtype,
    )


def test_a_summary_worked_by_hand():
    expected = {
        "mean": 3,
        "median": 2,
        "std": math.sqrt(7),
        "runs": 4,
        "feasible": 3,
        "evaluations": 360,
    }
    assert ending_at([1, 2, math.nan, 6]).summary() == pytest.approx(
        expected | {"best": 1, "worst": 6}
    )
    assert ending_at([1, 2, math.nan, 6], rcga.maximize).summary()["best"] == 6


def test_the_tests_are_scipys():
    a, b, c = np.random.default_rng(0).normal([0, 1, 0.3], [1, 2, 1], (12, 3)).T
    table = rcga.compare({"b": ending_at(b), "a": ending_at(a), "c": ending_at(c)}, baseline="a")
    expected = stats.ttest_ind(b, a, equal_var=False)
    assert (table["b"]["t"], table["b"]["p_t"]) == pytest.approx(
        (expected.statistic, expected.pvalue)
    )
    ranks = {name: stats.mannwhitneyu(x, a).pvalue for name, x in (("b", b), ("c", c))}
    assert {name: table[name]["p_rank"] for name in ranks} == pytest.approx(ranks)
    assert table[min(ranks, key=ranks.get)]["p_holm"] == pytest.approx(2 * min(ranks.values()))
    assert table.to_pandas().loc["c", "std"] == pytest.approx(c.std(ddof=1))


def test_table_i_gives_its_printed_t_at_any_scale():
    z = stats.zscore(np.arange(50), ddof=1)
    for scale in (1, 1e-200):
        t, _ = welch((1.6139 + 2.9147 * z) * scale, (12.614 + 6.7184 * z) * scale)
        assert t == pytest.approx(-10.62, abs=0.005)


def test_holm_worked_by_hand():
    assert holm([0.04, 0.01, 0.03, 0.6]) == pytest.approx([0.09, 0.04, 0.09, 0.6])


def test_zero_variance_single_runs_and_failed_runs():
    samples = {
        "base": [0.1] * 6,
        "same": [0.1] * 6,
        "above": [2] * 6,
        "one": [1],
        "failed": [math.nan] * 6,
    }
    table = rcga.compare({name: ending_at(values) for name, values in samples.items()})
    assert [table["same"][key] for key in ("std", "t", "p_t", "p_rank")] == [0, 0, 1, 1]
    assert (table["above"]["t"], table["above"]["p_t"]) == (math.inf, 0)
    assert math.isnan(table["one"]["t"])
    assert table["failed"]["p_rank"] == table["above"]["p_rank"] < 0.01
    assert "nan" not in repr(table)


def test_names_stay_text(tmp_path):
    names = ["=1+1", "<script>a|b</script>", r"$\oops$", "_hidden"]
    results = dict.fromkeys(names, ending_at([1, 2]))
    table = rcga.compare(results)
    table.to_csv(tmp_path / "t.csv")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "t.csv").read_text())))
    assert [row["name"] for row in rows] == ["'=1+1", *names[1:]]
    assert "<script>" not in table._repr_html_() + table.to_markdown()
    assert r"a\|b" in table.to_markdown()
    ax = rcga.plot_convergence(results)
    ax.figure.canvas.draw()
    assert len(ax.get_legend().get_texts()) == 4
    plt.close("all")


def test_the_plots_draw_the_data_on_the_given_axes():
    result = rcga.minimize(sphere, BOX, runs=5, generations=30, seed=0)
    _, (left, right) = plt.subplots(1, 2)
    assert result.plot(left, against="evaluations") is left
    x, y = left.lines[0].get_data()
    assert x.tolist() == list(range(100, 100 + 31 * 260, 260))
    assert y.tolist() == result.history.median(0).values.tolist()
    assert left.get_yscale() == "log"
    assert rcga.plot_spread({"a": result}, right, optimum=-1) is right
    assert right.lines[-1].get_ydata() == pytest.approx(result.run_fun.numpy() + 1)
    plt.close("all")


@pytest.mark.parametrize("values", [[0, 0], [0, 1e-9, 1], [math.nan, 1], [math.nan], [-1, 5]])
def test_awkward_values_plot_without_warnings(values):
    for plot in (rcga.plot_convergence, rcga.plot_spread):
        ax = plot(ending_at(values))
        ax.figure.canvas.draw()
        assert np.isfinite(ax.get_ylim()).all()
    plt.close("all")


def test_bad_comparisons_and_missing_extras_are_explained(monkeypatch):
    result = ending_at([1, 2])
    with pytest.raises(TypeError, match="by name"):
        rcga.compare([result])
    with pytest.raises(ValueError, match="some maximise"):
        rcga.compare({"a": result, "b": replace(result, maximize=True)})
    monkeypatch.setitem(sys.modules, "scipy.stats", None)
    with pytest.raises(ImportError, match=r"\[stats\]"):
        rcga.compare({"a": result})


def test_a_plot_keeps_the_x_axis_that_it_is_given():
    _, (logarithmic, ticked) = plt.subplots(2)
    logarithmic.set_xscale("log")
    ticked.set_xticks([0, 0.5, 1])
    for ax in (logarithmic, ticked):
        rcga.plot_convergence(ending_at([1, 2]), ax, against="evaluations")
    assert logarithmic.get_xscale() == "log"
    assert ticked.get_xticks().tolist() == [0, 0.5, 1]
    plt.close("all")
