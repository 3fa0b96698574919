"""The data that the networks are scored on."""

import threading
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_leaves, tree_map_only
from torch.utils.data import DataLoader

from torch_rcga._networks.global_state import mixed_seed, seeded

_NO_MORE = object()


def data_dtype(model: nn.Module) -> torch.dtype:
    """Return the dtype that NumPy's floats get for this model."""
    dtypes = {each.dtype for each in model.parameters() if each.is_floating_point()}
    return torch.float64 if dtypes == {torch.float64} else torch.get_default_dtype()


def as_pair(batch: Any, source: str, dtype: torch.dtype | None) -> tuple[Any, Any]:
    """Return inputs and targets as tensors; NumPy's floats get `dtype`, or torch's default."""
    if not isinstance(batch, tuple | list) or len(batch) != 2:
        got = f"{len(batch)} items" if isinstance(batch, tuple | list) else type(batch).__name__
        raise TypeError(
            f"{source} must be a pair (inputs, targets), got {got}. Give several inputs as "
            "((first, second), targets), and a dataset as a DataLoader."
        )
    dtype = dtype or torch.get_default_dtype()

    def from_numpy(array: np.ndarray) -> Tensor:
        # Torch refuses a reversed view, but not its copy.
        return torch.as_tensor(array.copy(), dtype=dtype if array.dtype.kind == "f" else None)

    return tree_map_only(Tensor, Tensor.detach, tree_map_only(np.ndarray, from_numpy, tuple(batch)))


def apply(model: nn.Module, inputs: Any) -> Any:
    if isinstance(inputs, Mapping):
        return model(**inputs)
    return model(*inputs) if isinstance(inputs, tuple | list) else model(inputs)


def on_device(batch: Any, device: torch.device) -> Any:
    return tree_map_only(Tensor, lambda tensor: tensor.to(device), batch)


def sample_count(batch: tuple[Any, Any]) -> int:
    """Return the length of the first tensor among the targets, or else the inputs."""
    tensors = [leaf for leaf in tree_leaves(batch[::-1]) if isinstance(leaf, Tensor) and leaf.ndim]
    return len(tensors[0]) if tensors else 1


class _Place(threading.local):
    """How far each thread has read in the stream of batches."""

    seed: int | None = None
    number = -1
    stream: Iterator[tuple[Any, Any]]
    batch: tuple[Any, Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Place, ()


class Minibatches:
    """A loader's batches, epoch after epoch, each a function of the seed and its number alone."""

    _dtype: torch.dtype | None = None  # in the pickles of earlier releases

    def __init__(self, loader: DataLoader, dtype: torch.dtype):
        self._loader, self._dtype, self._place = loader, dtype, _Place()
        samplers = loader.sampler, getattr(loader.batch_sampler, "sampler", None)
        own = [getattr(owner, "generator", None) for owner in (loader, *samplers)]
        self._generators = [each for each in own if isinstance(each, torch.Generator)]

    def epoch(self, seed: int, number: int) -> Iterator[tuple[Any, Any]]:
        with seeded(mixed_seed(seed, number), others=self._generators):
            batches = iter(self._loader)
            batch = next(batches, _NO_MORE)
        if batch is _NO_MORE:
            raise ValueError("The DataLoader gives no batch; check its dataset and drop_last.")
        step = 0
        while batch is not _NO_MORE:
            yield as_pair(batch, "Each batch of the DataLoader", self._dtype)
            step += 1
            with seeded(mixed_seed(seed, number, step), others=self._generators):
                batch = next(batches, _NO_MORE)

    def _endless(self, seed: int) -> Iterator[tuple[Any, Any]]:
        epoch = 0
        while True:
            yield from self.epoch(seed, epoch)
            epoch += 1

    def batch(self, seed: int, number: int) -> tuple[Any, Any]:
        """Return batch `number`. Going back, as a resumed search does, reads from the start."""
        place = self._place
        if seed != place.seed or number < place.number:
            place.number, place.stream = -1, self._endless(seed)
        place.seed = None  # a stream that raises cannot go on
        while place.number < number:
            place.batch = next(place.stream)
            place.number += 1
        place.seed = seed
        return place.batch
