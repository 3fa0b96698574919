"""Keeping a generation's freed memory for the next one; see mallopt(3).

Torch has no pool of its own on the CPU. Left alone, glibc hands large tensors back to the system,
and faulting them in again costs more than all the arithmetic on them.
"""

import ctypes
import functools
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

import torch

_LARGEST_KEPT_BLOCK = 31 << 20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_MMAP_MAX = -1, -3, -4
_DEFAULT_MMAP_MAX = 65536


@functools.cache
def keep_small_blocks() -> None:
    """Raise glibc's own limits, which follow the largest block yet freed up to 32 MB.

    The block here is never touched, so it takes no memory.
    """
    torch.empty(_LARGEST_KEPT_BLOCK, dtype=torch.uint8, device="cpu")


def _untuned_glibc() -> bool:
    tuned = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    return not tuned and platform.libc_ver()[0] == "glibc"


@contextmanager
def large_blocks_kept(block_bytes: int) -> Iterator[None]:
    """Keep all freed memory within the context, if tensors of this size need that; then free it."""
    # A generation frees several such tensors at once.
    if 4 * block_bytes < _LARGEST_KEPT_BLOCK or not _untuned_glibc():
        yield
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_M_MMAP_MAX, 0)
    libc.mallopt(_M_TRIM_THRESHOLD, -1)
    try:
        yield
    finally:  # as `keep_small_blocks` leaves them
        libc.mallopt(_M_MMAP_MAX, _DEFAULT_MMAP_MAX)
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT_BLOCK)
        libc.mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_KEPT_BLOCK)
        libc.malloc_trim(0)
