"""The five operators. Each makes a child `(runs, n, vars)` of every set of parents.

The first, third and fourth change only some variables, and suit problems in which those act
separately. The other two move in the parents' own directions, and suit the remaining ones.
"""

import math

import torch
from torch import Tensor

from torch_rcga._algorithms import variation
from torch_rcga._algorithms.auto.constants import tuned, untuned
from torch_rcga._algorithms.auto.fronts.parents import Parents
from torch_rcga._core.context import Context
from torch_rcga._core.products import norm
from torch_rcga._operators.baseline_crossovers import SBX
from torch_rcga._operators.baseline_mutations import PolynomialMutation

_SBX = SBX()
_POLYNOMIAL_MUTATION = PolynomialMutation()

_DIFFERENCE_FACTORS = untuned((0.1, 0.9), "fronts")  # the least and the greatest F
_LEAST_MUTATION_WIDTH = tuned(0.01, "fronts")  # as a share of the range; the greatest is 1
# A child on the line to a mate goes at most this share of the way there, or as far the other way.
_LONGEST_STEP_ON_THE_LINE = untuned(0.75, "fronts")
_LARGEST_NOISE = untuned(0.5, "fronts")  # around that line, as a share of two mates' distance


def children(parents: Parents, operators: Tensor, context: Context) -> Tensor:
    """Return valid points `(runs, n, vars)`, each made by its one of the `operators` `(runs, n)`.

    Every operator works on all the parents, so that shapes do not depend on the draws.
    """
    x = parents.first
    for number, operator in enumerate(OPERATORS):
        x = torch.where(operators[..., None] == number, operator(parents, context), x)
    x = variation.round_at_random(x, context).nan_to_num().clamp(context.low, context.high)
    is_a_copy = (x == parents.first).all(2, keepdim=True)
    return torch.where(is_a_copy, _mutate_one_variable(parents, context), x)


def _sbx(parents: Parents, context: Context) -> Tensor:
    """NSGA-II's operators."""
    n, size = parents.first.shape[1:]
    x = variation.cross(_SBX, parents.first, parents.a, context)[:, :n]
    x = variation.round_at_random(x, context)
    return variation.mutate(_POLYNOMIAL_MUTATION, x, None, 1 / size, context)


def _add_a_difference(parents: Parents, context: Context) -> Tensor:
    """Differential evolution in all variables at once, from the first parent."""
    least, greatest = _DIFFERENCE_FACTORS
    factor = least + (greatest - least) * context.uniform(parents.first.shape[1], 1)
    x = parents.first + factor * (parents.a - parents.b)
    return variation.with_options_of(parents.first, x, context)


def _cross_in_a_few_variables(parents: Parents, context: Context) -> Tensor:
    """DE/rand/1/bin, with a crossover rate of one over the number of variables."""
    n, size = parents.first.shape[1:]
    surely = context.integers(size, n, 1) == torch.arange(size, device=parents.first.device)
    crossed = surely | (context.uniform(n, size) < 1 / size)
    donor = parents.a + context.uniform(n, 1) * (parents.b - parents.c)
    return torch.where(crossed, variation.with_options_of(parents.a, donor, context), parents.first)


def _mutate_one_variable(parents: Parents, context: Context) -> Tensor:
    return variation.mutate(_step_of_any_width, parents.first.clone(), 1, 1.0, context)


def _step_of_any_width(genes: Tensor, low: Tensor, high: Tensor, context: Context) -> Tensor:
    """A Gaussian mutation whose width is log-uniform."""
    shape = genes.shape[1:]
    width = (context.uniform(*shape) * math.log(_LEAST_MUTATION_WIDTH)).exp()
    return genes + (high - low) * width * context.normal(*shape)


def _step_along_the_line(parents: Parents, context: Context) -> Tensor:
    """A step towards a mate or away from it, with Gaussian noise in every variable."""
    n, size = parents.first.shape[1:]
    step = (2 * context.uniform(n, 1) - 1) * _LONGEST_STEP_ON_THE_LINE
    ranges = context.high - context.low
    gap = variation.without_options(parents.a - parents.b, context) / ranges.where(ranges > 0, 1)
    width = norm(gap) / math.sqrt(size) * _LARGEST_NOISE * context.uniform(n, 1)
    x = (
        parents.first
        + step * (parents.a - parents.first)
        + ranges * width * context.normal(n, size)
    )
    return variation.with_options_of(parents.first, x, context)


OPERATORS = (
    _sbx,
    _add_a_difference,
    _cross_in_a_few_variables,
    _mutate_one_variable,
    _step_along_the_line,
)
