"""The processes that share a search: one, or those of `torchrun`."""

import atexit
import os
from typing import TypeVar

import torch
import torch.distributed as dist

T = TypeVar("T")


class Ranks:
    def __init__(self, distributed: bool):
        self.rank, self.count = 0, 1
        if not distributed:
            return
        if dist.is_available() and dist.is_initialized():
            self.rank, self.count = dist.get_rank(), dist.get_world_size()
        elif dist.is_available() and {"RANK", "WORLD_SIZE", "MASTER_ADDR"} <= os.environ.keys():
            self.rank, self.count = int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"])
        else:
            raise ValueError(
                "A distributed search needs its processes: start it with "
                "`torchrun --standalone --nproc-per-node=N ...`, or leave the option out."
            )

    def connect(self, device: torch.device) -> torch.device:
        """Join the process group unless the caller has, and return this rank's own device."""
        if self.count == 1 or dist.is_initialized():
            return device
        if device.type == "cuda":
            device = torch.device("cuda", int(os.environ.get("LOCAL_RANK", device.index)))
            torch.cuda.set_device(device)
        dist.init_process_group("nccl" if device.type == "cuda" else "gloo")
        atexit.register(lambda: dist.is_initialized() and dist.destroy_process_group())
        return device

    def gather(self, value: T) -> list[T]:
        """Return every rank's value, to every rank. Tensors in it must be on the CPU."""
        if self.count == 1:
            return [value]
        values = [value] * self.count
        dist.all_gather_object(values, value)
        return values

    def share(self, group: range) -> range:
        """Return this rank's part of a group of rows; rank 0 always has some."""
        each, spare = divmod(len(group), self.count)
        start = group.start + self.rank * each + min(self.rank, spare)
        return range(start, start + each + (self.rank < spare))
