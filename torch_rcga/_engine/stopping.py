"""When each run stops, decided on the device."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._analysis.status import Status
from torch_rcga._core.score import Score


class Stops(NamedTuple):
    """Every tensor is `(runs, 1)`."""

    reason: Tensor  # a `Status`; RUNNING until the run stops
    generations: Tensor  # how many the run has made
    record: Score  # the best score at `record_at`; a noisy run's present best may be worse
    record_at: Tensor

    @staticmethod
    def first(best: Score) -> "Stops":
        zeros = torch.zeros_like(best.cost, dtype=torch.int64)
        return Stops(zeros + Status.RUNNING.value, zeros, best, zeros)

    @property
    def active(self) -> Tensor:
        return self.reason == Status.RUNNING.value

    def halt(self, runs: Tensor, reason: Status) -> "Stops":
        return self._replace(reason=self.reason.masked_fill(runs & self.active, reason.value))

    def after(
        self, generation: int, best: Score, target: Tensor | None, patience: int | None
    ) -> "Stops":
        stops = self._replace(generations=self.generations.masked_fill(self.active, generation))
        if target is not None:
            reached = best.cost <= target
            if best.violation is not None:
                reached &= best.violation == 0
            stops = stops.halt(reached, Status.TARGET)
        if patience is not None:
            better = best.beats(self.record)
            record_at = self.record_at.masked_fill(better, generation)
            stops = stops._replace(record=best.where(better, self.record), record_at=record_at)
            stops = stops.halt(record_at <= generation - patience, Status.PATIENCE)
        return stops
