"""A whole generation as one graph of `torch.compile`."""

import re
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_map_only

from torch_rcga._algorithms.ga import GA
from torch_rcga._core.batch import Batch
from torch_rcga._core.context import Context
from torch_rcga._engine.evaluation import Evaluator
from torch_rcga._engine.generation import State, next_generation

# All searches of a process compile the one function below; torch's own limit is 8.
_MOST_GRAPHS = 128
_LIBRARY_GLOBAL = re.compile(r"G\['(__import_torch(_rcga)?(_dot_\w+)?|__builtins_dict\w*)'\]")


def _guards_to_keep(guards: Sequence[Any]) -> list[bool]:
    """Do not check in every generation that nobody has patched this package or torch."""
    return [not _LIBRARY_GLOBAL.match(guard.name) for guard in guards]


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


class CompiledGenerations:
    """Makes consecutive generations, the first of which is `number`."""

    def __init__(self, ga: GA, batch: Batch, evaluate: Evaluator, noisy: bool, number: int):
        self._fixed = ga, batch, evaluate, noisy
        # On the device, as a CPU tensor among the inputs would rule out CUDA graphs.
        self._number = torch.tensor(number, device=batch.device)
        self._cuda_graphs = batch.device.type == "cuda"
        self._generation = torch.compile(  # type: ignore[call-overload]  # lacks recompile_limit
            _generation,
            fullgraph=True,
            dynamic=False,
            options={
                "triton.cudagraphs": self._cuda_graphs,
                "reorder_for_locality": False,  # it would copy the population to put the elite in
                "size_asserts": False,  # the guards have just checked the same
                "guard_filter_fn": _guards_to_keep,
            },
            recompile_limit=_MOST_GRAPHS,
        )

    def __call__(self, state: State, active: Tensor | None) -> State:
        if state.best.x.is_inference():  # made eagerly, and would need a graph of its own
            state = tree_map_only(Tensor, torch.clone, state)
        if self._cuda_graphs:
            torch.compiler.cudagraph_mark_step_begin()
        with torch.no_grad():
            outputs = self._generation(*self._fixed, state, active, self._number)
        if self._cuda_graphs:  # the next replay overwrites its outputs
            outputs = tree_map_only(Tensor, torch.clone, outputs)
        state, self._number = outputs
        return state
