"""The one record of an evaluation, from the user's functions to the algorithm and the checkpoint.

Worker processes load this file, so it does not import torch.
"""

from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

Array = TypeVar("Array")  # a tensor; a NumPy array in the record of a single point


def as_array(value: Any) -> np.ndarray:
    """Like `np.asarray`, but also for a tensor that is on a device or needs gradients."""
    return np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)


class Failures(NamedTuple, Generic[Array]):
    """The evaluations that raised an exception under `errors="worst"`.

    Attributes:
        counts: `(runs,)`, how many there were.
        first_error: `(runs, bytes)`, the text of each run's first error.
        first_position: `(runs,)`, the position of that point in its stage.
    """

    counts: Array
    first_error: Array
    first_position: Array


class Evaluation(NamedTuple, Generic[Array]):
    """What is known of the points `(runs, n, vars)` of one stage.

    It has two states. It is *raw* from the evaluator to `Loop.tell`, and *scored* from there on,
    once `scoring.scored` has converted it. An algorithm only ever sees it scored.

                       raw                                     scored
        cost           as the objective gave it; NaN if the    negated if maximising; +inf in
                       point failed or is not done             place of anything not finite
        dtype          the user's                              the search's
        violation      None                                    filled in, if there are constraints
        done, failures as below                                None

    The record of a single point lacks the dimensions `(runs, n)`.

    Attributes:
        cost: `(runs, n)`, the objective's values; with several objectives, `(runs, n, m)`.
        constraints: `(runs, n, m)`, feasible where ≤ 0.
        equalities: `(runs, n, m)`, feasible within the tolerance of 0.
        excess: `(runs, n, k)`, the amounts by which those are broken. It is given only where they
            cannot be worked out from the two fields above.
        violation: `(runs, n)`, the sum of those amounts; None without constraints.
        done: `(runs, n)`, which points have been evaluated; None if all were, in one call.
        failures: None if no point raised an exception.
        interruption: The exception that ended the evaluation before all points were done.
    """

    cost: Array
    constraints: Array | None = None
    equalities: Array | None = None
    excess: Array | None = None
    violation: Array | None = None
    done: Array | None = None
    failures: Failures[Array] | None = None
    interruption: BaseException | None = None

    def part(self, columns: slice) -> "Evaluation[Array]":
        """Return the values of some of the points, without `failures` and `interruption`."""
        arrays: dict[str, Any] = {name: getattr(self, name) for name in FIELDS_BY_POINT}
        return Evaluation(
            **{name: array[:, columns] for name, array in arrays.items() if array is not None}
        )


# The fields of an `Evaluation` whose shapes start with `(runs, n)`.
FIELDS_BY_POINT = ("cost", "constraints", "equalities", "excess", "violation", "done")
