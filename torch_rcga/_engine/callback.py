"""What a `callback` sees, and what it may answer."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True)
class Snapshot:
    """A copy of the search after a generation, with values as the objective gave them.

    Attributes:
        generation: 0 after the first population.
        runs: `(runs,)` run numbers.
        population: `(runs, pop, vars)`.
        population_fun: `(runs, pop)`.
        run_x: `(runs, vars)`, each run's best point so far.
        run_fun: `(runs,)`.
        feasible: `(runs,)`.
        evaluations: `(runs,)`.
        active: `(runs,)`, False for the runs that have stopped.
    """

    generation: int
    runs: Tensor
    population: Tensor
    population_fun: Tensor
    run_x: Tensor
    run_fun: Tensor
    feasible: Tensor
    evaluations: Tensor
    active: Tensor


def runs_to_stop(answer: Any, runs: Tensor) -> bool | Tensor:
    """Read a callback's answer: True or False for the whole search, or a mask `(runs, 1)`."""
    if answer is None:
        return False
    if isinstance(answer, bool | np.bool_ | list | np.ndarray | Tensor):
        mask = torch.as_tensor(answer)
        if mask.dtype == torch.bool and mask.ndim == 0:
            return bool(mask)
        if mask.dtype == torch.bool and mask.shape == runs.shape:
            return mask.to(runs.device)[:, None]
    raise ValueError(
        f"callback must return None or False to go on, True to stop, or a boolean mask of shape "
        f"({len(runs)},) to stop some runs; got {answer!r}."
    )
