"""Several local searches in each run, and when each of them restarts.

They cost hardly more time than one. The other files of this folder see all the searches of all the
runs as the rows of one batch, run after run.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid.box import box_of
from torch_rcga._algorithms.auto.hybrid.local import finite_differences
from torch_rcga._algorithms.auto.hybrid.local.quasi_newton import (
    DifferenceValues,
    QuasiNewtonIteration,
)
from torch_rcga._algorithms.auto.hybrid.local.sqp import SqpIteration
from torch_rcga._algorithms.auto.hybrid.local.state import (
    LocalSearch,
    blank,
    block_of,
    first_directions,
)
from torch_rcga._algorithms.auto.hybrid.resolution import Resolution, assumed_after
from torch_rcga._algorithms.auto.hybrid.sizes import Sizes
from torch_rcga._algorithms.auto.hybrid.starts import Start
from torch_rcga._algorithms.auto.memory import select_part
from torch_rcga._algorithms.interface import Feedback
from torch_rcga._core.context import Context
from torch_rcga._core.floats import as_float64
from torch_rcga._core.primitives import may_be_any
from torch_rcga._core.score import Score

_MOST_FAILURES = tuned(5, "bbob")  # iterations in a row that gain nothing, before a restart
# How many iterations a search would need, at its recent gain, to catch up with the elite.
_PROMISING_WITHIN = tuned(20.0, "bbob")
_HOPELESS_BEYOND = tuned(300.0, "bbob")
_ITERATIONS_BEFORE_HOPELESS = tuned(5, "bbob")


class Outcome(NamedTuple):
    """How a run's searches did. All are `(runs, 1)`."""

    promising: Tensor  # one of them is gaining, and at the elite or closing in on it
    no_slope: Tensor  # all of them ended in their first iteration, or saw their differences vanish
    any_is_over: Tensor  # and so needs a new start
    first_is_over: Tensor


def begin(
    start: Start, resolution: Resolution, sizes: Sizes, constraints: int, context: Context
) -> LocalSearch:
    """Return a search at each start, for so many `constraints`, the equalities included."""
    runs, count = start.x.shape[:2]
    no_restarts = context.runs.new_zeros(runs * count, 1)
    return _by_run(
        _started(start, resolution, sizes.block_size, constraints, no_restarts, context), count
    )


def constraint_count(state: LocalSearch) -> int:
    """Return for how many constraints the searches were begun."""
    return state.penalties.shape[-1]


class LocalSearches:
    """One iteration of all the searches, in the steps of a `QuasiNewtonIteration`.

    Attributes:
        difference_points: `(runs, searches × (1 + k), vars)`.
        useful: `(runs, searches × (1 + k))`, False for those that can tell nothing.
    """

    # What `finish` works out for `next_state`.
    _finished: LocalSearch
    _over: Tensor  # (rows, 1)

    def __init__(
        self,
        state: LocalSearch,
        resolution: Resolution,
        sizes: Sizes,
        equality_tolerance: float,
        context: Context,
    ):
        self._sizes, self._count, self._context = sizes, sizes.local_searches, context
        self._old, self._resolution = _by_search(state, self._count), resolution
        self._constraints = constraint_count(state)
        self._iteration = (
            SqpIteration(self._old, sizes.trials, equality_tolerance, context)
            if self._constraints
            else QuasiNewtonIteration(self._old, sizes.trials, sizes.first_step, context)
        )
        runs, _, size = context.low.shape
        self.difference_points = self._iteration.difference_points.view(runs, -1, size)
        self.useful = self._iteration.useful.view(runs, -1)

    def trial_points(self, feedback: Feedback, has_turn: Tensor, precision: Tensor) -> Tensor:
        """Return the points `(runs, searches × trials, vars)` to try.

        Args:
            feedback: On a stage whose last points were the `difference_points`.
            has_turn: `(runs, 1)`, the runs in which they were.
            precision: `(runs, 1)`, the relative rounding error of the costs.
        """
        inequalities = feedback.evaluation.constraints
        self._has_turn = self._for_each_search(has_turn)
        trials = self._iteration.trial_points(
            DifferenceValues(
                values=self._last_values(feedback, 1 + self._sizes.block_size),
                inequalities=0 if inequalities is None else inequalities.shape[2],
                precision=self._for_each_search(precision),
                has_turn=self._has_turn,
            )
        )
        return trials.view(len(has_turn), -1, trials.shape[2])

    def finish(self, feedback: Feedback, elite: Score, least_gain: Tensor) -> Outcome:
        """End the iteration, and find the searches that are over.

        Args:
            feedback: On a stage whose last points were the `trial_points`.
            least_gain: `(runs, 1)`; relative gains below this are rounding.
        """
        old, sizes = self._old, self._sizes
        state, merit, gain = self._iteration.finish(self._last_values(feedback, sizes.trials))
        behind = merit - self._for_each_search(elite.cost)
        if elite.violation is not None:  # an infeasible elite's cost is no standard
            behind = behind.masked_fill(self._for_each_search(elite.violation) > 0, 0)
        gaining = gain > merit.abs() * self._for_each_search(least_gain)
        promising = gaining & (behind <= state.recent_gain * _PROMISING_WITHIN) & self._has_turn

        # It has converged, or found no slope, or its start had no finite cost.
        exhausted = state.failures >= _MOST_FAILURES
        hopeless = behind > state.recent_gain * _HOPELESS_BEYOND
        over = exhausted | (hopeless & (state.iterations > _ITERATIONS_BEFORE_HOPELESS))
        if sizes.block_size < sizes.variables:
            over |= state.iterations >= sizes.block_iterations
        over &= self._has_turn
        no_slope = over & exhausted & (old.iterations == 0)
        # On a coarse cost its shortest move grows if the differences vanish. It then goes on, but
        # the other searches are due their turns too.
        no_slope |= state.shortest_move > old.shortest_move

        self._finished, self._over = state, over
        return Outcome(
            promising=promising.view(-1, self._count).any(1, keepdim=True),
            no_slope=no_slope.view(-1, self._count).all(1, keepdim=True),
            any_is_over=over.view(-1, self._count).any(1, keepdim=True),
            first_is_over=over.view(-1, self._count)[:, :1],
        )

    def next_state(self, start: Start | None) -> LocalSearch:
        """Return the state after `finish`, with the searches that are over at their new `start`.

        Args:
            start: May be None if none is over.
        """
        state = self._finished
        if start is not None and may_be_any(self._over):
            new = _started(
                start,
                self._resolution,
                self._sizes.block_size,
                self._constraints,
                self._old.restarts + 1,
                self._context,
            )
            state = select_part(self._over, new, state)
        return _by_run(state, self._count)

    def _for_each_search(self, per_run: Tensor) -> Tensor:
        return _for_each_search(per_run, self._count)

    def _last_values(self, feedback: Feedback, each: int) -> Tensor:
        """Return `(rows, each, values)`, at the last points of a stage."""
        values = values_of(feedback)
        if values.shape[2] == 1:  # no constraint gave a value, if every point failed
            values = values.expand(-1, -1, 1 + self._constraints)
        return values[:, -each * self._count :].reshape(-1, each, values.shape[2])


def _for_each_search(per_run: Tensor, count: int) -> Tensor:
    """Return `(rows, 1)` for `(runs, 1)`."""
    return per_run if count == 1 else per_run.expand(-1, count).reshape(-1, 1)


def values_of(feedback: Feedback) -> Tensor:
    """Return `(runs, n, values)`: the cost, then any inequalities, then any equalities."""
    evaluation = feedback.evaluation
    parts = [evaluation.cost[..., None], evaluation.constraints, evaluation.equalities]
    return torch.cat([as_float64(part) for part in parts if part is not None], dim=2)


def _by_run(state: LocalSearch, count: int) -> LocalSearch:
    """Return the state with one row for each run, as the engine needs it."""
    return state if count == 1 else LocalSearch(*[part.unflatten(0, (-1, count)) for part in state])


def _by_search(state: LocalSearch, count: int) -> LocalSearch:
    return state if count == 1 else LocalSearch(*[part.flatten(0, 1) for part in state])


def _continuous(context: Context, count: int) -> Tensor:
    return as_float64(box_of(context).continuous).repeat_interleave(count, 0)


def _blank(context: Context, count: int, block_size: int, constraints: int) -> LocalSearch:
    return blank(_continuous(context, count), block_size, constraints)


def _started(
    start: Start,
    measured: Resolution,
    block_size: int,
    constraints: int,
    restarts: Tensor,
    context: Context,
) -> LocalSearch:
    """Return new searches at `start`, each in a row that has had so many `restarts` `(rows, 1)`."""
    count, variables = start.x.shape[1:]
    state = context.constant(_blank, count, block_size, constraints)
    scaling, position = start.scaling.flatten(0, 1), start.position.flatten(0, 1)
    if block_size < variables:
        block = block_of(restarts, state.block, variables)
        directions = first_directions(context.constant(_continuous, count).gather(2, block))
        state = state._replace(
            block=block, directions=directions, inverse_directions=directions.clone()
        )
        scaling = scaling.gather(2, block.expand(-1, scaling.shape[1], -1))
        position = position.gather(1, block[:, 0])

    measured = Resolution(*[_for_each_search(part, count) for part in measured])
    resolution = assumed_after(restarts, measured)
    return state._replace(
        start=start.x.flatten(0, 1)[:, None],
        scaling=scaling,
        candidate=position,
        iterate=position.clone(),
        difference_step=finite_differences.first_difference_step(
            position, resolution, context.low.dtype
        ),
        shortest_move=finite_differences.first_shortest_move(resolution),
        restarts=restarts,
        **resolution._asdict(),
    )
