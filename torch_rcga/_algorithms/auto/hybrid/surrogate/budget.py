"""How many evaluations the surrogate model guides, and in how many rounds.

For example, it guides all of 100 evaluations, 181 of 300, and 200 of 3,000. Those counts include
the random first points, and are then rounded up to whole generations.
"""

from torch_rcga._algorithms.auto.constants import tuned, untuned
from torch_rcga._algorithms.interface import ProblemInfo

_MOST_VARIABLES = untuned(40, "mixed")
# It guides all of a budget up to the first number, and a share of the rest, up to a limit.
_ALL_UP_TO = tuned(130, "mixed")
_SHARE_OF_THE_REST = tuned(0.3, "mixed")
_MOST_EVALUATIONS = tuned(200, "mixed")
# More rounds learn sooner, but each takes milliseconds for every run.
_ROUNDS = tuned(40, "mixed")


def guided_evaluations(problem: ProblemInfo, budget: int) -> int:
    """Return how many of the `budget`'s first evaluations it guides; 0 if it does not apply."""
    has_a_discrete_named_variable = problem.decoder is not None and problem.integer is not None
    if not has_a_discrete_named_variable or problem.size > _MOST_VARIABLES:
        return 0
    if problem.objectives > 1:  # their sum is searched in generations of another length
        return 0
    if (problem.batch_size or 1) > _MOST_EVALUATIONS:
        return 0
    wanted = _ALL_UP_TO + int((budget - _ALL_UP_TO) * _SHARE_OF_THE_REST)
    return min(wanted, budget, _MOST_EVALUATIONS)


def round_sizes(points: int, generations: int, batch_size: int | None) -> tuple[int, ...]:
    """Return the rounds that share the `points` of each of so many guided `generations`."""
    if batch_size is not None:
        return (batch_size,) * (points // batch_size)
    rounds = min(max(round(_ROUNDS / generations), 1), points)
    return tuple((points + number) // rounds for number in range(rounds))
