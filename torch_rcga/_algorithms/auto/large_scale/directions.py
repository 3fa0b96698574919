"""Random directions for the samples, and their covariance, learnt from the ranks.

The covariance's square root, the factor, follows the natural gradient as in xNES and SNES (Wierstra
et al., 2014). It is a matrix for few variables, a scale for each of more, and 1 where no budget
could learn that many.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_rcga._algorithms.auto.constants import tuned, untuned
from torch_rcga._core.context import Context
from torch_rcga._core.primitives import stored
from torch_rcga._core.products import matmul

_MOST_FOR_A_MATRIX = untuned(64, "networks")  # variables
# The matrix learns at rate / (variables + offset)^power.
_MATRIX_RATE = tuned(1.5, "networks")
_MATRIX_RATE_OFFSET = tuned(3, "networks")
_MATRIX_RATE_POWER = tuned(1.5, "networks")
# The scales learn at rate / √(variables + offset).
_SCALE_RATE = tuned(0.4, "networks")
_SCALE_RATE_OFFSET = tuned(50, "networks")

_MOST_DRAWN_INDEPENDENTLY = 256  # variables; beyond, drawing every number would cost too much
_PERIOD = 1 << 14  # beyond this many variables a direction repeats, and no factor is learnt
_LEAST_DEVIATION = 1e-7  # float32 resolves no less
_DIRECTION_COPIES = 5  # about, for the estimate of memory


def first_factor(like: Tensor) -> Tensor:
    """Return the identity `(runs, vars or 1, vars or 1)` for points `(runs, 1, vars)`."""
    runs, _, size = like.shape
    if size <= _MOST_FOR_A_MATRIX:
        return torch.eye(size, dtype=like.dtype, device=like.device).repeat(runs, 1, 1)
    return like.new_ones(runs, 1, size if size <= _PERIOD else 1)


def numbers_per_direction(size: int) -> int:
    """Return about how many numbers each direction takes while a generation is made."""
    in_matrix_products = 2 * size * size if size <= _MOST_FOR_A_MATRIX else 0
    return _DIRECTION_COPIES * min(size, _PERIOD) + in_matrix_products


class Directions:
    """One generation's directions, whose mean square over the variables is about 1.

    Drawing every number would cost more than scoring a network. So the directions are overlapping
    windows of one draw, and they repeat along a long chromosome. Fresh random signs for each
    variable and each repeat keep them uncorrelated.

    Call `place` before `samples` and `weighted_sum`.

    Args:
        mirrored: `(runs, 1, 1)`, whether the second half is the opposite of the first.

    Attributes:
        deviation: `(runs, 1, vars or 1)`, that of each variable in the directions.
    """

    def __init__(self, factor: Tensor, count: int, mirrored: Tensor, context: Context):
        self._factor, self._size, self.mirrored = factor, context.low.shape[2], mirrored
        self._repeats = -(-self._size // _PERIOD)
        period = -(-self._size // self._repeats)
        if self._size <= _MOST_DRAWN_INDEPENDENTLY:
            self._normal = _independent_rows(count, period, mirrored, context)
        else:
            self._normal = _overlapping_rows(count, period, mirrored, context)

        # Both the normal numbers and the directions are (runs, count, period).
        if self._size <= _MOST_FOR_A_MATRIX:
            self._directions = matmul(self._normal, factor.mT)
            self.deviation = factor.square().sum(2).sqrt()[:, None].clamp(min=_LEAST_DEVIATION)
        else:
            self._directions, self.deviation = self._normal * factor, factor
        self._repeat_signs = _random_signs(context, self._repeats) if self._repeats > 1 else None

    def place(self, mean: Tensor, scale: Tensor) -> None:
        """Set where the samples start, and what multiplies the directions; `(runs, 1, vars)`."""
        self.scale = scale = stored(scale)
        self._mean, self._signed_scale = self._by_repeat(mean), self._by_repeat(scale)
        if self._repeat_signs is not None:
            self._signed_scale = self._signed_scale * self._repeat_signs[..., None]

    def samples(self, first: int, count: int) -> Tensor:
        """Return `(runs, count, vars)` from number `first` on; below 0 they are placeholders."""
        beyond_the_last = first + count - self._directions.shape[1]
        directions = pad(self._directions, (0, 0, -first, beyond_the_last))  # negative pads cut
        return self._flat(torch.addcmul(self._mean, directions[:, :, None], self._signed_scale))

    def weighted_sum(self, weights: Tensor) -> Tensor:
        """Return the sum `(runs, 1, vars)` of the samples' offsets by `weights` `(runs, n, 1)`."""
        total = (weights * self._directions).sum(1, keepdim=True)
        return self._flat(total[:, :, None] * self._signed_scale).contiguous()

    def updated_factor(self, weights: Tensor) -> Tensor:
        """Return the factor, stretched along the directions of positive weight."""
        factor, size = self._factor, self._size
        if size > _PERIOD:
            return factor
        if size <= _MOST_FOR_A_MATRIX:
            gradient = ((weights * self._directions)[..., None] * self._normal[:, :, None]).sum(1)
            rate = _MATRIX_RATE / (size + _MATRIX_RATE_OFFSET) ** _MATRIX_RATE_POWER
            factor = factor + gradient * rate
        else:
            gradient = (self._normal * self._normal).mul_(weights).sum(1, keepdim=True)
            rate = _SCALE_RATE / (size + _SCALE_RATE_OFFSET) ** 0.5
            factor = (factor * (gradient * rate).exp()).clamp(min=_LEAST_DEVIATION)
        # The factor keeps a mean square of 1, as the step size is adapted apart from it.
        return factor * (factor.square().flatten(1).sum(1) / size).rsqrt()[:, None, None]

    def _by_repeat(self, vector: Tensor) -> Tensor:
        """Return `(runs, n, repeats, period)` for `(runs, n, vars)`."""
        if spare := -self._size % self._repeats:
            vector = pad(vector, (0, spare))
        return vector.unflatten(2, (self._repeats, -1))

    def _flat(self, by_repeat: Tensor) -> Tensor:
        return by_repeat.flatten(2)[..., : self._size]


def _independent_rows(count: int, length: int, mirrored: Tensor, context: Context) -> Tensor:
    """Return normal numbers `(runs, count, length)`. Of an odd count, one row has no opposite."""
    first, second = stored(context.normal(count, length)).chunk(2, dim=1)
    return torch.cat([first, torch.where(mirrored, -first[:, : count // 2], second)], dim=1)


def _overlapping_rows(count: int, length: int, mirrored: Tensor, context: Context) -> Tensor:
    """Return the same as windows of one draw, with a random sign for each column."""
    draw, in_first_half = stored(context.normal(length + count - 1)), count - count // 2
    first, second = draw[:, : length + in_first_half - 1], draw[:, in_first_half:]
    second = torch.where(mirrored[:, 0], -first[:, : second.shape[1]], second)
    windows = torch.cat([half.unfold(1, length, 1) for half in (first, second)], dim=1)
    return stored(windows.mul_(_random_signs(context, length)))


def _random_signs(context: Context, count: int) -> Tensor:
    return stored((context.uniform(1, count) - 0.5).sign_())
