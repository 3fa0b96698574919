"""Small operations whose fastest form depends on the device, or on `torch.compile`.

All forms of each give the same values, but for the rounding of `log_softmax_at`.
"""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

import numpy as np
import torch
from torch import Tensor
from torch.compiler import is_compiling

_MOST_TO_RANK_BY_COUNTING = 256
_MOST_THAT_TRITON_SORTS = 512  # in kernels that take ten seconds each to build
_FEWEST_TO_SORT_AS_WORDS = 500  # below, the conversion costs more than the faster sort saves
_copy_on_write = getattr(torch, "_lazy_clone", torch.clone)  # private, so it may go one day


def _compiling_for_gpu(device: torch.device) -> bool:
    """A GPU would rather compute a value twice than launch another kernel."""
    return is_compiling() and device.type != "cpu"


def untracked() -> AbstractContextManager[object]:
    """Return a context that spares the operations inside it autograd's bookkeeping."""
    return nullcontext() if is_compiling() else torch.inference_mode()


def is_eager_on_a_cpu(values: Tensor) -> bool:
    """Whether `values` can be read at once, also by NumPy."""
    return values.is_cpu and not is_compiling()


def may_be_any(flags: Tensor) -> bool:
    """Return False if none of the `flags` is set, and that is free to find out: on an eager CPU.

    It serves to skip work that no run needs. As a run must be the same in any batch, skipping may
    change no value, and no count of the draws from the context.
    """
    return not is_eager_on_a_cpu(flags) or bool(flags.numpy().any())


def stored(values: Tensor) -> Tensor:
    """Return `values`, which the compiler then stores rather than computes again at each use.

    Left alone, it has a CPU work out a row's index afresh for every few genes of that row.
    """
    if not is_compiling() or _compiling_for_gpu(values.device):
        return values
    values = values.contiguous()
    return values.as_strided(values.shape, values.stride())


def own_copy(points: Tensor) -> Tensor:
    """Return a copy for the user's code. On the CPU it is made only if that code writes to it."""
    return _copy_on_write(points) if is_eager_on_a_cpu(points) else points.clone()


def halves(word_at: Callable[[Tensor], Tensor], count: int, device: torch.device) -> Tensor:
    """Return `(..., count)` int32 halves of the int64 words at 0, 1, ..., each lower one first."""
    if _compiling_for_gpu(device):
        place = torch.arange(count, device=device)
        return (word_at(place >> 1) >> 32 * (place & 1)).int()
    words = word_at(torch.arange((count + 1) // 2, device=device))
    if not is_compiling():
        return words.view(torch.int32)[..., :count]
    # The compiler cannot fuse across a change of item size.
    pairs = stored(torch.stack([words.int(), (words >> 32).int()], dim=-1))
    return pairs.flatten(-2)[..., :count]


def finite_or_inf(values: Tensor) -> Tensor:
    if is_compiling():  # the compiler's test for NaN does not vectorise
        return stored(values.where(values.abs() < math.inf, math.inf))
    return values.nan_to_num(math.inf, math.inf, math.inf)


def _count_ahead(*keys: Tensor) -> Tensor:
    """Return how many points come before each: n² comparisons fuse, which a sort does not."""
    place = torch.arange(keys[0].shape[1], device=keys[0].device).float()
    ahead = place[:, None] < place
    for key in reversed(keys):
        mine, other = key[:, None, :], key[:, :, None]
        ahead = (other < mine) | ((other == mine) & ahead)
    return ahead.float().sum(1)


def ranks(first: Tensor, second: Tensor) -> Tensor:
    """Return each point's place `(runs, n)` by two keys `(runs, n)`; ties keep their order."""
    if is_compiling() and first.shape[1] <= _MOST_TO_RANK_BY_COUNTING:
        return _count_ahead(first, second).to(second.dtype)
    order = best_first(second)
    order = order.gather(1, best_first(first.gather(1, order)))
    places = torch.arange(order.shape[1], device=order.device, dtype=second.dtype)
    return torch.empty_like(second).scatter_(1, order, places.expand_as(order))


def best_first(key: Tensor) -> Tensor:
    """Return the positions `(runs, n)` that sort `key` `(runs, n)`; ties keep their order."""
    n = key.shape[1]
    if not key.is_cpu or (is_compiling() and n > _MOST_TO_RANK_BY_COUNTING):
        return key.argsort(dim=1, stable=True)
    if is_compiling():
        rank, place = _count_ahead(key).long(), torch.arange(n, device=key.device)
        return torch.empty_like(rank).scatter_(1, rank, place.expand_as(rank))
    costs = key.detach().numpy()
    if costs.dtype != np.float32 or costs.size < _FEWEST_TO_SORT_AS_WORDS:
        return torch.from_numpy(costs.argsort(kind="stable"))
    # NumPy's vectorised sort is not stable, so each cost takes its position along in one word.
    bits = costs.view(np.int32)
    ordered_bits = (bits & 0x7FFFFFFF) * np.sign(bits)  # integers in the order of the floats
    words = ordered_bits.astype(np.int64) << 32 | np.arange(n)
    words.sort()
    return torch.from_numpy(words & 0xFFFFFFFF)


def sorted_by(*keys: Tensor) -> Tensor:
    """Return the positions `(runs, n)` that sort by the first of the `keys`, ties by the next..."""
    if is_compiling() and keys[0].shape[1] <= _MOST_THAT_TRITON_SORTS:
        return places_of(_count_ahead(*(stored(key) for key in keys)).long())
    order = best_first(keys[-1])
    for key in reversed(keys[:-1]):
        order = order.gather(1, best_first(key.gather(1, order)))
    return order


def bit_sums(points: Tensor) -> Tensor:
    """Return a checksum `(runs, n)` of each point. Integers add up alike in any order."""
    if points.stride(2) != 1:
        points = points.clone(memory_format=torch.contiguous_format)
    return points.view(torch.int32).sum(2, dtype=torch.int32)


def places_of(order: Tensor) -> Tensor:
    """Return where each point stands in an `order` `(runs, n)`. Gathering by it undoes the sort."""
    places = torch.arange(order.shape[1], device=order.device).expand_as(order)
    return torch.empty_like(order).scatter_(1, order, places)


def cycled(values: Tensor, count: int) -> Tensor:
    """Return a copy of the first `count` of `values` `(runs, n, ...)`, going round if n is less."""
    if count <= values.shape[1]:
        return values[:, :count].clone()
    return values[:, torch.arange(count, device=values.device) % values.shape[1]]


def take(points: Tensor, positions: Tensor, row: Tensor) -> Tensor:
    """Return the `positions` `(runs, k)` of `points` `(runs, n, vars)`; `row` counts the runs."""
    runs, n, size = points.shape
    if is_compiling():
        return points.gather(1, stored(positions)[..., None].expand(-1, -1, size))
    # Copying whole rows is several times as fast as an elementwise gather.
    rows = positions if runs == 1 else positions.add(row, alpha=n)
    return torch.embedding(points.reshape(-1, size), rows)


def log_softmax_at(logits: Tensor, labels: Tensor, overwrite: bool) -> Tensor:
    """Return the log-softmax `(..., n)` of `logits` `(..., classes, n)` at the `labels` `(n,)`.

    Args:
        overwrite: Whether the `logits` may be overwritten.
    """
    if not is_compiling():
        picks = labels.expand(*logits.shape[:-2], 1, -1)
        logarithms = torch.log_softmax(logits, -2, out=logits if overwrite else None)
        return logarithms.gather(-2, picks).squeeze(-2)
    # Unlike a gather, this fuses with the sums over the classes.
    classes = torch.arange(logits.shape[-2], device=logits.device)[:, None]
    shifted = logits - logits.amax(-2, keepdim=True)
    is_label = stored((classes == labels).to(logits.dtype)) > 0
    return stored(shifted.where(is_label, 0).sum(-2) - shifted.exp().sum(-2).log())


def put(points: Tensor, dim: int, index: Tensor, values: Tensor) -> None:
    """Scatter `values` into `points` `(runs, n, vars)`; `index` is broadcast, without repeats."""
    if _compiling_for_gpu(points.device) and values.shape[dim] == 1:
        place = torch.arange(points.shape[dim], device=points.device).view(-1, *[1] * (2 - dim))
        points.copy_(torch.where(place == index, values, points))
    elif is_compiling():  # scatter_ would copy all the points first
        runs, rows, genes = (torch.arange(size, device=points.device) for size in values.shape)
        indices = [runs[:, None, None], rows[:, None], genes]
        indices[dim] = index
        points.index_put_(tuple(indices), values)
    else:
        points.scatter_(dim, index.expand_as(values), values)
