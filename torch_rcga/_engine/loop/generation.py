"""One generation as a function from state to state, stage by stage."""

from typing import NamedTuple

from torch import Tensor

from torch_rcga._algorithms.interface import Feedback, Memory, Stage, Stages, Survivors
from torch_rcga._core.context import Context
from torch_rcga._core.evaluation import Evaluation
from torch_rcga._core.primitives import untracked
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
        points: `(runs, n, vars)`, the points to evaluate next.
        waiting: Whether they still wait for `tell`. After the last stage they do not, nor after
            an operator has raised an exception.
        partial: The record of those points, if an interrupted evaluation has left one.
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
        self.spent = 0
        self.state: State | None = None
        with untracked():
            self._take(next(stages))

    def tell(self, evaluation: Evaluation[Tensor]) -> None:
        """Take the scored evaluation of `points`, and go on to the next stage."""
        with untracked():
            best = self.best_after(evaluation)
            if self.best is None:
                feedback = Feedback(evaluation, best.elite)
            else:
                feedback = self.best.feedback(self._stage, evaluation, self._noisy)
            # In one statement, so that Ctrl-C cannot have the points counted twice.
            spent = self.spent + self.points.shape[1]
            self.best, self.spent, self.partial, self.waiting = best, spent, None, False
            self._take(self._algorithm_steps.send(feedback))

    def best_after(self, evaluation: Evaluation[Tensor]) -> Best:
        """Return what the best so far becomes with this scored evaluation of `points`."""
        score = Score(evaluation.cost, evaluation.violation)
        if self.best is None:
            return first_best(self.points, score, self.context)
        return self.best.after(
            self._stage, self.points, score, self._noisy, self.active, self.context
        )

    def _take(self, step: Stage | Survivors) -> None:
        """Take what the algorithm has yielded."""
        if isinstance(step, Survivors):
            assert self.best is not None
            best = self.best.after_generation(step.population, self.active)
            self.state = State(step.population, step.memory, best)
            return
        self._stage = step
        if self.best is None:
            self.points = step.points
        else:
            self.points = self.best.points_to_evaluate(step, self._noisy)
        self.waiting = True
