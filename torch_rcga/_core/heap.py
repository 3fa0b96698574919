"""Room on the C heap that a search reuses from one generation to the next.

Torch has no pool of its own on the CPU. glibc hands large freed tensors back to the system, and
faulting them in again costs more than all the arithmetic on them. But it keeps twice the largest
block that a program has freed, up to 32 MB, and serves any request from a gap in its heap. So a
search frees one such block, opens a gap if it needs more, and changes no setting.
"""

import ctypes
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_LARGEST_KEPT = 31 << 20  # just below that limit
_BLOCK = 120 << 10  # glibc maps larger ones apart from its heap
_SPARE = 256 << 20  # of address space beside the gap, for what is mapped later, such as threads


@contextmanager
def reusable_room(size: int) -> Iterator[None]:
    """Keep a gap of `size` bytes open. Only the pages that tensors come to use take memory."""
    if not size or platform.libc_ver()[0] != "glibc":
        yield
        return
    libc = ctypes.CDLL(None)
    libc.malloc.restype, libc.malloc.argtypes = ctypes.c_void_p, [ctypes.c_size_t]
    libc.free.argtypes = [ctypes.c_void_p]
    libc.free(libc.malloc(_LARGEST_KEPT))
    # A search never frees all that it holds at once, so a smaller one needs no gap.
    top = _top_of_a_new_gap(libc, size) if size > 3 * _LARGEST_KEPT else None
    if top is None:
        yield
        return
    try:
        yield  # the heap cannot shrink past its top block
    finally:
        libc.free(top)
        libc.malloc_trim(0)


def _top_of_a_new_gap(libc: ctypes.CDLL, size: int) -> int | None:
    """Return the block that holds the gap open; None if a limit such as `ulimit -v` is too low."""
    trial = libc.malloc(size + _SPARE)
    if trial is None:
        return None
    libc.free(trial)
    blocks = [libc.malloc(_BLOCK) for _ in range(size // _BLOCK)]
    top: int | None = None if None in blocks else max(blocks)
    for block in blocks:
        if block != top:
            libc.free(block)
    return top
