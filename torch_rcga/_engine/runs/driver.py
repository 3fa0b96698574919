"""Running one group's loop to its end, in step with the other ranks."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch

from torch_rcga._core.status import Status
from torch_rcga._engine.evaluation.batched import BatchEvaluator
from torch_rcga._engine.evaluation.interface import CannotShareError, Evaluator, OutOfTimeError
from torch_rcga._engine.loop.compiled import Compiler
from torch_rcga._engine.loop.loop import Loop
from torch_rcga._engine.runs.ranks import Ranks
from torch_rcga._engine.setup.memory import is_out_of_memory
from torch_rcga._engine.watchers.interface import Decision, Watcher, combined, consult


class Outcome(NamedTuple):
    """Why a group ended. With the defaults, its runs are finished."""

    ending: Status | None = None  # the reason to end the whole search
    out_of_memory: bool = False  # the group must go on in smaller parts
    cannot_share: str | None = None  # why the ranks must go on without sharing the points


class _RankStatus(NamedTuple):
    decision: Decision
    busy: bool
    out_of_memory: bool


class Driver:
    """Makes generations, consults the watchers, and repeats that until a loop's runs are done."""

    def __init__(
        self, evaluator: Evaluator, compiler: Compiler, watchers: Sequence[Watcher], ranks: Ranks
    ):
        self.evaluator = evaluator
        self._compiler, self._watchers, self._ranks = compiler, watchers, ranks

    def run(self, loop: Loop, after_check: Callable[[], None]) -> Outcome:
        """Run the loop, and call `after_check` whenever the watchers have let it go on."""
        interval = 1
        while True:
            before = loop.generation
            own = self._advance(loop, min(before + interval, loop.budget.last_generation))
            decision = consult(self._watchers, loop, loop.generation - before)
            if own.ending is not None:
                decision = combined([decision, Decision(ending=own.ending)])
            if self._ranks.share_points:
                self._stop_the_runs_that_rank_0_has(loop)
            status = _RankStatus(decision, loop.busy, own.out_of_memory)
            if self._ranks.count > 1:
                status = self._agreed(status)
            outcome = Outcome(status.decision.ending, status.out_of_memory, own.cannot_share)
            if outcome != Outcome() or not status.busy:
                return outcome
            interval = status.decision.interval
            after_check()

    def _stop_the_runs_that_rank_0_has(self, loop: Loop) -> None:
        """The callback is asked on rank 0 alone, and may have stopped some."""
        active = self._ranks.gather(None if loop.active is None else loop.active.tolist())[0]
        if active is not None and self._ranks.holds_copies:
            loop.stop_runs(~torch.tensor(active, device=loop.search.device), Status.CALLBACK)

    def _agreed(self, own: _RankStatus) -> _RankStatus:
        """Return the status of all ranks together, so that they check and end at the same times."""
        if not own.busy:  # it only waits for the others, at their pace
            own = own._replace(decision=Decision(ending=own.decision.ending))
        statuses = self._ranks.gather(own)
        return _RankStatus(
            decision=combined([status.decision for status in statuses]),
            busy=any(status.busy for status in statuses),
            out_of_memory=any(status.out_of_memory for status in statuses),
        )

    def _advance(self, loop: Loop, last: int) -> Outcome:
        """Make the generations up to number `last`, unless time or memory runs out."""
        only_the_remainder = loop.made_all_whole_generations
        try:
            while loop.busy and (loop.generation < last or only_the_remainder):
                if not self._compiler.advance(loop, most=last - loop.generation):
                    self._evaluate_a_round(loop)
        except OutOfTimeError:
            return Outcome(ending=Status.MAX_SECONDS)
        except CannotShareError as error:  # on all ranks at once
            if not self._ranks.share_points:
                raise
            return Outcome(cannot_share=str(error))
        except Exception as error:
            # Ranks that share points could not agree on smaller groups, in the middle of a round.
            if len(loop.rows) == 1 or self._ranks.share_points or not is_out_of_memory(error):
                raise
            loop.drop_generation()
            return Outcome(out_of_memory=True)
        return Outcome()

    def _evaluate_a_round(self, loop: Loop) -> None:
        """Evaluate the next stage. Ranks take several if they can, to wait for each other less."""
        if not (self._ranks.share_points and isinstance(self.evaluator, BatchEvaluator)):
            loop.tell(self.evaluator(loop.ask()))
            return
        for evaluation in self.evaluator.with_later_stages(loop.ask()):
            loop.tell(evaluation)
