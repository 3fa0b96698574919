"""A group of runs on one device, from its first population to its results."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_rcga._analysis.status import Status
from torch_rcga._core.allocator import keep_small_blocks
from torch_rcga._core.batch import Batch
from torch_rcga._core.context import Context
from torch_rcga._core.score import Score, Scored
from torch_rcga._engine.callback import Snapshot, runs_to_stop
from torch_rcga._engine.generation import Generation, State, first_stages, next_generation
from torch_rcga._engine.stopping import Stops
from torch_rcga._engine.tables import Table
from torch_rcga._engine.task import Task

# Drawing ahead spreads each operation's fixed cost, as long as the numbers stay in the cache.
_NUMBERS_AHEAD = 160000
_MOST_GENERATIONS_AHEAD = 32


class Position(NamedTuple):
    """The search between two generations. It is replaced whole, so Ctrl-C cannot tear it."""

    generation: int
    state: State
    stops: Stops


class Search:
    """The runs `rows` of a task."""

    def __init__(self, task: Task, rows: slice, callback: Callable[[Snapshot], Any] | None):
        self.task, self._rows, self._callback = task, rows, callback
        keep_small_blocks()
        count = len(task.runs.numbers[rows])
        draws = count * task.ga.pop_size * (task.ga._genes(task.size) or task.size)
        self.batch = Batch(
            task.runs,
            rows,
            seed=task.seed,
            generations=task.generations,
            bounds=task.bounds,
            integer=task.integer,
            device=task.device,
            dtype=task.dtype,
            lookahead=max(1, min(_MOST_GENERATIONS_AHEAD, _NUMBERS_AHEAD // draws)),
        )
        self.ga = task.ga._bound(self.batch.setting)
        self.position: Position | None = None
        self.under_way: Generation | None = None
        self.dismissed = False  # the callback has asked the whole search to stop
        self._sign = -1 if task.maximize else 1
        self._target = None
        if task.target is not None:
            self._target = self._sign * self.batch.setting(task.target, "target")[..., 0]
        self.can_stop = task.can_stop or callback is not None
        self._history = self.batch.low.new_empty(min(task.generations + 1, 1024), count, 1)

    @property
    def generation(self) -> int:
        """The last finished generation; 0 is the first population, and −1 is before it."""
        return -1 if self.position is None else self.position.generation

    @property
    def active(self) -> Tensor | None:
        return self.position.stops.active if self.can_stop and self.position else None

    def any_active(self) -> bool:
        """Read from the device whether a run is still going, if runs can stop at all."""
        active = self.active
        return active is None or active.is_meta or bool(active.any())

    def begin(self) -> Generation:
        task, context = self.task, Context(self.batch, self.generation + 1)
        if self.position is not None:
            state = self.position.state
            self.under_way = next_generation(self.ga, state, context, task.noisy, self.active)
            return self.under_way
        x0 = None
        if task.x0 is not None:
            for_all = np.broadcast_to(task.x0, (len(task.runs), *task.x0.shape[1:]))
            x0 = self.batch.tensor(for_all[self._rows])
        stages = first_stages(self.ga, x0, task.spread, context)
        self.under_way = Generation(stages, None, context, task.noisy, None)
        return self.under_way

    def commit(self, state: State, costs: Tensor | None = None) -> None:
        """Make `state` the end of the next generation, or of n with best `costs` `(n, runs, 1)`."""
        first, best = self.generation + 1, state.best.score
        number = first if costs is None else self.generation + len(costs)
        if number >= len(self._history):
            room = min(2 * number, self.task.generations + 1) - len(self._history)
            self._history = torch.cat([self._history, best.cost.new_empty(room, *best.cost.shape)])
        self._history[first : number + 1] = best.cost if costs is None else costs
        stops = Stops.first(best) if self.position is None else self.position.stops
        if self.can_stop:
            stops = stops.after(number, best, self._target, self.task.patience)
        position = Position(number, state, stops)
        if self._callback is not None:
            answer = runs_to_stop(self._callback(self._snapshot(position)), self.batch.runs)
            if isinstance(answer, Tensor):
                position = position._replace(stops=stops.halt(answer, Status.CALLBACK))
            self.dismissed = answer is True
        self.position, self.under_way = position, None

    def _generations(self, position: Position) -> Tensor:
        """Return how many generations `(runs,)` each run has made."""
        stops = position.stops
        return stops.generations.masked_fill(stops.active, position.generation)[:, 0]

    def _evaluations(self, position: Position) -> Tensor:
        return self.ga.pop_size + self._generations(position) * self.task.generation_cost

    def _best_columns(self, best: Scored) -> Table:
        cost, violation = best.score.cost[:, 0], best.score.violation
        violation = torch.zeros_like(cost) if violation is None else violation[:, 0]
        return {
            "run_x": best.x[:, 0].clone(),
            "run_fun": self._sign * cost,
            "violation": violation.where(cost.isfinite(), torch.inf),
        }

    def _snapshot(self, position: Position) -> Snapshot:
        population, best = position.state.population, self._best_columns(position.state.best)
        return Snapshot(
            generation=position.generation,
            runs=self.batch.runs.clone(),
            population=population.x.clone(),
            population_fun=self._sign * population.score.cost,
            run_x=best["run_x"],
            run_fun=best["run_fun"],
            feasible=best["violation"] == 0,
            evaluations=self._evaluations(position),
            active=position.stops.active[:, 0],
        )

    def results(self, reason: Status, partial: tuple[Score, Tensor] | None = None) -> Table | None:
        """Return the best so far, a half-done generation included, or None if there is none.

        Args:
            reason: The status of the runs that have not stopped by themselves.
            partial: The scores and the count `(runs,)` of a stage that broke off.
        """
        position, under_way = self.position, self.under_way
        best = None if position is None else position.state.best
        extra = torch.zeros_like(self.batch.runs)
        half_done = under_way is not None and (under_way.evaluations > 0 or partial is not None)
        if under_way is not None and half_done:
            best, extra = under_way.best, extra + under_way.evaluations
            if under_way.active is not None:
                extra = extra * under_way.active[:, 0]
            if partial is not None:
                extra = extra + partial[1]
                if best is None or not self.task.noisy:  # else the elite has no fresh score
                    best = under_way.best_with(partial[0])
        if best is None:
            return None
        table = self._best_columns(best) | {"runs": self.batch.runs.clone()}
        history = self._sign * self._history[: self.generation + 1, :, 0].T
        if position is None:
            status, evaluations = torch.full_like(extra, reason.value), extra
        else:
            stops = position.stops
            status = stops.reason.masked_fill(stops.active, reason.value)[:, 0]
            evaluations = self._evaluations(position) + extra
            if not half_done and not history.is_meta and self.can_stop:
                history = history[:, : int(self._generations(position).max()) + 1]
        if half_done:
            history = torch.cat([history, table["run_fun"][:, None]], dim=1)
        return table | {
            "history": history.contiguous(),
            "evaluations": evaluations,
            "status": status,
        }

    def saved(self) -> Table:
        """Return all that a resumed search needs, as tensors that start with the runs."""
        assert self.position is not None
        generation, (population, best, memory), stops = self.position
        table = {"population": population.x, "best": best.x, "reason": stops.reason}
        table |= {"generations": stops.generations, "record_at": stops.record_at}
        table["history"] = self._history[: generation + 1, :, 0].T
        scores = {"population": population.score, "best": best.score, "record": stops.record}
        for name, (cost, violation) in scores.items():
            table[f"{name}_cost"] = cost
            if violation is not None:
                table[f"{name}_violation"] = violation
        return table | {f"memory_{name}": value for name, value in memory.items()}

    def restore(self, saved: Table) -> None:
        table = {name: value.to(self.task.device, copy=True) for name, value in saved.items()}

        def score(name: str) -> Score:
            return Score(table[f"{name}_cost"], table.get(f"{name}_violation"))

        memory = {k.removeprefix("memory_"): v for k, v in table.items() if k.startswith("memory_")}
        population, best = (Scored(table[name], score(name)) for name in ("population", "best"))
        stops = Stops(table["reason"], table["generations"], score("record"), table["record_at"])
        self._history = table["history"].T[..., None].contiguous()
        self.position = Position(len(self._history) - 1, State(population, best, memory), stops)
        # A callback of an earlier call may have stopped runs.
        self.can_stop = self.can_stop or bool((saved["reason"] != Status.RUNNING.value).any())
