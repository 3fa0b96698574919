"""The three kinds of operator. Any callable of the right form plugs into a `GA`."""

from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any, Protocol, TypeVar

from torch import Tensor

from torch_rcga._core.context import Context

Call = TypeVar("Call", bound=Callable[..., Any])


def stays_in_bounds(call: Call) -> Call:
    """Mark a crossover or a mutation, or its `__call__`, as needing no copying and no clipping.

    It must leave its inputs alone, and return finite values of their dtype inside the bounds.
    """
    call.stays_in_bounds = True  # type: ignore[attr-defined]
    return call


def promises_bounds(operator: Any) -> bool:
    if hasattr(operator, "stays_in_bounds"):
        return True
    # The compiler cannot look at the `__call__` of a plain function.
    is_function = isinstance(operator, FunctionType)
    return not is_function and hasattr(type(operator).__call__, "stays_in_bounds")


class Selection(Protocol):
    def __call__(self, cost: Tensor, context: Context, /) -> Tensor:
        """Return the positions `(runs, pop)` of the parents, in random order.

        `cost` `(runs, pop)` is least for the best point. Under constraints it holds ranks.
        """


class Crossover(Protocol):
    def __call__(self, first: Tensor, second: Tensor, context: Context, /) -> Sequence[Tensor]:
        """Return two children `(runs, pairs, vars)` of the parents `(runs, pairs, vars)`.

        An operator with the attribute `candidates = k` returns k tensors. If k > 2 they are
        evaluated, and the best two of each pair live on.
        """


class Mutation(Protocol):
    def __call__(self, genes: Tensor, low: Tensor, high: Tensor, context: Context, /) -> Tensor:
        """Return new values for `genes` `(runs, n, k)`; their bounds have the same shape."""
