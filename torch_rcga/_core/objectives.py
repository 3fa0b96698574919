"""The names and directions of several objectives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

# With more, nearly every point is non-dominated, and a front says little.
MOST_OBJECTIVES = 20

_EXAMPLE = 'directions={"cost": "minimize", "life": "maximize"}'


@dataclass(frozen=True)
class Objectives:
    """The argument `directions`, checked. The objectives of a list are named f1, f2 and so on."""

    names: tuple[str, ...]
    maximized: tuple[bool, ...]

    @staticmethod
    def parse(directions: Any) -> "Objectives":
        if isinstance(directions, str) or not isinstance(directions, Mapping | Sequence):
            raise TypeError(
                f"directions must be a dict or a list, with an entry for each objective, as in "
                f"{_EXAMPLE}; got {directions!r}."
            )
        if not 2 <= len(directions) <= MOST_OBJECTIVES:
            remedy = "For one, use minimize or maximize."
            if len(directions) > MOST_OBJECTIVES:
                remedy = "Add related ones together, or turn some into constraints."
            raise ValueError(
                f"directions must have from 2 to {MOST_OBJECTIVES} objectives, got "
                f"{len(directions)}. {remedy}"
            )
        if not isinstance(directions, Mapping):
            directions = {f"f{number}": each for number, each in enumerate(directions, start=1)}
        for name, direction in directions.items():
            if not isinstance(name, str):
                raise TypeError(
                    f"An objective's name must be text, as in {_EXAMPLE}; got {name!r}."
                )
            if not isinstance(direction, str) or direction not in ("minimize", "maximize"):
                raise ValueError(
                    f'The direction of {name!r} must be "minimize" or "maximize", '
                    f"got {direction!r}."
                )
        maximized = tuple(direction == "maximize" for direction in directions.values())
        return Objectives(tuple(directions), maximized)

    @property
    def count(self) -> int:
        return len(self.names)

    @property
    def directions(self) -> dict[str, str]:
        """The dict from which `parse` makes these objectives again."""
        words = ["maximize" if maximized else "minimize" for maximized in self.maximized]
        return dict(zip(self.names, words, strict=True))

    @property
    def labels(self) -> list[str]:
        """Each name on one line, with its direction."""
        return [f"{' '.join(name.split())} ({word})" for name, word in self.directions.items()]

    @property
    def signs(self) -> np.ndarray:
        """`(m,)`, the factors between the objectives' values and the costs."""
        return np.where(self.maximized, -1, 1)

    def signed(self, values: Tensor) -> Tensor:
        """Negate the maximised ones of `values` `(..., m)`, to make costs of them, or back."""
        # Not by `signs`, which would be copied from the host in every generation.
        if not any(self.maximized):
            return values
        columns = zip(values.unbind(-1), self.maximized, strict=True)
        return torch.stack([-each if maximized else each for each, maximized in columns], dim=-1)
