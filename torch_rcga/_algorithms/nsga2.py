"""NSGA-II: Deb, Pratap, Agarwal & Meyarivan (2002). Its sorting is in _core/dominance.py."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torch_rcga._algorithms import variation
from torch_rcga._algorithms.ga import GA
from torch_rcga._algorithms.generational import Generational
from torch_rcga._algorithms.interface import Feedback, Needs, ProblemInfo
from torch_rcga._core.context import Context
from torch_rcga._core.primitives import cycled, sorted_by
from torch_rcga._core.score import Score, Scored
from torch_rcga._operators.baseline_crossovers import SBX
from torch_rcga._operators.baseline_mutations import PolynomialMutation
from torch_rcga._operators.protocols import Mutation
from torch_rcga._operators.selection import Tournament

_PUBLISHED_POP_SIZE = 100
_LARGEST_POP_SIZE = 10_000
_SORTING_COPIES = 6  # for the estimate of memory: of the tables of n × √n numbers in chains.py
# The mutation clock has room for the expected number of genes and so many standard deviations.
_SPARE_DEVIATIONS = 8


def published_ga(problem: ProblemInfo) -> GA:
    """Return the paper's settings, with a population that can hold the front."""
    return GA(
        pop_size=max(_PUBLISHED_POP_SIZE, problem.front_size),
        selection=Tournament(2),
        crossover=SBX(eta=20),
        mutation=PolynomialMutation(eta=20),
        p_c=0.9,
        p_m=1 / problem.size,
        genes="each",
    )


def check(ga: GA) -> None:
    """Refuse a `GA` that cannot work on several objectives."""
    if ga.mix is not None:
        raise ValueError(
            "A GA with a mix compares each child with its parent, which needs one objective. "
            'Leave mix out, or pass algorithm="auto", which also adapts its operators.'
        )
    if ga.pop_size > _LARGEST_POP_SIZE:
        raise ValueError(
            f"With several objectives pop_size can be at most {_LARGEST_POP_SIZE}, as every pair "
            f"of points is compared; got {ga.pop_size}. Lower it, and make more runs instead."
        )


@dataclass(frozen=True)
class NSGA2(Generational):
    """A `GA` whose children compete with their parents, by rank and then by crowding.

    The population is kept in that order, best first.

    Attributes:
        most_mutations: With `genes="each"`, how many of a run's genes can mutate in a generation.
    """

    most_mutations: int

    @property
    def needs(self) -> Needs:
        needs = super().needs
        competitors = needs.first + sum(needs.stages)
        return needs._replace(numbers=int(_SORTING_COPIES * competitors**1.5))

    def _mutated(self, mutation: Mutation, x: Tensor, context: Context) -> Tensor:
        if self.ga.genes != "each":
            return Generational._mutated(self, mutation, x, context)
        return variation.mutate_by_the_clock(mutation, x, self.ga.p_m, self.most_mutations, context)

    def _first_population(self, x: Tensor, feedback: Feedback, context: Context) -> Scored:
        return self._next_population(x, feedback, context)

    def _selection_key(self, score: Score) -> Tensor:
        runs, n = score.cost.shape[:2]
        return torch.arange(n, dtype=score.cost.dtype, device=score.cost.device).repeat(runs, 1)

    def _next_population(self, x: Tensor, feedback: Feedback, context: Context) -> Scored:
        competitors = feedback.elite
        order = sorted_by(competitors.score.key())
        return competitors.take(cycled(order, self.ga.pop_size), context)


def build(ga: GA, problem: ProblemInfo) -> NSGA2:
    genes = ga.pop_size * problem.size
    expected = genes * float(np.max(ga.p_m))
    most = math.ceil(expected + _SPARE_DEVIATIONS * math.sqrt(expected + 1))
    return NSGA2(ga, problem, most_mutations=min(most, genes))
