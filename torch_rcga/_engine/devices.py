"""Choosing a device, and asking how much memory it has left."""

import math
import os
from contextlib import suppress
from pathlib import Path

import torch


def choose_device(device: str | torch.device | None, dtype: torch.dtype) -> torch.device:
    if device is None:
        device = torch.get_default_device()
    elif device == "auto":
        device = torch.accelerator.current_accelerator(check_available=True) or torch.device("cpu")
        if device.type == "mps" and dtype == torch.float64:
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
        available = Path("/proc/meminfo").read_text().split("MemAvailable:")[1]
        limits.append(int(available.split()[0]) * 1024)
    # A container may be allowed less than its host has.
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)
