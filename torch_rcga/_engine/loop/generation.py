"""One generation as a function from state to state, stage by stage."""

from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor

from torch_rcga._algorithms.interface import (
    DeferredPoints,
    DeferredStage,
    Feedback,
    Memory,
    Stage,
    Stages,
    Survivors,
)
from torch_rcga._core.context import Context
from torch_rcga._core.evaluation import Evaluation
from torch_rcga._core.primitives import may_be_any, untracked
from torch_rcga._core.score import Score, Scored
from torch_rcga._engine.loop.best_or_front import Best, first_best


class State(NamedTuple):
    """The runs between two generations."""

    population: Scored  # (runs, pop, vars)
    memory: Memory
    best: Best


class Generation:
    """A generation under way, which passes points and scores between an algorithm and the loop.

    Args:
        stages: The algorithm's generator of this generation.
        best: The best so far; None before the first population.
        active: `(runs, 1)`, False for the runs that have stopped; None if no run can stop.

    Attributes:
        size: How many `points` each run has in the present stage.
        later_stages: The points of the stages after it that are known already.
        waiting: Whether the `points` still wait for `tell`. After the last stage they do not, nor
            after an operator has raised an exception.
        partial: The record of those `points` that are done, after an interruption or between the
            batches of a `batch_size`. Otherwise None.
        spent: The evaluations of each run in the stages that are done.
        state: The state after this generation, once there is one.
    """

    def __init__(
        self,
        stages: Stages,
        context: Context,
        best: Best | None,
        active: Tensor | None,
        noisy: bool,
    ):
        self.context, self.best, self.active = context, best, active
        self._algorithm_steps, self._noisy = stages, noisy
        self.partial: Evaluation[Tensor] | None = None
        self._points: Tensor | None = None  # None until a deferred stage is made
        self.later_stages: Sequence[DeferredPoints] = ()
        self.spent = 0
        self.state: State | None = None
        with untracked():
            self._take(next(stages))

    @property
    def points(self) -> Tensor:
        """`(runs, size, vars)`, the points to evaluate next."""
        if self._points is None:
            assert isinstance(self._stage, DeferredStage)
            with untracked():
                self._points = self._stage.points.make()
        return self._points

    def tell(self, evaluation: Evaluation[Tensor]) -> None:
        """Take the scored evaluation of `points`, and go on to the next stage."""
        with untracked():
            new_best = self.best_after(evaluation)
            if self.best is None:  # the first population
                feedback = Feedback(evaluation, new_best.elite)
            elif isinstance(self._stage, DeferredStage):  # its points may never have been made
                feedback = Feedback(evaluation, self.best.elite)
            else:
                feedback = self.best.feedback(self._stage, evaluation, self._noisy)
            # In one statement, so that Ctrl-C cannot have the points counted twice.
            spent = self.spent + self.size
            self.best, self.spent, self.partial, self.waiting = new_best, spent, None, False
            self._take(self._algorithm_steps.send(feedback))

    def best_after(self, evaluation: Evaluation[Tensor]) -> Best:
        """Return what the best so far becomes with this scored evaluation of `points`."""
        score = Score(evaluation.cost, evaluation.violation)
        if self.best is None:
            return first_best(self.points, score, self.context)
        stage = self._stage
        if isinstance(stage, DeferredStage):
            if self._noisy or not may_be_any(score.beats(self.best.score)):
                return self.best  # without making the points
            stage = Stage(self.points, kind="explore")
        return self.best.after(stage, self.points, score, self._noisy, self.active, self.context)

    def _take(self, step: Stage | DeferredStage | Survivors) -> None:
        """Take what the algorithm has yielded."""
        if isinstance(step, Survivors):
            assert self.best is not None
            best = self.best.after_generation(step.population, self.active)
            self.state = State(step.population, step.memory, best)
            return
        self._stage = step
        if isinstance(step, DeferredStage):
            self._points, self.size, self.later_stages = None, step.points.size, step.later
        else:
            points = step.points
            if self.best is not None:
                points = self.best.points_to_evaluate(step, self._noisy)
            self._points, self.size, self.later_stages = points, points.shape[1], ()
        self.waiting = True
