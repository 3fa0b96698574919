"""The numbers that one variable can take, an `Interval` or a `Grid`, and the gene for each.

Both have the same interface. Their methods take and return NumPy arrays of any shape, and
decoder.py has the inverse of `genes` for tensors.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

_LARGEST_EXACT_INTEGER_IN_FLOAT64 = 2**53
MOST_STEPS_FROM_ZERO = 2**50  # beyond this, float64 can hardly tell one step from the next

_LARGEST_SIMPLE_DENOMINATOR = 10_000
_LAST_STEP_TOLERANCE = Fraction(1, 10**9)  # in steps; four steps of π/4 then reach π


class LogScale(NamedTuple):
    """How the gene of a logarithmic variable gives its value: exp(origin + gene × unit)."""

    origin: float
    unit: float

    def genes(self, x: np.ndarray) -> np.ndarray:
        return (np.log(x) - self.origin) / self.unit


@dataclass(frozen=True)
class Interval:
    """All floats from `low` to `high`. The gene is the value, or its logarithm centred on 0."""

    low: float
    high: float
    log: bool

    @property
    def log_scale(self) -> LogScale | None:
        if not self.log:
            return None
        return LogScale(origin=(math.log(self.low) + math.log(self.high)) / 2, unit=1)

    @property
    def gene_bounds(self) -> tuple[float, float]:
        low, high = self.genes(np.array([self.low, self.high]))
        return low, high

    def genes(self, x: np.ndarray) -> np.ndarray:
        return x if self.log_scale is None else self.log_scale.genes(x)

    def nearest(self, x: np.ndarray) -> np.ndarray:
        """Return the nearest values, in float64. The outermost float32 stands for the end."""
        exact = x.astype(np.float64)
        if x.dtype == np.float32:
            next_lower = np.nextafter(x, np.float32(-np.inf)).astype(np.float64)
            next_higher = np.nextafter(x, np.float32(np.inf)).astype(np.float64)
            exact = np.where(next_lower < self.low, self.low, exact)
            exact = np.where(next_higher > self.high, self.high, exact)
        return np.clip(exact, self.low, self.high)


@dataclass(frozen=True)
class Grid:
    """`count` evenly spaced numbers from `low` to `high`.

    The one at position k is (start + k × stride) / denominator. Those three are integers if
    float64 can hold them, so that only the division rounds: 3 / 10 is 0.3, and 3 × 0.1 is not.

    The gene is the position. On a logarithmic grid it counts equal steps of the logarithm instead,
    which are so short that every value has a gene. For example, `Integer(1, 1000, log=True)` has
    about 15,000 genes. Some 2,200 of them give 1, and two give 1000.
    """

    low: float
    high: float
    log: bool
    count: int
    start: float
    stride: float
    denominator: float

    @staticmethod
    def of(low: float, high: float, step: float, log: bool = False) -> "Grid":
        """Return the numbers `low`, `low + step` and so on, as far as `high`."""
        first, spacing = _as_written(low), _as_written(step)
        steps_in_the_range = (_as_written(high) - first) / spacing
        steps = math.floor(steps_in_the_range + _LAST_STEP_TOLERANCE)
        last = first + steps * spacing
        if steps_in_the_range - steps > _LAST_STEP_TOLERANCE:
            high = float(last)

        denominator = math.lcm(first.denominator, spacing.denominator)
        largest_numerator = int(max(abs(first), abs(last), spacing) * denominator)
        if max(largest_numerator, denominator) > _LARGEST_EXACT_INTEGER_IN_FLOAT64:
            denominator = 1
        start, stride = float(first * denominator), float(spacing * denominator)
        return Grid(low, high, log, steps + 1, start, stride, float(denominator))

    @property
    def step(self) -> float:
        return self.stride / self.denominator

    @property
    def holds_only_integers(self) -> bool:
        return self.low % 1 == 0 and self.step % 1 == 0

    @property
    def log_scale(self) -> LogScale | None:
        if not self.log:
            return None
        # It starts half a step early, so that the first value gets its full share of the genes.
        # If that would not be above 0, it starts at half the first value.
        origin = math.log(self.low - min(self.step, self.low) / 2)
        half_the_last_step = math.log1p(self.step / 2 / self.high)
        # With a shorter unit, there would be more genes than float64 can tell apart.
        shortest_unit = (math.log(self.high) - origin) / MOST_STEPS_FROM_ZERO
        return LogScale(origin, unit=max(half_the_last_step, shortest_unit))

    @property
    def gene_bounds(self) -> tuple[float, float]:
        if self.log_scale is None:
            return 0, self.count - 1
        return 0, math.floor(self.log_scale.genes(np.array(self.high + self.step / 2)))

    def genes(self, x: np.ndarray) -> np.ndarray:
        return self._positions(x) if self.log_scale is None else self.log_scale.genes(x).round()

    def nearest(self, x: np.ndarray) -> np.ndarray:
        """Return the nearest values, in float64."""
        positions = self._positions(x)
        values = (self.start + positions * self.stride) / self.denominator
        return np.where(positions == self.count - 1, self.high, values)

    def _positions(self, x: np.ndarray) -> np.ndarray:
        positions = (x.astype(np.float64) - self.low) / self.step
        return np.clip(positions.round(), 0, self.count - 1)


Domain: TypeAlias = Interval | Grid


def _as_written(number: float) -> Fraction:
    """Return the fraction that the user most likely meant: 1/10 for 0.1, and 1/3 for 1 / 3."""
    simple = Fraction(number).limit_denominator(_LARGEST_SIMPLE_DENOMINATOR)
    return simple if float(simple) == number else Fraction(repr(number))
