"""The checked variables of a search, and its points by name."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from torch_rcga._core.abbreviation import abbreviated
from torch_rcga._space.domains import Domain, Grid
from torch_rcga._space.options import Options
from torch_rcga._space.variables import Real, Variable

if TYPE_CHECKING:
    from torch import Tensor

_SHOWN_ELEMENTS = 6  # of an array
_SHOWN_CHARACTERS = 70  # of a label


@dataclass(frozen=True)
class NamedVariable:
    """One entry of the user's dict, checked.

    Attributes:
        given: The user's object, with plain numbers for its arguments.
        domain: For a `Choice`, the positions of its options.
        columns: Where it lies in x and in the genes.
    """

    name: str
    given: Variable
    domain: Domain
    shape: tuple[int, ...]
    columns: slice
    options: Options | None = None

    def value(self, x: np.ndarray) -> Any:
        """Return its value at the point `x` `(vars,)`, as a scalar objective gets it."""
        numbers = self.domain.nearest(x[self.columns]).reshape(self.shape)
        if not isinstance(self.given, Real):
            numbers = numbers.astype(np.int64)
        if self.options is not None:
            return self.options.objects[numbers.item()]
        return numbers if self.shape else numbers.item()

    def tensor(self, x: "Tensor") -> "Tensor":
        """Return its values `(runs, n, *shape)` at the points `x` `(runs, n, vars)`."""
        values = x[..., self.columns].reshape(*x.shape[:2], *self.shape)
        return values if isinstance(self.given, Real) else values.long()

    def plain_value(self, x: np.ndarray) -> Any:
        """Return its value at `x` `(vars,)` in JSON's terms."""
        if self.options is not None:
            return self.options.plain(int(x[self.columns.start]))
        return np.asarray(self.value(x)).tolist()

    def text(self, x: np.ndarray, number_text: Callable[[float], str]) -> str:
        """Return its value at `x` `(vars,)` on one short line."""
        if self.options is not None:
            label = " ".join(self.options.labels[int(x[self.columns.start])].split())
            return label if len(label) <= _SHOWN_CHARACTERS else f"{label[:_SHOWN_CHARACTERS]}..."
        numbers = np.ravel(self.value(x))
        written = repr if isinstance(self.domain, Grid) else number_text
        if not self.shape:
            return written(numbers.item())
        return abbreviated(numbers, _SHOWN_ELEMENTS, written)


@dataclass(frozen=True)
class Space:
    """The named variables of a search, in the order of the user's dict.

    As everywhere, `vars` counts the columns of x, so an array counts once for each element.
    """

    variables: tuple[NamedVariable, ...]

    @property
    def given(self) -> dict[str, Variable]:
        """The dict from which `parse_space` makes this space again."""
        return {variable.name: variable.given for variable in self.variables}

    @property
    def size(self) -> int:
        return self.variables[-1].columns.stop

    def by_column(self, attribute: Callable[[NamedVariable], Any]) -> np.ndarray:
        """Return `(vars, ...)`: the `attribute` of each column's variable."""
        widths = [math.prod(variable.shape) for variable in self.variables]
        return np.repeat([attribute(variable) for variable in self.variables], widths, axis=0)

    @property
    def bounds(self) -> np.ndarray:
        """`(vars, 2)`, the least and the greatest x."""
        return self.by_column(lambda each: (each.domain.low, each.domain.high)).astype(np.float64)

    @property
    def gene_bounds(self) -> np.ndarray:
        """`(vars, 2)`, the box that an algorithm searches."""
        return self.by_column(lambda each: each.domain.gene_bounds).astype(np.float64)

    @property
    def discrete(self) -> np.ndarray:
        """`(vars,)`, True for the genes that are integers, the categorical ones included."""
        return self.by_column(lambda each: isinstance(each.domain, Grid))

    @property
    def categorical(self) -> np.ndarray:
        """`(vars,)`, True for the genes that are the position of one of several options."""
        return self.by_column(lambda each: each.options is not None and each.domain.high > 0)

    @property
    def has_fractional_steps(self) -> np.ndarray:
        """`(vars,)`, True for the discrete variables whose values are not all integers."""
        return self.by_column(
            lambda each: isinstance(each.domain, Grid) and not each.domain.holds_only_integers
        )

    @property
    def value_counts(self) -> tuple[int, ...] | None:
        """How many values each column can take; None if any is continuous."""
        counts = self.by_column(
            lambda each: each.domain.count if isinstance(each.domain, Grid) else 0
        )
        return tuple(counts.tolist()) if counts.all() else None

    def genes(self, x: np.ndarray) -> np.ndarray:
        """Return the genes `(..., vars)` of valid points `x` `(..., vars)`."""
        parts = [each.domain.genes(x[..., each.columns]) for each in self.variables]
        return np.concatenate(parts, axis=-1)

    def params(self, x: np.ndarray) -> dict[str, Any]:
        """Return the point `x` `(vars,)` as a scalar objective gets it."""
        return {variable.name: variable.value(x) for variable in self.variables}

    def plain_params(self, x: np.ndarray) -> dict[str, Any]:
        """Return the same in JSON's terms."""
        return {variable.name: variable.plain_value(x) for variable in self.variables}

    def tensors(self, x: "Tensor") -> dict[str, "Tensor"]:
        """Return the points `x` `(runs, n, vars)` as a vectorised objective gets them."""
        return {variable.name: variable.tensor(x) for variable in self.variables}
