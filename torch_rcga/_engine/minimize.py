"""`minimize` and `maximize`."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import torch

from torch_rcga._algorithms.ga import GA
from torch_rcga._analysis.result import Result
from torch_rcga._core.archive import PathLike
from torch_rcga._core.settings import PerRun
from torch_rcga._engine.optimize import optimize
from torch_rcga._engine.watchers.callback import Snapshot


def minimize(
    objective: Callable[..., Any],
    bounds: Any = None,
    *,
    algorithm: GA | str = "abx-wm",
    runs: int | Sequence[int] = 1,
    generations: int | None = None,
    max_evaluations: int | None = None,
    seed: int | None = None,
    args: Any = (),
    vectorized: bool = True,
    workers: int | Callable[..., Any] = 1,
    batch_size: int | None = None,
    timeout: float | None = None,
    errors: Literal["raise", "worst"] = "raise",
    noisy: bool | None = None,
    pass_seed: bool = False,
    x0: Any = None,
    constraints: Any = None,
    equalities: Any = None,
    equality_tolerance: float = 1e-4,
    integrality: Any = None,
    target: PerRun | None = None,
    patience: int | None = None,
    max_seconds: float | None = None,
    callback: Callable[[Snapshot], Any] | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = 10.0,
    device: str | torch.device | None = None,
    dtype: torch.dtype | None = None,
    compile: bool = False,
    distributed: bool = False,
    max_memory: float | None = None,
    progress: bool | None = None,
) -> Result:
    """Search for the least value of `objective`, in many independent runs at once.

    Args:
        objective: Takes `(runs, n, vars)` and returns `(runs, n)`; `n` differs between calls.
            NaN and infinite values rank worst.
        bounds: `(vars, 2)` or `(runs, vars, 2)`, or a `scipy.optimize.Bounds`. Omitted when the
            objective has `bounds`. Or named variables: a dict of `Real`, `Integer`, `Choice` and
            `(low, high)`. The objective and the constraints then take a dict by the same names,
            of tensors `(runs, n, *shape)`, or with `vectorized=False` of one point's values.
        algorithm: "abx-wm", "adaptive", "auto" (the best that we have) or a `GA`.
        runs: A count, or run numbers: `[7]` replays run 7 of any batch with the same seed.
        generations: The budget of each run; 500 if neither budget is given.
        max_evaluations: The budget of each run, never exceeded.
        seed: None draws one, which the result records.
        args: Further arguments of the objective, in a tuple.
        vectorized: False if the objective and the constraints take one NumPy vector `(vars,)`.
        workers: A number of processes (−1 for all cores) or a `map`, to share each call's points.
        batch_size: With "auto", the `n` of every round but the last; with workers, their number.
        timeout: With `vectorized=False`, the seconds after which an evaluation is ended, with any
            program that it started, and counts as failed.
        errors: "worst" ranks a point worst if its evaluation fails, and goes on. It fails if it
            raises, gives None, exits, kills its worker or takes longer than `timeout`.
        noisy: Evaluate the best point again in every generation, so that luck does not last.
        pass_seed: With `vectorized=False`, give the objective a keyword `seed` for its random
            numbers, an integer below 2³² that is new in each evaluation. It implies `noisy`.
        x0: Points for the first population: `(vars,)`, `(k, vars)` or `(runs, k, vars)`. With
            named variables, a dict may stand for each `(vars,)`.
        constraints: Takes `(runs, n, vars)` and returns `(runs, n, m)`, feasible where ≤ 0.
            Or one of SciPy's constraint objects or dicts, in its own signs; or a list of any.
        equalities: Likewise, feasible within `equality_tolerance` of 0.
        integrality: `(vars,)`, True for the variables that are integers.
        target: Stop a run at a feasible value this good; a number, or `(runs,)`.
        patience: Stop a run after this many generations without a better value.
        max_seconds: Stop all runs once this call has taken so long.
        callback: Gets a `Snapshot` after every generation. Returns True to stop all runs, or a
            mask `(runs,)` to stop some.
        checkpoint: A file that is written every `checkpoint_seconds`, and unless the search is
            distributed, on Ctrl-C and on an exception. The same call resumes from it, and with a
            larger budget goes on.
        device: Torch's default unless the problem sets one; "auto" takes an accelerator.
        dtype: `torch.float32` or `torch.float64`; torch's default unless the problem sets one,
            or float32 would lose what a scalar objective needs.
        compile: Use `torch.compile`; it warns and runs eagerly if that fails.
        distributed: Share the runs among the processes of `torchrun`, or with fewer runs than
            processes their points. Each gets the whole result.
        max_memory: Bytes that the search may take; by default what is free. Runs that do not fit
            together go in successive groups.
        progress: Show a bar; by default only in a terminal or a notebook.

    Raises:
        BaseException: Ctrl-C and errors of your code, with the best so far as their `.result`.
        MemoryError: Before the search starts, if not even one run at a time fits.
    """
    return optimize(**locals(), maximize=False)


def maximize(
    objective: Callable[..., Any],
    bounds: Any = None,
    *,
    algorithm: GA | str = "abx-wm",
    runs: int | Sequence[int] = 1,
    generations: int | None = None,
    max_evaluations: int | None = None,
    seed: int | None = None,
    args: Any = (),
    vectorized: bool = True,
    workers: int | Callable[..., Any] = 1,
    batch_size: int | None = None,
    timeout: float | None = None,
    errors: Literal["raise", "worst"] = "raise",
    noisy: bool | None = None,
    pass_seed: bool = False,
    x0: Any = None,
    constraints: Any = None,
    equalities: Any = None,
    equality_tolerance: float = 1e-4,
    integrality: Any = None,
    target: PerRun | None = None,
    patience: int | None = None,
    max_seconds: float | None = None,
    callback: Callable[[Snapshot], Any] | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = 10.0,
    device: str | torch.device | None = None,
    dtype: torch.dtype | None = None,
    compile: bool = False,
    distributed: bool = False,
    max_memory: float | None = None,
    progress: bool | None = None,
) -> Result:
    """Search for the greatest value of `objective`. The arguments are those of `minimize`."""
    return optimize(**locals(), maximize=True)
