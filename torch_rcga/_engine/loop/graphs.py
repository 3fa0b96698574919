"""The two things that `compile=True` may compile: whole generations, or the user's functions."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.utils._pytree import tree_flatten, tree_leaves, tree_map_only, tree_unflatten

from torch_rcga._algorithms.interface import Algorithm
from torch_rcga._core.context import Context, generation_as_a_tensor
from torch_rcga._core.evaluation import Evaluation
from torch_rcga._engine.evaluation.batch_call import BatchCall
from torch_rcga._engine.evaluation.interface import Request
from torch_rcga._engine.evaluation.scoring import scored
from torch_rcga._engine.loop.generation import Generation, State
from torch_rcga._engine.loop.loop import Loop
from torch_rcga._engine.setup.search import Search

# All searches of a process compile the same functions; torch's own limit is 8.
_MOST_GRAPHS = 128
# A search that has compiled so many will not stop needing new ones, so it goes on eagerly.
_TOO_MANY_GRAPHS_IN_A_SEARCH = 4
_LONGEST_LOOP = 128  # generations in one call of a graph
_LIBRARY_GLOBAL = re.compile(r"G\['(__import_torch(_rcga)?(_dot_\w+)?|__builtins_dict\w*)'\]")


class _Fixed(NamedTuple):
    """What all generations of a loop share."""

    search: Search
    algorithm: Algorithm
    first_context: Context
    call: BatchCall
    uses_float64: Tensor | None  # see `Loop`


class WholeGenerations:
    """Makes a loop's generations, each as one graph. That spares most of the kernel launches.

    On a CPU, one call of a graph makes many generations, where `torch.while_loop` allows it.
    """

    def __init__(self, loop: Loop, call: BatchCall):
        device = loop.search.device
        self._call = call
        # On the device, as a CPU tensor among the inputs would rule out CUDA graphs.
        self._number = torch.tensor(loop.generation + 1, device=device)
        self._cuda_graphs = device.type == "cuda"
        self._graphs = _Graphs(_TOO_MANY_GRAPHS_IN_A_SEARCH, self._cuda_graphs)
        self._one_generation = self._graphs.compile(_generation)
        # On a CPU, entering the graph costs as much as a small generation. On a GPU the loop
        # would read its condition back each time.
        self._many_generations = (
            self._graphs.compile(_generations) if device.type == "cpu" else None
        )

    @torch.no_grad()
    def __call__(self, loop: Loop, state: State, most: int) -> tuple[State, Tensor]:
        """Return the state after n ≥ 1 generations, and their best costs `(n, runs, 1)`."""
        self._graphs.check_count()
        if state.best.elite.x.is_inference():  # made eagerly, and would need a graph of its own
            state = tree_map_only(Tensor, torch.clone, state)
        active = loop.active
        fixed = _Fixed(loop.search, loop.algorithm, loop.context, self._call, loop.uses_float64)
        if self._many_generations is not None and active is None:
            count = min(most, _LONGEST_LOOP)
            try:
                state, self._number, costs = self._many_generations(
                    fixed, state, self._number, torch.tensor(count, device="cpu")
                )
                return state, costs[:count]
            except Exception:
                # while_loop refuses, say, an objective with side effects. Any other cause, such as
                # a lack of memory or a fault of the objective, is met again and raised below.
                self._many_generations = None
        if self._cuda_graphs:
            torch.compiler.cudagraph_mark_step_begin()
        outputs = self._one_generation(fixed, state, active, self._number)
        if self._cuda_graphs:  # the next replay overwrites its outputs
            outputs = tree_map_only(Tensor, torch.clone, outputs)
        state, self._number = outputs
        return state, state.best.score.cost[None]


class FunctionsAlone:
    """Evaluates the stages of an eager algorithm, with a graph for each size of stage."""

    def __init__(self, search: Search, call: BatchCall):
        self._search, self._call = search, call
        too_many = _TOO_MANY_GRAPHS_IN_A_SEARCH + len(search.needs.stages)
        self._graphs = _Graphs(too_many, cuda_graphs=False)
        self._values = self._graphs.compile(_values)

    @torch.no_grad()
    def __call__(self, request: Request) -> Evaluation[Tensor]:
        self._graphs.check_count()
        # A copy has the same strides in every generation, and is no inference tensor.
        x = self._search.in_user_units(request.points).clone(memory_format=torch.contiguous_format)
        if not self._call.uses_context:
            return self._values(self._call, x, None)
        with generation_as_a_tensor(request.context):
            return self._values(self._call, x, request.context)


class _Graphs:
    """Compiles the functions of one search, and counts the graphs that they come to need."""

    def __init__(self, too_many: int, cuda_graphs: bool):
        self._too_many, self._cuda_graphs = too_many, cuda_graphs
        self._count = 0  # torch calls `_guards_of_new_graph` once for each graph, which counts it

    def compile(self, function: Callable[..., Any]) -> Callable[..., Any]:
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

    def check_count(self) -> None:
        """Raise if there are too many graphs. `Compiler` then warns, and goes on eagerly."""
        if self._count >= self._too_many:
            raise RuntimeError("a Python value keeps changing, and each needs a new graph")

    def _guards_of_new_graph(self, guards: Sequence[Any]) -> list[bool]:
        """Count the graph, and drop the checks that nobody has patched this package or torch."""
        self._count += 1
        return [not _LIBRARY_GLOBAL.match(guard.name) for guard in guards]


def _values(call: BatchCall, x: Tensor, context: Context | None) -> Evaluation[Tensor]:
    evaluation, _ = call(x, context)
    return evaluation


def _generation(
    fixed: _Fixed, state: State, active: Tensor | None, number: Tensor
) -> tuple[State, Tensor]:
    """Return the state after generation `number`, and the next number."""
    search, algorithm, first_context, call, uses_float64 = fixed
    context = first_context.at(number)
    stages = algorithm.generation(state.population, state.memory, context)
    generation = Generation(stages, context, state.best, active, search.noisy)
    while generation.state is None:
        evaluation = _values(call, search.in_user_units(generation.points), context)
        generation.tell(scored(evaluation, search, uses_float64))
    return generation.state, number + 1


def _generations(
    fixed: _Fixed, state: State, first: Tensor, count: Tensor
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
        # It refuses an output that is one of its inputs.
        outputs = [
            new.clone() if new is old else new
            for new, old in zip(tensors_of(state), tensors, strict=True)
        ]
        return following, state.best.score.cost.where(here, costs), *outputs

    end, best = first + count, state.best.score.cost
    carried = first.clone(), best.new_zeros(_LONGEST_LOOP, *best.shape), *tensors_of(state)
    number, costs, *tensors = torch.while_loop(lambda number, *_: number < end, body, carried)
    return state_of(tensors), number, costs
