"""What an operator or an objective may know of the generation that it is part of."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torch_rcga._core import streams
from torch_rcga._core.batch import Batch
from torch_rcga._core.bounds import parse_bounds
from torch_rcga._core.checks import real_number, whole_number
from torch_rcga._core.fusion import stored
from torch_rcga._core.runs import Runs

# Purposes below this number the direct draws; each multiple starts those of one `_ahead` call.
_PURPOSES_PER_PLAN = 1 << 14


class Context:
    """The bounds, the progress and the random streams of one generation.

    Draw all random numbers here, never from torch's generator: they then depend on the seed,
    the run number, the generation and the order of the draws alone, and any run can be replayed.

    Attributes:
        generation: 0 for the first population, then 1, 2, ...; a 0-d tensor while compiling.
    """

    def __init__(self, batch: Batch, generation: int | Tensor, first_purpose: int = 0):
        self.generation = generation
        self._batch = batch
        self._purpose = first_purpose
        self._plans = 0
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
        numbers, dtype, generations = Runs.parse(runs), torch.get_default_dtype(), 10**6
        batch = Batch(
            numbers,
            slice(None),
            seed=whole_number("seed", seed, 0, 2**64 - 1),
            generations=generations,
            bounds=parse_bounds(bounds, numbers, dtype),
            integer=None,
            device=torch.device("cpu"),
            dtype=dtype,
        )
        return cls(batch, 1 + round(real_number("progress", progress, "[0, 1]") * generations))

    @property
    def low(self) -> Tensor:
        """The lower bounds, `(runs, 1, vars)`. Do not write to them."""
        return self._batch.low

    @property
    def high(self) -> Tensor:
        """The upper bounds, `(runs, 1, vars)`. Do not write to them."""
        return self._batch.high

    @property
    def runs(self) -> Tensor:
        """The run numbers, `(runs,)`: the index into any per-run data of your own."""
        return self._batch.runs

    @property
    def seed(self) -> int:
        """The seed of the search."""
        return self._batch.seed

    @property
    def progress(self) -> Tensor:
        """τ/T, the share of the generations already done, `(1, 1, 1)`."""
        generation = self.generation
        if isinstance(generation, int):
            generation = torch.full((), generation, device=self._batch.device)
        done = (generation - 1).clamp(min=0).to(self._batch.dtype)
        return (done / self._batch.generations).view(*generation.shape[:1], 1, 1, 1)

    def uniform(self, *shape: int) -> Tensor:
        """Return `(runs, *shape)` numbers, uniform on the open interval (0, 1)."""
        return streams.to_uniform(self._bits(shape), self._batch.dtype)

    def normal(self, *shape: int) -> Tensor:
        """Return `(runs, *shape)` standard normal numbers."""
        return self.uniform(*shape).mul_(2).sub_(1).erfinv_().mul_(math.sqrt(2))

    def integers(self, limit: int | Tensor, *shape: int) -> Tensor:
        """Return `(runs, *shape)` int64 numbers, uniform on 0, ..., limit − 1."""
        return streams.to_integers(self._bits(shape), limit)

    def _bits(self, shape: tuple[int, ...]) -> Tensor:
        if self._keys is None:
            self._keys = stored(streams.splitmix64(self._batch.keys + self.generation))
        self._purpose += 1
        values = streams.bits(self._keys, self._purpose, math.prod(shape))
        return values.reshape(*values.shape[:-1], *shape)

    def _ahead(self, plan: Callable[..., tuple[Tensor, ...]], *args: Any) -> tuple[Tensor, ...]:
        """Return `plan(context, *args)`, computed for many generations at once when eager.

        `plan` may depend on random numbers, progress, bounds and settings alone, and must allow
        one more leading dimension, the generation, which each of its results then has.
        """
        self._plans += 1
        batch, purpose = self._batch, self._plans * _PURPOSES_PER_PLAN
        if not isinstance(self.generation, int) or batch.lookahead == 1:
            return tuple(map(stored, plan(Context(batch, self.generation, purpose), *args)))
        block, offset = divmod(self.generation - 1, batch.lookahead)
        if block != batch.cached_block:
            batch.cache, batch.cached_block = {}, block
        # Two operators may differ in their settings alone, and the cache keeps its owner alive.
        owner = getattr(plan, "__self__", plan)
        key = (purpose, id(owner), args)  # a tensor among them counts by identity
        if key not in batch.cache:
            first = self.generation - offset
            generations = torch.arange(first, first + batch.lookahead, device=batch.device)
            parts = plan(Context(batch, generations.view(-1, 1, 1), purpose), *args)
            batch.cache[key] = owner, list(zip(*(part.unbind() for part in parts), strict=True))
        return batch.cache[key][1][offset]
