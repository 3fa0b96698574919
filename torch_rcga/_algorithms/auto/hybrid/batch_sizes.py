"""The sizes under a `batch_size`: each stage is rounded up to whole batches, and then filled.

For example, 10 variables and 1,000 evaluations give stages of 11 and 2 points. With batches of 32,
the other 21 and 30 places go to the trust-region search.

That search needs continuous variables, not too many of them, and no noise or constraints. Places
that it does not take go to more local searches, a larger population, and more samples and moves.
"""

from dataclasses import replace

from torch_rcga._algorithms.auto.constants import untuned
from torch_rcga._algorithms.auto.hybrid.sizes import LEAST_SAMPLES, MOST_LOCAL_SEARCHES, Sizes
from torch_rcga._algorithms.auto.hybrid.trust_region.search import TRIALS
from torch_rcga._algorithms.interface import ProblemInfo, in_whole_batches

_MOST_VARIABLES_FOR_A_MODEL = untuned(30, "simulator")
# The trust-region search gains little from more points in a round than
# _AMPLE_MODEL_POINTS + _AMPLE_MODEL_POINTS_PER_VARIABLE * variables.
_AMPLE_MODEL_POINTS = untuned(12, "simulator")
_AMPLE_MODEL_POINTS_PER_VARIABLE = untuned(3, "simulator")
_LEAST_MODEL_POINTS = TRIALS + 1  # it learns nothing from a round without a sample
_MOVES_SHARE = untuned(0.2, "simulator")  # of the places that are then left in the second stage


def in_batches(sizes: Sizes, problem: ProblemInfo, constrained: bool) -> Sizes:
    """Return `sizes` with every stage a multiple of the batch size.

    The stages are the same whether or not it is `constrained`, which only an evaluation shows.
    """
    assert problem.batch_size is not None
    wanted = [in_whole_batches(stage, problem.batch_size) for stage in sizes.stages]

    def spare(sizes: Sizes, stage: int) -> int:
        return wanted[stage] - sizes.stages[stage]

    suits_a_model = sizes.variables <= _MOST_VARIABLES_FOR_A_MODEL and problem.integer is None
    if suits_a_model and not sizes.noisy and not constrained:
        first, second = (_model_points(spare(sizes, stage), sizes.variables) for stage in (0, 1))
        sizes = replace(sizes, model_points=(first, second))
    sizes = _with_population(sizes, spare(sizes, 0), spare(sizes, 1))
    sizes = _with_samples(sizes, spare(sizes, 1))
    if sizes.noisy:
        sizes = replace(sizes, reevaluations=wanted[2])
    return _with_start(sizes, problem, problem.batch_size)


def _model_points(spare: int, variables: int) -> int:
    ample = _AMPLE_MODEL_POINTS + _AMPLE_MODEL_POINTS_PER_VARIABLE * variables
    return min(spare, ample) if spare >= _LEAST_MODEL_POINTS else 0


def _with_population(sizes: Sizes, spare: int, spare_in_second_stage: int) -> Sizes:
    """Fill the first stage with members, and with local searches as far as their trials fit."""
    pop_size, local_searches = sizes.pop_size + spare, sizes.local_searches
    if sizes.block_size == sizes.variables:
        fitting = min(
            pop_size // (sizes.block_size + 1),
            local_searches + spare_in_second_stage // sizes.trials,
            MOST_LOCAL_SEARCHES,
        )
        local_searches = max(local_searches, fitting)
    return replace(sizes, pop_size=pop_size, local_searches=local_searches)


def _with_samples(sizes: Sizes, spare: int) -> Sizes:
    """Fill the second stage with the Gaussian's samples and with coordinate moves."""
    moves = int(spare * _MOVES_SHARE)
    if sizes.samples + spare < LEAST_SAMPLES:
        moves = spare
    return replace(
        sizes,
        coordinate_moves=sizes.coordinate_moves + moves,
        samples=sizes.samples + spare - moves,
    )


def _with_start(sizes: Sizes, problem: ProblemInfo, batch_size: int) -> Sizes:
    """Make the start whole batches too. The engine cuts the last generation short to fit."""
    first = in_whole_batches(sizes.first, batch_size)
    if problem.max_evaluations is not None:
        if sizes.noisy:
            # A generation that is cut short would not change the answer, so its batches come first.
            left_over = (problem.max_evaluations - first) % sum(sizes.stages)
            first += left_over - left_over % batch_size
        first = max(min(first, problem.max_evaluations), sizes.first)
    return replace(sizes, first=first)
