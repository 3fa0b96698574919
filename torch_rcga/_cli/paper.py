"""`torch-rcga paper`."""

import argparse
from pathlib import Path

_TABLES = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "X", "XI", "XII", "equal", "shifted")


def _table(text: str) -> str:
    return next((table for table in _TABLES if table.lower() == text.lower()), text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", required=True, type=Path, metavar="DIR", help="the same command resumes here")
    add(
        "--table",
        type=_table,
        choices=_TABLES,
        nargs="+",
        action="extend",
        metavar="NAME",
        help="I to VIII, X to XII, 'equal' (equal evaluations) or 'shifted'; all by default",
    )
    add("--quick", action="store_true", help="3 runs and 2%% of the generations, as a check")
    add("--seed", type=int, default=0)
    add("--device", help="cpu (the default), cuda or auto")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: on in a terminal")


def run(args: argparse.Namespace) -> None:
    from torch_rcga._paper.study import reproduce

    print(
        reproduce(
            args.out,
            args.table or _TABLES,
            quick=args.quick,
            seed=args.seed,
            device=args.device,
            progress=args.progress,
        )
    )
