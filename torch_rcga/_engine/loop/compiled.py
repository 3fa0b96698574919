"""`compile=True`: what is compiled and when, and going on eagerly if that fails."""

import re

import torch

from torch_rcga._core.checks import warn
from torch_rcga._core.context import Context
from torch_rcga._engine.evaluation.batched import BatchEvaluator
from torch_rcga._engine.evaluation.interface import Evaluator
from torch_rcga._engine.loop.graphs import FunctionsAlone, WholeGenerations
from torch_rcga._engine.loop.loop import Loop
from torch_rcga._engine.setup.memory import is_out_of_memory
from torch_rcga._engine.setup.search import Search

_OLDEST_TORCH = "2.13"
# By what the error or its causes say; the first that fits.
_REMEDIES = {
    r"InvalidCxxCompiler|Compiler: \S+ is not found": "Install a C++ compiler",
    "Failed to find C compiler|Python.h": "Install a C compiler and Python's headers",
    "GPUTooOldForTriton": "Triton needs a GPU of compute capability 7.0 or more: use one",
    "TritonMissing": "Install the Triton that belongs to your torch",
    "BackendCompilerFailed|InductorError": "Report it with the output of `torch-rcga check`",
    "": "Keep the objective and the operators to torch operations on fixed shapes",
}


def _diagnosis(error: BaseException) -> str:
    """Return the innermost cause of a failure to compile, and its remedy."""
    messages = f"{type(error).__name__}: {error}"
    while inner := getattr(error, "inner_exception", None):
        error, messages = inner, f"{messages}\n{type(inner).__name__}: {inner}"
    lines = str(error).strip().splitlines() or [""]
    # A compiler's own message comes after the command or the code that it quotes.
    cause = next((line for line in lines if re.search(r"error: |^\w+Error\(", line)), lines[0])
    remedy = next(remedy for sign, remedy in _REMEDIES.items() if re.search(sign, messages))
    return f"({type(error).__name__}: {cause.strip()}). {remedy}"


def will_compile(wanted: bool, search: Search, vectorized: bool, has_workers: bool) -> bool:
    """Whether the search is to be compiled. If that is `wanted` and cannot be, it warns."""
    if not wanted:
        return False
    if torch.__version__ < _OLDEST_TORCH:
        obstacle = f"torch {_OLDEST_TORCH} or later, and this is {torch.__version__}"
    elif not vectorized:
        obstacle = "an objective that takes the whole batch"
    elif search.batch_size is not None:
        obstacle = "calls that are not cut to a batch_size"
    elif has_workers:
        obstacle = "calls that are not shared among workers"
    else:
        return True
    warn(f"Compiling needs {obstacle}, so the search runs eagerly; leave compile out.")
    return False


class Compiler:
    """Makes a loop's generations after the first population, for as long as that works.

    Args:
        wanted: From `will_compile`.
    """

    def __init__(self, wanted: bool, evaluator: Evaluator):
        self._wanted, self._evaluator = wanted, evaluator
        self._context: Context | None = None  # of the loop that was compiled for
        self._compiled: WholeGenerations | FunctionsAlone | None = None

    def advance(self, loop: Loop, most: int) -> bool:
        """Make from one to `most` generations; or return False, if the next stage must be eager."""
        if not self._wanted or loop.state is None or not loop.before_ordinary_generation:
            return False
        if loop.generation < loop.search.needs.eager_generations:
            return False
        if loop.made_all_whole_generations:  # what is left of the budget is part of one
            return False
        before = loop.generation
        try:
            self._make(loop, most)
            return True
        except Exception as error:
            if is_out_of_memory(error):
                raise
            self._wanted, failure = False, _diagnosis(error)
        # A fault of the objective itself is raised here, and then no warning is due.
        while loop.generation == before:
            loop.tell(self._evaluator(loop.ask()))
        warn(f"Compiling failed, so the search runs eagerly {failure}, or leave compile out.")
        return True

    def _make(self, loop: Loop, most: int) -> None:
        assert loop.state is not None
        compiled = self._compiled_for(loop)
        if isinstance(compiled, WholeGenerations):
            loop.finish(*compiled(loop, loop.state, most))
            return
        before = loop.generation
        while loop.generation == before:
            loop.tell(compiled(loop.ask()))

    def _compiled_for(self, loop: Loop) -> WholeGenerations | FunctionsAlone:
        if self._compiled is None or loop.context is not self._context:
            assert isinstance(self._evaluator, BatchEvaluator)
            search, call = loop.search, self._evaluator.call
            if search.needs.compiles_only_on_cuda and search.device.type != "cuda":
                self._compiled = FunctionsAlone(search, call)
            else:
                self._compiled = WholeGenerations(loop, call)
            self._context = loop.context
        return self._compiled
