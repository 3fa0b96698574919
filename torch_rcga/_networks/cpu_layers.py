"""Versions of three common operations that a CPU runs much faster for many small networks."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from torch_rcga._core.primitives import log_softmax_at, may_be_any

LARGE_MATRIX = 1 << 17  # weights


def _tall(x: Tensor) -> bool:
    """Whether `x` is a matrix of more samples than features."""
    return x.ndim == 2 and x.shape[0] > x.shape[1]


def _linear(x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Any:
    if x.ndim != 2 or weight.ndim != 2 or (bias is not None and bias.ndim != 1):
        return NotImplemented
    if weight.numel() >= LARGE_MATRIX:  # for mm, vmap would first copy all networks' into one
        y = torch.bmm(weight[None], x.T[None])[0]
    elif _tall(x):  # with the samples last, every later kernel vectorises over a long axis
        y = torch.mm(weight.clone(), x.T)  # side by side in memory, all weights are one matrix
    else:
        return NotImplemented
    return (y if bias is None else y.add_(bias[:, None])).T


def _cross_entropy(
    x: Tensor,
    target: Tensor,
    weight: Tensor | None = None,
    size_average: bool | None = None,
    ignore_index: int = -100,
    reduce: bool | None = None,
    reduction: str = "mean",
    label_smoothing: float = 0.0,
) -> Any:
    gives_one_number = reduction in ("mean", "sum") and size_average is None and reduce is None
    if not _tall(x) or target.shape != x.shape[:1] or not gives_one_number:
        return NotImplemented
    if weight is None and not label_smoothing and reduction == "mean" and are_labels(target, x):
        return mean_cross_entropy(x.T, target, ignore_index)
    return functional.cross_entropy(
        x.T[None], target[None], weight, None, ignore_index, None, reduction, label_smoothing
    )


def are_labels(target: Any, samples: Tensor) -> bool:
    """Whether `target` is the number of a class for each row of `samples`."""
    is_of_integers = isinstance(target, Tensor) and target.dtype == torch.int64
    return is_of_integers and target.shape == samples.shape[:1]


def mean_cross_entropy(
    logits: Tensor, labels: Tensor, ignore_index: int = -100, overwrite: bool = False
) -> Tensor:
    """Return the losses `(...)` of `logits` `(..., classes, samples)` for `labels` `(samples,)`.

    For many networks, torch's own takes as long to pick the labels' terms as to compute them all.

    Args:
        overwrite: Whether the `logits` may be overwritten, which is faster.
    """
    ignored = labels == ignore_index
    if not may_be_any(ignored):
        return -log_softmax_at(logits, labels, overwrite).mean(-1)
    terms = log_softmax_at(logits, labels.masked_fill(ignored, 0), overwrite)
    return -terms.masked_fill(ignored, 0).sum(-1) / (~ignored).sum()


def _tanh(x: Tensor, **options: Any) -> Any:
    return NotImplemented if options else fast_tanh(x)


def fast_tanh(x: Tensor) -> Tensor:
    """Return tanh within 2e-7 of torch's own, at well under half its cost."""
    if x.is_cpu and x.dtype == torch.float32:
        return (x + x).sigmoid_().mul_(2).sub_(1)
    return x.tanh()


# With these, a linear layer's output is not contiguous.
CPU_SUBSTITUTES: dict[Any, Callable[..., Any]] = {
    functional.linear: _linear,
    functional.cross_entropy: _cross_entropy,
    torch.tanh: _tanh,
    Tensor.tanh: _tanh,
}
