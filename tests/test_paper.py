import csv
import re
from dataclasses import replace

import pytest
import torch
from matplotlib.layout_engine import ConstrainedLayoutEngine
from support import assert_same

import problems
import torch_rcga as rcga
from torch_rcga._cli import paper
from torch_rcga._cli.main import main
from torch_rcga._paper import printed
from torch_rcga._paper.experiments import SETUPS, TITLES, Experiment, experiments_of
from torch_rcga._paper.runner import Runner


def rows_of(folder):
    with (folder / "results.csv").open() as file:
        return list(csv.DictReader(file))


def test_a_quick_run_has_every_printed_cell_and_figure(tmp_path, monkeypatch):
    # Spacing so many panels takes seconds. The tests of single tables still do it.
    monkeypatch.setattr(ConstrainedLayoutEngine, "execute", lambda self, figure: None)
    assert main(["paper", "--quick", "--out", str(tmp_path)]) == 0
    rows = {(r["table"], r["problem"], r["setting"], r["variant"]): r for r in rows_of(tmp_path)}
    assert {key for key, row in rows.items() if row["paper_mean"]} == set(printed.cells())
    assert {key[0] for key in rows} == set(TITLES) == set(paper._TABLES)
    assert rows["I", "f1", "", "ABX+WM"]["paper_mean"] == "0.00016139"
    assert rows["I", "f1", "", "ABX+WM"]["evaluations"] == str(100 + 10 * 420.0)
    spent = [float(rows["equal", "f1", "", v]["evaluations"]) for v in ("ABX+WM", "UNDXBXover+WM")]
    assert 0 <= spent[1] - spent[0] < 420
    page = (tmp_path / "report.html").read_text()
    assert sorted(map(int, re.findall(r"<figcaption>Figure (\d+)", page))) == list(range(2, 16))
    shapes = re.findall(r"<td>([\d.]+)</td>", re.search(r"<th>b</th>.*?</tr>", page)[0])
    assert list(map(float, shapes)) == [SETUPS[f"f{number}"].b for number in range(1, 19)]
    assert not re.findall(r'(?:src|href)="(?!data:|#)', page)


def test_finished_experiments_are_kept(tmp_path, monkeypatch):
    command = ["paper", "--quick", "--out", str(tmp_path), "--table"]
    main([*command, "vii"])
    first = rows_of(tmp_path)
    monkeypatch.setattr(type(problems.get("f7")), "_cost", None)  # a rerun would now fail
    assert main([*command, "X"]) == 0
    assert rows_of(tmp_path)[: len(first)] == first
    assert {row["table"] for row in rows_of(tmp_path)} == {"VII", "X"}


def test_a_folder_with_the_unswept_baseline_keeps_its_files_and_its_tables(tmp_path, monkeypatch):
    command = ["paper", "--quick", "--out", str(tmp_path), "--table"]
    with monkeypatch.context() as patch:
        patch.setitem(SETUPS, "f4", replace(SETUPS["f4"], b=SETUPS["f4"].zeta, one_wave=False))
        main([*command, "VI"])
    before, files = rows_of(tmp_path), {path: path.read_bytes() for path in tmp_path.rglob("*.npz")}
    assert main([*command, "VII"]) == 0
    after = [row for row in rows_of(tmp_path) if row["table"] == "VI"]
    changed = {a["variant"] for a, b in zip(before, after, strict=True) if a["mean"] != b["mean"]}
    assert changed == {"ABX+NUM", "UNDXBXover+WM", "UNDXBXover+NUM"}
    assert {path: path.read_bytes() for path in files} == files


def test_workers_give_the_same_results(tmp_path, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    experiments = experiments_of("VI", quick=True)
    (tmp_path / "alone").mkdir()
    shared, alone = (
        Runner(folder, 0, torch.device("cpu")) for folder in (tmp_path, tmp_path / "alone")
    )
    assert set(shared.run(experiments, parallel=True)) == set(experiments)
    for experiment in experiments:
        assert shared.path(experiment).exists()
        assert_same(shared.result(experiment), alone.result(experiment))


def test_the_printed_means_and_deviations_give_the_printed_t():
    cells = printed.cells()
    for table, name in [
        ("I", "f1"),
        ("I", "f5"),
        ("III", "f15"),
        ("III", "f18"),
        ("XII", "associative_memory"),
    ]:
        ours, theirs = (cells[table, name, "", pair] for pair in ("ABX+WM", "UNDXBXover+NUM"))
        t = (ours["mean"] - theirs["mean"]) / ((ours["std"] ** 2 + theirs["std"] ** 2) / 50) ** 0.5
        assert t == pytest.approx(ours["t"], abs=0.011)


def test_table_xi_costs_121915_52():
    power, _ = printed.dispatch("ABX+WM")
    assert problems.get("dispatch40")(power[:39]).item() == pytest.approx(121915.52, abs=0.01)


def test_mutation_alone_is_near_table_iv():
    ga = rcga.GA.paper(crossover=None, mutation=rcga.WaveletMutation(1), p_m=1)
    mean = rcga.minimize(problems.get("f1"), algorithm=ga, runs=8, seed=0).summary()["mean"]
    assert 0.0040356 / 2 < mean < 0.0040356 * 2


def test_the_papers_loop_reaches_table_i_and_the_text_as_printed_does_not():
    as_printed = rcga.GA.paper(genes="each", mutation=rcga.WaveletMutation(5, dilate_phi=False))
    works, fails = (
        rcga.minimize(problems.get("f1"), algorithm=ga, runs=4, seed=0).summary()["mean"]
        for ga in (rcga.GA.paper(), as_printed)
    )
    assert works < 1.6139e-4
    assert fails > 100 * 1.6139e-4


def test_the_baseline_leaves_ackleys_plateau_as_the_papers_does():
    baseline = Experiment("f17", "UNDXBXover+NUM", SETUPS["f17"], runs=4)
    mean = rcga.minimize(**baseline.arguments(), seed=0).summary()["mean"]
    assert mean < 10 * printed.cells()["III", "f17", "", "UNDXBXover+NUM"]["mean"]
