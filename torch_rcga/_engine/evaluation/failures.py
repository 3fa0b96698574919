"""Exceptions of the user's functions: the advice that is added to them, and their count.

Under `errors="worst"` an evaluator counts a point that raised, and leaves its cost NaN.
scoring.py then ranks it worst.
"""

import re
from contextlib import suppress

import numpy as np
import torch
from torch import Tensor

from torch_rcga._core.abbreviation import abbreviated
from torch_rcga._core.evaluation import Failures
from torch_rcga._core.text import text_row
from torch_rcga._engine.setup.memory import is_out_of_memory
from torch_rcga._engine.setup.search import Search
from torch_rcga._space.space import Space

# What torch, NumPy and Python say when code for one vector gets a batch.
_GOT_A_BATCH = re.compile(
    r"out of bounds for dimension|values to unpack|Boolean value of Tensor|one element tensors"
    r"|cannot be converted to Scalar|invalid combination of arg|size of tensor|not aligned"
    r"|could not be broadcast|cannot be multiplied|unsupported operand|mismatch in its core"
)
_SHOWN_VARIABLES = 20
_SHOWN_CHARACTERS = 200  # of an error's message, to leave room for its point


def add_note(error: Exception, note: str) -> None:
    with suppress(AttributeError):  # the exception may be frozen
        error.add_note(note)


def shape_advice(search: Search) -> str:
    """Return a sentence on what a vectorised objective takes and returns."""
    if search.space is None:
        batch, one_point = "(runs, n, vars)", "one vector"
    else:
        batch = "a dict of tensors (runs, n), in which a Choice is the option's position,"
        one_point = "one point's values"
    if search.objectives is not None:
        costs = f"(runs, n, {search.objectives.count}), as torch.stack([...], dim=-1) does"
    else:
        costs = "(runs, n), as x.sum(-1) does" if search.space is None else "(runs, n)"
    return (
        f"The objective takes {batch} and returns {costs}; if it takes {one_point}, pass "
        "vectorized=False."
    )


def advise_on_shapes(error: Exception, search: Search) -> None:
    """Name the likeliest cause of an error in the very first call of a vectorised function."""
    likely = isinstance(error, IndexError | TypeError | AttributeError | RuntimeError)
    # A batch of positions in place of an option can raise anything.
    likely |= search.space is not None
    if len(error.args) == 1 and _GOT_A_BATCH.search(str(error.args[0])):
        error.args = (f"{error.args[0]}. {shape_advice(search)}",)
    elif likely and not is_out_of_memory(error) and "vectorized" not in str(error):
        add_note(error, shape_advice(search))


def note_that_all_failed(error: Exception) -> None:
    add_note(
        error, "Every point of the first population failed, so there is nothing to search from."
    )


def point_text(x: np.ndarray, space: Space | None) -> str:
    if space is not None:
        shown_variables = space.variables[:_SHOWN_VARIABLES]
        return ", ".join(f"{each.name} = {each.text(x, repr)}" for each in shown_variables)
    return f"x = {abbreviated(x, _SHOWN_VARIABLES, repr)}"


def no_failures(runs: int) -> Failures[Tensor]:
    """Return a count of zero, on the CPU."""
    zeros = torch.zeros(runs, dtype=torch.int64, device="cpu")
    return Failures(zeros, text_row("").repeat(runs, 1), zeros.clone())


def count_failure(
    failures: Failures[Tensor], row: int, position: int, point: str, error: Exception
) -> None:
    """Add the point at `position` in a run's `row` to `failures`, in place; see `point_text`."""
    # The first error goes by position, as workers finish in any order.
    if not failures.counts[row] or position < failures.first_position[row]:
        message = str(error)[:_SHOWN_CHARACTERS]
        text = f"{type(error).__name__}: {message}, at {point}"
        failures.first_error[row] = text_row(text)
        failures.first_position[row] = position
    failures.counts[row] += 1


def combined(
    earlier: Failures[Tensor] | None, later: Failures[Tensor] | None, device: torch.device
) -> Failures[Tensor] | None:
    """Return the failures so far, which are on `device`, with those of a `later` stage added."""
    if later is None:
        return earlier
    later = Failures(*(part.to(device, copy=True) for part in later))
    if earlier is None:
        return later
    had_failed = earlier.counts > 0
    return Failures(
        counts=earlier.counts + later.counts,
        first_error=earlier.first_error.where(had_failed[:, None], later.first_error),
        first_position=earlier.first_position.where(had_failed, later.first_position),
    )
