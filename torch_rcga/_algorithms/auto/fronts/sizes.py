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

# See `_wanted_generation`. That size is then rounded to whole generations of the sum's algorithm.
_WANTED_GENERATIONS = untuned(100, "fronts")
_SMALL_GENERATION = untuned(20, "fronts")
_LARGE_GENERATION = untuned(100, "fronts")
_LEAST_GENERATIONS = untuned(10, "fronts")
_NOTIONAL_GENERATIONS_IF_TIMED = untuned(250, "fronts")
# A huge budget is often meant never to be reached, and the weighted sum must still have its turn.
_MOST_PLANNED_GENERATIONS = untuned(1_000, "fronts")
# See `_first_population`.
_AMPLE_FIRST_POPULATION = tuned(50, "fronts")
_GREATEST_SHARE_FOR_THE_FIRST_POPULATION = untuned(0.25, "fronts")

# The archive is so much larger than the front's size, so that there are points to choose from.
_SPARE_PLACES = tuned(200, "fronts")
RELAXED_CAPACITY = untuned(40, "fronts")

_SMALL_BUDGET = 2_000
# The weighted sum's evaluations at that budget or less, and the power of the budget with which they
# grow beyond it. They never exceed the greatest share.
_EVALUATIONS_FOR_THE_SUM = tuned(240, "fronts")
_SUM_POWER = tuned(1.37, "fronts")
_GREATEST_SHARE_FOR_THE_SUM = tuned(0.3, "fronts")
# The mating pool's first and last size at that budget, and the power with which they follow it.
_FIRST_POOL = tuned(8, "fronts")
_LAST_POOL = tuned(30, "fronts")
_POOL_POWER = untuned(0.5, "fronts")
_LEAST_POOL = 4  # a first parent and its mates

# This share of the generations of children come before the weighted sum. If that came first,
# a local optimum of it would dominate all the random points, and become the only parent.
_SHARE_BEFORE_THE_SUM = tuned(0.3, "fronts")
# With fewer evaluations for each variable, the weighted sum gets none.
_LEAST_EVALUATIONS_PER_VARIABLE_FOR_THE_SUM = tuned(2, "fronts")
# The sum's generations within one of ours share its `Context`, which allows 511 calls of `ahead`.
# So many of them stay well below that.
_MOST_SUM_GENERATIONS_IN_ONE = 10


@dataclass(frozen=True)
class Sizes:
    """The sizes of one run.

    Attributes:
        first: The points of the first population.
        each: The points of every generation.
        generations: The budget, if the user names none.
        capacity: Of the archive.
        sum_generations: The numbers of those that go to the weighted sum.
        sum_steps: How many generations of its own the sum's algorithm makes in each of those.
        first_pool, last_pool: How many of the archive's best points may be parents, at the start
            and at the end of the budget.
        pool_growth: By how much that number grows in a generation of children.
    """

    first: int
    each: int
    generations: int
    capacity: int
    sum_generations: range
    sum_steps: int
    first_pool: float
    last_pool: float
    pool_growth: float


def sizes_for(problem: ProblemInfo) -> tuple[Sizes, Algorithm | None]:
    """Return the sizes, and the algorithm for the weighted sum if that has any generations."""
    each = _wanted_generation(problem)
    budget = min(each * (_most_generations(problem) + 1), problem.max_evaluations or math.inf)
    sum_budget = _evaluations_for_the_sum(budget)

    # A generation holds a whole number of the sum's own, so that all generations are equally large.
    sum_algorithm, sum_steps = _algorithm_for_the_sum(problem, sum_budget), 0
    if sum_algorithm is not None:
        step = sum(sum_algorithm.needs.stages)
        sum_steps = min(max(round(each / step), 1), _MOST_SUM_GENERATIONS_IN_ONE)
        if sum_steps * step <= sum_budget:
            each = sum_steps * step
        else:
            sum_steps = 0

    first, planned_generations = _first_population(problem, each), _most_generations(problem)
    if problem.max_evaluations is not None:
        affordable, left_over = divmod(max(problem.max_evaluations - first, 0), each)
        planned_generations = min(planned_generations, affordable)
        if problem.batch_size is None:  # with one, the engine spends them on a short last batch
            first += left_over

    sum_count = round(planned_generations * sum_budget / budget) if sum_steps else 0
    generations_of_children = max(planned_generations - sum_count, 1)
    sum_start = 1 + int(_SHARE_BEFORE_THE_SUM * generations_of_children)

    capacity = problem.front_size + _SPARE_PLACES
    first_pool, last_pool = (
        min(max(size * (budget / _SMALL_BUDGET) ** _POOL_POWER, _LEAST_POOL), capacity)
        for size in (_FIRST_POOL, _LAST_POOL)
    )
    sizes = Sizes(
        first=first,
        each=each,
        generations=ENDLESS if _only_the_clock_ends(problem) else default_generations(problem),
        capacity=capacity,
        sum_generations=range(sum_start, sum_start + sum_count),
        sum_steps=sum_steps,
        first_pool=first_pool,
        last_pool=last_pool,
        pool_growth=(last_pool - first_pool) / generations_of_children,
    )
    return sizes, sum_algorithm if sum_count else None


def _only_the_clock_ends(problem: ProblemInfo) -> bool:
    return problem.timed and problem.max_evaluations is None and problem.generations is None


def _most_generations(problem: ProblemInfo) -> int:
    """Return the generations to plan for, unless `max_evaluations` allows fewer."""
    if problem.generations is not None:
        return min(problem.generations, _MOST_PLANNED_GENERATIONS)
    if problem.max_evaluations is not None:
        return _MOST_PLANNED_GENERATIONS
    return _NOTIONAL_GENERATIONS_IF_TIMED if problem.timed else default_generations(problem)


def _wanted_generation(problem: ProblemInfo) -> int:
    """Return a share of the budget, from small to large; for a tiny budget, less than small."""
    each, budget = _LARGE_GENERATION, problem.max_evaluations
    if budget is not None:
        each = min(max(budget // _WANTED_GENERATIONS, _SMALL_GENERATION), _LARGE_GENERATION)
        each = min(each, math.ceil(budget / _LEAST_GENERATIONS))
    return in_whole_batches(each, problem.batch_size or 1)


def _first_population(problem: ProblemInfo, each: int) -> int:
    """Return a generation or an ample number, whichever is more, as far as the budget allows."""
    first, budget = max(each, _AMPLE_FIRST_POPULATION), problem.max_evaluations
    if budget is not None:
        first = min(first, math.ceil(budget * _GREATEST_SHARE_FOR_THE_FIRST_POPULATION))
    first = in_whole_batches(max(first, problem.x0_count), problem.batch_size or 1)
    # An x0 that the budget cannot pay for is refused by the engine.
    return first if budget is None else max(min(first, budget), problem.x0_count)


def _evaluations_for_the_sum(budget: float) -> int:
    wanted = _EVALUATIONS_FOR_THE_SUM * max(budget / _SMALL_BUDGET, 1) ** _SUM_POWER
    return int(min(wanted, _GREATEST_SHARE_FOR_THE_SUM * budget))


def _algorithm_for_the_sum(problem: ProblemInfo, budget: int) -> Algorithm | None:
    least = max(_LEAST_EVALUATIONS_PER_VARIABLE_FOR_THE_SUM * problem.size, problem.batch_size or 1)
    if budget < least:
        return None
    return auto.build(replace(problem, max_evaluations=budget, generations=None, timed=False))
