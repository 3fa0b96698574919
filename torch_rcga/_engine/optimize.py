"""What `minimize`, `maximize` and `pareto` do: put the engine's parts together, and run them."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import torch

from torch_rcga._core.archive import PathLike
from torch_rcga._core.checks import flag
from torch_rcga._core.heap import reusable_room
from torch_rcga._engine.evaluation.among_ranks import share_points_if_spare
from torch_rcga._engine.evaluation.batched import BatchEvaluator
from torch_rcga._engine.evaluation.constraints import as_args
from torch_rcga._engine.evaluation.functions import UserFunctions
from torch_rcga._engine.evaluation.interface import Evaluator
from torch_rcga._engine.evaluation.known_points import KnownPoints
from torch_rcga._engine.evaluation.scalar import ScalarEvaluator
from torch_rcga._engine.evaluation.sharing import Workers
from torch_rcga._engine.loop.compiled import Compiler, will_compile
from torch_rcga._engine.loop.saved_runs import SavedRuns
from torch_rcga._engine.runs.checkpoint import Checkpoint
from torch_rcga._engine.runs.driver import Driver
from torch_rcga._engine.runs.groups import Groups
from torch_rcga._engine.runs.ranks import Ranks
from torch_rcga._engine.runs.results import warn_of_likely_mistakes
from torch_rcga._engine.setup.arguments import parse, wanted_device
from torch_rcga._engine.setup.memory import heap_bytes, runs_at_once
from torch_rcga._engine.watchers.callback import Callback, Snapshot
from torch_rcga._engine.watchers.clock import Clock
from torch_rcga._engine.watchers.interface import Decision, Watcher
from torch_rcga._engine.watchers.progress import Progress


def optimize(
    *,
    objective: Any,
    args: Any,
    vectorized: bool,
    workers: Any,
    timeout: float | None,
    errors: str,
    constraints: Any,
    equalities: Any,
    callback: Callable[[Snapshot], Any] | None,
    checkpoint: PathLike | None,
    checkpoint_seconds: float,
    device: str | torch.device | None,
    compile: bool,
    distributed: bool,
    progress: bool | None,
    **search_arguments: Any,
) -> Any:
    """Return a `Result`, or for several objectives a `Front`; `search_arguments` go to `parse`."""
    _check_evaluation_arguments(objective, errors)
    if flag("vectorized", vectorized):
        _refuse_scalar_arguments(timeout, search_arguments["pass_seed"])
    ranks = Ranks(flag("distributed", distributed))
    with ranks.failing_together(), ExitStack() as cleanup:
        # What to search.
        file = None if checkpoint is None else Checkpoint.open(checkpoint, checkpoint_seconds)
        search = parse(
            objective,
            device=ranks.own_device(wanted_device(objective, device)),
            recipient="batch objective" if vectorized else "scalar objective",
            checkpoint_header=file.header if file else {},
            **search_arguments,
        )
        if ranks.count > 1:  # each may have drawn a seed of its own
            search = replace(search, seed=ranks.gather(search.seed)[0])
        may_stop_early = (
            search.has_stopping_rule or search.max_seconds < math.inf or callback is not None
        )
        runs_on_a_rank = min(ranks.gather(runs_at_once(search, may_stop_early)))

        # How to evaluate.
        workers = Workers.parse(workers, timeout)
        compiles = will_compile(
            flag("compile", compile), search, vectorized, has_workers=not workers.are_this_process
        )
        share_points_if_spare(ranks, search, compiles)
        clock = Clock(search.max_seconds, wait=file.seconds if file else math.inf)
        functions = UserFunctions(
            objective, as_args(args), constraints, equalities, failures_rank_worst=errors == "worst"
        )
        evaluator: Evaluator
        if vectorized:
            evaluator = BatchEvaluator(search, functions, clock.deadline, workers, ranks)
        else:
            known = KnownPoints() if file is None else file.known
            evaluator = ScalarEvaluator(search, functions, clock.deadline, workers, ranks, known)
        cleanup.callback(evaluator.close)

        # Where the runs stand.
        saved = [SavedRuns.not_started(len(search.runs)).to_table()]
        if file is not None:
            file.expect(evaluator.constrained)
            search, saved = file.resume(search)

        # What drives and watches them.
        callback_watcher = _on_one_rank(Callback(callback, search), ranks)
        bar = Progress(None if progress is None else flag("progress", progress), search, ranks)
        cleanup.callback(bar.close)
        driver = Driver(
            evaluator, Compiler(compiles, evaluator), [clock, callback_watcher, bar], ranks
        )

        cleanup.enter_context(reusable_room(heap_bytes(search, runs_on_a_rank)))
        result = Groups(search, saved, runs_on_a_rank, ranks, file).run(driver)
    warn_of_likely_mistakes(result)
    return result


def _on_one_rank(watcher: Watcher, ranks: Ranks) -> Watcher:
    """Return a watcher that sees each run on one rank only, also if all ranks hold it."""
    return lambda view: Decision() if ranks.holds_copies else watcher(view)


def _check_evaluation_arguments(objective: Any, errors: Any) -> None:
    if not callable(objective):
        raise TypeError(
            'objective must be a function, or a problem such as problems.get("sphere"); '
            f"got {objective!r}."
        )
    if errors not in ("raise", "worst"):
        raise ValueError(f'errors must be "raise" or "worst", got {errors!r}.')


def _refuse_scalar_arguments(timeout: Any, pass_seed: Any) -> None:
    """Refuse the arguments that need an objective that takes one vector."""
    if timeout is not None:
        raise ValueError(
            "timeout ends the evaluation of one vector, so pass vectorized=False as well. To limit "
            "the whole search, see max_seconds."
        )
    if flag("pass_seed", pass_seed):
        raise ValueError(
            "pass_seed gives a seed to the evaluation of one vector, so pass vectorized=False as "
            "well. A vectorised objective can draw from the context, in a method with_context."
        )
