"""The checked arguments of a search."""

import math
import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from torch_rcga._algorithms import scheme_of
from torch_rcga._algorithms.ga import GA, resolve
from torch_rcga._core.bounds import NUMPY_DTYPES, parse_bounds, parse_integrality, whole_bounds
from torch_rcga._core.checks import flag, host_array, real_number, whole_number
from torch_rcga._core.runs import Runs
from torch_rcga._core.settings import checked_per_run
from torch_rcga._engine.devices import choose_device

_DEFAULT_GENERATIONS = 500


@dataclass(frozen=True)
class Task:
    """All that decides a search's result, but for the objective."""

    ga: GA
    runs: Runs
    seed: int
    bounds: np.ndarray  # (1 or runs, vars, 2)
    integer: np.ndarray | None  # (vars,)
    x0: np.ndarray | None  # (1 or runs, points, vars)
    spread: float | None  # of the first population around x0, as a share of the box
    generations: int
    budget: str  # the argument that set `generations`
    generation_cost: int  # evaluations in each generation
    target: float | tuple[float, ...] | None
    patience: int | None
    equality_tolerance: float
    maximize: bool
    noisy: bool
    device: torch.device
    dtype: torch.dtype

    @property
    def size(self) -> int:
        return self.bounds.shape[1]

    @property
    def can_stop(self) -> bool:
        """Whether a rule may stop a run before its budget ends."""
        return self.target is not None or self.patience is not None


def make_task(
    problem: Any,
    bounds: Any,
    *,
    algorithm: GA | str,
    runs: Any,
    generations: int | None,
    max_evaluations: int | None,
    seed: int | None,
    device: str | torch.device | None,
    dtype: torch.dtype | None,
    x0: Any,
    integrality: Any,
    target: Any,
    patience: int | None,
    equality_tolerance: float,
    maximize: bool,
    noisy: bool | None,
) -> Task:
    """Check the arguments, taking those left out from the attributes of `problem`."""
    hints = getattr(problem, "hints", None)
    hints = hints if isinstance(hints, Mapping) else {}
    if dtype is None:
        dtype = _attribute(problem, "dtype", torch.dtype) or torch.get_default_dtype()
    if dtype not in NUMPY_DTYPES:
        raise ValueError(f"dtype must be torch.float32 or torch.float64, got {dtype!r}.")
    if device is None:
        device = _attribute(problem, "device", torch.device)
    if noisy is None:
        noisy = _attribute(problem, "noisy", bool) or False
    if bounds is None and (bounds := getattr(problem, "bounds", None)) is None:
        raise ValueError(
            "bounds are missing: pass a (low, high) pair for each variable, as in "
            "bounds=[(-5, 5)] * 30."
        )

    numbers = Runs.parse(runs)
    box = parse_bounds(bounds, numbers, dtype)
    integer = parse_integrality(integrality, box.shape[1])
    if integer is not None:
        box = whole_bounds(box, integer)
    ga = resolve(algorithm, box.shape[1], hints)
    stages = scheme_of(ga).stage_sizes(ga, flag("noisy", noisy))
    generation_cost = sum(stages) + noisy * len(stages)  # each noisy stage scores the elite again
    if generations is None and max_evaluations is None:
        generations = hints.get("generations", _DEFAULT_GENERATIONS)
    generations, budget = _budget(generations, max_evaluations, ga.pop_size, generation_cost)
    if x0 is None:
        x0 = hints.get("x0")
    if target is not None:
        target = checked_per_run("target", target, "(-inf, inf)")

    return Task(
        ga=ga,
        runs=numbers,
        seed=secrets.randbits(32) if seed is None else whole_number("seed", seed, 0, 2**64 - 1),
        bounds=box,
        integer=integer,
        x0=None if x0 is None else _starts(x0, numbers, box, integer, ga.pop_size, dtype),
        spread=None if x0 is None else hints.get("spread"),
        generations=generations,
        budget=budget,
        generation_cost=generation_cost,
        target=target,
        patience=None if patience is None else whole_number("patience", patience, 1),
        equality_tolerance=real_number("equality_tolerance", equality_tolerance, "[0, inf)"),
        maximize=flag("maximize", maximize),
        noisy=bool(noisy),
        device=choose_device(device, dtype),
        dtype=dtype,
    )


def check_callable(name: str, value: Callable[..., Any] | None, form: str) -> None:
    if value is not None and not callable(value):
        raise TypeError(f"{name} must be {form}, got {value!r}.")


def check_callback(callback: Callable[..., Any] | None) -> None:
    check_callable("callback", callback, "a function that takes a Snapshot")


def time_limit(max_seconds: float | None) -> float:
    return math.inf if max_seconds is None else real_number("max_seconds", max_seconds, "(0, inf]")


def _attribute(problem: Any, name: str, kind: type) -> Any:
    value = getattr(problem, name, None)
    return value if isinstance(value, kind) else None


def _budget(
    generations: int | None, max_evaluations: int | None, pop_size: int, generation_cost: int
) -> tuple[int, str]:
    limits = []
    if generations is not None:
        limits.append((whole_number("generations", generations, 0, 2**62), "generations"))
    if max_evaluations is not None:
        evaluations = whole_number("max_evaluations", max_evaluations, 1, 2**62)
        if evaluations < pop_size:
            raise ValueError(
                f"max_evaluations={evaluations} cannot pay for the first population of "
                f"{pop_size}; raise it, or pass algorithm=rcga.GA(pop_size=...) with fewer."
            )
        limits.append(((evaluations - pop_size) // generation_cost, "max_evaluations"))
    return min(limits)


def _starts(
    x0: Any,
    runs: Runs,
    box: np.ndarray,
    integer: np.ndarray | None,
    pop_size: int,
    dtype: torch.dtype,
) -> np.ndarray:
    points, size = host_array("x0", x0), box.shape[1]
    if not 1 <= points.ndim <= 3 or points.shape[-1] != size or points.size == 0:
        raise ValueError(
            f"x0 must have shape ({size},), (points, {size}) or (runs, points, {size}), "
            f"got {points.shape}."
        )
    points = runs.rows("x0", points) if points.ndim == 3 else points.reshape(1, -1, size)
    if points.shape[1] > pop_size:
        raise ValueError(
            f"x0 has {points.shape[1]} points, more than pop_size={pop_size}; give fewer, "
            "or pass a larger rcga.GA(pop_size=...)."
        )
    points, low, high = np.broadcast_arrays(points, box[:, None, :, 0], box[:, None, :, 1])
    inside = points.clip(low, high)
    # The bounds were rounded inwards, and a point on the bounds as given is still welcome.
    rounding = np.spacing(abs(inside).astype(NUMPY_DTYPES[dtype])) if dtype != torch.float64 else 0
    faults = [(~(abs(points - inside) <= rounding), "outside its bounds")]
    if integer is not None:
        faults.append((integer & (points != points.round()), "not a whole number in"))
    for wrong, reason in faults:
        if wrong.any():
            at = tuple(np.argwhere(wrong)[0])
            raise ValueError(
                f"x0 has {points[at]:g} for variable {at[2]} of point {at[1]}, which is {reason} "
                f"({low[at]:g}, {high[at]:g}); move the point or change the bounds."
            )
    return inside
