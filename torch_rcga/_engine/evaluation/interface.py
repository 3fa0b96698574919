"""What the loop asks of an evaluator. The answer is an `Evaluation`, from _core/evaluation.py."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from torch import Tensor

from torch_rcga._algorithms.interface import DeferredPoints
from torch_rcga._core.context import Context
from torch_rcga._core.evaluation import Evaluation


class Request(NamedTuple):
    """The points of one stage, or one batch of them, with what an evaluator may need to know.

    Attributes:
        points: `(runs, n, vars)`.
        context: That of their generation.
        active: `(runs, 1)`, False for the runs that have stopped; None while none can.
        evaluations_before: How many evaluations each run has made before these.
        first_population: Whether they belong to the very first stage.
        last_chance: Whether there is nothing to search from, if all of them fail.
        opens_generation: Whether they are the first points of their generation.
        partial: The record of an earlier attempt at these points, which was interrupted.
        later_stages: The points of the next stages, if those may be evaluated with these.
    """

    points: Tensor
    context: Context
    active: Tensor | None
    evaluations_before: int
    first_population: bool
    last_chance: bool
    opens_generation: bool
    partial: Evaluation[Tensor] | None
    later_stages: Sequence[DeferredPoints]


class Evaluator(Protocol):
    """Calls the user's functions. It changes nothing in a request.

    Attributes:
        constrained: Whether there are constraints or equalities.
        uses_context: Whether the objective may draw random numbers from the context.
    """

    constrained: bool
    uses_context: bool

    def __call__(self, request: Request) -> Evaluation[Tensor]: ...

    def close(self) -> None: ...


class OutOfTimeError(Exception):
    """`max_seconds` ran out inside a generation; what was evaluated is kept."""


class CannotShareError(ValueError):
    """Sharing out a round's points would give another result than one process does.

    Ranks go on without sharing; see `Driver._advance`. With `workers`, it reaches the user.
    """
