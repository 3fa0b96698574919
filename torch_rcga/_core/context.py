"""What an operator or an objective may know of the generation that it is part of."""

import copy
import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from torch_rcga._core import primitives, streams
from torch_rcga._core.bounds import parse_bounds, rounded_inwards
from torch_rcga._core.checks import host_array, real_number, whole_number
from torch_rcga._core.runs import Runs
from torch_rcga._core.settings import PerRun

T = TypeVar("T")

# Each draw of a generation has a number, its "purpose". Direct draws count from 1, and those of the
# nth call of `ahead` from n times this.
_PURPOSES_PER_PLAN = 1 << 14


class _Constant(NamedTuple):
    owner: Any  # the object whose method built it, if any
    call: tuple[Any, tuple[Any, ...]]  # the function and its arguments
    value: Any


class _Shared:
    """What the contexts of all generations have in common; see `first_context`."""

    def __init__(
        self,
        runs: Runs,
        rows: slice,
        seed: int,
        generations: int,
        bounds: np.ndarray,
        integer: np.ndarray | None,
        categorical: np.ndarray | None,
        like: Tensor,
        lookahead: int,
    ):
        self.all_runs, self.rows, self.seed, self.lookahead = runs, rows, seed, lookahead
        self.runs = torch.tensor(runs.numbers[rows], dtype=torch.int64, device=like.device)
        self.row = torch.arange(len(self.runs), device=like.device)[:, None]
        self.keys = streams.run_keys(seed, self.runs)[:, None]
        self.generations = like.new_tensor(float(max(generations, 1)))
        box = np.broadcast_to(bounds, (len(runs), *bounds.shape[1:]))[rows, None]
        self.low, self.high = (like.new_tensor(box[..., end].copy()) for end in (0, 1))
        self.integrality, self.categorical = (
            None if mask is None else torch.tensor(mask, device=like.device)
            for mask in (integer, categorical)
        )
        # The caches of `Context.constant` and `Context.ahead`.
        self.constants: dict[Any, _Constant] = {}
        self.plans: dict[Any, tuple[Any, list[tuple[Tensor, ...]]]] = {}
        self.planned_from = -1


def first_context(
    runs: Runs,
    rows: slice,
    *,
    seed: int,
    generations: int,
    bounds: np.ndarray,
    integer: np.ndarray | None = None,
    categorical: np.ndarray | None = None,
    like: Tensor,
    lookahead: int = 1,
) -> "Context":
    """Return generation 0 of the `rows` of `runs`, with the device and the dtype of `like`.

    Args:
        bounds: `(1 or runs, vars, 2)` for all the runs, exact in that dtype.
        lookahead: How many generations `Context.ahead` computes at once.
    """
    shared = _Shared(runs, rows, seed, generations, bounds, integer, categorical, like, lookahead)
    return Context(shared, 0)


class Context:
    """The bounds, the progress and the random streams of one generation.

    Draw all random numbers here, never from torch's generator: they then depend on the seed,
    the run number, the generation and the order of the draws alone, and any run can be replayed.
    Write to none of its tensors.

    Attributes:
        generation: 0 for the first population, then 1, 2, ...; a 0-d tensor while compiling.
        low, high: The bounds, `(runs, 1, vars)`.
        integrality: `(vars,)`, True for the integer variables; None if there are none.
        categorical: Likewise, for those of them that are the position of a `Choice`'s option.
        runs: The run numbers, `(runs,)`: the index into any per-run data of your own.
    """

    def __init__(self, shared: _Shared, generation: int | Tensor, first_purpose: int = 0):
        self.generation, self.runs = generation, shared.runs
        self.low, self.high = shared.low, shared.high
        self.integrality, self.categorical = shared.integrality, shared.categorical
        self._shared, self._purpose, self._plans = shared, first_purpose, 0
        self._keys: Tensor | None = None

    @classmethod
    def example(
        cls, bounds: Any, *, runs: int = 1, seed: int = 0, progress: float = 0.0
    ) -> "Context":
        """Return a context on the CPU in torch's default dtype, to try an operator by itself.

        Args:
            bounds: `(vars, 2)` or `(runs, vars, 2)`.
            progress: τ/T, from 0 to 1.
        """
        numbers, like, generations = Runs.parse(runs), torch.empty(0, device="cpu"), 10**6
        return first_context(
            numbers,
            slice(None),
            seed=whole_number("seed", seed, 0, 2**64 - 1),
            generations=generations,
            bounds=rounded_inwards(parse_bounds(bounds, numbers), like.dtype),
            like=like,
        ).at(1 + round(real_number("progress", progress, "[0, 1]") * generations))

    def at(self, generation: int | Tensor) -> "Context":
        """Return the context that the same runs have at the start of another generation."""
        return Context(self._shared, generation)

    @property
    def seed(self) -> int:
        """The seed of the search. A compiled graph that reads it serves that seed alone."""
        return self._shared.seed

    @property
    def progress(self) -> Tensor:
        """τ/T, the share of the generations already done, `(1, 1, 1)`."""
        generation = self.generation
        if isinstance(generation, int):
            generation = torch.full((), generation, device=self.low.device)
        done = (generation - 1).clamp(min=0).to(self.low.dtype)
        return (done / self._shared.generations).view(*generation.shape[:1], 1, 1, 1)

    def uniform(self, *shape: int) -> Tensor:
        """Return `(runs, *shape)` numbers, uniform on the open interval (0, 1)."""
        return streams.to_uniform(self._bits(shape), self.low.dtype)

    def normal(self, *shape: int) -> Tensor:
        """Return `(runs, *shape)` standard normal numbers."""
        return self.uniform(*shape).mul_(2).sub_(1).erfinv_().mul_(math.sqrt(2))

    def integers(self, limit: int | Tensor, *shape: int) -> Tensor:
        """Return `(runs, *shape)` int64 numbers, uniform on 0, ..., limit − 1."""
        return streams.to_integers(self._bits(shape), limit)

    def _bits(self, shape: tuple[int, ...]) -> Tensor:
        if self._keys is None:
            self._keys = primitives.stored(streams.splitmix64(self._shared.keys + self.generation))
        self._purpose += 1
        values = streams.bits(self._keys, self._purpose, math.prod(shape))
        return values.reshape(*values.shape[:-1], *shape)

    def take(self, points: Tensor, positions: Tensor) -> Tensor:
        """Return the rows `positions` `(runs, k)` of each run's `points` `(runs, n, vars)`."""
        return primitives.take(points, positions, self._shared.row)

    def setting(self, value: PerRun, name: str = "A setting") -> Tensor:
        """Return a number, or one for each run of the whole search, as `(runs, 1, 1)`."""
        if isinstance(value, Tensor) and value.ndim == 3:
            return value
        if isinstance(value, int | float):
            return self.low.new_full((len(self.runs), 1, 1), value)
        rows = self._shared.all_runs.rows(name, host_array(name, value))[self._shared.rows]
        return self.low.new_tensor(rows).view(-1, 1, 1)

    def constant(self, build: Callable[..., T], *args: Hashable) -> T:
        """Return `build(context, *args)`, which must be the same in every generation, made once."""
        if not isinstance(self.generation, int):
            value: T = _stored(build(self, *args))
            return value
        # One slot for each function, so that operators made on the fly cannot fill the memory.
        owner, function = getattr(build, "__self__", None), getattr(build, "__func__", build)
        slot = getattr(function, "__code__", function)
        cached = self._shared.constants.get(slot)
        if cached is None or cached.owner is not owner or cached.call != (function, args):
            cached = _Constant(owner, (function, args), build(self, *args))
            self._shared.constants[slot] = cached
        return cached.value

    def ahead(self, plan: Callable[..., tuple[Tensor, ...]], *args: Any) -> tuple[Tensor, ...]:
        """Return the tensors `plan(context, *args)`, computed for many generations at once.

        `plan` may depend on random numbers, progress, bounds and settings alone. It must allow
        one more leading dimension, the generation, which each of its results then has.
        """
        self._plans += 1
        shared, purpose = self._shared, self._plans * _PURPOSES_PER_PLAN
        if not isinstance(self.generation, int) or shared.lookahead == 1:
            parts = plan(Context(shared, self.generation, purpose), *args)
            return tuple(map(primitives.stored, parts))
        # The generations come in blocks of `lookahead`, and a block is computed when it begins.
        offset = (self.generation - 1) % shared.lookahead
        if (first := self.generation - offset) != shared.planned_from:
            shared.plans, shared.planned_from = {}, first
        # Two operators may differ in their settings alone, and the cache keeps its owner alive.
        owner = getattr(plan, "__self__", plan)
        key = (purpose, id(owner), args)  # a tensor among them counts by identity
        if key not in shared.plans:
            generations = torch.arange(first, first + shared.lookahead, device=self.low.device)
            parts = plan(Context(shared, generations.view(-1, 1, 1), purpose), *args)
            shared.plans[key] = owner, list(zip(*(part.unbind() for part in parts), strict=True))
        return shared.plans[key][1][offset]


class PartContext(Context):
    """A new context for some of a round's points, with no caches to pickle.

    Attributes:
        columns: Which of each run's points those are.
        round_size: How many points each run has in the whole round.
    """

    def __init__(self, whole: Context, columns: range, round_size: int):
        shared = copy.copy(whole._shared)
        shared.constants, shared.plans = {}, {}
        super().__init__(shared, whole.generation)
        self.columns, self.round_size = columns, round_size

    @property
    def has_drawn(self) -> bool:
        """Whether random numbers have been drawn from it."""
        return self._purpose > 0 or self._plans > 0


@contextmanager
def generation_as_a_tensor(context: Context) -> Iterator[None]:
    """Let one compiled graph serve all generations. With an integer it would serve only one."""
    number = context.generation
    context.generation = torch.full((), int(number), device=context.low.device)
    try:
        yield
    finally:
        context.generation = number


def _stored(constant: Any) -> Any:
    """Have the compiler store the floats in a tuple of constants, not redo them for each point."""
    if type(constant) is not tuple:
        return constant
    return tuple(
        primitives.stored(part) if isinstance(part, Tensor) and part.is_floating_point() else part
        for part in constant
    )
