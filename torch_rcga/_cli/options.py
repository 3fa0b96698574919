"""The options that the commands share, named like the arguments of `minimize`."""

import argparse
import os
import re
from collections.abc import Callable, Sequence
from typing import Any

ALGORITHMS = ("abx-wm", "adaptive", "auto")
_PASSED_ON = (
    *("runs", "generations", "max_evaluations", "seed", "algorithm", "target", "patience"),
    *("max_seconds", "checkpoint", "device", "compile", "distributed", "progress"),
)
_FLAGS = {
    "vectorized=False": "--no-vectorized",
    r"dtype=torch\.(float\d+)": r"--dtype \1",
    r'\b(algorithm|errors)="([\w-]+)"': r"--\1 \2",
    r"\bbatch_size=": "--batch-size ",
    r"\bbatch_size\b": "--batch-size",
    r"\bpass_seed(=True)?": "--pass-seed",
    "noisy=True": "--noisy",
    r"\bworkers=(-?\d+)": r"--workers \1",
    r"\bmax_(seconds|evaluations)=": r"--max-\1 ",
    r"\bmax_(seconds|evaluations)\b(?! \()": r"--max-\1",
    r"use rcga\.pareto, or directions= in AskTell|see rcga\.pareto": "pass --directions",
    "a larger generations": "a larger --generations",
    r" or a smaller rcga\.GA\(pop_size=\.\.\.\)": "",
    r"is this exception's \.result": "is printed",
}


def with_flags(message: str) -> str:
    """Return a message of the library with flags in place of Python's arguments."""
    # One of the user's variables may well be called batch_size.
    parts = re.split(r"('\w+'|\b\w+ = )", message)
    for argument, flag in _FLAGS.items():
        parts[::2] = [re.sub(argument, flag, part) for part in parts[::2]]
    return "".join(parts)


def _runs(text: str) -> int | list[int]:
    try:
        if text.startswith("[") or "," in text:
            return [int(number) for number in text.strip("[],").split(",")]
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"give a count such as 50, or run numbers such as [7] or 3,7; got {text!r}"
        ) from None


def add_search_options(
    parser: argparse.ArgumentParser, runs: int = 50, algorithms: Sequence[str] = ALGORITHMS
) -> None:
    add = parser.add_argument_group("search").add_argument
    add("--runs", type=_runs, default=runs, help=f"a count ({runs}), or numbers to replay: [7]")
    add("--generations", type=int, metavar="N", help="the budget of each run")
    add("--max-evaluations", type=int, metavar="N", help="the budget of each run, never exceeded")
    add("--seed", type=int, help="drawn and printed if left out")
    add("--algorithm", choices=algorithms, help="by default that of the Python function")
    add("--target", type=float, metavar="VALUE", help="stop a run at a value this good")
    add("--patience", type=int, metavar="N", help="stop a run after N generations without gain")
    add("--max-seconds", type=float, metavar="S", help="stop all runs after this long")
    add("--checkpoint", metavar="FILE", help="save here at intervals; the same command resumes")
    add("--device", help="cpu (the default), cuda, mps or auto")
    add("--compile", action="store_true", help="run each generation through torch.compile")
    add("--distributed", action="store_true", help="share the work among torchrun's processes")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: on in a terminal")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def search_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments of `minimize`; for a flag that was left out, none."""
    given = {name: getattr(args, name) for name in _PASSED_ON}
    return {name: value for name, value in given.items() if value is not None}


def solve(
    objective: Callable[..., Any],
    args: argparse.Namespace,
    show: Callable[[Any], None],
    *,
    maximize: bool = False,
    **options: Any,
) -> None:
    """Search, and `show` the result on the first rank; if it breaks off, the best so far."""
    import torch_rcga as rcga

    first_rank = not args.distributed or os.environ.get("RANK", "0") == "0"
    optimize: Callable[..., Any] = rcga.maximize if maximize else rcga.minimize
    if "directions" in options:
        optimize = rcga.pareto
    try:
        result = optimize(objective, **(search_arguments(args) | options))
    except BaseException as error:
        so_far = getattr(error, "result", None)
        if first_rank and isinstance(so_far, rcga.Result | rcga.Front) and so_far.evaluations.any():
            show(so_far)
        raise
    if first_rank:
        show(result)
