"""Choosing a front of limited size from many points, on the host.

The points are added one by one, each time the one that adds the most hypervolume. That volume is
estimated along rays from the reference point (Deng & Zhang, 2019), which takes equally long for any
number of objectives, and needs no other package. If a few points lie far beyond the rest, the
volume at the scale of the rest is added to it.
"""

import numpy as np
import torch

from torch_rcga._core.extents import extent_without_outliers
from torch_rcga._core.simplex import even_weights

# The hypervolume's usual reference point, if each objective runs from 0 to 1 on the front.
REFERENCE = 1.1

# A few values that are over so many times the next one are outliers. It is not tuned, and is small
# because a false alarm here only adds the second volume.
_GAP_BEFORE_OUTLIERS = 3
_RAYS_PER_POINT = 40
_MOST_RAYS = 8_000  # these two bound each table of volumes, which has a float for each pair
_POINTS_AT_ONCE = 2_000


def best_subset(x: np.ndarray, cost: np.ndarray, size: int) -> np.ndarray:
    """Return the positions of at most `size` non-dominated points, sorted by their costs.

    No two have the same `x` or the same costs. If `size` is at least m, the best point in each
    objective is among them.

    Args:
        x: `(n, vars)`.
        cost: `(n, m)`, all finite.
    """
    cost = cost.astype(np.float64)
    candidates = np.sort(np.unique(x, axis=0, return_index=True)[1])
    kept = candidates[:0]
    for start in range(0, len(candidates), _POINTS_AT_ONCE):
        kept = _thinned(np.append(kept, candidates[start : start + _POINTS_AT_ONCE]), cost, size)
    if len(candidates) > _POINTS_AT_ONCE:  # a point that was dropped early may dominate a later one
        as_good_as_a_kept_one = _no_worse(cost[candidates], cost[kept]).any(1)
        kept = _thinned(candidates[as_good_as_a_kept_one], cost, size)
    return kept


def as_shares(cost: np.ndarray) -> np.ndarray:
    """Return costs `(n, m)` from 0 at each objective's least to 1 at its greatest, or all 0."""
    halves = cost / 2  # whose differences cannot overflow
    above_the_least, extent = halves - halves.min(0), np.ptp(halves, axis=0)
    return above_the_least / np.where(extent > 0, extent, 1)


def usual_extent(shares: np.ndarray, gap: float) -> np.ndarray:
    """Return `(m,)` how far `shares` `(n, m)` reach without outliers; 1 where they have none."""
    extent = extent_without_outliers(torch.from_numpy(shares)[None], gap)[0, 0].numpy()
    return np.where(extent > 0, extent, 1)


def _no_worse(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return `(i, j)`: whether point i of the `first` is nowhere worse than j of the `second`."""
    result = np.ones((len(first), len(second)), dtype=bool)
    for own, other in zip(first.T, second.T, strict=True):
        result &= own[:, None] <= other
    return result


def _thinned(positions: np.ndarray, cost: np.ndarray, size: int) -> np.ndarray:
    # Once they are sorted, only an earlier point can dominate or repeat another.
    positions = positions[np.lexsort(cost[positions].T[::-1])]
    ordered = cost[positions]
    positions = positions[~np.triu(_no_worse(ordered, ordered), 1).any(0)]
    if len(positions) <= size:
        return positions
    return positions[_greedy_choice(as_shares(cost[positions]), size)]


def _greedy_choice(shares: np.ndarray, size: int) -> np.ndarray:
    """Return a mask of `size` of the points `(n, m)`."""
    m = shares.shape[1]
    ray_count = min(_RAYS_PER_POINT * size, _MOST_RAYS)
    volumes = _volumes_by_ray(shares, ray_count)
    # Beside outliers all other points look alike, so those are also measured at their own scale.
    if ((extent := usual_extent(shares, _GAP_BEFORE_OUTLIERS)) < 1).any():
        volumes = np.concatenate([volumes, _volumes_by_ray(shares / extent, ray_count)])
    # With room for fewer points than objectives, compromises are of more use than some of the ends.
    ends = list(np.unique(shares.argmin(0))) if size >= m else []

    chosen = np.zeros(len(shares), dtype=bool)
    covered = np.zeros(len(volumes), volumes.dtype)  # on each ray, by the chosen points
    gains = volumes.sum(0, dtype=np.float64)  # what each point would add
    for _ in range(size):
        point = ends.pop() if ends else np.where(chosen, -np.inf, gains).argmax()
        chosen[point] = True
        rays = np.flatnonzero(volumes[:, point] > covered)
        before, after = covered[rays, None], volumes[rays, point, None]
        gains -= (volumes[rays].clip(before, after) - before).sum(0, dtype=np.float64)
        covered[rays] = after[:, 0]
    return chosen


def _volumes_by_ray(shares: np.ndarray, count: int) -> np.ndarray:
    """Return `(rays, n)`: up to a factor, how much of the cone round each ray a point dominates."""
    m = shares.shape[1]
    rays = even_weights(count, m, like=torch.empty(0, dtype=torch.float64, device="cpu")).numpy()
    sides, inverse_rays = (
        (REFERENCE - shares).clip(min=0).astype(np.float32),
        (1 / rays).astype(np.float32),
    )
    lengths = np.full((count, len(shares)), np.inf, np.float32)
    for side, inverse in zip(sides.T, inverse_rays.T, strict=True):
        np.minimum(lengths, inverse[:, None] * side, out=lengths)
    return lengths**m
