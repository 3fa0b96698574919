"""The watcher that calls the user's `callback`: what that sees, and what it may answer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_rcga._core.score import best_run
from torch_rcga._core.status import Status
from torch_rcga._engine.setup.search import Search
from torch_rcga._engine.watchers.interface import Decision, View


@dataclass(frozen=True)
class Snapshot:
    """A copy of the search after a generation, with values as the objective gave them.

    With m objectives, `population_fun` is `(runs, pop, m)`. `run_x` `(runs, pop, vars)` and
    `run_fun` `(runs, pop, m)` then hold each run's front so far, and NaN in their other rows.
    `params` is None.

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
        params: With named variables, the best point of these runs as a dict; otherwise None.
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
    params: dict[str, Any] | None = None


class Callback:
    """Calls `function`, if there is one, after every generation."""

    def __init__(self, function: Callable[[Snapshot], Any] | None, search: Search):
        if function is not None and not callable(function):
            raise TypeError(f"callback must be a function that takes a Snapshot, got {function!r}.")
        self.function, self._search = function, search

    def __call__(self, view: View) -> Decision:
        if self.function is None:
            return Decision()
        answer = self.function(self._snapshot(view)) if view.new_generations else None
        stop = _read_answer(answer, view.run_numbers)
        if isinstance(stop, Tensor):
            return Decision(stop_runs=stop, interval=1)
        return Decision(ending=Status.CALLBACK if stop else None, interval=1)

    def _snapshot(self, view: View) -> Snapshot:
        assert view.state is not None
        assert view.stops is not None
        search = self._search
        population, best = view.state.population, view.state.best.answer(search)
        params = None
        if search.space is not None and search.objectives is None:
            row = best_run(search.sign * best.fun, best.violation)
            params = search.space.params(best.x[row].cpu().numpy())
        generations_made = view.stops.generations_made(view.generation)
        return Snapshot(
            generation=view.generation,
            runs=view.run_numbers.clone(),
            population=search.in_user_units(population.x).clone(),
            population_fun=search.signed(population.score.cost).clone(),
            run_x=best.x,
            run_fun=best.fun,
            feasible=best.violation == 0,
            evaluations=view.budget.evaluations(generations_made)[:, 0],
            active=view.stops.active[:, 0],
            params=params,
        )


def _read_answer(answer: Any, runs: Tensor) -> bool | Tensor:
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
