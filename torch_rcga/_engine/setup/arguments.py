"""Checking the arguments of `minimize` and `AskTell`, and filling in those that were left out."""

import math
import secrets
from collections.abc import Mapping
from typing import Any, cast

import torch

from torch_rcga._algorithms import traits_of
from torch_rcga._algorithms.ga import GA
from torch_rcga._algorithms.interface import Hints
from torch_rcga._core.checks import flag, real_number, warn, whole_number
from torch_rcga._core.floats import NUMPY_DTYPES, has_float64
from torch_rcga._core.objectives import Objectives
from torch_rcga._core.runs import Runs
from torch_rcga._core.settings import checked_per_run
from torch_rcga._engine.setup.budget import check_budget
from torch_rcga._engine.setup.devices import choose_device
from torch_rcga._engine.setup.dtype import Precision, Recipient
from torch_rcga._engine.setup.search import Search
from torch_rcga._engine.setup.variables import named_variables, plain_variables

_LARGEST_COUNT = 2**62
_LARGEST_SEED = 2**64 - 1
_DRAWN_SEED_BITS = 32  # short enough to copy by hand

DEFAULT_FRONT_SIZE = 100
_LARGEST_FRONT_SIZE = 2_000  # a generation's time and memory grow with its square


def parse(
    problem: Any,
    bounds: Any,
    *,
    maximize: bool,
    algorithm: GA | str,
    runs: Any,
    generations: int | None,
    max_evaluations: int | None,
    seed: int | None,
    batch_size: int | None,
    noisy: bool | None,
    x0: Any,
    equality_tolerance: float,
    integrality: Any,
    target: Any,
    patience: int | None,
    max_seconds: float | None,
    device: str | torch.device | None,
    dtype: torch.dtype | None,
    recipient: Recipient,
    checkpoint_header: Mapping[str, Any],
    max_memory: float | None = None,
    pass_seed: bool = False,
    objectives: Objectives | None = None,
    size: int = 1,
) -> Search:
    """Check the arguments, taking those left out from `problem` and from a checkpoint.

    Args:
        recipient: Who gets the points.
        checkpoint_header: Empty if there is no checkpoint to resume.
        objectives, size: Given if there are several objectives.
    """
    front_size = _front_size(size)
    traits = traits_of(algorithm, 1 if objectives is None else objectives.count)
    saved_settings = checkpoint_header.get("settings", {})
    hints = _hints(problem)
    if bounds is not None:
        hints.pop("soft_bounds", None)  # the user chose these
    else:
        bounds = _own_bounds(problem)
    if isinstance(bounds, Mapping):
        hints.pop("soft_bounds", None)  # a named variable has no values beyond its range

    given_dtype = _attribute(problem, "dtype", torch.dtype) if dtype is None else dtype
    dtype = torch.get_default_dtype() if given_dtype is None else given_dtype
    if dtype not in NUMPY_DTYPES:
        raise ValueError(f"dtype must be torch.float32 or torch.float64, got {dtype!r}.")
    chosen_device = choose_device(wanted_device(problem, device), dtype)
    may_use_float64 = given_dtype is None and has_float64(chosen_device)

    run_numbers = Runs.parse(runs)
    may_switch = may_use_float64 and saved_settings.get("dtype") != str(torch.float32)
    precision = Precision(dtype, may_switch, recipient, traits)
    if isinstance(bounds, Mapping):
        variables = named_variables(bounds, integrality, x0, hints, run_numbers, precision)
    else:
        variables = plain_variables(bounds, integrality, x0, hints, run_numbers, precision)

    if noisy is None:
        noisy = pass_seed or _attribute(problem, "noisy", bool) or False
    if flag("pass_seed", pass_seed) and not noisy:
        raise ValueError("With pass_seed=True the costs are noisy; leave noisy=False out.")
    if objectives is not None:
        _refuse_arguments_for_one_objective(maximize, target, noisy)
    if batch_size is not None and not traits.fills_batches:
        raise ValueError(
            'batch_size needs algorithm="auto". The calls of a genetic algorithm follow from its '
            "rcga.GA(pop_size=...)."
        )
    if seed is None:
        seed = saved_settings.get("seed", secrets.randbits(_DRAWN_SEED_BITS))

    search = Search(
        algorithm_choice=algorithm,
        problem_name=_attribute(problem, "name", str),
        hints=hints,
        runs=run_numbers,
        seed=whole_number("seed", seed, 0, _LARGEST_SEED),
        space=variables.space,
        bounds=variables.bounds,
        integer=variables.integer,
        x0=variables.x0,
        generations=_optional_count("generations", generations, least=0),
        max_evaluations=_optional_count("max_evaluations", max_evaluations, least=1),
        max_seconds=_optional_limit("max_seconds", max_seconds),
        max_memory=_optional_limit("max_memory", max_memory),
        target=None if target is None else checked_per_run("target", target, "(-inf, inf)"),
        patience=_optional_count("patience", patience, least=1),
        equality_tolerance=real_number("equality_tolerance", equality_tolerance, "[0, inf)"),
        maximize=flag("maximize", maximize),
        noisy=flag("noisy", noisy),
        device=chosen_device,
        dtype=variables.dtype,
        may_use_float64=may_use_float64,
        batch_size=_optional_count("batch_size", batch_size, least=1),
        pass_seed=bool(pass_seed),
        objectives=objectives,
        front_size=front_size,
        planned=checkpoint_header.get("planned", {}),
    )
    check_budget(search.budget, search.x0_count, traits, search.noisy)
    return search


def wanted_device(problem: Any, device: str | torch.device | None) -> str | torch.device:
    """Return the device that the user asked for, or else the problem's, or else torch's default."""
    if device is not None:
        return device
    return _attribute(problem, "device", torch.device) or torch.get_default_device()


def _front_size(size: Any) -> int:
    count = whole_number("size", size, 1)
    if count > _LARGEST_FRONT_SIZE:
        raise ValueError(
            f"size can be at most {_LARGEST_FRONT_SIZE}, as every pair of points is compared; got "
            f"{count}. For more points, make several runs, and read each one's front[run]."
        )
    return count


def _refuse_arguments_for_one_objective(maximize: Any, target: Any, noisy: Any) -> None:
    if maximize:
        raise ValueError("directions says which objectives to maximise; leave maximize out.")
    if target is not None:
        raise ValueError(
            "target is for one objective, as a front has no single value. Stop with patience or a "
            "callback, or state a value that you need as a constraint."
        )
    if noisy:
        raise ValueError(
            "Several objectives cannot be noisy (noisy, pass_seed): the front would be made of "
            "lucky values. Give the objective's random numbers one fixed seed, or have it return "
            "the mean of many evaluations."
        )


def _attribute(problem: Any, name: str, kind: type) -> Any:
    """Return a problem's attribute if it is of that kind, and otherwise None."""
    value = getattr(problem, name, None)
    return value if isinstance(value, kind) else None


def _own_bounds(problem: Any) -> Any:
    bounds = getattr(problem, "bounds", None)
    if bounds is None:
        raise ValueError(
            "bounds are missing: pass a (low, high) pair for each variable, as in "
            "bounds=[(-5, 5)] * 30."
        )
    return bounds


def _hints(problem: Any) -> Hints:
    given = _attribute(problem, "hints", Mapping) or {}
    known = Hints.__annotations__
    if unknown := [name for name in given if name not in known]:
        warn(f"The problem's hints {unknown} do nothing; the known ones are {', '.join(known)}.")
    return cast(Hints, {name: given[name] for name in known if name in given})


def _optional_count(name: str, value: Any, least: int) -> int | None:
    return None if value is None else whole_number(name, value, least, _LARGEST_COUNT)


def _optional_limit(name: str, value: Any) -> float:
    return math.inf if value is None else real_number(name, value, "(0, inf]")
