"""The frozen description of a search, which every other part of the engine reads."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_rcga import _algorithms
from torch_rcga._algorithms.ga import GA
from torch_rcga._algorithms.interface import Algorithm, Hints, Needs, ProblemInfo, Traits
from torch_rcga._core.objectives import Objectives
from torch_rcga._core.runs import Runs
from torch_rcga._engine.setup.budget import Budget
from torch_rcga._space.decoder import Decoder
from torch_rcga._space.space import Space
from torch_rcga._version import VERSION


@dataclass(frozen=True, kw_only=True)
class Search:
    """All that decides a search's result, but for the objective and the constraints.

    It is made from checked arguments, and builds its algorithm and its budget from them.

    With named variables, `bounds` and `integer` describe the genes; `x0` is in the user's units.
    """

    algorithm_choice: GA | str
    problem_name: str | None
    hints: Hints
    runs: Runs
    seed: int
    bounds: np.ndarray  # (1 or runs, vars, 2), exact in the dtype
    integer: np.ndarray | None  # (vars,), True for the integer variables
    x0: np.ndarray | None  # (1 or runs, points, vars)
    generations: int | None  # as the user gave it; see `budget`
    max_evaluations: int | None
    max_seconds: float
    max_memory: float
    target: float | tuple[float, ...] | None
    patience: int | None
    equality_tolerance: float
    maximize: bool
    noisy: bool
    device: torch.device
    dtype: torch.dtype
    may_use_float64: bool  # whether costs may be kept in float64 although `dtype` is float32
    batch_size: int | None = None
    pass_seed: bool = False
    space: Space | None = None  # the named variables
    objectives: Objectives | None = None  # if there are several
    front_size: int = 1  # with several objectives, the argument `size`
    # The budget that the algorithm is sized for. A resumed search keeps that of its first call,
    # so that the saved memory still fits. By default it is this search's own.
    planned: Mapping[str, Any] = field(default_factory=dict)
    version: str = VERSION  # of torch-rcga; that of the file, if a saved search was finished

    decoder: Decoder | None = field(init=False)
    algorithm: Algorithm = field(init=False)
    algorithm_settings: GA | dict[str, Any] = field(init=False)  # what a checkpoint compares
    traits: Traits = field(init=False)
    needs: Needs = field(init=False)
    default_generations: int = field(init=False)
    budget: Budget = field(init=False)

    def __post_init__(self) -> None:
        own_budget: dict[str, Any] = {
            "generations": self.generations,
            "max_evaluations": self.max_evaluations,
            "timed": self.max_seconds < math.inf,
        }
        decoder = None
        if self.space is not None:
            decoder = Decoder(self.space, self.x0, self.dtype, self.device)
        problem = ProblemInfo(
            size=self.size,
            integer=self.integer,
            noisy=self.noisy,
            x0_count=self.x0_count,
            batch_size=self.batch_size,
            equality_tolerance=self.equality_tolerance,
            hints=self.hints,
            decoder=decoder,
            objectives=math.prod(self.cost_shape),
            front_size=self.front_size,
            **own_budget,
        )
        algorithm, settings = _algorithms.build(self.algorithm_choice, problem)
        default_generations = algorithm.needs.generations
        planned = self.planned or own_budget
        if planned != own_budget:
            algorithm, settings = _algorithms.build(
                self.algorithm_choice, replace(problem, **planned)
            )

        needs = algorithm.needs
        unlimited = self.generations is None and self.max_evaluations is None
        budget = Budget(
            generations=default_generations if unlimited else self.generations,
            max_evaluations=self.max_evaluations,
            first=needs.first,
            each=sum(needs.stages),
            is_default=unlimited,
            spends_remainder=self.batch_size is not None,
        ).within(needs.exhausted_after)
        # A frozen dataclass refuses plain assignment.
        vars(self).update(
            planned=planned,
            decoder=decoder,
            algorithm=algorithm,
            algorithm_settings=settings,
            traits=_algorithms.traits_of(self.algorithm_choice, problem.objectives),
            needs=needs,
            default_generations=default_generations,
            budget=budget,
        )

    @property
    def size(self) -> int:
        """The number of variables."""
        return self.bounds.shape[1]

    @property
    def cost_shape(self) -> tuple[int, ...]:
        """That of one point's cost: `()`, or with several objectives `(m,)`."""
        return () if self.objectives is None else (self.objectives.count,)

    @property
    def x0_count(self) -> int:
        return 0 if self.x0 is None else self.x0.shape[1]

    @property
    def categorical(self) -> np.ndarray | None:
        """`(vars,)`, True for the genes that are the position of an option; None if none are."""
        if self.space is None or not self.space.categorical.any():
            return None
        return self.space.categorical

    @property
    def step_rounding(self) -> np.ndarray | None:
        """`(vars,)`, the relative error of a step such as 0.3 in a sum; None without such steps."""
        if self.space is None or not self.space.has_fractional_steps.any():
            return None
        # The value, its coefficient and their product are each rounded, by up to half of eps. So
        # is each addition, but those errors partly cancel.
        roundings = 3 + math.sqrt(self.size)
        return self.space.has_fractional_steps * roundings * torch.finfo(self.dtype).eps / 2

    @property
    def reuses_known_values(self) -> bool:
        """Whether a scalar objective is spared repeats; with named variables, `AskTell` too."""
        return self.needs.skip_repeats or (self.space is not None and not self.noisy)

    def in_user_units(self, points: Tensor) -> Tensor:
        """Return an algorithm's `points` `(..., vars)` in the user's units."""
        return points if self.decoder is None else self.decoder.decode(points)

    @property
    def has_stopping_rule(self) -> bool:
        """Whether a rule of loop/stopping.py is in use."""
        return self.target is not None or self.patience is not None

    @property
    def sign(self) -> int:
        """The factor between one objective's values and the costs, which are minimised."""
        return -1 if self.maximize else 1

    def signed(self, values: Tensor) -> Tensor:
        """Make costs of the `values` of any number of objectives, or back. It may return them."""
        if self.objectives is not None:
            return self.objectives.signed(values)
        return -values if self.maximize else values
