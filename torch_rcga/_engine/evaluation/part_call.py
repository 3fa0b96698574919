"""One call of a vectorised objective on a part of a round, here or in another process."""

import pickle
import secrets
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from functools import cached_property, lru_cache
from importlib.util import find_spec
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_rcga._core.context import PartContext
from torch_rcga._core.evaluation import Evaluation
from torch_rcga._engine.evaluation import exits
from torch_rcga._engine.evaluation.batch_call import BatchCall
from torch_rcga._engine.evaluation.tasks import Call, Failure, Reply, Tally
from torch_rcga._engine.evaluation.workers.process import pickled

_MOST_CALLS_KEPT = 2  # in a process of the user's executor, which may serve several searches
_default_dtype_lock = threading.RLock()


class Part:
    """The `Task` of evaluating some neighbouring points of every run.

    Attributes:
        position: That of its first point, among all that are shared out at once.
        make_x: Returns the points `(runs, k, vars)` in the user's units. A rank calls it only for
            its own parts.
        context: None if the objective takes none.
    """

    row = 0
    is_first = False  # the evaluator minds `max_seconds`, between the rounds

    def __init__(
        self,
        position: int,
        make_x: Callable[[], Tensor],
        context: PartContext | None,
        first_population: bool,
    ):
        self.position, self.make_x, self.context = position, make_x, context
        self.first_population = first_population

    def __getstate__(self) -> bytes:
        # Left to itself, multiprocessing would move the whole round into shared memory.
        x = self.make_x().clone()
        return pickle.dumps((self.position, x, self.context, self.first_population))

    def __setstate__(self, state: bytes) -> None:
        self.position, x, self.context, self.first_population = pickle.loads(state)
        self.make_x = lambda: x


@dataclass(frozen=True)
class PartCall(Call):
    """Evaluates a `Part`. Another process unpickles it once, however often a `map` sends it.

    Attributes:
        counter: The objective's attribute that counts its work, if it has one.
        default_dtype: Torch's, in the search's process.
        copy_id: Tells this copy of the call from those in other processes.
    """

    batch_call: BatchCall
    counter: str | None
    default_dtype: torch.dtype = field(default_factory=torch.get_default_dtype)
    copy_id: str = field(default_factory=secrets.token_hex)

    @property
    def roots(self) -> tuple[Any, ...]:
        call = self.batch_call
        methods = [call.objective.with_context] if call.uses_context else []
        constraints = [(each.fun, each.args) for each in call.constraints]
        return call.objective, methods, call.args, constraints

    @property
    def count(self) -> int:
        """What the `counter` of this copy of the objective says."""
        return 0 if self.counter is None else getattr(self.batch_call.objective, self.counter)

    def evaluate(self, task: Part) -> Reply:
        x, before, gave_booleans = task.make_x(), self.count, False
        outcome: Evaluation[np.ndarray] | Failure
        try:
            with _default_dtype(self.default_dtype):
                values, gave_booleans = self.batch_call(x, task.context, task.first_population)
            outcome = Evaluation(
                _array(values.cost), _array(values.constraints), _array(values.equalities)
            )
        except Exception as error:
            outcome = Failure(error)
        except SystemExit as exit:
            outcome = Failure(exits.as_error(exit))
        return Reply(
            task.row,
            task.position,
            outcome,
            gave_booleans,
            drew_numbers=task.context is not None and task.context.has_drawn,
            tally=None if self.counter is None else Tally(self.copy_id, before, self.count),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._pickled_fields,)

    @cached_property
    def _pickled_fields(self) -> bytes:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return pickled(values) if find_spec("joblib") else pickle.dumps(values)


@lru_cache(maxsize=_MOST_CALLS_KEPT)
def _unpickled(pickled_fields: bytes) -> PartCall:
    call = PartCall.__new__(PartCall)  # as pickle does, without `__post_init__`
    vars(call).update(pickle.loads(pickled_fields), copy_id=secrets.token_hex())
    return call


@contextmanager
def _default_dtype(dtype: torch.dtype) -> Iterator[None]:
    """Have a worker make its tensors as the search's process would.

    The default is that of the whole process. So where it must be changed, threads take turns.
    """
    with _default_dtype_lock:
        own = torch.get_default_dtype()
        if own != dtype:
            torch.set_default_dtype(dtype)
            try:
                yield
            finally:
                torch.set_default_dtype(own)
            return
    yield


def _array(values: Tensor | None) -> Any:
    """Return a copy that pickles to few bytes. The objective may reuse its own tensor."""
    if values is None:
        return None
    if values.dtype == torch.bfloat16:  # which NumPy lacks
        values = values.float()
    return values.cpu().numpy().copy()
