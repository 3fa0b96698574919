"""How many generations a run makes, and how many evaluations it has spent after each."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.interface import Traits
from torch_rcga._core.checks import warn
from torch_rcga._core.status import Status

_UNUSED_SHARE_TO_WARN_OF = 1 / 3


class Takeover(NamedTuple):
    """The counts of runs that began under an algorithm that has changed; see runs/takeover_plan.py.

    Say that a run of 1,000 evaluations had spent 20, 50 and 80 after generations 0 to 2, and that
    today's generations cost 70. Generation 3 is then the takeover, with a `size` of 80, and twelve
    ordinary generations spend the other 840.

    Attributes:
        earlier_evaluations: `(runs, k)`, what each run had spent after each of its k generations.
        spent: `(runs,)`, the most that any of them had spent. Like the next two, it is the same in
            every row.
        size: `(runs,)`, the evaluations of the takeover; 0 if there are none left to make.
        default_evaluations: `(runs,)`, the budget for a call that names none.
        points: `(runs, n, vars)`, points that an `AskTell` had asked for, to be evaluated first.
    """

    earlier_evaluations: Tensor
    spent: Tensor
    size: Tensor
    default_evaluations: Tensor
    points: Tensor | None = None


@dataclass(frozen=True)
class Budget:
    """The budget of each run, and what the algorithm spends of it.

    Attributes:
        generations, max_evaluations: The limits. At least one is given.
        first: The evaluations of the generation in which the algorithm starts.
        each: The evaluations of each generation after that.
        is_default: Whether the user gave neither limit.
        spends_remainder: Whether the evaluations that whole generations leave over are spent on
            the first points of one more. It stays half done, so a larger budget can finish it.
        exhausts_the_space: Whether `max_evaluations` is cut to what it takes to have every point.
        uncut_max_evaluations: If so, the user's own `max_evaluations`.
        first_generation: The generation in which the algorithm starts: 0, or that of a takeover.
        spent_before: The evaluations before that generation.
        earlier_evaluations: Those of the `Takeover`, if there were generations before it.
    """

    generations: int | None
    max_evaluations: int | None
    first: int
    each: int
    is_default: bool = False
    spends_remainder: bool = False
    exhausts_the_space: bool = False
    uncut_max_evaluations: int | None = None
    first_generation: int = 0
    spent_before: int = 0
    earlier_evaluations: Tensor | None = None

    def within(self, exhausted_after: int | None) -> "Budget":
        """Return this budget cut to the evaluations that go through the space, if it has them."""
        if exhausted_after is None or exhausted_after > (self.max_evaluations or exhausted_after):
            return self
        cut = replace(
            self,
            max_evaluations=exhausted_after,
            spends_remainder=True,
            exhausts_the_space=True,
            uncut_max_evaluations=self.max_evaluations,
        )
        allowed_by_the_generations = cut.spent_after(cut.last_generation) + cut.remainder
        return cut if allowed_by_the_generations == exhausted_after else self

    def after(self, takeover: Takeover | None) -> "Budget":
        """Return the budget of a group of runs, which may have a takeover."""
        if takeover is None or not len(takeover.size):
            return self
        first_generation = takeover.earlier_evaluations.shape[1]
        generations, max_evaluations = self.generations, self.max_evaluations
        # The default number of generations may have changed with their size.
        if self.is_default and not self.exhausts_the_space:
            generations, max_evaluations = None, int(takeover.default_evaluations[0])
        elif generations is not None and takeover.points is not None:
            generations = max(generations, first_generation)  # their costs must still be taken
        budget = replace(
            self,
            generations=generations,
            max_evaluations=max_evaluations,
            first=int(takeover.size[0]),
            first_generation=first_generation,
            spent_before=int(takeover.spent[0]),
            earlier_evaluations=takeover.earlier_evaluations if first_generation else None,
        )
        return budget._through_the_space_again() if self.exhausts_the_space else budget

    def _through_the_space_again(self) -> "Budget":
        """Return this budget for runs that in a takeover have forgotten which points they had."""
        point_count = self.max_evaluations
        assert point_count is not None
        if self.spent_before == point_count:  # they had them all
            return self
        uncut = replace(self, max_evaluations=self.uncut_max_evaluations, exhausts_the_space=False)
        return uncut.within(self.spent_before + self.first + point_count)

    @property
    def evaluations_left(self) -> int | None:
        """When the algorithm starts; None if only the generations are limited."""
        return None if self.max_evaluations is None else self.max_evaluations - self.spent_before

    @cached_property
    def last_generation(self) -> int:
        return min(self._limits())[0]

    @cached_property
    def remainder(self) -> int:
        """The evaluations that are spent after `last_generation`; see `spends_remainder`."""
        if not self.spends_remainder or not self.first or self.max_evaluations is None:
            return 0
        if self.generations is not None and self.generations <= self.last_generation:
            return 0
        return self.max_evaluations - self.spent_after(self.last_generation)

    def spent_after(self, generation: int) -> int:
        """Return the evaluations of a run until the end of `generation`, which may be −1."""
        if generation < self.first_generation:
            return self.spent_before
        return self.spent_before + self.first + (generation - self.first_generation) * self.each

    @property
    def reason(self) -> Status:
        """The argument that sets `last_generation`."""
        if self.exhausts_the_space:
            return Status.EXHAUSTED
        return Status.GENERATIONS if self.is_default else min(self._limits())[1]

    def _limits(self) -> list[tuple[int, Status]]:
        """Return the last generation that each of the limits allows."""
        limits = []
        if self.generations is not None:
            limits.append((self.generations, Status.GENERATIONS))
        if self.evaluations_left is not None:
            last = self.first_generation + (self.evaluations_left - self.first) // self.each
            if self.first == 0:  # a takeover with nothing to spend is never made
                last = self.first_generation - 1
            limits.append((last, Status.MAX_EVALUATIONS))
        return limits

    def evaluations(self, generations: Tensor) -> Tensor:
        """Return what the runs have spent after the `generations` `(runs, k)`."""
        since_start = generations * self.each + (self.first - self.first_generation * self.each)
        if self.earlier_evaluations is None:
            return since_start
        last_earlier = generations.clamp(max=self.first_generation - 1)
        before_start = self.earlier_evaluations.gather(1, last_earlier)
        return before_start + since_start * (generations >= self.first_generation)

    def history_evaluations(self, length: int, device: torch.device) -> Tensor:
        """Return `(length,)`: what a run that never stops has spent after each generation."""
        generations = torch.arange(length, device=device)[None]
        budget = self
        if self.earlier_evaluations is not None:
            most = self.earlier_evaluations.amax(0, keepdim=True)
            budget = replace(self, earlier_evaluations=most)
        evaluations = budget.evaluations(generations)[0]
        return evaluations.clamp(max=self.max_evaluations) if self.remainder else evaluations


def check_budget(budget: Budget, x0_count: int, traits: Traits, noisy: bool) -> None:
    """Refuse a budget that cannot pay for the first population, and warn if much goes unused."""
    if budget.exhausts_the_space and x0_count > budget.first == budget.max_evaluations:
        raise ValueError(
            f"x0 has {x0_count} points, and the space only {budget.first}; remove the repeats."
        )
    if x0_count > budget.first:
        remedy = ", or pass a larger rcga.GA(pop_size=...)" if traits.has_pop_size else ""
        raise ValueError(
            f"x0 has {x0_count} points, more than pop_size={budget.first}; give fewer{remedy}."
        )
    if budget.max_evaluations is None:
        return

    remedy = "Raise it."
    if traits.has_pop_size:
        remedy = 'Raise it, or pass algorithm="auto" or a smaller rcga.GA(pop_size=...).'
    elif x0_count > budget.max_evaluations:
        remedy = "Raise it, or give fewer points in x0."
    elif budget.spends_remainder:
        remedy = "Raise it, or lower batch_size."

    left = budget.max_evaluations - budget.first
    if left < 0:
        raise ValueError(
            f"max_evaluations={budget.max_evaluations} cannot pay for the first population of "
            f"{budget.first}. {remedy}"
        )
    generations, unused = divmod(left, budget.each)
    wasteful = generations == 0 or unused > _UNUSED_SHARE_TO_WARN_OF * budget.max_evaluations
    if budget.spends_remainder:  # but under noise, only a whole generation gives an answer
        wasteful = noisy and generations == 0
    if wasteful and budget.reason == Status.MAX_EVALUATIONS:
        warn(
            f"max_evaluations={budget.max_evaluations} pays for {budget.first} random points and "
            f"{generations} generations of {budget.each}. {remedy}"
        )
