"""Counter-based random bits: a function of (seed, run, generation, purpose, position).

The mixing function is SplitMix64 (Steele, Lea & Flood, 2014). Torch has no unsigned 64-bit
arithmetic, so the words are int64, which wraps to the same bits.
"""

import numpy as np
import torch
from torch import Tensor

from torch_rcga._core.primitives import halves, is_eager_on_a_cpu

_POSITION_BITS = 40
# NumPy's operations start several times as fast as torch's, but use one thread. So it takes the
# sizes up to torch's grain size, for which torch uses one too.
_MOST_WORDS_FOR_NUMPY = 1 << 15


def _signed(word: int) -> int:
    return word - (1 << 64) if word >= 1 << 63 else word


_GAMMA = _signed(0x9E3779B97F4A7C15)
_ROUNDS = ((30, _signed(0xBF58476D1CE4E5B9)), (27, _signed(0x94D049BB133111EB)))


def _xor_shift(word: Tensor, shift: int) -> Tensor:
    # The mask turns torch's arithmetic shift into a logical one.
    return word.bitwise_xor_((word >> shift).bitwise_and_((1 << (64 - shift)) - 1))


def splitmix64(counter: Tensor) -> Tensor:
    """Return output number `counter` of SplitMix64 started at zero, for any int64 shape."""
    if is_eager_on_a_cpu(counter) and counter.ndim and 0 < counter.numel() <= _MOST_WORDS_FOR_NUMPY:
        return torch.from_numpy(_splitmix64_in_numpy(counter.numpy()))
    word = counter * _GAMMA
    for shift, multiplier in _ROUNDS:
        word = _xor_shift(word, shift).mul_(multiplier)
    return _xor_shift(word, 31)


def _splitmix64_in_numpy(counter: np.ndarray) -> np.ndarray:
    word = (counter * _GAMMA).view(np.uint64)
    for shift, multiplier in _ROUNDS:
        word ^= word >> shift
        word *= multiplier % (1 << 64)
    return (word ^ word >> 31).view(np.int64)


def hashed(values: Tensor) -> Tensor:
    """Return int64 words that look random and are always the same, for any int64 `values`."""
    # Without a bitwise step, Inductor folds an arange and the first multiplier, and overflows.
    return splitmix64(~values)


def run_keys(seed: int, runs: Tensor) -> Tensor:
    """Return the key `(runs,)` of each run number `(runs,)`."""
    return splitmix64(splitmix64(torch.tensor(_signed(seed), device=runs.device) + 1) + runs)


def bits(keys: Tensor, purpose: int, count: int) -> Tensor:
    """Return `(..., count)` uniform int32 values from the keys `(..., 1)`, two for each word."""
    # Not an arange from that start: Inductor would print it into 32-bit arithmetic on CUDA.
    first = keys + (purpose << _POSITION_BITS)
    return halves(lambda place: splitmix64(first + place), count, keys.device)


def to_uniform(values: Tensor, dtype: torch.dtype) -> Tensor:
    """Map int32 values to the open interval (0, 1), without rounding."""
    spare = 0 if dtype == torch.float64 else 9
    step = 2.0 ** (spare - 32)
    return (values >> spare).to(dtype).mul_(step).add_(0.5 + step / 2)


def to_integers(values: Tensor, limit: int | Tensor) -> Tensor:
    """Map int32 values to int64 values in [0, limit)."""
    return values.long().add_(1 << 31).mul_(limit).bitwise_right_shift_(32)
