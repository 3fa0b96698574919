"""Scoring many networks on one batch of data, in passes that fit in memory."""

import copy
import math
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple, TypeAlias, cast

import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_leaves, tree_map_only

from torch_rcga._networks.batches import apply
from torch_rcga._networks.cpu_layers import are_labels, mean_cross_entropy
from torch_rcga._networks.dense_layers import DenseLayers, is_plain_cross_entropy
from torch_rcga._networks.footprint import Footprint
from torch_rcga._networks.global_state import global_lock
from torch_rcga._networks.module_caller import CallMode, ModuleCaller, Parameters, call
from torch_rcga._networks.replicas import copy_of
from torch_rcga._networks.substitutes import Substitutes
from torch_rcga._networks.weights import Weights

# Calls `_Scored` for n networks, and gives their losses `(n,)`. Its arguments are
#   parameters  with a row for each network;
#   own         the output of the `DenseLayers`, likewise, in a tuple that is empty without them;
#   shared      the pair `(batch, modules_done)`, which is the same for all networks.
_ModuleCall: TypeAlias = Callable[[Parameters, tuple[Tensor, ...], Any], Tensor]

# On a CPU, passes that outgrow the cache and the allocator's pool are slower, not faster. The size
# was chosen on the digits network of benchmarks/network_speed.py.
_CPU_PASS_BYTES = 24_000_000
_LEAST_CPU_PASS = 4  # networks
_TRIAL_NETWORKS = 2  # in the pass that measures the memory


class _Scored(nn.Module):
    """A model with its loss, so that one `functional_call` covers both."""

    def __init__(self, model: nn.Module, loss: Callable[..., Any]):
        super().__init__()
        self.model = model
        self.loss = copy.deepcopy(loss) if isinstance(loss, nn.Module) else loss

    def forward(self, *arguments: Any) -> Tensor:
        """Return one network's loss. The `arguments` are `*own, shared`, as in `_ModuleCall`.

        If `DenseLayers` has run the first `modules_done` modules, it goes on from their output
        `(samples, features)`.
        """
        *own, shared = arguments
        batch, modules_done = shared
        if batch is None:
            value = self.loss(self.model)
        elif modules_done:
            (signal,) = own
            for module in list(cast(nn.Sequential, self.model))[modules_done:]:
                signal = module(signal)
            value = self.loss(signal, batch[1])
        else:
            value = self.loss(apply(self.model, batch[0]), batch[1])
        if value is None:
            raise TypeError("The loss returned None; return one number for the network.")
        if not isinstance(value, Tensor):
            value = torch.tensor(value, dtype=torch.float64, device="cpu")
        if value.numel() != 1:
            raise ValueError(
                f"The loss must be one number for a network, got shape {tuple(value.shape)}; "
                "take its .mean()."
            )
        return value.reshape(())


class _Passes(NamedTuple):
    size: int  # networks in each
    copying: bool  # the model writes into its inputs or weights, so each pass needs its own


def _copies(tree: Any) -> Any:
    return tree_map_only(Tensor, torch.clone, tree)


def _evenly_split(rows: Tensor, most: int) -> tuple[Tensor, ...]:
    """Split `rows` evenly, into as few parts as will have at `most` so many."""
    return rows.tensor_split(math.ceil(len(rows) / most)) if len(rows) else ()


class Forward:
    """The loss of many networks. `model` is a private copy in eval mode."""

    _dense_layers: DenseLayers | None = None  # for earlier releases' pickles, which lack it

    def __init__(
        self, model: nn.Module, loss: Callable[..., Any], weights: Weights, max_memory: float
    ):
        self._module, self._weights, self._max_memory = _Scored(model, loss), weights, max_memory
        self._caller = ModuleCaller(self._module, cpu_layout=True)
        self._dense_layers = dense = DenseLayers(model, weights.names)
        is_all_dense = isinstance(model, nn.Sequential) and dense.module_count == len(model)
        self._ends_in_cross_entropy = is_all_dense and is_plain_cross_entropy(loss)
        self._passes: dict[Any, _Passes] = {}
        # A copy of the module on each device, for `torch.compile` to trace. The name is pickled.
        self._traced: dict[torch.device, nn.Module] = {}

    def __call__(self, x: Tensor, batch: tuple[Any, Any] | None, seed: int) -> Tensor:
        """Return the losses `(n,)` of the networks `(n, vars)`, all under the same random draws."""
        if torch.compiler.is_compiling():
            # The first population is always scored eagerly, which fills `_passes` and `_traced`.
            size = min(passes.size for passes in self._passes.values())
            dense_inputs = self._dense_inputs(batch, self._caller.mode)
            losses = [
                self._pass(part, batch, dense_inputs, self._traceable_call)
                for part in _evenly_split(x, size)
            ]
            return torch.cat(losses).to(x.dtype)
        if x.device not in self._traced:
            already_there = [each for each in self._module.parameters() if each.device == x.device]
            self._traced[x.device] = copy_of(self._module, shared=already_there).to(x.device)
        return self._caller.in_fastest_mode(partial(self._in_passes, x, batch, seed))

    def _dense_inputs(self, batch: Any, mode: CallMode) -> Tensor | None:
        """Return the batch's inputs as the `DenseLayers` take them; None if those do not apply."""
        if self._dense_layers is None or batch is None or not mode.cpu_layout:
            return None
        return self._dense_layers.prepared(batch[0])

    def _pass(
        self, x: Tensor, batch: Any, dense_inputs: Tensor | None, call_module: _ModuleCall
    ) -> Tensor:
        """Return the losses `(n,)` of as many networks `(n, vars)` as are scored at once."""
        parameters, dense = self._weights.split(x), self._dense_layers
        if dense is None or dense_inputs is None:
            return call_module(parameters, (), (batch, 0))
        inputs, targets = batch
        signal = dense(parameters, dense_inputs)
        if self._ends_in_cross_entropy and are_labels(targets, inputs):
            return mean_cross_entropy(signal, targets, overwrite=True)
        return call_module(parameters, (signal.mT,), (batch, dense.module_count))

    def _traceable_call(self, parameters: Parameters, own: Any, shared: Any) -> Tensor:
        """What `ModuleCaller` does, in a form that `torch.compile` can trace."""
        device = next(iter(parameters.values())).device
        module = self._traced[device]
        buffers = _copies(dict(module.get_submodule("model").named_buffers()))
        batched = torch.func.vmap(
            lambda parameters, own: call(module, parameters | buffers, own, shared),
            randomness="same",
        )
        cpu_layout = self._caller.mode.cpu_layout and device.type == "cpu"
        with torch.no_grad(), Substitutes(cpu_layout) if cpu_layout else nullcontext():
            return batched(parameters, own)

    def _in_passes(self, x: Tensor, batch: Any, seed: int, mode: CallMode) -> Tensor:
        key = mode, x.device, *(getattr(leaf, "shape", None) for leaf in tree_leaves(batch))
        if key not in self._passes:
            self._passes[key] = self._measure_pass(x, batch, seed, mode)
        size, copying = self._passes[key]
        losses, call_module = x.new_empty(len(x)), partial(self._caller, mode, seed=seed)
        dense_inputs = self._dense_inputs(batch, mode)
        for part, its_losses in zip(
            _evenly_split(x, size), _evenly_split(losses, size), strict=True
        ):
            weights, data = _copies((part, batch)) if copying else (part, batch)
            its_losses.copy_(self._pass(weights, data, dense_inputs, call_module))
        return losses

    def _measure_pass(self, x: Tensor, batch: Any, seed: int, mode: CallMode) -> _Passes:
        """Make a small pass, to see what memory it needs and whether it writes to its arguments."""
        count = _TRIAL_NETWORKS if mode.batched else 1
        with torch.inference_mode(False):  # in which tensors do not count their changes
            x, batch = _copies((x[:1].expand(count, -1), batch))
        used, dense_inputs = Footprint(), self._dense_inputs(batch, mode)
        with global_lock, warnings.catch_warnings(), used if mode.batched else nullcontext():
            # Torch then loops inside that one operation, which still beats our own loop.
            warnings.filterwarnings("ignore", "There is a performance drop")
            self._pass(x, batch, dense_inputs, partial(self._caller, mode, seed=seed))
        bytes_each = max(used.peak / count, 1)
        size = self._max_memory / bytes_each if mode.batched else 1
        if x.is_cpu:
            size = min(size, max(_CPU_PASS_BYTES / bytes_each, _LEAST_CPU_PASS))
        tensors = [leaf for leaf in tree_leaves((x, batch)) if isinstance(leaf, Tensor)]
        return _Passes(max(1, int(size)), any(tensor._version for tensor in tensors))
