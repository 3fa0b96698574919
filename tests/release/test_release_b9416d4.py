"""What commit b9416d4 saved: checkpoints of "auto", and pickled searches."""

import os
import pickle
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from support import ROOT, assert_same

import torch_rcga as rcga

SCRIPT = Path(__file__).with_name("programs_of_b9416d4.py")
programs = runpy.run_path(str(SCRIPT))
PROGRAMS, EXPERIMENTS = programs["AUTO_PROGRAMS"], programs["EXPERIMENTS"]

every_program = pytest.mark.parametrize("name", PROGRAMS)
pytestmark = pytest.mark.xdist_group("b9416d4")


@pytest.fixture(scope="module")
def released(run_under_release):
    return run_under_release("b9416d4", SCRIPT)


def has_the_note(result):
    return any("began under an earlier release" in note for note in result.notes)


def assert_went_on(result, before, name):
    """`result` has all that the search had `before` it broke off, and has spent its budget."""
    started = before.evaluations > 0
    finished_generations = before.history.shape[1] - 1  # the last column may be a half-done one
    assert torch.equal(
        result.history[started, :finished_generations],
        before.history[started, :finished_generations],
    )
    if "max_evaluations" in PROGRAMS[name]:
        assert (result.evaluations == PROGRAMS[name]["max_evaluations"]).all()
    else:
        assert result.history.shape[1] == PROGRAMS[name]["generations"] + 1
    if "noisy" not in PROGRAMS[name]:
        assert (result.violation <= before.violation).all()
        assert ((result.run_fun <= before.run_fun) | ~before.feasible).all()
    torch.testing.assert_close(result.run_fun, programs["cost"](result.run_x))
    assert has_the_note(result)


@every_program
def test_a_checkpoint_goes_on(released, name, tmp_path):
    path = shutil.copy(released / f"{name}.half", tmp_path)
    result, _ = programs["run"](name, checkpoint=path)
    assert_went_on(result, rcga.Result.load(released / f"{name}.half.result"), name)
    assert result.version == rcga.__version__


@every_program
def test_a_finished_checkpoint_gives_the_released_result(released, name):
    result, _ = programs["run"](name, fail_at=0, checkpoint=released / f"{name}.finished")
    assert_same(result, rcga.Result.load(released / f"{name}.result"))
    assert result.version == "0.1.0"
    assert not has_the_note(result)


# Patterns in the source of "auto", and what replaces them.
CHANGES = {
    r"(_BASE_FACTOR = tuned\()[\d.]+": r"\g<1>0.31",
    r"(_SAMPLES_IF_\w+ = tuned\()\d\.\d+": r"\g<1>1.7",
    r"(\bSAMPLES = tuned\()\d+": r"\g<1>20",
    r"\bTurnSchedule\b": "Rota",
    r"\bcredit\b": "turns_owed",
    r"\blookahead_wins\b": "wins_ahead",
}
RESUME_ALL = """
import runpy, sys
programs = runpy.run_path(sys.argv[1])
for name in programs["AUTO_PROGRAMS"]:
    result, points = programs["run"](name, checkpoint=f"{name}.half")
    result.save(f"{name}.half.resumed")
    print(sum(map(len, points)) // result.run_x.shape[1])
    programs["run"](name, fail_at=0, checkpoint=f"{name}.finished")[0].save(f"{name}.reopened")
"""


def test_checkpoints_go_on_after_the_sizes_and_the_names_of_auto_have_changed(released, tmp_path):
    shutil.copytree(ROOT / "torch_rcga", tmp_path / "torch_rcga")
    sources = list((tmp_path / "torch_rcga" / "_algorithms" / "auto").rglob("*.py"))
    for pattern, replacement in CHANGES.items():
        texts = {path: path.read_text(encoding="utf-8") for path in sources}
        assert any(re.search(pattern, text) for text in texts.values()), pattern
        for path, text in texts.items():
            path.write_text(re.sub(pattern, replacement, text), encoding="utf-8")
    for path in [*released.glob("*.half"), *released.glob("*.finished")]:
        shutil.copy(path, tmp_path)

    command = [sys.executable, "-c", RESUME_ALL, SCRIPT]
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    counts = subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split()

    for name, evaluated in zip(PROGRAMS, counts, strict=True):
        before = rcga.Result.load(released / f"{name}.half.result")
        result = rcga.Result.load(tmp_path / f"{name}.half.resumed")
        unchanged = rcga.Result.load(released / f"{name}.result")
        assert_went_on(result, before, name)
        assert int(evaluated) == (result.evaluations - before.evaluations).sum()
        assert not torch.equal(result.history, unchanged.history)
        assert_same(rcga.Result.load(tmp_path / f"{name}.reopened"), unchanged)


@pytest.mark.parametrize("moment", programs["MOMENTS"])
@pytest.mark.parametrize("name", [name for name in EXPERIMENTS if "auto" not in name])
def test_a_pickled_search_ends_as_it_would_have(released, name, moment):
    search, asked = pickle.loads((released / f"{name}, {moment}.pickle").read_bytes())
    search = pickle.loads(pickle.dumps(search))
    if asked is not None:
        search.tell(programs["cost"](asked))
    assert_same(programs["finish"](search), rcga.Result.load(released / f"{name}.experiment"))


@pytest.mark.filterwarnings("ignore:This search was saved")
@pytest.mark.parametrize("moment", programs["MOMENTS"])
@pytest.mark.parametrize("name", [name for name in EXPERIMENTS if "auto" in name])
def test_a_pickled_search_of_auto_spends_the_rest_of_its_budget(released, name, moment):
    search, asked = pickle.loads((released / f"{name}, {moment}.pickle").read_bytes())
    search = pickle.loads(pickle.dumps(search))
    if asked is not None:
        with pytest.warns(RuntimeWarning, match="neither used nor counted"):
            search.tell(programs["cost"](asked))
    result = programs["finish"](search)
    expected = rcga.Result.load(released / f"{name}.experiment")
    assert torch.equal(result.evaluations, expected.evaluations)
    torch.testing.assert_close(result.run_fun, programs["cost"](result.run_x))


def test_costs_for_points_that_cannot_be_made_again_are_not_given_to_other_points(released):
    with pytest.warns(RuntimeWarning, match=r"proposed other points.*ask\(\) again"):
        search, asked = pickle.loads((released / "auto, asked.pickle").read_bytes())
    before = search.result()
    with pytest.warns(RuntimeWarning, match="neither used nor counted"):
        search.tell(programs["cost"](asked))
    assert_same(search.result(), before)
    with pytest.raises(RuntimeError, match=r"call ask\(\) first"):
        search.tell(programs["cost"](asked))
    result = programs["finish"](search)
    assert (result.run_fun <= before.run_fun).all()
    assert result.evaluations.tolist() == [1000, 1000]
    assert has_the_note(result)


def test_a_pickled_problem_and_snapshot_load(released):
    problem, snapshot = pickle.loads((released / "objects.pickle").read_bytes())
    assert isinstance(snapshot, rcga.Snapshot)
    torch.testing.assert_close(problem(snapshot.run_x), snapshot.run_fun)
