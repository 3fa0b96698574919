"""Choosing a device, and asking how much memory it has left."""

import ctypes
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import torch


class _Cgroups(NamedTuple):
    """Where a version of Linux's control groups keeps its accounts of memory."""

    mount: str
    limit: str
    usage: str
    reclaimable: tuple[str, ...]  # entries of memory.stat


class _WindowsMemoryStatus(ctypes.Structure):
    """The MEMORYSTATUSEX of the Windows API."""

    _fields_ = (
        ("dwLength", ctypes.c_uint32),
        ("dwMemoryLoad", ctypes.c_uint32),
        ("ullTotalPhys", ctypes.c_uint64),
        ("ullAvailPhys", ctypes.c_uint64),
        ("ullTotalPageFile", ctypes.c_uint64),
        ("ullAvailPageFile", ctypes.c_uint64),
        ("ullTotalVirtual", ctypes.c_uint64),
        ("ullAvailVirtual", ctypes.c_uint64),
        ("ullAvailExtendedVirtual", ctypes.c_uint64),
    )


_ROOT = Path("/")
# By the name of the controller in /proc/self/cgroup: version 2 has none.
_CGROUPS = {
    "": _Cgroups(
        "sys/fs/cgroup",
        "memory.max",
        "memory.current",
        ("active_file", "inactive_file", "slab_reclaimable"),
    ),
    "memory": _Cgroups(
        "sys/fs/cgroup/memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}
_NO_LIMIT = 1 << 60  # version 1 writes a number near 2⁶³, and version 2 "max"


def choose_device(device: str | torch.device | None, dtype: torch.dtype) -> torch.device:
    if device is None:
        device = torch.get_default_device()
    elif device == "auto":
        available = torch.accelerator.is_available()
        device = torch.accelerator.current_accelerator() if available else None
        if device is None or (device.type == "mps" and dtype == torch.float64):
            device = "cpu"
    try:
        chosen = torch.device(device)
    except (RuntimeError, TypeError):
        raise ValueError(
            f'device must be "auto", "cpu", "cuda", "cuda:1", "mps" or the like, got {device!r}.'
        ) from None
    if chosen.type == "mps" and dtype == torch.float64:
        raise ValueError('MPS has no float64: pass dtype=torch.float32, or device="cpu".')
    try:
        return torch.empty(0, device=chosen).device
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).partition("\n")[0].partition(". ")[0]
        raise ValueError(
            f'The device "{chosen}" is not available ({reason}); choose "cpu" or "auto".'
        ) from None


def free_bytes(device: torch.device) -> float:
    """Return the memory that a search can take on `device`; infinite where that is unknown."""
    if device.type == "cuda":
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    if device.type == "mps":
        return torch.mps.recommended_max_memory() - torch.mps.current_allocated_memory()
    return _free_host_bytes() if device.type == "cpu" else math.inf


def _free_host_bytes() -> float:
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError, IndexError):
        available = (_ROOT / "proc/meminfo").read_text().split("MemAvailable:")[1]
        limits.append(int(available.split()[0]) * 1024)
    limits.append(_free_on_windows())
    # A container or a cluster's job may be allowed less than its host has.
    return min(limits + [_free_in_cgroup(folder, files) for folder, files in _own_cgroups()])


def _free_on_windows() -> float:
    """Return the free RAM, or what the process may still commit if that is less."""
    windll = getattr(ctypes, "windll", None)
    status = _WindowsMemoryStatus(dwLength=ctypes.sizeof(_WindowsMemoryStatus))
    if windll is None or not windll.kernel32.GlobalMemoryStatusEx(ctypes.byref(status)):
        return math.inf
    return float(min(status.ullAvailPhys, status.ullAvailPageFile))


def _own_cgroups() -> Iterator[tuple[Path, _Cgroups]]:
    """Yield the folder of this process's control group, and of each group that contains it."""
    own = dict.fromkeys(_CGROUPS, "/")
    with suppress(OSError, ValueError):
        for line in (_ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            own |= dict.fromkeys(controllers.split(","), path)
    for controller, files in _CGROUPS.items():
        group = PurePosixPath(own[controller].lstrip("/"))
        for each in (group, *group.parents):
            yield _ROOT / files.mount / each, files


def _free_in_cgroup(folder: Path, files: _Cgroups) -> float:
    limit, used = math.inf, 0
    with suppress(OSError, ValueError):  # what cannot be read is left out
        limit = int((folder / files.limit).read_text())
        if limit >= _NO_LIMIT:
            return math.inf
        used = int((folder / files.usage).read_text())
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        used -= sum(int(counts.get(name, 0)) for name in files.reclaimable)
    return max(limit - max(used, 0), 0)
