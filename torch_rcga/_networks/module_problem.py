"""`ModuleProblem`."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader

from torch_rcga._core.checks import flag, real_number
from torch_rcga._core.context import Context
from torch_rcga._networks import batches
from torch_rcga._networks.forward import Forward
from torch_rcga._networks.global_state import mixed_seed
from torch_rcga._networks.network_problem import NetworkProblem
from torch_rcga._networks.normalisation import Normalisation

_DEFAULT_CHROMOSOMES = 25_000  # pop_size × generations, for "abx-wm"
_MOST_TO_NORMALISE = 1 << 18  # beyond, it would cost as much as scoring the networks
_FIRST_BATCHES = 8  # of a DataLoader, from which the inputs' statistics are taken


class ModuleProblem(NetworkProblem):
    """The weights of a module as a problem for `minimize` or `maximize`.

    It works on a copy of the model as it is now, in eval mode; only `load` changes the model.
    In eval mode a `BatchNorm` uses its stored statistics, so a fresh one does not normalise: give
    it `track_running_stats=False`, or pass some data through the model in train mode first.

    Args:
        model: Its present weights are the centre of the bounds and are in the first population.
        loss: `loss(outputs, targets)`, or `loss(model)` if there is no data; one number. Torch's
            random draws inside it are the same for all networks.
        data: `(inputs, targets)`, or a `DataLoader` that gives one such pair for each generation.
            Inputs in a tuple or a dict become the model's positional or keyword arguments.
        parameters: Names of parameters or submodules, or patterns such as "*.bias", to evolve;
            by default all that are trainable. Tied weights count once.
        radius: How far each weight may move from its present value; by default 6/√(inputs of
            its layer), which "auto" takes only as a scale, and may go beyond.
        noisy: Whether the random draws change with the generation, so that the search evaluates its
            best point again. A `DataLoader` always is.
        max_memory: Bytes that the activations of one batched pass may take.

    Attributes:
        bounds: `(vars, 2)`, over the chosen parameters flattened in the model's order.
    """

    def __init__(
        self,
        model: nn.Module,
        loss: Callable[..., Any],
        data: tuple[Any, Any] | DataLoader | None = None,
        *,
        parameters: str | Sequence[str] | None = None,
        radius: float | None = None,
        noisy: bool = False,
        max_memory: float = 512e6,
    ):
        super().__init__(model, parameters)
        self._max_memory = real_number("max_memory", max_memory, "(0, inf)")
        self._forward = self._forward_of(loss)
        self._data = _source(data, self._copy)
        self._placed: dict[torch.device, Any] = {}
        self._set_bounds_and_hints(self._weights.start, radius, _DEFAULT_CHROMOSOMES)
        self.noisy = flag("noisy", noisy) or isinstance(data, DataLoader)
        if data is None:
            self.hints["rugged"] = True  # as a rollout is
        elif len(self.bounds) <= _MOST_TO_NORMALISE:
            sample = partial(_first_inputs, self._data)
            self.hints["coordinates"] = Normalisation(self._copy, self._weights, sample)

    def __call__(self, x: Tensor) -> Tensor:
        """Return the losses `(...)` of the networks `(..., vars)` on all the data."""
        return self.score(x)

    def with_context(self, x: Tensor, context: Context) -> Tensor:
        """Return the losses `(runs, n)` of `(runs, n, vars)` in one generation of a search."""
        shape = x.shape[:2]
        x = self._checked(x).flatten(0, 1)
        seed = mixed_seed(context.seed, int(context.generation)) if self.noisy else 0
        if isinstance(self._data, batches.Minibatches):
            batch = self._data.batch(context.seed, int(context.generation))
            return self._forward(x, batches.on_device(batch, x.device), seed).view(shape)
        if x.device not in self._placed:
            self._placed[x.device] = batches.on_device(self._data, x.device)
        return self._forward(x, self._placed[x.device], seed).view(shape)

    def score(
        self,
        x: Tensor,
        data: tuple[Any, Any] | DataLoader | None = None,
        loss: Callable[..., Any] | None = None,
    ) -> Tensor:
        """Return the losses `(...)` of the networks `(..., vars)`, such as `result.run_x`.

        Args:
            data: Other data, such as a test set. Over a `DataLoader` the result is the mean of
                the batches' losses, weighted by their sizes.
            loss: Another measure, such as accuracy.
        """
        x = self._checked(x)
        networks = x.reshape(-1, x.shape[-1])
        forward = self._forward if loss is None else self._forward_of(loss)
        source = self._data if data is None else _source(data, self._copy)
        if not isinstance(source, batches.Minibatches):
            return forward(networks, batches.on_device(source, x.device), 0).view(x.shape[:-1])
        total, samples = networks.new_zeros(len(networks)), 0
        for batch in source.epoch(0, 0):
            count = batches.sample_count(batch)
            total += count * forward(networks, batches.on_device(batch, x.device), 0)
            samples += count
        return (total / samples).view(x.shape[:-1])

    def _forward_of(self, loss: Callable[..., Any]) -> Forward:
        if isinstance(loss, type) or not callable(loss):
            raise TypeError(
                f"loss must be a function, or an object such as nn.CrossEntropyLoss() with its "
                f"parentheses; got {loss!r}."
            )
        return Forward(self._copy, loss, self._weights, self._max_memory)


def _first_inputs(source: Any) -> list[Any]:
    pairs = source.epoch(0, 0) if isinstance(source, batches.Minibatches) else [source]
    return [inputs for inputs, _ in islice(pairs, _FIRST_BATCHES)]


def _source(data: Any, model: nn.Module) -> Any:
    dtype = batches.data_dtype(model)
    if isinstance(data, DataLoader):
        return batches.Minibatches(data, dtype)
    return None if data is None else batches.as_pair(data, "data", dtype)
