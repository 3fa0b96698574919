"""The samples' weights in the step, from their ranks alone.

The weights add up to zero, so the worst samples repel as the best attract (Arnold, 2006).
"""

import math

from torch import Tensor

from torch_rcga._core.primitives import stored


def rank_weights(merits: Tensor) -> tuple[Tensor, Tensor]:
    """Return the weights for `merits` `(runs, n)`, of which the least is the best.

    Returns:
        The ranks' normal scores `(runs, n, 1)`, of norm 1 or less, which ties share. And the share
        `(runs, 1, 1)` of the pairs of samples that tie.
    """
    count = merits.shape[1]
    beats = merits[..., None] < merits[:, None]
    wins, losses = beats.sum(2, keepdim=True), beats.sum(1)[..., None]
    weights = ((wins - losses).float() / count).erfinv() * math.sqrt(2 / count)
    tied_share = 1 - wins.sum(1, keepdim=True).float() / (count * (count - 1) / 2)
    return stored(weights - weights.mean(1, keepdim=True)), tied_share


def favouring_the_best(weights: Tensor) -> Tensor:
    """Favour the best few, which may have found what the average slope does not lead to."""
    skewed = (weights * math.sqrt(weights.shape[1])).expm1()
    skewed = skewed - skewed.mean(1, keepdim=True)
    return skewed / skewed.square().sum(1, keepdim=True).sqrt().clamp(min=1)
