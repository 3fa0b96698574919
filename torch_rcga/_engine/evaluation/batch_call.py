"""One call of an objective and of constraints that take a whole batch."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_rcga._core.context import Context
from torch_rcga._core.evaluation import Evaluation
from torch_rcga._core.floats import has_float64
from torch_rcga._core.primitives import own_copy
from torch_rcga._engine.evaluation import failures
from torch_rcga._engine.evaluation.by_name import taking_x
from torch_rcga._engine.evaluation.checks import (
    checked_constraints,
    checked_costs,
    refuse_unstacked,
)
from torch_rcga._engine.evaluation.constraints import Constraint, has_booleans, parse_constraints
from torch_rcga._engine.evaluation.functions import UserFunctions
from torch_rcga._engine.evaluation.scipy_functions import BatchOrVectorCall
from torch_rcga._engine.setup.search import Search
from torch_rcga._space.space import Space


@dataclass(frozen=True)
class BatchCall:
    """Calls each function once, with a copy of the points of its own. It can be compiled.

    Attributes:
        uses_context: Whether the objective is called through its method `with_context`.
        space: The named variables, if the user's functions take a dict of them.
        cost_shape: `()`, or `(m,)` for several objectives.
        shape_advice: For an error in the shape of the costs.
    """

    objective: Any
    args: tuple[Any, ...]
    constraints: tuple[Constraint, ...]
    uses_context: bool
    space: Space | None
    cost_shape: tuple[int, ...]
    shape_advice: str

    @staticmethod
    def of(functions: UserFunctions, search: Search) -> "BatchCall":
        def to_tensor(values: np.ndarray) -> Tensor:
            dtype = torch.float64 if has_float64(search.device) else search.dtype
            return torch.tensor(values, dtype=dtype, device=search.device)

        constraints = parse_constraints(
            functions.constraints,
            functions.equalities,
            search.size,
            to_tensor,
            search.step_rounding,
        )
        return BatchCall(
            objective=functions.objective,
            args=functions.args,
            constraints=tuple(_for_batches(each, search.space) for each in constraints),
            uses_context=hasattr(functions.objective, "with_context"),
            space=search.space,
            cost_shape=search.cost_shape,
            shape_advice=failures.shape_advice(search),
        )

    def __call__(
        self, x: Tensor, context: Context | None, first_population: bool = False
    ) -> tuple[Evaluation[Tensor], bool]:
        """Return the values at `x` `(runs, n, vars)`, and whether a constraint gave booleans.

        Args:
            x: In the user's units.
            context: Needed only if `uses_context`.
            first_population: Whether to look for likely mistakes, which costs some time.
        """

        def values_of(function: Callable[..., Any], args: Any, space: Space | None) -> Any:
            return taking_x(function, space, guards_options=first_population)(own_copy(x), *args)

        if self.uses_context:
            costs = values_of(self.objective.with_context, (context, *self.args), self.space)
        else:
            costs = values_of(self.objective, self.args, self.space)
        inequalities, equalities, gave_booleans = [], [], False
        for constraint in self.constraints:
            space = self.space if constraint.takes_names else None
            given = values_of(constraint.fun, constraint.args, space)
            gave_booleans |= first_population and has_booleans(given)
            kind = "equalities" if constraint.low == constraint.high else "constraints"
            unequal, equal = constraint.standard_form(checked_constraints(kind, given, x))
            inequalities += unequal
            equalities += equal
        if self.cost_shape:
            refuse_unstacked(costs, x, self.shape_advice)
        cost = checked_costs(costs, x, self.cost_shape, self.shape_advice)
        return Evaluation(cost, _joined(inequalities), _joined(equalities)), gave_booleans


def _for_batches(constraint: Constraint, space: Space | None) -> Constraint:
    if not constraint.from_scipy:
        return constraint
    taking_either = BatchOrVectorCall(constraint.fun, space)
    return replace(constraint, fun=taking_either, takes_names=False)  # it makes the dict itself


def _joined(parts: list[Tensor]) -> Tensor | None:
    if not parts:
        return None
    if any(part.is_cpu for part in parts):  # as those of a function of one vector are
        parts = [part.cpu() for part in parts]
    return parts[0] if len(parts) == 1 else torch.cat(parts, dim=2)
