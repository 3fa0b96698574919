"""The processes that share a search: one, or those of `torchrun`."""

import atexit
import functools
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import torch
import torch.distributed as dist

from torch_rcga._core.checks import warn

T = TypeVar("T")


class RankFailedError(RuntimeError):
    """Another rank raised an exception, or died."""


@functools.cache
def _gloo_beside(world: Any) -> Any:
    return dist.new_group(backend="gloo")


class Ranks:
    """This process among those of a search.

    Attributes:
        rank: Its number.
        count: How many there are; 1 unless the search is distributed.
        share_points: Whether each holds all the runs, and evaluates some of their points.
            Otherwise each has runs of its own, or is idle. See evaluation/among_ranks.py.
    """

    def __init__(self, distributed: bool):
        self.rank, self.count = 0, 1
        self.share_points = False
        if not distributed:
            return
        launched = {"RANK", "WORLD_SIZE", "MASTER_ADDR"} <= os.environ.keys()
        if not dist.is_available() or not (dist.is_initialized() or launched):
            raise ValueError(
                "A distributed search needs its processes: start it with "
                "`torchrun --standalone --nproc-per-node=N ...`, or leave the option out."
            )
        if not dist.is_initialized():
            if int(os.environ["WORLD_SIZE"]) == 1:
                return
            dist.init_process_group("gloo")
            atexit.register(lambda: dist.is_initialized() and dist.destroy_process_group())
        self.rank, self.count = dist.get_rank(), dist.get_world_size()
        # Ranks exchange only small reports and tables. Unlike NCCL, gloo raises if a peer dies.
        self._group = None if dist.get_backend() == "gloo" else _gloo_beside(dist.group.WORLD)

    @property
    def holds_copies(self) -> bool:
        """Whether this rank's runs are copies of rank 0's, which it neither reports nor saves."""
        return self.share_points and self.rank > 0

    def stop_sharing_points(self, reason: str) -> None:
        """Give each run to one rank from here on. All ranks must call this at the same point."""
        self.share_points = False
        warn(f"Each run goes on with one rank alone, and the other ranks are idle. {reason}")

    def own_device(self, device: Any) -> Any:
        """Return this rank's own GPU if all ranks ask for the same one, and otherwise `device`."""
        if self.count == 1:
            return device
        asked = self.gather((str(device), os.environ.get("CUDA_VISIBLE_DEVICES")))
        names = {name for name, _ in asked}
        visible = {devices for _, devices in asked}
        gpus = torch.cuda.device_count()
        if len(names) > 1 or not gpus or not str(device).startswith(("cuda", "auto")):
            return device
        local = int(os.environ.get("LOCAL_RANK", self.rank % gpus))
        if local >= gpus and len(visible) == 1:  # else a scheduler shows each rank its own
            warn(
                f"There are more ranks than GPUs ({gpus}), so rank {self.rank} shares one, which "
                "is slower. Start one process for each GPU: --nproc-per-node=gpu."
            )
        torch.cuda.set_device(local % gpus)
        return torch.device("cuda", local % gpus)

    def gather(self, value: T) -> list[T]:
        """Return every rank's value, to every rank. Tensors in it must be on the CPU."""
        if self.count == 1:
            return [value]
        values = [value] * self.count
        try:
            dist.all_gather_object(values, value, group=self._group)
        except RuntimeError as error:
            raise RankFailedError(
                f"Another rank has died; start the job again. ({error})"
            ) from None
        for other in values:
            if isinstance(other, RankFailedError):
                raise other
        return values

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """Make an exception in this context raise on the other ranks, at their next `gather`."""
        try:
            yield
        except Exception as error:
            if not isinstance(error, RankFailedError):
                with suppress(RankFailedError):
                    self.gather(RankFailedError(f"Rank {self.rank} failed with {error!r}"))
            raise

    def share(self, count: int) -> range:
        """Return this rank's part of `count` rows; rank 0 always has some."""
        if self.share_points:
            return range(count)
        each, spare = divmod(count, self.count)
        start = self.rank * each + min(self.rank, spare)
        return range(start, start + each + (self.rank < spare))
