"""One call of a scalar objective and its constraints, here or in a worker process.

Worker processes load this file, so it does not import torch.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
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
from torch_rcga._engine.evaluation.tasks import Call, Failure, Reply
from torch_rcga._space.space import Space


class Point(NamedTuple):
    """The `Task` of evaluating one point."""

    row: int  # of its run
    position: int  # among its run's points in the `Request`
    x: np.ndarray  # (vars,), in the user's units
    deadline: float  # by the wall clock, which other machines share
    seed: int | None = None  # for the objective, under `pass_seed`
    is_first: bool = False  # of its run, which has no result without it; so it ignores the deadline


@dataclass(frozen=True)
class PointCall(Call):
    """Evaluates a `Point`.

    Attributes:
        space: The named variables, if the user's functions take a dict of them.
        cost_shape: `()`, or `(m,)` for several objectives.
    """

    objective: Callable[..., Any]
    args: tuple[Any, ...]
    constraints: tuple[Constraint, ...]
    equality_tolerance: float
    space: Space | None = None
    cost_shape: tuple[int, ...] = ()

    @property
    def roots(self) -> tuple[Any, ...]:
        return self.objective, self.args, [(each.fun, each.args) for each in self.constraints]

    def evaluate(self, task: Point) -> Reply:
        if time.time() >= task.deadline and not task.is_first:
            return Reply(task.row, task.position, None)
        try:
            cost = self._cost(task)
            reply = Reply(task.row, task.position, Evaluation(cost))
            if self.constraints:
                reply = self._with_constraints(task, cost)
        except Exception as error:
            reply = Reply(task.row, task.position, Failure(error))
        except SystemExit as exit:
            reply = Reply(task.row, task.position, Failure(exits.as_error(exit)))
        return reply

    def _point(self, x: np.ndarray, takes_names: bool = True) -> Any:
        """Return a copy of `x` for one call, in the form that the function takes."""
        if self.space is not None and takes_names:
            return self.space.params(x)
        return x.copy()

    def _cost(self, task: Point) -> Any:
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

    def _with_constraints(self, task: Point, cost: Any) -> Reply:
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
