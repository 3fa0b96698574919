"""How the budget is shared out.

For example, 25,000 evaluations in 12 variables give generations of about 100 points. The first 21%
of them make children, the next 30% go to the weighted sum, and the rest make children again.
Meanwhile the mating pool grows from 28 points to 106.
"""

import math
from dataclasses import dataclass, replace

from torch_rcga._algorithms import auto
from torch_rcga._algorithms.auto.constants import tuned, untuned
from torch_rcga._algorithms.ga import default_generations
from torch_rcga._algorithms.interface import ENDLESS, Algorithm, ProblemInfo, in_whole_batches

# A generation has about the budget over this, within these limits; but a tiny budget must still
# last for some generations.
_WANTED_GENERATIONS = untuned(100, "fronts")
_SMALL_GENERATION = untuned(20, "fronts")
_LARGE_GENERATION = untuned(100, "fronts")
_LEAST_GENERATIONS = untuned(10, "fronts")
_NOTIONAL_GENERATIONS_IF_TIMED = untuned(250, "fronts")
# The first population is a generation, or at least this; but at most the budget over the next.
_AMPLE_FIRST_POPULATION = tuned(50, "fronts")
_FIRST_POPULATION_DIVISOR = untuned(4, "fronts")

# The archive is larger than the front that is asked for, so that the final choice has a choice.
_SPARE_PLACES = tuned(200, "fronts")
RELAXED_CAPACITY = untuned(40, "fronts")

# At a small budget, the weighted sum has these evaluations and the mating pool these sizes. They
# grow with these powers of the budget. With less, the sum keeps its evaluations, up to its share.
_SMALL_BUDGET = 2_000
_EVALUATIONS_FOR_THE_SUM = tuned(240, "fronts")
_SUM_POWER = tuned(1.37, "fronts")
_GREATEST_SHARE_FOR_THE_SUM = tuned(0.3, "fronts")
_FIRST_POOL = tuned(8, "fronts")
_LAST_POOL = tuned(30, "fronts")
_POOL_POWER = untuned(0.5, "fronts")
_LEAST_POOL = 4  # a first parent and its mates

# This share of the generations of children come before the weighted sum. If that came first,
# a local optimum of it would dominate all the random points, and become the only parent.
_SHARE_BEFORE_THE_SUM = tuned(0.3, "fronts")
# With fewer evaluations for each variable, the weighted sum gets none.
_LEAST_EVALUATIONS_PER_VARIABLE_FOR_THE_SUM = tuned(2, "fronts")
# Each of its generations draws from the same context, which has numbers for only so many.
_MOST_SUM_GENERATIONS_IN_ONE = 10


@dataclass(frozen=True)
class Sizes:
    """The sizes of one run.

    Attributes:
        first: The points of the first population.
        each: The points of every generation.
        generations: The budget, if the user names none.
        capacity: Of the archive.
        first_sum_generation, last_sum_generation: Those that go to the weighted sum; 0 for none.
        sum_steps: How many generations of its own that search makes in each of those.
        first_pool, last_pool: How many of the archive's best points may be parents, at the start
            and at the end of the budget.
        pool_growth: By how much that number grows in a generation of children.
    """

    first: int
    each: int
    generations: int
    capacity: int
    first_sum_generation: int
    last_sum_generation: int
    sum_steps: int
    first_pool: float
    last_pool: float
    pool_growth: float


def sizes_for(problem: ProblemInfo) -> tuple[Sizes, Algorithm | None]:
    """Return the sizes, and the algorithm for the weighted sum if that has any generations."""
    generations, budget = _generations_and_budget(problem)
    each = _wanted_generation(problem, budget)
    sum_budget = _evaluations_for_the_sum(budget)

    on_the_sum, sum_steps, sum_generations = _algorithm_for_the_sum(problem, sum_budget), 0, 0
    if on_the_sum is not None:
        step = sum(on_the_sum.needs.stages)
        sum_steps = min(max(round(each / step), 1), _MOST_SUM_GENERATIONS_IN_ONE)
        sum_generations = sum_budget // (sum_steps * step)
        each = sum_steps * step if sum_generations else each

    first = _first_population(problem, budget, each)
    planned_generations = max(budget - first, 0) // each
    if problem.max_evaluations is not None and problem.batch_size is None:
        # What whole generations leave over goes to the first points.
        first = max(first, budget - planned_generations * each)

    generations_of_children = max(planned_generations - sum_generations, 1)
    before_the_sum = int(_SHARE_BEFORE_THE_SUM * generations_of_children)

    capacity = problem.front_size + _SPARE_PLACES
    first_pool, last_pool = (
        min(max(size * (budget / _SMALL_BUDGET) ** _POOL_POWER, _LEAST_POOL), capacity)
        for size in (_FIRST_POOL, _LAST_POOL)
    )
    sizes = Sizes(
        first=first,
        each=each,
        generations=generations,
        capacity=capacity,
        first_sum_generation=before_the_sum + 1 if sum_generations else 0,
        last_sum_generation=before_the_sum + sum_generations if sum_generations else 0,
        sum_steps=sum_steps,
        first_pool=first_pool,
        last_pool=last_pool,
        pool_growth=(last_pool - first_pool) / generations_of_children,
    )
    return sizes, on_the_sum if sum_generations else None


def _generations_and_budget(problem: ProblemInfo) -> tuple[int, int]:
    """Return the default number of generations, and the evaluations to plan for."""
    if problem.timed and problem.max_evaluations is None and problem.generations is None:
        return ENDLESS, _LARGE_GENERATION * _NOTIONAL_GENERATIONS_IF_TIMED
    generations = problem.generations
    if generations is None:
        generations = default_generations(problem)
    return generations, problem.max_evaluations or _LARGE_GENERATION * (generations + 1)


def _wanted_generation(problem: ProblemInfo, budget: int) -> int:
    each = _LARGE_GENERATION
    if problem.max_evaluations is not None:
        each = min(max(budget // _WANTED_GENERATIONS, _SMALL_GENERATION), _LARGE_GENERATION)
        each = min(each, math.ceil(budget / _LEAST_GENERATIONS))
    return in_whole_batches(each, problem.batch_size or 1)


def _first_population(problem: ProblemInfo, budget: int, each: int) -> int:
    first = max(each, _AMPLE_FIRST_POPULATION)
    if problem.max_evaluations is None:
        return in_whole_batches(max(first, problem.x0_count), problem.batch_size or 1)
    first = max(min(first, math.ceil(budget / _FIRST_POPULATION_DIVISOR)), problem.x0_count)
    return max(min(in_whole_batches(first, problem.batch_size or 1), budget), problem.x0_count)


def _evaluations_for_the_sum(budget: int) -> int:
    wanted = _EVALUATIONS_FOR_THE_SUM * max(budget / _SMALL_BUDGET, 1) ** _SUM_POWER
    return int(min(wanted, _GREATEST_SHARE_FOR_THE_SUM * budget))


def _algorithm_for_the_sum(problem: ProblemInfo, budget: int) -> Algorithm | None:
    if budget < _LEAST_EVALUATIONS_PER_VARIABLE_FOR_THE_SUM * problem.size:
        return None
    return auto.build(replace(problem, max_evaluations=budget, generations=None, timed=False))
