"""`algorithm="auto"`: one of two algorithms, chosen by the problem.

hybrid/       Up to 1,000 variables: BFGS or SQP, a covariance-learning evolution strategy, JADE
              and coordinate search, side by side.
large_scale/  For more variables, and for networks: an evolution strategy whose cost grows
              linearly with the number of variables. It knows no options, so a problem with a
              `Choice` always goes to the hybrid.
fronts/       Beside those two, the "auto" of `pareto`, for several objectives.
constants.py  How their constants are marked as published or tuned, and how to retune them.
"""

from torch_rcga._algorithms.auto import constants, memory
from torch_rcga._algorithms.auto.constants import untuned
from torch_rcga._algorithms.auto.hybrid import algorithm as hybrid
from torch_rcga._algorithms.auto.large_scale import algorithm as large_scale
from torch_rcga._algorithms.interface import Algorithm, ProblemInfo, Traits

# Raise it with any change that gives other points from the same seed, unless that change is only
# to a marked constant or to the names in the memory, which the fingerprint sees for itself.
MEMORY_VERSION = 3

_MOST_VARIABLES_FOR_THE_HYBRID = untuned(1000, "large")


def build(problem: ProblemInfo) -> Algorithm:
    is_network = "layers" in problem.hints
    has_options = problem.decoder is not None and problem.decoder.space.categorical.any()
    if (is_network or problem.size > _MOST_VARIABLES_FOR_THE_HYBRID) and not has_options:
        return large_scale.build(problem)
    return hybrid.build(problem)


TRAITS = Traits(
    has_pop_size=False,
    recommended=True,
    prefers_float64=True,  # finite differences need the digits
    fills_batches=True,
    fingerprint=constants.fingerprint(
        MEMORY_VERSION, memory.names(hybrid.MEMORY_PARTS), memory.names(large_scale.MEMORY_PARTS)
    ),
)
