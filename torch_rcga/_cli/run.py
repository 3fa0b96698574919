"""`torch-rcga run`."""

import argparse
import re
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from torch_rcga._cli.options import ALGORITHMS, add_search_options, solve
from torch_rcga._cli.output import as_json, as_text

if TYPE_CHECKING:
    from torch_rcga import Front, Result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("problem", help="f1 to f18, a name such as rastrigin, or file.py:function")
    add("--dim", type=int, help="the number of variables")
    add("--shift", type=int, metavar="SEED", help="move a named problem's optimum")
    add("--rotate", type=int, metavar="SEED", help="rotate a named problem about its optimum")
    add(
        "--bounds",
        type=float,
        nargs="+",
        metavar="LOW HIGH",
        help="one pair for all --dim variables, or a pair for each; by default the function's "
        "attribute `bounds`, or the file's variable `bounds`, which may be a dict of named "
        "variables",
    )
    add("--maximize", action="store_true", help="search for the greatest value")
    add(
        "--directions",
        nargs="+",
        metavar="[NAME=]DIRECTION",
        help="search for the front of several objectives: minimize or maximize for each, as in "
        "cost=minimize life=maximize",
    )
    add("--size", type=int, metavar="N", help="with --directions: the most points of a front")
    add(
        "--vectorized",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="--no-vectorized: the function takes one point, a NumPy vector or a dict",
    )
    add(
        "--workers",
        type=int,
        default=1,
        metavar="N",
        help="processes that share the points; -1 for all cores",
    )
    add(
        "--batch-size",
        type=int,
        metavar="N",
        help="with --algorithm auto: the points of each run in a round; best as many as workers",
    )
    add(
        "--timeout",
        type=float,
        metavar="S",
        help="with --no-vectorized: end an evaluation after this long, and count it as failed",
    )
    add("--noisy", action="store_true", default=None, help="one point can have different values")
    add(
        "--pass-seed",
        action="store_true",
        help="with --no-vectorized: call the function with a keyword `seed`; implies --noisy",
    )
    add(
        "--errors",
        choices=["raise", "worst"],
        default="raise",
        help="worst: a point whose evaluation fails ranks worst, and the search goes on",
    )
    add("--dtype", choices=["float32", "float64"])
    add("--out", metavar="FILE", help="save the whole result, for Result.load or Front.load")
    add_search_options(parser, algorithms=[*ALGORITHMS, "nsga2"])


def run(args: argparse.Namespace) -> None:
    import torch

    from torch_rcga._core.archive import check_writable

    file, _, function = args.problem.rpartition(":")
    if args.out is not None:
        check_writable(args.out)
        for other in (file, args.checkpoint):
            if other and Path(other).resolve() == Path(args.out).resolve():
                raise ValueError(f"--out would overwrite {other}; choose another file.")
    stdout, for_a_front = sys.stdout, _arguments_for_a_front(args)

    def show(result: "Result | Front") -> None:
        print(as_json(result) if args.json else as_text(result), file=stdout)
        if args.out is not None:
            result.save(args.out)

    # What the user's code prints must not end up inside the results.
    with _naming_faults_in(file), redirect_stdout(sys.stderr):
        objective, bounds = _from_file(file, function, args) if file else _by_name(args)
        solve(
            objective,
            args,
            show,
            maximize=args.maximize,
            bounds=_bounds(args, bounds),
            vectorized=args.vectorized,
            workers=args.workers,
            batch_size=args.batch_size,
            timeout=args.timeout,
            noisy=args.noisy,
            pass_seed=args.pass_seed,
            errors=args.errors,
            dtype=args.dtype and getattr(torch, args.dtype),
            **for_a_front,
        )


def _arguments_for_a_front(args: argparse.Namespace) -> dict[str, Any]:
    """Return `directions` and `size`, as far as they were given."""
    if args.directions is None:
        if args.size is not None:
            raise ValueError("--size is that of a front; pass --directions too, or leave it out.")
        return {}
    if args.maximize:
        raise ValueError("--directions says what to maximise; leave --maximize out.")
    entries = [entry for word in args.directions for entry in word.split(",")]
    directions: Any = entries
    if any("=" in entry for entry in entries):
        directions = dict(entry.rpartition("=")[::2] for entry in entries)
        if "" in directions or len(directions) < len(entries):
            raise ValueError(
                "--directions needs a name of its own for every objective, or for none."
            )
    return {"directions": directions} | ({} if args.size is None else {"size": args.size})


def _by_name(args: argparse.Namespace) -> tuple[Callable[..., Any], Any]:
    import problems

    if args.problem.endswith(".py"):
        raise ValueError(f"Name the function too, as in {args.problem}:cost.")
    problem = problems.get(args.problem, args.dim, args.shift, args.rotate)
    return problem, problem.bounds


def _from_file(file: str, name: str, args: argparse.Namespace) -> tuple[Callable[..., Any], Any]:
    if args.shift is not None or args.rotate is not None:
        raise ValueError("--shift and --rotate apply to named problems only; leave them out.")
    path = Path(file).resolve()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {file}; give the problem as file.py:function.")
    sys.path.insert(0, str(path.parent))  # as `python file.py` would, for its own imports
    module = sys.modules["_rcga_objective"] = ModuleType("_rcga_objective")
    module.__file__ = str(path)
    SourceFileLoader(module.__name__, str(path)).exec_module(module)
    if args.workers != 1 or args.timeout is not None:
        # Other processes could not import it by this name, so it goes to them by value.
        del sys.modules[module.__name__]
    objective = getattr(module, name, None)
    if not callable(objective):
        raise ValueError(f"{file} defines no function {name!r}; check the name after the colon.")
    return objective, getattr(objective, "bounds", getattr(module, "bounds", None))


def _bounds(args: argparse.Namespace, own: Any) -> Any:
    count = len(own) if hasattr(own, "__len__") else None
    if args.bounds is None:
        if own is None:
            raise ValueError(
                "The function has no bounds: pass --bounds LOW HIGH --dim N, or set "
                "bounds = [(low, high), ...] in its file."
            )
        bounds = own
    elif len(args.bounds) % 2:
        raise ValueError("--bounds takes pairs of numbers: LOW HIGH [LOW HIGH ...].")
    else:
        bounds = list(zip(args.bounds[::2], args.bounds[1::2], strict=True))
        if len(bounds) == 1:
            bounds *= (count or 1) if args.dim is None else args.dim
        count = len(bounds)
    if None not in (args.dim, count) and args.dim != count:
        raise ValueError(f"--dim is {args.dim}, but there are bounds for {count} variables.")
    return bounds


@contextmanager
def _naming_faults_in(file: str) -> Iterator[None]:
    """Turn an exception from the user's file into one message that gives its line."""
    try:
        yield
    except Exception as error:
        path = str(Path(file).resolve())
        # A worker's traceback arrives as text, and may not know the file's name.
        traceback_text = "".join(traceback.format_exception(error))
        lines = re.findall(
            rf'File "(?:{re.escape(path)}|<dynamic-code>)", line (\d+)', traceback_text
        )
        if isinstance(error, SyntaxError):
            raise ValueError(f"{file} is not valid Python: {error}") from error
        if not lines:
            raise
        messages = [f"{type(error).__name__}: {error}", *getattr(error, "__notes__", ())]
        raise ValueError(f"{file}, line {lines[-1]}: " + " ".join(messages)) from error
