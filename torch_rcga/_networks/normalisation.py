"""Normalised inputs, as a change of coordinates in the layers that receive them.

The search moves such a layer's weights as if its inputs had mean 0 and like deviations. The model
gets the equivalent weights for raw inputs, so it needs no wrapper and its `state_dict` says all.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.overrides import BaseTorchFunctionMode
from torch.utils._pytree import tree_map_only

from torch_rcga._networks.batches import apply
from torch_rcga._networks.global_state import seeded
from torch_rcga._networks.replicas import copy_of
from torch_rcga._networks.weights import Weights

Calls = dict[tuple[str, str | None], list[Tensor]]  # by the names of the matrix and the bias

_MOST_NUMBERS = 1 << 20  # of a layer's inputs that are kept from one call
_MOST_ROWS = 1024  # from which the principal axes are worked out

# These were tuned with "auto", on other splits and seeds of the tasks in benchmarks/networks.py.
# Its saved memory is in the coordinates that they define: after a change, raise its MEMORY_VERSION.
_DEVIATIONS_IN_A_RANGE = 4  # an input's scale is at least its range over this
_WIDTH_POWER = 0.2  # many inputs tend to agree, so the scale grows by this power of their number
# A layer moves mainly along this many principal axes, if it has so many weights, so many inputs for
# each axis, and the axes hold this share of the inputs' variance.
_AXES = 64
_MANY_WEIGHTS = 4096
_INPUTS_PER_AXIS = 4
_MOST_OF_THE_VARIANCE = 0.6
# Its steps along those axes, and across them, are then multiplied by these.
_ALONG = 1.5
_ACROSS = 0.4
# Weights saturate a layer if real inputs give this many times the outputs that normalised ones do.
# Weights whose outputs are below the second size have been scaled down for the real inputs.
_SATURATING = 10.0
_UNSCALED = 0.1

_INPUT_WEIGHTS = {
    nn.Linear: ("weight", "bias"),
    nn.RNNCellBase: ("weight_ih", "bias_ih"),
    nn.RNNBase: ("weight_ih_l0", "bias_ih_l0"),
}


class Layer(NamedTuple):
    matrix: str
    bias: str | None
    mean: Tensor  # (inputs,), and 0 without a bias
    scale: Tensor
    axes: Tensor | None  # (inputs, k): if given, the weights move mainly along these

    def to(self, like: Tensor) -> "Layer":
        return Layer(*tree_map_only(Tensor, lambda tensor: tensor.to(like), tuple(self)))


def _statistics(rows: Tensor, centred: bool) -> tuple[Tensor, Tensor]:
    """Return the shift and the scale `(inputs,)` that normalise `rows` `(n, inputs)`."""
    mean = rows.mean(0) * centred
    deviation, span = (rows - mean).square().mean(0).sqrt(), rows.amax(0) - rows.amin(0)
    # An input that is seldom large, such as a pixel near the edge, is not to be magnified.
    scale, varies = deviation.maximum(span / _DEVIATIONS_IN_A_RANGE), span > 0
    if varies.any():
        scale *= (deviation / scale)[varies].square().mean().sqrt()
    # One that never changed may do so later, and then most likely as the others do.
    usual = scale[varies].median() if varies.any() else torch.ones_like(scale)
    scale = scale.where(varies, rows[0].abs().maximum(usual))
    return mean, scale * len(scale) ** _WIDTH_POWER


def _main_axes(rows: Tensor) -> Tensor | None:
    """Return the principal axes of normalised `rows`, if a few hold most of their variance.

    No budget can learn all the weights of a wide layer, and noise in the rest harms held-out data.
    """
    if min(rows.shape) < _INPUTS_PER_AXIS * _AXES:
        return None
    variances, mixtures = torch.linalg.eigh(rows @ rows.T)
    if variances[-_AXES:].sum() <= _MOST_OF_THE_VARIANCE * variances.sum():
        return None
    return torch.linalg.qr(rows.T @ mixtures[:, -_AXES:].flip(1)).Q


def _layer(matrix: str, bias: str | None, rows: Tensor, outputs: int) -> Layer:
    rows = rows.cpu().double().nan_to_num(0, 0, 0)
    mean, scale = _statistics(rows, centred=bias is not None)
    axes = None
    if outputs * len(mean) >= _MANY_WEIGHTS:
        keep_every = math.ceil(len(rows) / _MOST_ROWS)
        axes = _main_axes((rows[::keep_every] - mean) / scale)
    return Layer(matrix, bias, mean, scale, axes)


def _stretched(matrix: Tensor, axes: Tensor | None, power: int) -> Tensor:
    """Lengthen the rows of `matrix` along the `axes` and shorten them across; −1 undoes that."""
    if axes is None:
        return matrix
    along, across = _ALONG**power, _ACROSS**power
    return (matrix @ axes @ ((along - across) * axes.T)).add_(matrix, alpha=across)


def _inputs_of_layers(model: nn.Module, weights: Weights, x: Tensor, inputs: list[Any]) -> Calls:
    """Return the rows that each evolving layer gets, in a copy of `model` with the weights `x`."""
    model, calls = copy_of(model), Calls()
    names = {id(model.get_parameter(name)): name for name in weights.names}

    def record_inputs(layer: nn.Module, arguments: tuple[Any, ...]) -> None:
        own = next(pair for kind, pair in _INPUT_WEIGHTS.items() if isinstance(layer, kind))
        matrix, bias = (names.get(id(getattr(layer, name, None))) for name in own)
        if matrix is not None and arguments and isinstance(arguments[0], Tensor):
            rows = arguments[0].reshape(-1, arguments[0].shape[-1])
            kept = rows[:: 1 + rows.numel() // _MOST_NUMBERS].clone()
            calls.setdefault((matrix, bias), []).append(kept)

    for layer in model.modules():
        if isinstance(layer, tuple(_INPUT_WEIGHTS)):
            layer.register_forward_pre_hook(record_inputs)
    # In any function mode, torch's transformers do not turn padded inputs into nested tensors.
    with torch.no_grad(), seeded(0, weights.device), BaseTorchFunctionMode():
        for name, value in weights.views(x).items():
            model.get_parameter(name).copy_(value)
        for batch in inputs:
            apply(model, tree_map_only(Tensor, lambda t: t.to(weights.device, copy=True), batch))
    return calls


def input_layers(model: nn.Module, weights: Weights, inputs: list[Any]) -> list[Layer]:
    """Return the layers whose own inputs no evolving weight changes, over batches of `inputs`."""
    # They are the layers that get the same inputs under two sets of weights.
    shift = torch.arange(len(weights.start), device="cpu").sin() / 10
    first, second = (
        _inputs_of_layers(model, weights, x, inputs) for x in (weights.start, weights.start + shift)
    )
    return [
        _layer(matrix, bias, torch.cat(rows), len(model.get_parameter(matrix)))
        for (matrix, bias), rows in first.items()
        if len(others := second.get((matrix, bias), [])) == len(rows)
        and all(map(torch.equal, rows, others))
    ]


class Normalisation:
    """Converts between weights `(..., vars)` for normalised inputs and for raw ones.

    Args:
        sample: Gives batches of typical inputs of the model, and is called at the first conversion.
    """

    def __init__(self, model: nn.Module, weights: Weights, sample: Callable[[], list[Any]]):
        self._model, self._weights, self._sample = model, weights, sample
        self._placed: dict[Any, list[Layer]] = {}

    def _layers_like(self, x: Tensor) -> list[Layer]:
        if (key := (x.device, x.dtype)) not in self._placed:
            self._placed[key] = [
                layer.to(x) for layer in input_layers(self._model, self._weights, self._sample())
            ]
        return self._placed[key]

    def raw(self, x: Tensor) -> Tensor:
        """Return the weights for raw inputs that do what `x` does with normalised ones."""
        parts = self._weights.views(x)
        for matrix, bias, mean, scale, axes in self._layers_like(x):
            parts[matrix] = _stretched(parts[matrix], axes, 1) / scale
            if bias is not None:
                parts[bias] = parts[bias] - (parts[matrix] * mean).sum(-1)
        return _joined(parts, x)

    def normal(self, x: Tensor) -> Tensor:
        """The inverse of `raw`."""
        parts = self._weights.views(x)
        for matrix, bias, mean, scale, axes in self._layers_like(x):
            if bias is not None:
                parts[bias] = parts[bias] + (parts[matrix] * mean).sum(-1)
            parts[matrix] = _stretched(parts[matrix] * scale, axes, -1)
        return _joined(parts, x)

    def saturates(self, x: Tensor) -> bool:
        """Whether the raw weights `(vars,)` are meant for far smaller inputs, as first ones are."""
        usual, actual = self._response(x), self._response(self.normal(x))
        return usual > _UNSCALED and actual > _SATURATING * max(usual, 1)

    def _response(self, x: Tensor) -> float:
        """Return the size of the layers' outputs for inputs of mean 0 and deviation 1."""
        views = self._weights.views(x)
        parts = [views[name] for layer in self._layers_like(x) for name in layer[:2] if name]
        return sum(float(part.square().sum()) / len(part) for part in parts) ** 0.5


def _joined(parts: dict[str, Tensor], like: Tensor) -> Tensor:
    return torch.cat([part[..., None].flatten(like.ndim - 1) for part in parts.values()], dim=-1)
