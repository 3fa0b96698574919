"""All that passes between an algorithm and the engine.

An algorithm makes a generation as a Python generator. It yields a `Stage` of points and is sent a
`Feedback` on them, once or several times, and last it yields the `Survivors`.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias, TypedDict

import numpy as np
from torch import Tensor

from torch_rcga._core.context import Context
from torch_rcga._core.evaluation import Evaluation
from torch_rcga._core.score import Score, Scored
from torch_rcga._space.decoder import Decoder

ENDLESS = 10**9  # so many generations are the budget of a search that only the clock ends


def in_whole_batches(count: int, batch_size: int) -> int:
    """Return `count`, rounded up to a multiple of `batch_size`."""
    return -(-count // batch_size) * batch_size


class Coordinates(Protocol):
    """A linear change of variables `(..., vars)`, after which equal steps have like effects."""

    def raw(self, x: Tensor) -> Tensor: ...

    def normal(self, x: Tensor) -> Tensor: ...


class Hints(TypedDict, total=False):
    """What a problem may say of itself in its attribute `hints`; see docs/extending.md."""

    generations: int
    x0: Any
    spread: float
    copies: float
    layers: tuple[tuple[int, ...], ...]
    soft_bounds: str
    coordinates: Coordinates
    rugged: bool
    note: str
    counter: str
    pop_size: int
    p_c: float
    p_m: float
    genes: int
    q: float
    w_a: float
    zeta: float


@dataclass(frozen=True)
class ProblemInfo:
    """What an algorithm may know when it is built. The budgets are as the user gave them."""

    size: int  # the number of variables
    integer: np.ndarray | None  # (vars,), True for the integer variables
    noisy: bool
    x0_count: int  # the number of points in x0
    max_evaluations: int | None
    generations: int | None
    timed: bool  # whether there is a max_seconds
    batch_size: int | None  # if given, every stage must be a multiple of it; see `Traits`
    equality_tolerance: float
    hints: Hints
    decoder: Decoder | None  # with named variables; the algorithm's points are then their genes
    objectives: int = 1  # how many there are
    front_size: int = 1  # with several, the most points of a front in the result


class Needs(NamedTuple):
    """What an algorithm needs for each run, from which the engine plans the budget and memory.

    Attributes:
        first: The evaluations of `Algorithm.start`, which makes the first population.
        stages: The evaluations in each stage of a generation. Under noise they include the elite
            that the engine adds; see `Stage`.
        numbers: How many floats it holds in RAM, beyond a few copies of those points.
        draws: How many random numbers it draws ahead for one generation.
        generations: The budget if the user gave none.
        skip_repeats: Whether a scalar objective is spared a second call for a point it has had.
        exhausted_after: The evaluations after which it has had every point there is, if it counts.
        eager_generations: How many of its first generations cannot be compiled. Their stages may
            have other sizes, with the same sum.
        compiles_only_on_cuda: Whether a graph of its generation pays on CUDA only. On any other
            device, `compile=True` then compiles the user's functions alone.
        float64_memory: Whether some of its memory is float64, on any device that has that.
        patience_ignores: The generations that do not count for `patience`, as they only prepare
            later progress.
        defers_stages: Whether all stages of a generation but the last are `DeferredStage`s.
    """

    first: int
    stages: tuple[int, ...]
    numbers: int
    draws: int
    generations: int
    skip_repeats: bool = False
    exhausted_after: int | None = None
    eager_generations: int = 0
    compiles_only_on_cuda: bool = False
    float64_memory: bool = False
    patience_ignores: range = range(0)
    defers_stages: bool = False


class Traits(NamedTuple):
    """What the engine must know of an algorithm apart from any problem.

    Attributes:
        has_pop_size: Whether the user sets the size of its population, so that advice may say so.
        recommended: Whether it is the one that notes advise trying. They then leave that out.
        prefers_float64: Whether it takes float64 for a scalar objective, unless told otherwise.
        fills_batches: Whether it takes a `batch_size`, and makes every stage a multiple of it.
        fingerprint: Text that changes whenever the algorithm does. Saved memory is used only under
            the same fingerprint. None promises the same points in every release.
    """

    has_pop_size: bool = True
    recommended: bool = False
    prefers_float64: bool = False
    fills_batches: bool = False
    fingerprint: str | None = None


class Stage(NamedTuple):
    """Points to be evaluated together.

    Attributes:
        points: `(runs, n, vars)`.
        kind: What the stage does to the best so far under noise, where an old score may be luck.
            Without noise it is ignored, and every point competes with the best so far.
            "compete": The elite is evaluated again with the points, and the best of them all wins.
            "explore": The best so far stays. An `elite` is evaluated again only if it is given.
            "answer": The first point becomes the best so far, whatever its score, unless it fails.
        elite: `(runs, 1, vars)`, the point for `Feedback.elite`, if it is not the best so far.
            Without noise, it must have the same score as the best so far.
        copies: `(runs, n)`, in an "answer" stage: the first point and its copies, if it has any.
            The answer's cost is then the mean of those that did not fail.
    """

    points: Tensor
    kind: Literal["compete", "explore", "answer"] = "compete"
    elite: Tensor | None = None
    copies: Tensor | None = None


class DeferredPoints(NamedTuple):
    """Points `(runs, size, vars)` that may not exist yet. `make` gives the same ones each time."""

    size: int
    make: Callable[[], Tensor]

    @staticmethod
    def of(points: Tensor) -> "DeferredPoints":
        """Return the same for points that are made already."""
        return DeferredPoints(points.shape[1], lambda: points)


class DeferredStage(NamedTuple):
    """An "explore" `Stage` of a search with one objective, whose points are made when needed.

    Ranks that share points evaluate it together with the `later` ones. All make this one, for a
    checksum. Of the others, a rank makes those that it evaluates, or that hold a new best point.

    Attributes:
        later: The points of the stages that will follow, whatever the feedback.
    """

    points: DeferredPoints
    later: Sequence[DeferredPoints]


class Feedback(NamedTuple):
    """The answer to a `Stage`.

    Attributes:
        evaluation: That of the stage's points. Its costs may be float64 though the points are not,
            even if only another run needs that. So do any arithmetic on them in float64.
        elite: Each run's best point before this stage, with its new score if it got one. With
            several objectives, the population and all points evaluated since, this stage's last.
    """

    evaluation: Evaluation[Tensor]
    elite: Scored

    @property
    def score(self) -> Score:
        return Score(self.evaluation.cost, self.evaluation.violation)

    def part(self, columns: slice) -> "Feedback":
        """Return the feedback on some of the stage's points."""
        return Feedback(self.evaluation.part(columns), self.elite)


# What an algorithm remembers beside its population. Every tensor has one row for each run.
Memory: TypeAlias = dict[str, Tensor]


class Survivors(NamedTuple):
    """What a generation leaves to the next one.

    The population `(runs, pop, vars)` is what a callback sees. It need not be all of the search:
    in "auto" it is only JADE's, or for large problems three reference points that start alike.
    With several objectives, it is where the result's front is taken from.
    """

    population: Scored
    memory: Memory


# The survivors are yielded and not returned, as torch.compile cannot read what a generator returns.
Stages: TypeAlias = Generator[Stage | DeferredStage | Survivors, Feedback, None]


def undeferred(step: Stage | DeferredStage | Survivors) -> Stage | Survivors:
    """Return what an algorithm has yielded, with the points made if they were deferred."""
    return Stage(step.points.make(), kind="explore") if isinstance(step, DeferredStage) else step


class Algorithm(Protocol):
    """A frozen dataclass. It never writes to the population or the memory that it is given."""

    @property
    def needs(self) -> Needs: ...

    def start(self, count: int, x0: Tensor | None, context: Context) -> Stages:
        """Make the first population from `count` evaluations.

        The points `x0` `(runs, k, vars)` come first. `count` is `needs.first`, except when an
        algorithm with a fingerprint takes over saved runs. `x0` then has all `count` points, and
        they must be the only stage.
        """

    def generation(self, population: Scored, memory: Memory, context: Context) -> Stages:
        """Make the next population, in stages of the sizes that `needs` gives."""
