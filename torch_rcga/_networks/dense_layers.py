"""The linear layers and activations that begin an `nn.Sequential`, for many networks on a CPU.

For a small network, entering `vmap` costs as much as scoring a dozen of them. So these layers are
batched by hand, and only what follows them, if anything, goes through `vmap`.

All networks get the same inputs, so their first layers stack into one matrix. oneDNN applies the
activation as it writes that product, which saves four passes over the largest tensor.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torch_rcga._networks.cpu_layers import LARGE_MATRIX, fast_tanh
from torch_rcga._networks.module_caller import Parameters

_ACTIVATION_NAMES = {nn.Tanh: "tanh", nn.Sigmoid: "sigmoid", nn.ReLU: "relu"}  # oneDNN's
_FUSED_ACTIVATIONS = ("tanh", "sigmoid")  # its ReLU would turn NaN into 0
_ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "tanh": fast_tanh,
    "sigmoid": torch.sigmoid_,
    "relu": torch.relu_,
    "none": lambda values: values,
}


class _Layer(NamedTuple):
    weight: str  # the names of its parameters
    bias: str
    shape: tuple[int, ...]  # (outputs, inputs)
    activation: str


class _Batched(NamedTuple):
    """One layer of n networks."""

    weight: Tensor  # (n, outputs, inputs)
    bias: Tensor  # (n, outputs, 1)
    activation: str


class DenseLayers:
    """Those of `model`, as far as they are torch's own and all their parameters evolve.

    Attributes:
        module_count: How many of the model's first modules they are; 0 if it has none such.
    """

    def __init__(self, model: nn.Module, evolving: list[str]):
        self._layers: list[_Layer] = []
        self.module_count = 0
        if type(model) is not nn.Sequential or _is_customised(model) or not _has_the_kernel():
            return
        for name, module in model._modules.items():
            assert module is not None
            weight, bias = f"{name}.weight", f"{name}.bias"
            follows_a_linear_layer = bool(self._layers) and self._layers[-1].activation == "none"
            if _is_customised(module):
                break
            if _is_small_and_linear(module) and {weight, bias} <= set(evolving):
                shape = tuple(module.get_parameter("weight").shape)
                self._layers.append(_Layer(weight, bias, shape, "none"))
            elif follows_a_linear_layer and type(module) in _ACTIVATION_NAMES:
                activation = _ACTIVATION_NAMES[type(module)]
                self._layers[-1] = self._layers[-1]._replace(activation=activation)
            else:
                break
            self.module_count += 1

    def prepared(self, inputs: Any) -> Tensor | None:
        """Return `inputs` `(samples, inputs)` in the form that a call takes.

        Returns None if there are no such layers, or the inputs are no plain matrix of many samples.
        """
        if not self._layers or type(inputs) is not Tensor or _has_global_hooks_or_autocast():
            return None
        first_outputs, first_inputs = self._layers[0].shape
        suits = (
            inputs.is_cpu
            and (inputs.layout, inputs.dtype) == (torch.strided, torch.float32)
            and inputs.shape[1:] == (first_inputs,)
            and len(inputs) > first_outputs  # or the samples are no axis to vectorise over
        )
        if not suits:
            return None
        with_ones = pad(inputs, (0, 1), value=1)  # the bias is the weight of this further input
        if self._uses_a_sigmoid_for_tanh:
            with_ones.mul_(2)  # tanh(z) = 2 sigmoid(2z) − 1
        return with_ones

    def __call__(self, parameters: Parameters, prepared: Tensor) -> Tensor:
        """Return the outputs `(n, outputs, samples)` of n networks for the `prepared` inputs."""
        first, *others = (
            _Batched(parameters[each.weight], parameters[each.bias][..., None], each.activation)
            for each in self._layers
        )
        if self._uses_a_sigmoid_for_tanh:
            first = first._replace(activation="sigmoid")
            # W tanh(z) + b = 2W sigmoid(2z) + (b − ΣW). The prepared inputs have doubled z.
            weight, bias, activation = others[0]
            others[0] = _Batched(2 * weight, bias - weight.sum(2, keepdim=True), activation)

        is_fused = first.activation in _FUSED_ACTIVATIONS
        signal: Tensor = torch.ops.torch_rcga.activated_product(
            torch.cat([first.weight, first.bias], dim=2),
            prepared,
            first.activation if is_fused else "none",
        )
        if not is_fused:
            signal = _ACTIVATIONS[first.activation](signal)
        for layer in others:
            signal = _ACTIVATIONS[layer.activation](torch.baddbmm(layer.bias, layer.weight, signal))
        return signal

    @property
    def _uses_a_sigmoid_for_tanh(self) -> bool:
        """Whether the first layer's tanh is rewritten with oneDNN's sigmoid, which is faster."""
        return len(self._layers) > 1 and self._layers[0].activation == "tanh"


def is_plain_cross_entropy(loss: Any) -> bool:
    """Whether `loss` is torch's cross-entropy, with all its defaults."""
    if type(loss) is not nn.CrossEntropyLoss:
        return loss is nn.functional.cross_entropy
    defaults = nn.CrossEntropyLoss()
    settings = "ignore_index", "reduction", "label_smoothing"
    has_the_defaults = all(getattr(loss, name) == getattr(defaults, name) for name in settings)
    return has_the_defaults and loss.weight is None and not _is_customised(loss)


def _activated_product(matrices: Tensor, inputs: Tensor, activation: str) -> Any:
    """Return activation(`matrices` × `inputs`ᵀ), `(n, outputs, samples)`."""
    # The roles are swapped, with the data as oneDNN's weights, so that the samples come out last.
    return torch.ops.mkldnn._linear_pointwise(
        matrices.contiguous(), inputs.contiguous(), None, activation, [], ""
    )


def _empty_product(matrices: Tensor, inputs: Tensor, activation: str) -> Tensor:
    return matrices.new_empty(*matrices.shape[:2], len(inputs))


# Inductor compiles oneDNN's operator only for constant inputs, but calls one of ours as it is.
if not hasattr(torch.ops.torch_rcga, "activated_product"):  # this file may be reloaded
    _LIBRARY = torch.library.Library("torch_rcga", "FRAGMENT")
    _LIBRARY.define("activated_product(Tensor matrices, Tensor inputs, str activation) -> Tensor")
    _LIBRARY.impl("activated_product", _activated_product, "CPU")
    _LIBRARY.impl("activated_product", _empty_product, "Meta")


def _has_the_kernel() -> bool:
    is_x86 = torch.backends.cpu.get_cpu_capability().startswith("AVX")  # where it was measured
    return is_x86 and hasattr(torch.ops.mkldnn, "_linear_pointwise")  # private, so it may go


def _is_small_and_linear(module: nn.Module) -> bool:
    if type(module) is not nn.Linear:
        return False
    return module.weight.dtype == torch.float32 and module.weight.numel() < LARGE_MATRIX


def _is_customised(module: nn.Module) -> bool:
    """Whether skipping the call of `module` would skip code of the user's."""
    return bool(module._forward_hooks or module._forward_pre_hooks or "forward" in vars(module))


def _has_global_hooks_or_autocast() -> bool:
    """Either of them changes what the call of any module does."""
    hooks = nn.modules.module._global_forward_hooks, nn.modules.module._global_forward_pre_hooks
    return any(hooks) or torch.is_autocast_enabled("cpu")
