"""Calling the user's objective and constraints, and checking what they return."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_rcga._core.checks import host_array
from torch_rcga._core.context import Context
from torch_rcga._core.score import Score
from torch_rcga._engine.task import Task, check_callable

_copy_on_write = getattr(torch, "_lazy_clone", torch.clone)  # private, so it may go one day

_SCALAR_ADVICE = (
    "The objective takes (runs, n, vars) and returns (runs, n), as x.sum(-1) does; "
    "if it takes one vector and returns one number, pass vectorized=False."
)


def _own_copy(points: Tensor) -> Tensor:
    """Return a copy for the user's code. On the CPU it is made only if that code writes to it."""
    if points.is_cpu and not torch.compiler.is_compiling():
        return _copy_on_write(points)
    return points.clone()


def _tensor(name: str, value: Any, points: Tensor, advice: str) -> Tensor:
    if not isinstance(value, Tensor):
        try:
            value = torch.from_numpy(np.asarray(value).copy())
        except (TypeError, ValueError, RuntimeError):
            raise TypeError(
                f"{name} must be a tensor or an array of numbers, got {type(value).__name__}. "
                + advice
            ) from None
    if value.is_complex():
        raise TypeError(f"{name} must be real, got {value.dtype}; take abs() or .real.")
    if value.requires_grad:
        value = value.detach()
    same = value.dtype == points.dtype and value.device == points.device
    return value if same else value.to(points.dtype).to(points.device)


def _per_constraint(name: str, value: Any, points: Tensor) -> Tensor:
    advice = "Stack them with torch.stack([...], dim=-1), or pass vectorized=False."
    values, (runs, n) = _tensor(name, value, points, advice), points.shape[:2]
    if values.shape[:2] != (runs, n) or values.ndim > 3:
        raise ValueError(
            f"{name} have shape {tuple(values.shape)}; expected ({runs}, {n}, m) for points of "
            f"shape {tuple(points.shape)}. {advice}"
        )
    return values if values.ndim == 3 else values[..., None]


class Scorer:
    """Turns the user's values for points `(runs, n, vars)` into a `Score`."""

    def __init__(self, task: Task, advice: str):
        self._maximize, self.tolerance = task.maximize, task.equality_tolerance
        self._advice = advice

    def __call__(self, points: Tensor, costs: Any, constraints: Any, equalities: Any) -> Score:
        cost = _tensor("The costs", costs, points, self._advice)
        if cost.shape != points.shape[:2]:
            raise ValueError(
                f"The costs have shape {tuple(cost.shape)}; expected {tuple(points.shape[:2])} "
                f"for points of shape {tuple(points.shape)}. {self._advice}"
            )
        excesses = []
        if constraints is not None:
            excesses.append(_per_constraint("The constraints", constraints, points))
        if equalities is not None:
            values = _per_constraint("The equalities", equalities, points)
            excesses.append(values.abs() - self.tolerance)
        violation = torch.cat(excesses, dim=2).clamp(min=0).sum(2) if excesses else None
        return Score.of(-cost if self._maximize else cost, violation)


class Evaluator:
    """Scores points with functions that take the whole batch. Each gets a copy of its own."""

    def __init__(
        self,
        task: Task,
        objective: Callable[..., Any],
        constraints: Callable[..., Any] | None,
        equalities: Callable[..., Any] | None,
    ):
        check_callable("constraints", constraints, "one function whose values are ≤ 0 if feasible")
        check_callable("equalities", equalities, "one function whose values are 0 if feasible")
        self.objective, self._limits = objective, (constraints, equalities)
        self.constrained = constraints is not None or equalities is not None
        self._wants_context = hasattr(objective, "with_context")
        self._scorer = Scorer(task, _SCALAR_ADVICE)

    def __call__(self, points: Tensor, context: Context, active: Tensor | None) -> Score:
        if self._wants_context:
            costs = self.objective.with_context(_own_copy(points), context)  # type: ignore[attr-defined]
        else:
            costs = self.objective(_own_copy(points))
        limits = [None if limit is None else limit(_own_copy(points)) for limit in self._limits]
        return self._scorer(points, costs, *limits)

    def unfinished(self) -> tuple[Score, Tensor] | None:
        """Return the scores, and the count `(runs,)`, of what a call did before it broke off."""
        return None


class ScalarEvaluator(Evaluator):
    """Scores points one NumPy vector at a time, and skips the runs that have stopped."""

    _partial: tuple[Tensor, np.ndarray, np.ndarray] | None = None

    def __call__(self, points: Tensor, context: Context, active: Tensor | None) -> Score:
        vectors = points.cpu().numpy().astype(np.float64)
        runs, n = points.shape[:2]
        # For each point: the cost, the constraints' excess and the equalities' excess.
        values, counts = np.full((runs, n, 3), math.nan), np.zeros(runs, dtype=np.int64)
        self._partial = points, values, counts
        for run in range(runs) if active is None else np.flatnonzero(active.cpu().numpy()):
            for i, vector in enumerate(vectors[run]):
                values[run, i] = self._cost(vector), *self._excesses(vector)
                counts[run] += 1
        self._partial = None
        return self._score(points, values)

    def unfinished(self) -> tuple[Score, Tensor] | None:
        if self._partial is None:
            return None
        points, values, counts = self._partial
        return self._score(points, values), torch.tensor(counts, device=points.device)

    def _score(self, points: Tensor, values: np.ndarray) -> Score:
        return self._scorer(
            points, values[..., 0], values[..., 1:] if self.constrained else None, None
        )

    def _cost(self, vector: np.ndarray) -> float:
        value = self.objective(vector.copy())
        cost = np.asarray(value.detach().cpu() if isinstance(value, Tensor) else value)
        if cost.size != 1 or cost.dtype.kind not in "biuf":
            got = f"shape {cost.shape}" if cost.size != 1 else repr(value)
            raise ValueError(
                f"With vectorized=False the objective must return one number, shape (), for a "
                f"vector of shape {vector.shape}; got {got}."
            )
        return cost.item()

    def _excesses(self, vector: np.ndarray) -> list[float]:
        excesses = [0.0, 0.0]
        for kind, limit in enumerate(self._limits):
            if limit is not None:
                if (value := limit(vector.copy())) is None:
                    raise TypeError("A constraint function returned None; return its values.")
                values = host_array("A constraint function's values", value)
                excess = abs(values) - self._scorer.tolerance if kind else values
                excesses[kind] = excess.clip(min=0).sum()
        return excesses
