"""Forms of three common operations that a CPU runs much faster for many small networks."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional
from torch.overrides import TorchFunctionMode


def _tall(x: Tensor) -> bool:
    return x.ndim == 2 and x.shape[0] > x.shape[1]


def _linear(x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Any:
    # Stored with the samples last, so that every later kernel vectorises over a long axis.
    if not _tall(x) or weight.ndim != 2 or (bias is not None and bias.ndim != 1):
        return NotImplemented
    y = torch.mm(weight, x.T)
    return (y if bias is None else y.add_(bias[:, None])).T


def _cross_entropy(x: Tensor, target: Tensor, **options: Any) -> Any:
    if not _tall(x) or target.ndim != 1 or options.get("reduction") not in ("mean", "sum"):
        return NotImplemented
    return functional.cross_entropy(x.T[None], target[None], **options)


def _tanh(x: Tensor) -> Any:
    # Within 2e-7 of torch's tanh, at well under half its cost.
    return (x + x).sigmoid_().mul_(2).sub_(1) if x.dtype == torch.float32 else NotImplemented


_FORMS: dict[Any, tuple[Callable[..., Any], tuple[int, ...]]] = {
    functional.linear: (_linear, (2, 3)),
    functional.cross_entropy: (_cross_entropy, (2,)),
    torch.tanh: (_tanh, (1,)),
    Tensor.tanh: (_tanh, (1,)),
}


class CpuLayers(TorchFunctionMode):
    """A context in which those forms stand in. A linear layer's output is then not contiguous."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        form, arities = _FORMS.get(func, (None, ()))
        if form is not None and len(args) in arities and "out" not in kwargs:
            result = form(*args, **kwargs)
            if result is not NotImplemented:
                return result
        return func(*args, **kwargs)
