"""One call of a scalar objective and its constraints, here or in a worker process.

Worker processes load this file, so it does not import torch.
"""

import math
import pickle
import secrets
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from torch_rcga._core.evaluation import Evaluation, as_array
from torch_rcga._engine.evaluation import exits
from torch_rcga._engine.evaluation.constraints import (
    Constraint,
    equality_excess,
    has_booleans,
    inequality_excess,
)
from torch_rcga._engine.evaluation.workers.user_state import UserState, differing_variables
from torch_rcga._space.space import Space

# Each worker compares the user's variables once for a search, and the search's own process never.
# These are the tokens of the calls that this process has either made or compared.
_compared: set[str] = set()


class Task(NamedTuple):
    """One point to evaluate."""

    row: int  # of its run
    position: int  # among its run's points in the `Request`
    x: np.ndarray  # (vars,), in the user's units
    deadline: float  # by the wall clock, which other machines share
    seed: int | None = None  # for the objective, under `pass_seed`
    is_first: bool = False  # of its run, which has no result without it; so it ignores the deadline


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


class Reply(NamedTuple):
    """What came of a `Task`."""

    row: int
    position: int
    outcome: Evaluation[np.ndarray] | Failure | None  # None if the deadline had passed
    gave_booleans: bool = False  # whether a constraint returned True or False
    differing_variables: tuple[str, ...] = ()  # the user's, that have other values in the worker


@dataclass(frozen=True)
class PointCall:
    """The function that `workers` maps over the tasks.

    Attributes:
        space: The named variables, if the user's functions take a dict of them.
        cost_shape: `()`, or `(m,)` for several objectives.
        expected_state: That of the user's functions in the search's process, if there are others.
        token: Tells the copies of this call from those of another search.
    """

    objective: Callable[..., Any]
    args: tuple[Any, ...]
    constraints: tuple[Constraint, ...]
    equality_tolerance: float
    space: Space | None = None
    cost_shape: tuple[int, ...] = ()
    expected_state: UserState | None = None
    token: str = field(default_factory=secrets.token_hex)

    def __post_init__(self) -> None:
        # Unpickling does not come here, so this marks the search's own process alone.
        if self.expected_state is not None:
            _compared.add(self.token)

    @property
    def roots(self) -> tuple[Any, ...]:
        """All the user's objects, for workers/user_state.py."""
        return self.objective, self.args, [(each.fun, each.args) for each in self.constraints]

    def __call__(self, task: Task) -> Reply:
        if time.time() >= task.deadline and not task.is_first:
            return Reply(task.row, task.position, None)
        differing = self._differing_variables()
        try:
            cost = self._cost(task)
            reply = Reply(task.row, task.position, Evaluation(cost))
            if self.constraints:
                reply = self._with_constraints(task, cost)
        except Exception as error:
            reply = Reply(task.row, task.position, Failure(error))
        except SystemExit as exit:
            reply = Reply(task.row, task.position, Failure(exits.as_error(exit)))
        return reply._replace(differing_variables=differing) if differing else reply

    def _differing_variables(self) -> tuple[str, ...]:
        """Compare this process with the search's own, once and before the objective has run."""
        if self.expected_state is None or self.token in _compared:
            return ()
        _compared.add(self.token)
        return differing_variables(self.roots, self.expected_state)

    def _point(self, x: np.ndarray, takes_names: bool = True) -> Any:
        """Return a copy of `x` for one call, in the form that the function takes."""
        if self.space is not None and takes_names:
            return self.space.params(x)
        return x.copy()

    def _cost(self, task: Task) -> Any:
        x, keywords = task.x, {} if task.seed is None else {"seed": task.seed}
        value = self.objective(self._point(x), *self.args, **keywords)
        cost = _as_numbers(value)
        if cost.dtype.kind in "biuf":
            if cost.size == math.prod(self.cost_shape):
                return cost.ravel().astype(np.float64) if self.cost_shape else cost.item()
            if cost.size == 1 and not np.isfinite(cost):  # one NaN marks a point as failed
                return np.full(self.cost_shape, math.nan)

        wanted = f"{self.cost_shape[0]} numbers" if self.cost_shape else "one number"
        point = f"a vector of shape {x.shape}" if self.space is None else "a dict of values"
        got = f"shape {cost.shape}" if cost.size != 1 and cost.dtype != object else repr(value)
        raise ValueError(
            f"With vectorized=False the objective must return {wanted}, shape {self.cost_shape}, "
            f"for {point}; got {got}.{count_advice(cost.size, self.cost_shape)}"
        )

    def _with_constraints(self, task: Task, cost: Any) -> Reply:
        none = task.x[:0]
        inequality_parts, equality_parts, gave_booleans = [none], [none], False
        for constraint in self.constraints:
            given = constraint.fun(self._point(task.x, constraint.takes_names), *constraint.args)
            if given is None:
                raise TypeError("A constraint function returned None; return its values.")
            unequal, equal = constraint.standard_form(as_array(given).astype(np.float64).ravel())
            inequality_parts += unequal
            equality_parts += equal
            gave_booleans |= has_booleans(given)
        inequalities, equalities = np.concatenate(inequality_parts), np.concatenate(equality_parts)
        # The number of values may differ from point to point, so each is summed here.
        excess = np.zeros(2)
        if len(inequalities):
            excess[0] = inequality_excess(inequalities).sum()
        if len(equalities):
            excess[1] = equality_excess(equalities, self.equality_tolerance).sum()
        evaluation = Evaluation(cost, inequalities, equalities, excess)
        return Reply(task.row, task.position, evaluation, gave_booleans)


def _as_numbers(value: Any) -> np.ndarray:
    """Return what an objective gave as an array. Its dtype tells whether those were numbers."""
    if isinstance(value, Real | Decimal):
        return np.asarray(float(value))
    if isinstance(value, tuple | list) and value:  # each may be a tensor, or an array of one
        return np.concatenate([_as_numbers(each).ravel() for each in value])
    return as_array(value)


def count_advice(count: int, cost_shape: tuple[int, ...]) -> str:
    """Return a sentence to add to an error, if a point had the wrong `count` of values."""
    if not cost_shape:
        several = " For several objectives, use rcga.pareto, or directions= in AskTell."
        return several if count > 1 else ""
    if count == cost_shape[0]:
        return ""
    return (
        f" directions names {cost_shape[0]} objectives: give one value for each, in that order, "
        "or change directions."
    )
