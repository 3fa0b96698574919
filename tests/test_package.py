"""The wheel, and the direction of imports."""

import ast
import graphlib
import os
import re
import shutil
import subprocess
import sys
import zipfile

from support import ROOT

# Each may import only from those before it.
LAYERS = [
    "_core",
    "_space",
    "_operators",
    "_algorithms",
    "_analysis",
    "_engine",
    "_networks",
    "_paper",
    "_cli",
]


SOURCES = [path for name in ("torch_rcga", "problems") for path in (ROOT / name).rglob("*.py")]


def imports_in(*paths):
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield node.module
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


def test_imports_run_one_way():
    assert not [
        name
        for name in imports_in(*(ROOT / "problems").rglob("*.py"))
        if name.startswith("torch_rcga")
    ]
    for place, layer in enumerate(LAYERS):
        barred = [f"torch_rcga.{later}" for later in LAYERS[place + 1 :]]
        barred += ["problems"] * (layer not in ("_paper", "_cli"))
        found = imports_in(*(ROOT / "torch_rcga" / layer).rglob("*.py"))
        assert [name for name in found if name.startswith(tuple(barred))] == []


def test_no_imports_run_in_a_circle():
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in SOURCES}
    graph = {name: set(imports_in(path)) & set(modules) for name, path in modules.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(modules)


def files_with(pattern):
    return {path.name for path in SOURCES if re.search(pattern, path.read_text(encoding="utf-8"))}


def test_there_are_no_back_doors():
    assert files_with(r"(?<!\.)\bcontext\._") == set()
    assert (
        files_with(r"(isinstance|type)\([\w.]*(crossover|mutation|selection)\b[,)] ?[^.]") == set()
    )
    assert len(files_with("is_compiling")) <= 3
    assert files_with("mallopt") == set()


def test_the_engine_never_asks_which_algorithm_it_has():
    asking = re.compile(r"""(==|!=| in) *\(?["'](auto|abx-wm|adaptive|nsga2)["']""")
    engine = (ROOT / "torch_rcga" / "_engine").rglob("*.py")
    found = {path.name for path in engine if asking.search(path.read_text(encoding="utf-8"))}
    assert found == {"devices.py"}  # device="auto"


def test_maximize_shows_the_arguments_of_minimize_in_its_source():
    source = (ROOT / "torch_rcga" / "_engine" / "minimize.py").read_text(encoding="utf-8")
    functions = [node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef)]
    arguments = {function.name: ast.unparse(function.args) for function in functions}
    assert arguments["maximize"] == arguments["minimize"]


def test_the_wheel_has_every_file_and_needs_no_extra(tmp_path):
    source = tmp_path / "source"
    for package in ("torch_rcga", "problems"):
        shutil.copytree(
            ROOT / package, source / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    expected = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, source]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert expected | {"torch_rcga/py.typed", "problems/py.typed"} <= set(wheel.namelist())
        wheel.extractall(tmp_path / "site")

    for extra in ("scipy", "matplotlib", "pandas", "openpyxl", "joblib", "gymnasium", "moocore"):
        (tmp_path / "site" / f"{extra}.py").write_text("raise ImportError")
    for command in (["run", "f1"], ["dispatch", "units3"]):
        printed = subprocess.check_output(
            [sys.executable, "-m", "torch_rcga", *command, "--generations", "2"],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
            text=True,
        )
        assert "seed" in printed
