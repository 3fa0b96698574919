"""A whole generation as one graph of `torch.compile`."""

import re
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import torch
from torch import Tensor
from torch.utils._pytree import tree_flatten, tree_leaves, tree_map_only, tree_unflatten

from torch_rcga._algorithms.interface import Algorithm
from torch_rcga._core.checks import warn
from torch_rcga._core.context import Context
from torch_rcga._engine.evaluation.batched import BatchEvaluator
from torch_rcga._engine.evaluation.interface import Evaluator
from torch_rcga._engine.evaluation.scoring import scored
from torch_rcga._engine.loop.generation import Generation, State
from torch_rcga._engine.loop.loop import Loop
from torch_rcga._engine.setup.memory import is_out_of_memory
from torch_rcga._engine.setup.search import Search

# What all generations of a loop share: the search, its algorithm, a context, the evaluator, and
# `Loop.uses_float64`.
Fixed: TypeAlias = tuple[Search, Algorithm, Context, BatchEvaluator, Tensor | None]

_OLDEST_TORCH = "2.13"
# All searches of a process compile the same functions; torch's own limit is 8.
_MOST_GRAPHS = 128
_MOST_GRAPHS_IN_A_SEARCH = 4
_LONGEST_LOOP = 128  # generations in one call of a graph
_LIBRARY_GLOBAL = re.compile(r"G\['(__import_torch(_rcga)?(_dot_\w+)?|__builtins_dict\w*)'\]")
# By what the error or its causes say; the first that fits.
_REMEDIES = {
    r"InvalidCxxCompiler|Compiler: \S+ is not found": "Install a C++ compiler",
    "Failed to find C compiler|Python.h": "Install a C compiler and Python's headers",
    "GPUTooOldForTriton": "Triton needs a GPU of compute capability 7.0 or more: use one",
    "TritonMissing": "Install the Triton that belongs to your torch",
    "BackendCompilerFailed|InductorError": "Report it with the output of `torch-rcga check`",
    "": "Keep the objective and the operators to torch operations on fixed shapes",
}


def _generation(
    fixed: Fixed, state: State, active: Tensor | None, number: Tensor
) -> tuple[State, Tensor]:
    """Return the state after generation `number`, and the next number."""
    search, algorithm, first_context, evaluator, uses_float64 = fixed
    context = first_context.at(number)
    stages = algorithm.generation(state.population, state.memory, context)
    generation = Generation(stages, context, state.best, active, search.noisy)
    while generation.state is None:
        evaluation = evaluator.call(generation.points, context, first_population=False)
        generation.tell(scored(evaluation, search, uses_float64))
    return generation.state, number + 1


def _generations(
    fixed: Fixed, state: State, first: Tensor, count: Tensor
) -> tuple[State, Tensor, Tensor]:
    """Return what `count` calls of `_generation` do, and the best cost after each."""
    # torch.while_loop carries a flat tuple of tensors.
    leaves, layout = tree_flatten(state)

    def tensors_of(state: State) -> list[Tensor]:
        return [leaf.contiguous() for leaf in tree_leaves(state) if leaf is not None]

    def state_of(tensors: Sequence[Tensor]) -> State:
        each = iter(tensors)
        return tree_unflatten([None if leaf is None else next(each) for leaf in leaves], layout)

    def body(number: Tensor, costs: Tensor, *tensors: Tensor) -> tuple[Tensor, ...]:
        state, following = _generation(fixed, state_of(tensors), None, number)
        here = torch.arange(_LONGEST_LOOP, device=costs.device)[:, None, None] == number - first
        return following, state.best.score.cost.where(here, costs), *tensors_of(state)

    end, best = first + count, state.best.score.cost
    carried = first.clone(), best.new_zeros(_LONGEST_LOOP, *best.shape), *tensors_of(state)
    number, costs, *tensors = torch.while_loop(lambda number, *_: number < end, body, carried)
    return state_of(tensors), number, costs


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


class Compiler:
    """Makes a loop's generations after the first population, for as long as that works.

    Args:
        wanted: The argument `compile`.
    """

    def __init__(self, wanted: bool, evaluator: Evaluator, batch_size: int | None):
        self._wanted, self._evaluator = wanted, evaluator
        self._context: Context | None = None
        obstacle = None
        if torch.__version__ < _OLDEST_TORCH:
            obstacle = f"torch {_OLDEST_TORCH} or later, and this is {torch.__version__}"
        elif not isinstance(evaluator, BatchEvaluator):
            obstacle = "an objective that takes the whole batch"
        elif batch_size is not None:
            obstacle = "calls that are not cut to a batch_size"
        if wanted and obstacle:
            self._wanted = False
            warn(f"Compiling needs {obstacle}, so the search runs eagerly; leave compile out.")

    def advance(self, loop: Loop, most: int) -> bool:
        """Make from one to `most` generations; or return False, if the next stage must be eager."""
        if not self._wanted or loop.state is None or not loop.before_ordinary_generation:
            return False
        if loop.generation < loop.search.needs.eager_generations:
            return False
        if loop.made_all_whole_generations:  # what is left of the budget is part of one
            return False
        try:
            state, costs = self._make(loop, loop.state, most)
        except Exception as error:
            if is_out_of_memory(error):
                raise
            self._wanted, failure = False, _diagnosis(error)
        else:
            loop.finish(state, costs)
            return True
        # A fault of the objective itself is raised here, and then no warning is due.
        loop.tell(self._evaluator(loop.ask()))
        while not loop.before_ordinary_generation:
            loop.tell(self._evaluator(loop.ask()))
        warn(f"Compiling failed, so the search runs eagerly {failure}, or leave compile out.")
        return True

    def _prepare(self, loop: Loop) -> None:
        device = loop.search.device
        self._context, self._graphs = loop.context, 0
        # On the device, as a CPU tensor among the inputs would rule out CUDA graphs.
        self._number = torch.tensor(loop.generation + 1, device=device)
        self._cuda_graphs = device.type == "cuda"
        self._one_generation = self._compile(_generation)
        # On a CPU, entering the graph costs as much as a small generation. On a GPU the loop
        # would read its condition back each time.
        self._many_generations = self._compile(_generations) if device.type == "cpu" else None

    def _compile(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return torch.compile(  # type: ignore[call-overload]  # lacks recompile_limit
            function,
            fullgraph=True,
            dynamic=False,
            options={
                "triton.cudagraphs": self._cuda_graphs,
                # With this pass, writing the elite into the population would copy all of that.
                "reorder_for_locality": False,
                "size_asserts": False,  # the guards have just checked the same
                "cpp.vec_isa_ok": True,  # trust the CPU's flags; probing takes a process for each
                "guard_filter_fn": self._guards_of_new_graph,
                # Lets the cache on disk hold a graph with a loop, which each process would else
                # compile again. That is safe, as the loop's body is part of the cache's key.
                "unsafe_marked_cacheable_functions": {"torch.ops.higher_order.while_loop": "1"},
            },
            recompile_limit=_MOST_GRAPHS,
        )

    def _guards_of_new_graph(self, guards: Sequence[Any]) -> list[bool]:
        """Count the graph, and drop the checks that nobody has patched this package or torch."""
        self._graphs += 1
        return [not _LIBRARY_GLOBAL.match(guard.name) for guard in guards]

    @torch.no_grad()
    def _make(self, loop: Loop, state: State, most: int) -> tuple[State, Tensor]:
        """Return the state after n ≥ 1 generations, and their best costs `(n, runs, 1)`."""
        if loop.context is not self._context:
            self._prepare(loop)
        if self._graphs >= _MOST_GRAPHS_IN_A_SEARCH:
            raise RuntimeError("a Python value keeps changing, and each needs a new graph")
        if state.best.elite.x.is_inference():  # made eagerly, and would need a graph of its own
            state = tree_map_only(Tensor, torch.clone, state)
        fixed = loop.search, loop.algorithm, loop.context, self._evaluator, loop.uses_float64
        active = loop.active
        if self._many_generations is not None and active is None:
            count = min(most, _LONGEST_LOOP)
            try:
                state, self._number, costs = self._many_generations(
                    fixed, state, self._number, torch.tensor(count, device="cpu")
                )
                return state, costs[:count]
            except Exception:  # while_loop refuses, say, an objective with side effects
                self._many_generations = None
        if self._cuda_graphs:
            torch.compiler.cudagraph_mark_step_begin()
        outputs = self._one_generation(fixed, state, active, self._number)
        if self._cuda_graphs:  # the next replay overwrites its outputs
            outputs = tree_map_only(Tensor, torch.clone, outputs)
        state, self._number = outputs
        return state, state.best.score.cost[None]
