"""The three kinds of named variable.

They are checked when a search starts, as only then can an error give the variable's name.
"""

from collections.abc import Iterable, Mapping, Set
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias


@dataclass(frozen=True)
class Real:
    """A float from `low` to `high`, both included.

    Args:
        log: Search its logarithm, so that each order of magnitude gets equal attention.
        step: Allow only `low`, `low + step` and so on, as far as `high`.
        shape: Make it an array of such floats.
    """

    # Pickles then name the class by its public path, which never moves.
    __module__ = "torch_rcga"

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    step: float | None = None
    shape: int | tuple[int, ...] = ()


@dataclass(frozen=True)
class Integer:
    """An int from `low` to `high`, both included. The other arguments are those of `Real`."""

    __module__ = "torch_rcga"

    low: int
    high: int
    _: KW_ONLY
    log: bool = False
    step: int = 1
    shape: int | tuple[int, ...] = ()


@dataclass(frozen=True)
class Choice:
    """One of the `options`, which may be any objects. Their order means nothing to the search.

    A scalar objective gets the option itself, and a vectorised one its position in the list.
    """

    __module__ = "torch_rcga"

    options: Iterable[Any]

    def __post_init__(self) -> None:
        if is_a_list_of_options(self.options):  # a generator could be read only once
            object.__setattr__(self, "options", tuple(self.options))


Variable: TypeAlias = Real | Integer | Choice


def is_a_list_of_options(options: Any) -> bool:
    """Whether it yields options in a fixed order, which a set does not in another process."""
    is_unordered = isinstance(options, Set) and not hasattr(options, "mapping")  # not dict.keys()
    is_one_value = isinstance(options, str | bytes | Mapping)
    return isinstance(options, Iterable) and not is_unordered and not is_one_value
