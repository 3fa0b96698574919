"""The GA configuration and the generations that it describes."""

from typing import Protocol

from torch_rcga._algorithms import adaptive, generational
from torch_rcga._algorithms.ga import GA
from torch_rcga._algorithms.state import Memory, Stages
from torch_rcga._core.context import Context
from torch_rcga._core.score import Scored


class Scheme(Protocol):
    """A module that says how a generation goes."""

    def stage_sizes(self, ga: GA, noisy: bool) -> list[int]:
        """Return how many points each stage proposes."""

    def working_numbers(self, ga: GA, size: int) -> int:
        """Return how many numbers a run holds beyond a few copies of its points."""

    def first_memory(self, ga: GA, population: Scored, context: Context) -> Memory: ...

    def generation(
        self, ga: GA, population: Scored, memory: Memory, context: Context, noisy: bool
    ) -> Stages: ...


def scheme_of(ga: GA) -> Scheme:
    return generational if ga.mix is None else adaptive
