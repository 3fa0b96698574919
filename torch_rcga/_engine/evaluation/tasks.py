"""What sharing.py hands out, and what comes back.

A task is a `Point` of point_call.py, or for a vectorised objective a `Part` of part_call.py.

Worker processes load this file, so it does not import torch.
"""

import pickle
import secrets
import traceback
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from torch_rcga._core.evaluation import Evaluation
from torch_rcga._engine.evaluation.workers.user_state import UserState, differing_variables

# Each worker compares the user's variables once for a search, and the search's own process never.
# These are the tokens of the calls that this process has either made or compared.
_compared: set[str] = set()


class Task(Protocol):
    """Some points of a `Request`, for one call of the user's functions."""

    @property
    def row(self) -> int:
        """That of the first point's run."""

    @property
    def position(self) -> int:
        """That of the first point, among its run's points."""

    @property
    def is_first(self) -> bool:
        """Whether its run has no result without it, so that it ignores `max_seconds`."""


class WorkerTracebackError(Exception):
    """The cause of an exception from another process: where it was raised there."""


@dataclass(frozen=True)
class Failure:
    """An exception that keeps its type, message and traceback on its way between processes."""

    error: Any

    def __reduce__(self) -> Any:
        args, attributes = (str(self.error),), {}
        with suppress(Exception):  # they may hold something that cannot be pickled
            parts = self.error.__reduce__()[1], vars(self.error)
            args, attributes = pickle.loads(pickle.dumps(parts))
        trace = "".join(traceback.format_exception(self.error))
        return _rebuilt_failure, (type(self.error), args, attributes, str(self.error), trace)


def _rebuilt_failure(
    kind: type[Exception], args: Any, attributes: Any, message: str, trace: str
) -> Failure:
    error = _exception_like(kind, args, message)
    vars(error).update(attributes)
    # Not by assignment, which a frozen dataclass refuses.
    BaseException.__setattr__(error, "__cause__", WorkerTracebackError(f"\n{trace}"))
    return Failure(error)


def _exception_like(kind: type[Exception], args: Any, message: str) -> Exception:
    """Return an exception with this message, and if at all possible of this kind."""
    with suppress(Exception):
        if str(error := kind(*args)) == message:
            return error
    with suppress(Exception):  # many cannot be made from their own args, so skip their __init__
        error = kind.__new__(kind)
        BaseException.__init__(error, message)
        return error
    return RuntimeError(f"{kind.__name__}: {message}")


class Tally(NamedTuple):
    """The objective's own count of its work, such as `PolicyProblem.steps`, around one task."""

    copy_id: str  # tells this copy of the objective from those in other processes
    before: int
    after: int


class Reply(NamedTuple):
    """What came of a `Task`."""

    row: int
    position: int
    outcome: Evaluation[np.ndarray] | Failure | None  # None if the deadline had passed
    gave_booleans: bool = False  # whether a constraint returned True or False
    drew_numbers: bool = False  # whether the objective drew random numbers from the context
    tally: Tally | None = None
    differing_variables: tuple[str, ...] = ()  # the user's, that have other values in the worker


@dataclass(frozen=True, kw_only=True)
class Call(ABC):
    """The function that is mapped over the tasks, here or in other processes.

    Attributes:
        expected_state: That of the user's functions in the search's process, if there are others.
        token: Tells the copies of this call from those of another search.
    """

    expected_state: UserState | None = None
    token: str = field(default_factory=secrets.token_hex)

    def __post_init__(self) -> None:
        # Unpickling does not come here, so this marks the search's own process alone.
        if self.expected_state is not None:
            _compared.add(self.token)

    @property
    @abstractmethod
    def roots(self) -> tuple[Any, ...]:
        """All the user's objects, for workers/user_state.py."""

    @abstractmethod
    def evaluate(self, task: Any) -> Reply:
        """Call the user's functions. If they raise an exception, that is the reply's outcome."""

    def __call__(self, task: Task) -> Reply:
        differing = self._differing_variables()
        reply = self.evaluate(task)
        return reply._replace(differing_variables=differing) if differing else reply

    def _differing_variables(self) -> tuple[str, ...]:
        """Compare this process with the search's own, once and before the objective has run."""
        if self.expected_state is None or self.token in _compared:
            return ()
        _compared.add(self.token)
        return differing_variables(self.roots, self.expected_state)
