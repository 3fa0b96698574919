"""Every code example of the manual, and every notebook, runs."""

import re
import shlex
import subprocess
import sys

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT

import problems
import torch_rcga as rcga
from torch_rcga._cli.main import main

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
# Runs before a notebook's own cells. A callback may count on seeing a certain generation.
SHORTER_SEARCHES = """
import functools

import torch_rcga


def _shortened(optimize, *args, **options):
    if "callback" not in options:
        options["generations"] = min(options.get("generations") or 5, 5)
    return optimize(*args, **options)


torch_rcga.minimize = functools.partial(_shortened, torch_rcga.minimize)
torch_rcga.maximize = functools.partial(_shortened, torch_rcga.maximize)
torch_rcga.pareto = functools.partial(_shortened, torch_rcga.pareto)
"""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    if code := "\n".join(blocks(page, "python")):
        (tmp_path / "example.py").write_text(code, encoding="utf-8")
        done = subprocess.run(
            [sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    for line in "".join(blocks(page, "sh")).splitlines():
        # `check` has no smaller form; `make demo` runs it.
        if line.startswith("torch-rcga ") and not line.startswith("torch-rcga check"):
            words = shlex.split(line, comments=True)[1:]
            smaller = ["--quick", "--table", "X"] if words[0] == "paper" else ["--generations", "2"]
            assert main(words + smaller) == 0, line


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([\w./-]+)[)#]", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    names = [*rcga.__all__, *problems.__all__, *problems.names()]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", reference)] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_a_notebook_is_saved_with_outputs_and_runs_in_a_fresh_kernel(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)

    def pictures():
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        assert not [output for output in outputs if "Warning" in output.get("text", "")]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    saved = pictures()
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SHORTER_SEARCHES))
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures() == saved > 0
