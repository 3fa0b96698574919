"""What `Result` and `Front` share in showing themselves: rows of a name and a text."""

from collections import Counter
from collections.abc import Sequence
from html import escape
from typing import TypeAlias

Rows: TypeAlias = list[tuple[str, str]]


def as_text(rows: Rows) -> str:
    return "\n".join(f"{name:<12} {value}" for name, value in rows)


def as_html(rows: Rows) -> str:
    cells = "".join(
        f'<tr><th>{name}</th><td style="text-align:left">{escape(value)}</td></tr>'
        for name, value in rows
    )
    return f'<table class="tex2jax_ignore mathjax_ignore">{cells}</table>'


def under_one_name(name: str, lines: Sequence[str]) -> Rows:
    return [(name, lines[0]), *(("", line) for line in lines[1:])]


def status_row(status: Sequence[str]) -> tuple[str, str]:
    return "status", ", ".join(f"{name} ({n})" for name, n in Counter(status).most_common())
