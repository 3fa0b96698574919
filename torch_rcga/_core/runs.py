"""Which runs a search makes, and which row of a per-run argument each of them takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_rcga._core.checks import whole_number

_MOST_RUNS = 2**62


@dataclass(frozen=True)
class Runs:
    numbers: Sequence[int]
    listed: bool  # whether the user gave the numbers, and not a count

    @classmethod
    def parse(cls, runs: Any) -> "Runs":
        if isinstance(runs, Tensor | np.ndarray):
            runs = runs.tolist()
        if not isinstance(runs, Sequence) or isinstance(runs, str):
            return cls(range(whole_number("runs", runs, 1, _MOST_RUNS)), listed=False)
        numbers = tuple(whole_number("Each run number", run, 0, _MOST_RUNS) for run in runs)
        if not numbers or len(set(numbers)) != len(numbers):
            raise ValueError(
                f"runs must be a count, or one or more run numbers without repeats; got {runs!r}."
            )
        return cls(numbers, listed=True)

    def __len__(self) -> int:
        return len(self.numbers)

    def rows(self, name: str, values: np.ndarray) -> np.ndarray:
        """Return one row of `values` for each run.

        A longer table belongs to the batch that the listed runs replay, and goes by run number.
        """
        if len(values) == len(self):
            return values
        if self.listed and len(values) > max(self.numbers):
            return values[list(self.numbers)]
        raise ValueError(
            f"{name} has values for {len(values)} runs, but the search has {len(self)}; "
            f"give one for each run, or set runs={len(values)}."
        )


def selected_rows(numbers: Tensor, rows: Any) -> Tensor:
    """Return the positions `(k,)` that an index, a slice or a mask picks among run `numbers`."""
    if isinstance(rows, int) and not -len(numbers) <= rows < len(numbers):
        raise IndexError(f"An index selects runs, of which there are {len(numbers)}; got {rows}.")
    positions = torch.arange(len(numbers), device=numbers.device)[rows].reshape(-1)
    if not len(positions):
        raise IndexError(f"That selects none of the {len(numbers)} runs.")
    return positions
