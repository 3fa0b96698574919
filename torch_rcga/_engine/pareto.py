"""`pareto`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import torch

from torch_rcga._algorithms.ga import GA
from torch_rcga._analysis.front import Front
from torch_rcga._core.archive import PathLike
from torch_rcga._core.objectives import Objectives
from torch_rcga._engine.optimize import optimize
from torch_rcga._engine.setup.arguments import DEFAULT_FRONT_SIZE
from torch_rcga._engine.watchers.callback import Snapshot


def pareto(
    objective: Callable[..., Any],
    bounds: Any = None,
    *,
    directions: Mapping[str, str] | Sequence[str],
    size: int = DEFAULT_FRONT_SIZE,
    algorithm: GA | str = "auto",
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
    target: None = None,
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
) -> Front:
    """Search for the best trade-offs between several objectives, in many independent runs at once.

        front = rcga.pareto(objective, bounds, directions={"cost": "minimize", "life": "maximize"})
        front.x[front.pick(weights=[1, 3])]

    The arguments that are not described here are those of `minimize`.

    Args:
        objective: Takes `(runs, n, vars)` and returns `(runs, n, m)`; or with `vectorized=False`,
            takes one point and returns m numbers. A point with any NaN or infinite value ranks
            worst.
        directions: "minimize" or "maximize" for each of the m objectives, from 2 to 20 of them: in
            a dict by their names, or in a list.
        size: The most points that a front keeps, up to 2,000.
        algorithm: "auto" (the best that we have), "nsga2", or a `GA`, whose children then compete
            with their parents as in NSGA-II.
        patience: Stop a run after this many generations in which its front has hardly improved.
        target, noisy, pass_seed: These are for one objective. Setting one is refused, with advice.

    Raises:
        BaseException: Ctrl-C and errors of your code, with the front so far as their `.result`.
        MemoryError: Before the search starts, if not even one run at a time fits.
    """
    arguments = dict(locals())
    objectives = Objectives.parse(arguments.pop("directions"))
    return optimize(**arguments, objectives=objectives, maximize=False)
