"""The one loop behind `minimize` and `AskTell`: ask for points, and tell their evaluation."""

import numpy as np
import torch
from torch import Tensor

from torch_rcga._algorithms.interface import Stages
from torch_rcga._core.context import Context, first_context
from torch_rcga._core.evaluation import Evaluation
from torch_rcga._core.score import Score, Scored
from torch_rcga._core.settings import with_tensors
from torch_rcga._core.status import Status
from torch_rcga._core.tables import Table
from torch_rcga._engine.evaluation import failures, noise, precision
from torch_rcga._engine.evaluation.interface import Request
from torch_rcga._engine.evaluation.precision import CostPrecision
from torch_rcga._engine.evaluation.scoring import scored
from torch_rcga._engine.loop import batches
from torch_rcga._engine.loop.generation import Generation, State
from torch_rcga._engine.loop.history import History
from torch_rcga._engine.loop.saved_runs import Interim, SavedRuns
from torch_rcga._engine.loop.stopping import Rules, Stops
from torch_rcga._engine.loop.takeover import take_over
from torch_rcga._engine.setup.memory import lookahead
from torch_rcga._engine.setup.search import Search


class Loop:
    """Some runs of a search on one device. Its owner calls `ask` and `tell` in turn.

    Args:
        rows: The runs' positions in the search; empty on a rank that has none.
        table: Where they stand, from `SavedRuns.to_table`.
        keeps_stages: Whether a half-done generation can be made again from its stages' scores.
            It cannot if the objective draws from the context, as that shifts the later draws.

    Attributes:
        generation: The last finished one; 0 is the first population, and −1 is before it.
        state: The runs after that generation.
        can_stop: Whether single runs may stop before the others.
        busy: Whether there were points left to evaluate at the last `refresh_busy`.
    """

    def __init__(self, search: Search, rows: range, table: Table, keeps_stages: bool = True):
        saved = SavedRuns.from_table(table, search.device)
        self.search, self.rows, self._keeps_stages = search, rows, keeps_stages
        self.budget = search.budget.after(saved.takeover)
        self.context = first_context(
            search.runs,
            slice(rows.start, rows.stop),
            seed=search.seed,
            generations=self.budget.last_generation,
            bounds=search.bounds,
            integer=search.integer,
            categorical=search.categorical,
            like=torch.empty(0, dtype=search.dtype, device=search.device),
            lookahead=lookahead(search, len(rows)),
        )
        self.algorithm = with_tensors(search.algorithm, self.context.setting)

        self.generation = saved.generation
        self.state: State | None = None
        if saved.population is not None and saved.best is not None:
            self.state = State(saved.population, saved.memory or {}, saved.best)
        self.stops = saved.stops
        self._history = History(saved.history, self.budget.last_generation)
        self._precision, self._failures = saved.precision, saved.failures
        self._repeat_gap = saved.repeat_gap
        self._rules = Rules.of(search, rows, self.context, self.uses_float64)
        self._takeover, self._from_earlier_release = saved.takeover, saved.from_earlier_release

        # The generation under way, and what is needed to make it again.
        self._current: Generation | None = None
        self._finished_stages = saved.stages if rows else ()
        self._saved_partial = saved.partial if rows else None

        stopped_by_a_callback = self.stops is not None and not self.stops.active.all()
        self.can_stop = search.has_stopping_rule or stopped_by_a_callback
        self.busy = bool(rows) and not saved.finished(search.budget)

    @property
    def active(self) -> Tensor | None:
        """`(runs, 1)`, False for the runs that have stopped; None while none can."""
        return self.stops.active if self.can_stop and self.stops else None

    @property
    def uses_float64(self) -> Tensor | None:
        """`(runs, 1)`, the runs of a float32 search whose scores are float64; None if none are."""
        return None if self._precision is None else self._precision.uses_float64

    @property
    def before_ordinary_generation(self) -> bool:
        """Whether the algorithm has started, and no generation is half done."""
        return self.generation >= self.budget.first_generation and not self._half_done

    @property
    def made_all_whole_generations(self) -> bool:
        """Whether all that is left of the budget is its `remainder`, if any."""
        return self.generation >= self.budget.last_generation

    @property
    def _half_done(self) -> bool:
        return bool(self._current or self._finished_stages or self._saved_partial)

    @property
    def _has_one_exact_cost(self) -> bool:
        """Whether the checks for undeclared noise and for tied costs apply."""
        return self.search.objectives is None and not self.search.noisy

    def ask(self) -> Request:
        """Return the next stage, or the next batch of it; the same points until `tell`."""
        current = self._under_way()
        points, partial, columns = current.points, current.partial, self._next_columns(current)
        is_last_batch = columns.stop == points.shape[1]
        first_population = current.best is None
        last_chance = (
            first_population and is_last_batch and batches.all_failed(partial, columns.start)
        )
        if not (columns.start == 0 and is_last_batch):
            points, partial = points[:, columns], partial and partial.part(columns)
        spent = current.spent + columns.start
        # A batch_size cuts the stages up, and the budget's remainder ends among them.
        has_whole_stages = self.search.batch_size is None and not self.made_all_whole_generations
        return Request(
            points=points,
            context=current.context,
            active=current.active,
            evaluations_before=self.budget.spent_after(self.generation) + spent,
            first_population=first_population,
            last_chance=last_chance,
            opens_generation=spent == 0,
            partial=partial,
            later_stages=current.later_stages if has_whole_stages else (),
        )

    def tell(self, evaluation: Evaluation[Tensor]) -> None:
        """Take an evaluator's record of those points. If it was interrupted, keep it and raise."""
        current, interruption = self._under_way(), evaluation.interruption
        columns, n = self._next_columns(current), current.size
        if columns != slice(0, n):
            evaluation = batches.with_batch(current.partial, evaluation, columns, n, current.active)
        if evaluation.done is not None:
            current.partial = evaluation._replace(interruption=None)
        if interruption is not None:
            raise interruption
        if columns.stop == n:  # a stage in which the budget runs out is never ended
            self._end_stage(current, evaluation)
        if self.made_all_whole_generations and self.budget.remainder:
            self.refresh_busy()

    def _end_stage(self, current: Generation, evaluation: Evaluation[Tensor]) -> None:
        is_first = current.best is None
        scores, cost_precision = self._scored(current, evaluation)
        if self.state is None and self._has_one_exact_cost:
            stage, best = Scored(current.points, Score(scores.cost)), current.best
            self._repeat_gap = noise.largest_gap(self._repeat_gap, stage, best and best.elite)
        current.tell(scores)
        self._failures = failures.combined(self._failures, evaluation.failures, self.search.device)
        if is_first:
            self._precision = cost_precision
            self._rules = Rules.of(self.search, self.rows, self.context, self.uses_float64)

        if current.state is not None:
            self.finish(current.state, current.state.best.score.cost[None])
        elif self._keeps_stages:
            self._finished_stages += (scores,)

    def finish(self, state: State, costs: Tensor) -> None:
        """Take the state after n more generations, whose best costs were `(n, runs, 1)`."""
        self._history.write(self.generation + 1, costs)
        last = self.generation + costs.shape[0]
        stops = self.stops or Stops.first(state.best)
        if self.can_stop:
            stops = stops.after(last, state, self._rules)
        # In one statement, so that Ctrl-C cannot leave the loop between two generations' states.
        finished = last, state, stops, None, ()
        self.generation, self.state, self.stops, self._current, self._finished_stages = finished

    def stop_runs(self, runs: Tensor, reason: Status) -> None:
        """Stop the runs of the mask `(runs, 1)`."""
        assert self.stops is not None
        self.stops, self.can_stop = self.stops.halt(runs, reason, self.generation), True
        self.refresh_busy()

    def refresh_busy(self) -> None:
        """Bring `busy` up to date. If runs can stop, this waits for the device."""
        if self.busy and self.made_all_whole_generations:
            self.busy = self._remainder_is_due()
        active = self.active
        if active is not None and not active.is_meta:
            self.busy &= bool(active.any())

    def drop_generation(self) -> None:
        """Forget the generation under way, and free its memory."""
        self._current, self._finished_stages, self._saved_partial = None, (), None

    def saved(self, resumable: bool = True) -> SavedRuns:
        """Return the runs as they stand, with what they need to go on if `resumable`.

        A half-done generation that was loaded, and not yet asked for, is made again for this.
        """
        current = self._current or (self._under_way() if self._half_done else None)
        runs = SavedRuns(
            history=self._history.until(self.generation),
            best=None if self.state is None else self.state.best,
            stops=self.stops,
            precision=self._precision,
            failures=self._failures,
            far_ties=self._far_ties(),
            repeat_gap=self._repeat_gap_so_far(),
            interim=None if current is None else self._interim(current),
            takeover=self._takeover,
            from_earlier_release=self._from_earlier_release,
        )
        if not resumable:
            return runs
        return runs._replace(
            population=None if self.state is None else self.state.population,
            memory=None if self.state is None else self.state.memory,
            stages=self._finished_stages,
            partial=current.partial if current is not None and self._keeps_stages else None,
        )

    def _under_way(self) -> Generation:
        """Return the generation under way. It is made if there is none, or an operator raised."""
        if self._current is not None and self._current.waiting:
            return self._current
        context = self.context.at(self.generation + 1)
        best = None if self.state is None else self.state.best
        current = Generation(
            self._algorithm_steps(context), context, best, self.active, self.search.noisy
        )
        # Random numbers are counted, so the same points come again.
        for evaluation in self._finished_stages:
            current.tell(evaluation)
        self._current, current.partial, self._saved_partial = current, self._saved_partial, None
        return current

    def _algorithm_steps(self, context: Context) -> Stages:
        state, count = self.state, self.budget.first
        if state is not None and self.generation >= self.budget.first_generation:
            return self.algorithm.generation(state.population, state.memory, context)

        given = None if self._takeover is None else self._takeover.points
        if given is None and self.generation <= 0:  # before a takeover, x0 may not all be done
            given = self._x0()
        if state is None:
            return self.algorithm.start(count, given, context)
        return take_over(self.algorithm, state, count, given, self.search.noisy, context)

    def _x0(self) -> Tensor | None:
        x0 = self.search.x0
        if x0 is None:
            return None
        if self.search.space is not None:
            box = self.search.bounds[0]  # in float32 it lies a little inside the ends' genes
            x0 = self.search.space.genes(x0).clip(box[:, 0], box[:, 1])
        for_all_runs = np.broadcast_to(x0, (len(self.search.runs), *x0.shape[1:]))
        return self.context.low.new_tensor(for_all_runs[self.rows.start : self.rows.stop].copy())

    def _scored(
        self, current: Generation, evaluation: Evaluation[Tensor]
    ) -> tuple[Evaluation[Tensor], CostPrecision | None]:
        if current.best is None:
            return precision.score_first_population(evaluation, self.search)
        return scored(evaluation, self.search, self.uses_float64), self._precision

    def _next_columns(self, current: Generation) -> slice:
        """Return which points of the present stage are to be evaluated next."""
        end, batch_size = current.size, self.search.batch_size
        if self.made_all_whole_generations and self.budget.remainder:
            end = min(end, self.budget.remainder - current.spent)
        if batch_size is None:
            return slice(0, end)
        first = batches.done_columns(current.partial, current.active)
        return batches.next_batch(first, batch_size, end)

    def _remainder_is_due(self) -> bool:
        """Whether the generation after the last whole one has evaluations left to spend."""
        if not self.budget.remainder:
            return False
        if not self._half_done:  # it is not begun here, as a watcher may yet stop some runs
            return True
        current = self._under_way()
        spent = current.spent + batches.done_columns(current.partial, current.active)
        return spent < self.budget.remainder

    def _repeat_gap_so_far(self) -> Tensor | None:
        if self.busy or self._repeat_gap is None or self.state is None:
            return self._repeat_gap
        return noise.largest_gap(self._repeat_gap, self.state.population, self.state.best.elite)

    def _far_ties(self) -> Tensor | None:
        if self.busy or not self._has_one_exact_cost or self.state is None or self.stops is None:
            return None
        width = self.context.high - self.context.low
        tied = precision.ties_far_apart(self.state.population, self.state.best.elite, width)
        return tied & self.stops.active[:, 0]

    def _interim(self, current: Generation) -> Interim | None:
        """Return the result so far of the generation under way, if it has evaluated anything."""
        best, cost_precision, failed = current.best, self._precision, self._failures
        spent = torch.full_like(self.context.runs, current.spent)
        if current.active is not None:
            spent = spent * current.active[:, 0]

        partial = current.partial
        if partial is not None and partial.done is not None and partial.done.any():
            spent = spent + partial.done.sum(1).to(spent.device)
            scores, cost_precision = self._scored(current, partial)
            failed = failures.combined(failed, partial.failures, spent.device)
            if best is None or not self.search.noisy:  # under noise only a whole stage decides
                best = current.best_after(scores)
        elif not current.spent:
            return None
        assert best is not None
        return Interim(best, spent, cost_precision, failed)
