"""What passes between an algorithm and the engine."""

from collections.abc import Generator
from typing import NamedTuple, TypeAlias

from torch import Tensor

from torch_rcga._core.score import Score, Scored

# What an algorithm remembers beside its population; every tensor starts with the runs.
Memory: TypeAlias = dict[str, Tensor]


class Outcome(NamedTuple):
    population: Scored
    memory: Memory


# One generation. Each stage yields points `(runs, n, vars)` and is sent their scores, with the
# elite: each run's best point before that stage. The outcome is yielded last and not returned,
# as torch.compile cannot read what a generator returns.
Stages: TypeAlias = Generator[Tensor | Outcome, tuple[Score, Scored], None]
