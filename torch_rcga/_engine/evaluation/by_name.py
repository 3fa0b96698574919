"""Calling the user's functions with named variables, in place of the points' numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np
from torch import Tensor, nn

from torch_rcga._space.options import Options
from torch_rcga._space.space import Space

_ADVICE = (
    "but a vectorised function gets each option's position in the list. Use those numbers, or pass "
    "vectorized=False to get the option itself."
)


def taking_x(
    function: Callable[..., Any], space: Space | None, guards_options: bool = False
) -> Callable[..., Any]:
    """Return one of the user's functions in a form that takes x, though it may want a dict.

    Args:
        guards_options: Whether to refuse a comparison of a `Choice`'s positions with an option.
    """
    return function if space is None else _ByName(function, space, guards_options)


class _ByName:
    """Takes x, a batch `(runs, n, vars)` or one NumPy vector, and gives `function` a dict."""

    def __init__(self, function: Callable[..., Any], space: Space, guards_options: bool):
        self._function, self._space, self._guards_options = function, space, guards_options

    def __call__(self, x: Tensor | np.ndarray, *args: Any) -> Any:
        if isinstance(x, np.ndarray):
            return self._function(self._space.params(x), *args)
        tensors = self._space.tensors(x)
        for variable in self._space.variables:
            if self._guards_options and variable.options is not None:
                tensors[variable.name] = _Positions.of(tensors[variable.name], variable.options)
        return self._function(tensors, *args)


class _Positions(nn.Parameter):
    """A `Choice`'s positions. A plain tensor would answer `== "steel"` with a silent False.

    It derives from `Parameter` because operations on that give plain tensors.
    """

    _options: Options

    @staticmethod
    def of(positions: Tensor, options: Options) -> "_Positions":
        guarded = _Positions(positions, requires_grad=False)
        guarded._options = options
        return guarded

    def __eq__(self, other: Any) -> Any:
        self._refuse_an_option(other)
        return super().__eq__(other)

    def __ne__(self, other: Any) -> Any:
        self._refuse_an_option(other)
        return super().__ne__(other)

    def __hash__(self) -> int:  # `in {"steel"}` would be a silent False too
        raise TypeError(f"A Choice was looked up in a set or a dict, {_ADVICE}")

    def __repr__(self) -> str:  # type: ignore[override]
        return f"<the positions of a Choice's options, in a tensor of shape {tuple(self.shape)}>"

    def _refuse_an_option(self, other: Any) -> None:
        """Raise if `other` cannot be meant as a position, and would compare wrongly as one."""
        if isinstance(other, Tensor | np.ndarray):
            return
        if isinstance(other, np.number | int | float):
            positions = range(len(self._options.labels))
            may_be_a_position = other in positions and type(other) is not bool
            position_as_an_option = self._options.position_of(other)
            is_no_option = position_as_an_option is None
            is_its_own_position = position_as_an_option == other  # as in Choice([False, True])
            if may_be_a_position or is_no_option or is_its_own_position:
                return
        raise TypeError(f"A Choice was compared with {other!r}, {_ADVICE}")
