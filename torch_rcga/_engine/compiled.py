"""A whole generation as one graph of `torch.compile`."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_flatten, tree_leaves, tree_map_only, tree_unflatten

from torch_rcga._algorithms.ga import GA
from torch_rcga._core.batch import Batch
from torch_rcga._core.context import Context
from torch_rcga._engine.evaluation import Evaluator
from torch_rcga._engine.generation import State, next_generation

# All searches of a process compile the same functions; torch's own limit is 8.
_MOST_GRAPHS = 128
_MOST_GRAPHS_IN_A_SEARCH = 4
_LONGEST_LOOP = 32
_LIBRARY_GLOBAL = re.compile(r"G\['(__import_torch(_rcga)?(_dot_\w+)?|__builtins_dict\w*)'\]")


def _generation(
    ga: GA,
    batch: Batch,
    evaluate: Evaluator,
    noisy: bool,
    state: State,
    active: Tensor | None,
    number: Tensor,
) -> tuple[State, Tensor]:
    generation = next_generation(ga, state, Context(batch, number), noisy, active)
    return generation.finish(evaluate), number + 1


def _generations(
    fixed: tuple[GA, Batch, Evaluator, bool], state: State, first: Tensor, count: Tensor
) -> tuple[State, Tensor, Tensor]:
    """Return what `count` calls of `_generation` do, and the best cost after each."""
    leaves, layout = tree_flatten(state)

    def tensors_of(state: State) -> list[Tensor]:
        return [leaf.contiguous() for leaf in tree_leaves(state) if leaf is not None]

    def state_of(tensors: Sequence[Tensor]) -> State:
        each = iter(tensors)
        return tree_unflatten([None if leaf is None else next(each) for leaf in leaves], layout)

    def body(number: Tensor, costs: Tensor, *tensors: Tensor) -> tuple[Tensor, ...]:
        state, following = _generation(*fixed, state_of(tensors), None, number)
        here = torch.arange(_LONGEST_LOOP, device=costs.device)[:, None, None] == number - first
        return following, state.best.score.cost.where(here, costs), *tensors_of(state)

    end, best = first + count, state.best.score.cost
    carried = first.clone(), best.new_zeros(_LONGEST_LOOP, *best.shape), *tensors_of(state)
    number, costs, *tensors = torch.while_loop(lambda number, *_: number < end, body, carried)
    return state_of(tensors), number, costs


class CompiledGenerations:
    """Makes consecutive generations, the first of which is `number`."""

    def __init__(self, ga: GA, batch: Batch, evaluate: Evaluator, noisy: bool, number: int):
        self._fixed = ga, batch, evaluate, noisy
        # On the device, as a CPU tensor among the inputs would rule out CUDA graphs.
        self._number = torch.tensor(number, device=batch.device)
        self._cuda_graphs = batch.device.type == "cuda"
        self._graphs = 0
        self._one = self._compile(_generation)
        # On a CPU, entering the graph costs as much as a small generation. On a GPU the loop
        # would read its condition back each time.
        self._loop = self._compile(_generations) if batch.device.type == "cpu" else None

    def _compile(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return torch.compile(  # type: ignore[call-overload]  # lacks recompile_limit
            function,
            fullgraph=True,
            dynamic=False,
            options={
                "triton.cudagraphs": self._cuda_graphs,
                "reorder_for_locality": False,  # it would copy the population to put the elite in
                "size_asserts": False,  # the guards have just checked the same
                "guard_filter_fn": self._guards_of_new_graph,
            },
            recompile_limit=_MOST_GRAPHS,
        )

    def _guards_of_new_graph(self, guards: Sequence[Any]) -> list[bool]:
        """Count the graph, and drop the checks that nobody has patched this package or torch."""
        self._graphs += 1
        return [not _LIBRARY_GLOBAL.match(guard.name) for guard in guards]

    @torch.no_grad()
    def __call__(self, state: State, active: Tensor | None, most: int) -> tuple[State, Tensor]:
        """Make 1 to `most` generations, and return the best costs `(made, runs, 1)` as well.

        If runs can stop, that is decided between generations, so only one is made.
        """
        if self._graphs >= _MOST_GRAPHS_IN_A_SEARCH:
            raise RuntimeError("a Python value keeps changing, and each needs a new graph")
        if state.best.x.is_inference():  # made eagerly, and would need a graph of its own
            state = tree_map_only(Tensor, torch.clone, state)
        if self._loop is not None and active is None:
            count = min(most, _LONGEST_LOOP)
            try:
                state, self._number, costs = self._loop(
                    self._fixed, state, self._number, torch.tensor(count, device="cpu")
                )
                return state, costs[:count]
            except Exception:  # a loop allows less, such as no side effects
                self._loop = None
        if self._cuda_graphs:
            torch.compiler.cudagraph_mark_step_begin()
        outputs = self._one(*self._fixed, state, active, self._number)
        if self._cuda_graphs:  # the next replay overwrites its outputs
            outputs = tree_map_only(Tensor, torch.clone, outputs)
        state, self._number = outputs
        return state, state.best.score.cost[None]
