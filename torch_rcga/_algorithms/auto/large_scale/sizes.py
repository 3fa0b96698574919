"""How many points the large-scale strategy starts with, and evaluates in each stage."""

import math

from torch_rcga._algorithms.auto.constants import tuned, untuned
from torch_rcga._algorithms.auto.large_scale.directions import numbers_per_direction
from torch_rcga._algorithms.auto.large_scale.scales import Scales
from torch_rcga._algorithms.auto.large_scale.step_size import REFERENCE_POINTS
from torch_rcga._algorithms.interface import ENDLESS, Needs, ProblemInfo, in_whole_batches

_FIRST_POINTS = tuned(8, "networks")
SAMPLES = tuned(32, "networks")
_SAMPLES_IF_RUGGED = tuned(16, "policies")
# With very few variables there are fewer: at most this + 2 × variables.
_SAMPLES_OFFSET = untuned(8, "networks")
_LEAST_GENERATIONS = untuned(12, "networks")  # a small budget gets fewer samples, to make these
_LEAST_SAMPLES = 4  # two pairs

_ANSWER_COPIES = untuned(2, "large")  # further evaluations of the answer under noise, for a mean

_DEFAULT_EVALUATIONS = 50_000
# Beyond this many variables, a generation's own work is spread over twice the samples.
_HUGE = untuned(262_144, "large")
_MOST_NUMBERS_IN_A_STAGE = 1 << 23
_VECTORS_HELD = 20  # about, for the estimate of memory


def needs_for(problem: ProblemInfo, scales: Scales) -> Needs:
    others = REFERENCE_POINTS + answer_copies(problem, scales)
    first, samples = _first_points_and_samples(problem, scales)
    if problem.batch_size is not None:
        first, samples = _in_batches(first, samples, others, problem, problem.batch_size)
    elif problem.max_evaluations is not None and problem.max_evaluations > first:
        first, samples = _spending_all(
            first, samples, others, problem.max_evaluations, problem.size
        )
    stages = _stages(samples, others, problem)
    return Needs(
        first=first,
        stages=stages,
        numbers=_VECTORS_HELD * problem.size + samples * numbers_per_direction(problem.size),
        draws=1,
        generations=_default_generations(problem, sum(stages)),
        defers_stages=True,
    )


def answer_copies(problem: ProblemInfo, scales: Scales) -> int:
    """Return how many copies of the answer end a generation."""
    # A network meets the same data or episodes all through a generation, so copies tell nothing.
    return _ANSWER_COPIES if problem.noisy and scales.layers is None else 0


def _first_points_and_samples(problem: ProblemInfo, scales: Scales) -> tuple[int, int]:
    """Return the number of first points, and the even number of samples in a generation."""
    budget = problem.max_evaluations
    # A network starts from its own weights, unless others may suit the scale of its inputs better.
    own_weights_alone = scales.layers is not None and scales.coordinates is None
    first = 1 if own_weights_alone else min(_FIRST_POINTS, budget or _FIRST_POINTS)
    first = max(first, problem.x0_count)

    samples = _SAMPLES_IF_RUGGED if scales.rugged else SAMPLES
    samples = _even(min(samples, _SAMPLES_OFFSET + 2 * problem.size))
    if problem.size > _HUGE:
        samples *= 2
    elif budget is not None and budget > first:
        samples = max(min(samples, _even(budget // _LEAST_GENERATIONS)), _LEAST_SAMPLES)
    return first, samples


def _spending_all(first: int, samples: int, others: int, budget: int, size: int) -> tuple[int, int]:
    """Return the first points and the samples with which whole generations use up the budget.

    Args:
        others: The points of a generation that are not samples.
    """
    left = budget - first
    if size > _HUGE:
        # Memory has no room for what is left over to join the first points, so the samples adapt.
        generations = math.ceil(left / (samples + others))
        return first, max(_even(left // generations - others), _LEAST_SAMPLES)
    return first + left % (samples + others), samples


def _in_batches(
    first: int, samples: int, others: int, problem: ProblemInfo, batch_size: int
) -> tuple[int, int]:
    """Return the nearest numbers of first points and of samples that make whole batches."""
    nearest = round((samples + others) / batch_size) * batch_size
    generation = max(nearest, in_whole_batches(_LEAST_SAMPLES + others, batch_size))
    whole = in_whole_batches(first, batch_size)
    return max(min(whole, problem.max_evaluations or whole), first), generation - others


def _stages(samples: int, others: int, problem: ProblemInfo) -> tuple[int, ...]:
    """Split a generation into stages that fit in memory. The last has all the `others`."""
    largest = max(_MOST_NUMBERS_IN_A_STAGE // problem.size, others + 1)
    largest = in_whole_batches(largest, problem.batch_size or 1)
    full_stages, rest = divmod(samples + others, largest)
    return ((rest,) if rest else ()) + (largest,) * full_stages


def _default_generations(problem: ProblemInfo, each: int) -> int:
    hints = problem.hints
    if problem.timed:
        return ENDLESS
    if "generations" in hints and "pop_size" in hints:
        # Those are for "abx-wm", which evaluates about twice its population in a generation.
        return 2 * hints["generations"] * hints["pop_size"] // each
    return hints.get("generations", _DEFAULT_EVALUATIONS // each)


def _even(count: int) -> int:
    return count // 2 * 2
