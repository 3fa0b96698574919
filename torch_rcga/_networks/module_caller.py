"""Calling one module with many sets of weights: under `vmap`, or in a loop where that fails."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple, TypeVar

import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_map

from torch_rcga._core.checks import warn
from torch_rcga._networks.global_state import seeded
from torch_rcga._networks.recurrent import FasterOneByOne
from torch_rcga._networks.replicas import Replicas
from torch_rcga._networks.substitutes import Substitutes

T = TypeVar("T")
Parameters = dict[str, Tensor]


class CallMode(NamedTuple):
    """How a module is called. The defaults are the fastest, and each is given up if it fails."""

    batched: bool = True  # under `vmap`, and not one network at a time
    cpu_layout: bool = True  # with the substitutes of cpu_layers.py
    random: bool = False  # it may draw from torch's generators, which must then be seeded


_ONE_BY_ONE = CallMode(batched=False, cpu_layout=False, random=True)


def needs_randomness(error: Exception) -> bool:
    """Whether `vmap` raised this because the module drew random numbers."""
    return isinstance(error, RuntimeError) and "randomness" in str(error)


def call(module: nn.Module, parameters: Parameters, own: tuple[Tensor, ...], shared: Any) -> Tensor:
    """Return `module(*own, shared)`, with `parameters` in place of its submodule `model`'s."""
    named = {f"model.{name}": value for name, value in parameters.items()}
    return torch.func.functional_call(module, named, (*own, shared))


class ModuleCaller:
    """Calls `module`, whose submodule `model` takes the weights, always from its initial state."""

    def __init__(self, module: nn.Module, cpu_layout: bool):
        self._replicas = Replicas(module)
        self._mode = CallMode(cpu_layout=cpu_layout)

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        if "_manner" in attributes:  # pickled by commit b9416d4
            attributes["_mode"] = attributes.pop("_manner")
        vars(self).update(attributes)

    @property
    def mode(self) -> CallMode:
        """The fastest that has not yet failed."""
        return self._mode

    def in_fastest_mode(self, work: Callable[[CallMode], T]) -> T:
        """Return `work(mode)` in the fastest mode that succeeds, and remember that."""
        mode, vmap_error = self._mode, None
        while mode.batched:
            try:
                result = work(mode)
                break
            except FasterOneByOne:
                mode = _ONE_BY_ONE
            except torch.OutOfMemoryError:
                raise
            except (RuntimeError, ValueError, TypeError) as error:
                if needs_randomness(error) and not mode.random:
                    mode = mode._replace(random=True)
                elif mode.cpu_layout:  # the model may need contiguous outputs, for view()
                    mode = mode._replace(cpu_layout=False)
                else:
                    mode = _ONE_BY_ONE
                    vmap_error = str(error).strip().partition("\n")[0]
        else:  # a fault of the model or the loss itself is raised here, with no warning
            result = work(mode)
        self._mode = mode
        if vmap_error is not None:
            warn(
                "vmap cannot batch this model or loss, so the networks are evaluated one by one, "
                "which is slower. To avoid that, keep to batchable torch operations. "
                f"({vmap_error})"
            )
        return result

    def __call__(
        self,
        mode: CallMode,
        parameters: Parameters,
        own: tuple[Tensor, ...],
        shared: Any,
        seed: int,
    ) -> Tensor:
        """Return `module(*own, shared)` `(n, ...)` for n networks, under the same random draws.

        Args:
            parameters, own: Each network's weights and arguments, `(n, ...)`. Unless the mode is
                batched, n must be 1.
            shared: An argument that all networks get.
        """
        device = next(iter(parameters.values())).device
        with (
            torch.no_grad(),
            self._replicas.borrowed(device) as module,
            seeded(seed, device) if mode.random else nullcontext(),
        ):
            if not mode.batched:
                parameters, own = tree_map(lambda t: t[0], (parameters, own))
                return call(module, parameters, own, shared)[None]
            with Substitutes(mode.cpu_layout and device.type == "cpu"):
                return torch.func.vmap(
                    partial(call, module, shared=shared),
                    randomness="same" if mode.random else "error",
                )(parameters, own)
