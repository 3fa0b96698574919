"""Judging the points of a front: a compromise among them, and the hypervolume of them all.

Here they are costs `(k, m)` in float64, so a maximised objective is negated.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from torch_rcga._analysis.thinning import REFERENCE, as_shares
from torch_rcga._core.checks import host_array, optional_module, warn
from torch_rcga._core.objectives import Objectives

_MOST_OBJECTIVES_FOR_EXACT_VOLUMES = 6  # each further one takes about ten times as long
_MOST_DIGITS_OF_A_VOLUME = 300  # before or after the point, within float64


def compromise(costs: np.ndarray, weights: Any, objectives: Objectives) -> int:
    """Return the position of the least weighted Chebyshev distance from the ideal point.

    Unlike a weighted sum, that can reach every point of a concave front.
    """
    if weights is None:
        weights = np.ones(objectives.count)
    weights = _one_for_each("weights", weights, objectives)
    if (weights < 0).any() or not weights.any():
        raise ValueError(
            f"weights cannot be negative, and one must be above 0; got {weights.tolist()}. A "
            "larger weight favours an objective, whether that is minimised or maximised."
        )
    shares = as_shares(costs)
    shortfalls = shares * (weights / weights.max())
    return int(np.lexsort((shares.sum(1), shortfalls.sum(1), shortfalls.max(1)))[0])


def reference_costs(
    reference: Any, fronts: Sequence[np.ndarray], objectives: Objectives
) -> np.ndarray:
    """Return the user's `reference` as costs `(m,)`, or else one that all the `fronts` dominate."""
    costs = np.concatenate(fronts)
    if reference is not None:
        corner = objectives.signs * _one_for_each("reference", reference, objectives)
        if len(costs) and not (costs < corner).all(1).any():
            warn(
                "No point is better than the reference in every objective, so all hypervolumes are "
                "0. Give the worst values of interest, in the objectives' own signs."
            )
        return corner
    if not len(costs):
        return np.full(objectives.count, np.nan)
    worst, extent = costs.max(0), np.ptp(costs, axis=0)
    # An objective that has one value must not make every volume 0.
    extent = np.where(extent > 0, extent, np.where(worst != 0, abs(worst), 1))
    return np.maximum(worst + (REFERENCE - 1) * extent, np.nextafter(worst, np.inf))


def hypervolumes(fronts: Sequence[np.ndarray], reference: np.ndarray) -> np.ndarray:
    """Return the volume between each of the `fronts` and the `reference` `(m,)`."""
    moocore = optional_module("moocore", "fronts")
    is_exact = len(reference) <= _MOST_OBJECTIVES_FOR_EXACT_VOLUMES
    volume_of = moocore.hypervolume if is_exact else moocore.hv_approx

    def volume(costs: np.ndarray) -> float:
        sides = (reference - costs)[(costs < reference).all(1)]
        if not len(sides):
            return 0.0
        longest = sides.max(0)  # the estimate is good only if the objectives have like scales
        if abs(np.log10(longest).sum()) > _MOST_DIGITS_OF_A_VOLUME:
            raise ValueError(
                "The hypervolume is too large or too small for a float. Give the objectives in "
                "units in which their ranges are nearer to 1."
            )
        return volume_of(-sides / longest, ref=np.zeros_like(reference)) * longest.prod()

    return np.array([volume(costs) for costs in fronts])


def _one_for_each(name: str, values: Any, objectives: Objectives) -> np.ndarray:
    """Return `(m,)` finite numbers, which were given in the objectives' order or by their names."""
    given = values
    if isinstance(values, Mapping):
        has_the_names = set(values) == set(objectives.names)
        values = [values[each] for each in objectives.names] if has_the_names else []
    numbers = host_array(name, values)
    if numbers.shape != (objectives.count,) or not np.isfinite(numbers).all():
        raise ValueError(
            f"{name} must have one finite number for each of the objectives "
            f"{list(objectives.names)}, in a list or a dict; got {given!r}."
        )
    return numbers
