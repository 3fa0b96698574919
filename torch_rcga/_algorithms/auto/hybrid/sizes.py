"""How many points each search gets, from the number of variables and the budget alone.

For example, 10 continuous variables and 20,000 evaluations give a base size of 34. A generation
then has a population of 11, one local search, 10 coordinate moves and 34 samples: 59 points in all.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

from torch_rcga._algorithms.auto.constants import tuned, untuned
from torch_rcga._algorithms.auto.hybrid import reevaluation, resolution
from torch_rcga._algorithms.auto.hybrid.surrogate.budget import guided_evaluations, round_sizes
from torch_rcga._algorithms.ga import default_generations
from torch_rcga._algorithms.interface import ENDLESS, ProblemInfo

# Without max_evaluations, the sizes are those for a notional budget of this many evaluations a
# generation, as "abx-wm" makes, over the generations that were asked for within these limits.
_NOTIONAL_GENERATION = 260
_LEAST_NOTIONAL_GENERATIONS = untuned(50, "bbob")
_MOST_NOTIONAL_GENERATIONS = untuned(500, "bbob")
_NOTIONAL_GENERATIONS_IF_TIMED = untuned(100, "bbob")

# The base size, from which the others follow: factor × budget^power × variables^power. So a larger
# budget buys mostly more generations.
_BASE_FACTOR = tuned(0.25, "bbob")
_BASE_BUDGET_POWER = tuned(1 / 3, "bbob")
_BASE_VARIABLES_POWER = tuned(0.7, "bbob")
_LARGEST_BASE = tuned(128, "bbob")
# A small budget goes to the local search first, and what is left must last for a number of
# generations that grows with the variables, up to a limit.
_EVALUATIONS_FOR_THE_LOCAL_SEARCH = tuned(500, "bbob")
_LEAST_GENERATIONS = tuned(200, "bbob")
_GENERATIONS_PER_VARIABLE = tuned(7, "bbob")
_MOST_COUNTED_VARIABLES = tuned(40, "bbob")
# Beyond this base size the Gaussian gains little, so coordinate moves, the cheapest points to make,
# grow this many times faster in addition.
_AMPLE_BASE = tuned(64, "bbob")
_EXTRA_COORDINATE_MOVES = tuned(2.5, "bbob")

# Shares of the base size, by the kind of variables.
_POPULATION_IF_CONTINUOUS = tuned(0.3, "bbob")
_MOVES_IF_CONTINUOUS = tuned(0.3, "bbob")
_SAMPLES_IF_CONTINUOUS = tuned(1.0, "bbob")
_POPULATION_IF_MIXED = tuned(0.9, "everyday")
_MOVES_IF_MIXED = tuned(0.15, "everyday")
_SAMPLES_IF_MIXED = tuned(0.7, "everyday")
_POPULATION_IF_INTEGER = tuned(0.6, "everyday")
_MOVES_IF_INTEGER = tuned(0.08, "everyday")
_SAMPLES_IF_INTEGER = tuned(0.9, "everyday")

# A small population soon has only one value left in each integer. So with integers it has a member
# for every so many evaluations, until it has this many.
_EVALUATIONS_PER_MEMBER = tuned(150, "everyday")
_AMPLE_POPULATION = tuned(30, "everyday")
# Likewise the Gaussian's samples, where there is no local search.
_EVALUATIONS_PER_SAMPLE = tuned(100, "everyday")
_AMPLE_SAMPLES = tuned(6, "everyday")
_LEAST_POPULATION = 4  # a parent, and the three others that its child is made of
LEAST_SAMPLES = 2  # to be ranked

# With continuous variables and a budget too small for the base size to reach this, a generation is
# lean: it has only an iteration of the local search, with fewer trials.
_LEAN_BELOW_BASE = tuned(3.0, "simulator")
_TRIALS = tuned(3, "bbob")  # of a line search; at most the three places that ABX can fill
_TRIALS_IF_LEAN = tuned(2, "simulator")

MOST_LOCAL_SEARCHES = tuned(6, "cec2006")
# There are as many local searches as the population has room for. But a large budget buys more: a
# place for one finite-difference point in each generation, for every so many evaluations.
_EVALUATIONS_PER_DIFFERENCE_POINT = tuned(2_500, "cec2006")
# With more variables than the first number, a local search takes a block of the second at a time.
_MOST_VARIABLES_AT_ONCE = untuned(300, "large")
_BLOCK_SIZE = untuned(128, "large")
_VISITS_TO_EACH_BLOCK = untuned(4, "large")
_MOST_ITERATIONS_ON_A_BLOCK = untuned(20, "large")
# With a tiny budget the block shrinks, until one generation takes at most this many thirds of it.
_THIRDS_FOR_ONE_GENERATION = tuned(2, "everyday")
_OTHER_POINTS_IN_A_GENERATION = 8  # about how many the smallest has, beside the differences
# With this many generations for each variable, BFGS has the time to learn every direction.
_GENERATIONS_TO_LEARN_A_DIRECTION = tuned(2, "bbob")
# With this many, it has time to spare.
_AMPLE_GENERATIONS_PER_VARIABLE = tuned(5, "simulator")

# The first population is as large as a generation, but at most the budget over this.
_FIRST_POPULATION_DIVISOR = tuned(10, "bbob")
# Yet it has enough random points that they will hardly all fail; see `_least_random_points`.
_FEW_RANDOM_POINTS = untuned(7, "simulator")
_LEAST_EVALUATIONS_PER_RANDOM_POINT = untuned(3, "simulator")
_EVALUATIONS_PER_RANDOM_POINT = tuned(14, "simulator")
_AMPLE_RANDOM_POINTS = untuned(20, "simulator")
# The budget from which an evaluation goes to the check for noise, and a few more to the resolution.
_LEAST_BUDGET_TO_REPEAT = untuned(10, "simulator")
_LEAST_BUDGET_TO_MEASURE = untuned(50, "simulator")
_HASHES_PER_EVALUATION = untuned(20, "everyday")  # in the table against repeats
_MOST_HASHES = 1 << 15

FirstStep: TypeAlias = Literal["modest", "long", "very long"]


@dataclass(frozen=True)
class Sizes:
    """The sizes of one run's searches.

    Attributes:
        pop_size: The members of the population. The last ones' children give way to the local
            searches' finite-difference points, when those have their turn.
        coordinate_moves: Those that every generation has.
        samples: Of the Gaussian. When it has no turn, they are further coordinate moves.
        trials: Of each local search's line search.
        lean: Whether the budget is too small for more than the local search. There is then no
            place for combined moves. See `_LEAN_BELOW_BASE`.
        local_searches: How many there are side by side. It is 1 also if `block_size` is 0, and
            the places of that search's trials then always go to ABX.
        block_size: The variables that a local search varies at once; 0 for no local search.
        hashes: The places in the table against repeats; 0 for none.
        block_iterations: How long a local search stays on a block that is not all the variables.
        first_step: That of BFGS, by the time that it has to recover; see local/quasi_newton.py.
        model_points: Those of the trust-region search in the first stage and in the second.
        reevaluations: The points of the third stage, if there is noise.
        first: The points before the first generation.
        line_points: How many of those are on the line of resolution.py: none, only its first point,
            all of it, or the near point too.
        guided_generations: How many of the first generations the surrogate model makes.
        guided_rounds: The sizes of their stages. Under noise, the `reevaluations` follow.
        generations: The budget, if the user names none.
    """

    variables: int
    noisy: bool
    pop_size: int
    coordinate_moves: int
    samples: int
    trials: int
    lean: bool
    local_searches: int
    block_size: int
    hashes: int
    block_iterations: int = 1
    first_step: FirstStep = "modest"
    model_points: tuple[int, int] = (0, 0)
    reevaluations: int = reevaluation.POINTS
    first: int = 1
    line_points: int = 0
    guided_generations: int = 0
    guided_rounds: tuple[int, ...] = ()
    generations: int = 0

    @property
    def stages(self) -> tuple[int, ...]:
        """The evaluations in each stage, as in the diagram of generation.py."""
        first = (0 if self.lean else 1) + self.pop_size + self.model_points[0]
        second = self.coordinate_moves + self.samples + self.local_searches * self.trials
        second += self.model_points[1]
        if self.noisy:  # the elite is evaluated again in both
            return first + 1, second + 1, self.reevaluations
        return first, second


class _Shares(NamedTuple):
    population: float
    coordinate_moves: float
    samples: float


def sizes_for(problem: ProblemInfo) -> Sizes:
    """Return sizes that spend exactly `max_evaluations`, or else that batch_sizes.py can fill."""
    generations, budget = _generations_and_budget(problem)
    sizes = _generation_sizes(problem, budget)
    each = sum(sizes.stages)

    line_points = _line_points(sizes, budget - problem.x0_count, has_x0=problem.x0_count > 0)
    if guided_evaluations(problem, budget) == budget:
        line_points = 0  # the local searches will never have a turn
    first = min(each, budget // _FIRST_POPULATION_DIVISOR)
    first = max(first, max(problem.x0_count, _least_random_points(budget)) + line_points)
    if problem.max_evaluations is not None and problem.batch_size is None:
        # What whole generations leave over goes to the first points.
        generations = max(budget - first, 0) // each
        first = max(first, budget - generations * each)

    affordable_generations = budget // each
    block_iterations = (
        affordable_generations * sizes.block_size // (_VISITS_TO_EACH_BLOCK * problem.size)
    )
    return replace(
        sizes,
        block_iterations=max(1, min(block_iterations, _MOST_ITERATIONS_ON_A_BLOCK)),
        first_step=_first_step(sizes, affordable_generations),
        first=first,
        line_points=line_points,
        generations=generations,
    )


def with_guided_generations(sizes: Sizes, problem: ProblemInfo) -> Sizes:
    """Return the final `sizes` with the surrogate model's generations, if it has any."""
    _, budget = _generations_and_budget(problem)
    guided = guided_evaluations(problem, budget)
    if not guided:
        return sizes
    # A guided generation has as many evaluations as any other, but in rounds of its own.
    each = sum(sizes.stages)
    generations = max(math.ceil((guided - sizes.first) / each), 1)
    in_rounds = each - sizes.reevaluations if sizes.noisy else each
    rounds = round_sizes(in_rounds, generations, problem.batch_size)
    return replace(sizes, guided_generations=generations, guided_rounds=rounds)


def _first_step(sizes: Sizes, generations: int) -> FirstStep:
    per_variable = generations / sizes.variables
    if sizes.block_size < sizes.variables or per_variable < _GENERATIONS_TO_LEARN_A_DIRECTION:
        return "modest"
    return "very long" if per_variable < _AMPLE_GENERATIONS_PER_VARIABLE else "long"


def _least_random_points(budget: int) -> int:
    usual = min(budget // _EVALUATIONS_PER_RANDOM_POINT, _AMPLE_RANDOM_POINTS)
    with_a_tiny_budget = min(budget // _LEAST_EVALUATIONS_PER_RANDOM_POINT, _FEW_RANDOM_POINTS)
    return max(usual, with_a_tiny_budget, 1)


def _line_points(sizes: Sizes, budget: int, has_x0: bool) -> int:
    if not sizes.block_size or budget < _LEAST_BUDGET_TO_REPEAT:
        return 0
    if budget < _LEAST_BUDGET_TO_MEASURE:
        return 1
    return resolution.POINTS_WITH_THE_NEAR_ONE if has_x0 else resolution.POINTS


def _generations_and_budget(problem: ProblemInfo) -> tuple[int, int]:
    """Return the default number of generations, and the evaluations to size the searches for."""
    if problem.timed and problem.max_evaluations is None and problem.generations is None:
        return ENDLESS, _NOTIONAL_GENERATION * _NOTIONAL_GENERATIONS_IF_TIMED
    generations = problem.generations
    if generations is None:
        generations = default_generations(problem)
    notional = min(max(generations, _LEAST_NOTIONAL_GENERATIONS), _MOST_NOTIONAL_GENERATIONS)
    return generations, problem.max_evaluations or _NOTIONAL_GENERATION * notional


def _generation_sizes(problem: ProblemInfo, budget: int) -> Sizes:
    any_integer = problem.integer is not None
    all_integer = problem.integer is not None and bool(problem.integer.all())
    # Finite differences need a continuous variable, and a cost without noise.
    block_size = 0 if all_integer or problem.noisy else _block_size(problem.size, budget)
    base = _base_size(problem.size, budget, has_local_search=block_size > 0)
    shares = _shares(any_integer, all_integer)

    pop_size = round(base * shares.population)
    if any_integer:
        pop_size = max(pop_size, min(budget // _EVALUATIONS_PER_MEMBER, _AMPLE_POPULATION))

    beyond_ample = max(base - _AMPLE_BASE, 0)
    coordinate_moves = round(base * shares.coordinate_moves)
    coordinate_moves += round(beyond_ample * shares.coordinate_moves * _EXTRA_COORDINATE_MOVES)

    samples = max(round(base * shares.samples), LEAST_SAMPLES)
    if not block_size:
        samples = max(samples, min(budget // _EVALUATIONS_PER_SAMPLE, _AMPLE_SAMPLES))

    local_searches, difference_points = 1, block_size + 1
    if block_size == problem.size:
        room = max(pop_size, budget / _EVALUATIONS_PER_DIFFERENCE_POINT)
        local_searches = max(1, min(round(room / difference_points), MOST_LOCAL_SEARCHES))

    lean = base < _LEAN_BELOW_BASE and block_size > 0 and not any_integer
    avoids_repeats = all_integer and not problem.noisy
    return Sizes(
        variables=problem.size,
        noisy=problem.noisy,
        pop_size=max(local_searches * difference_points, pop_size, _LEAST_POPULATION),
        coordinate_moves=0 if lean else coordinate_moves,
        samples=0 if lean else samples,
        trials=_TRIALS_IF_LEAN if lean else _TRIALS,
        lean=lean,
        local_searches=local_searches,
        block_size=block_size,
        hashes=min(_HASHES_PER_EVALUATION * budget, _MOST_HASHES) if avoids_repeats else 0,
    )


def _block_size(variables: int, budget: int) -> int:
    wanted = variables if variables <= _MOST_VARIABLES_AT_ONCE else _BLOCK_SIZE
    affordable = budget * _THIRDS_FOR_ONE_GENERATION // 3 - _OTHER_POINTS_IN_A_GENERATION
    return max(1, min(wanted, affordable))


def _base_size(variables: int, budget: int, has_local_search: bool) -> float:
    wanted = _BASE_FACTOR * budget**_BASE_BUDGET_POWER * variables**_BASE_VARIABLES_POWER
    left = max(budget - _EVALUATIONS_FOR_THE_LOCAL_SEARCH, 0) if has_local_search else budget
    counted_variables = min(variables, _MOST_COUNTED_VARIABLES)
    least_generations = _LEAST_GENERATIONS + _GENERATIONS_PER_VARIABLE * counted_variables
    return min(wanted, _LARGEST_BASE, left / least_generations)


def _shares(any_integer: bool, all_integer: bool) -> _Shares:
    if all_integer:
        return _Shares(_POPULATION_IF_INTEGER, _MOVES_IF_INTEGER, _SAMPLES_IF_INTEGER)
    if any_integer:
        return _Shares(_POPULATION_IF_MIXED, _MOVES_IF_MIXED, _SAMPLES_IF_MIXED)
    return _Shares(_POPULATION_IF_CONTINUOUS, _MOVES_IF_CONTINUOUS, _SAMPLES_IF_CONTINUOUS)
