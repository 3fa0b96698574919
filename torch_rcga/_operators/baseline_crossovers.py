"""Crossovers to compare with.

BLX-α (Eshelman & Schaffer, 1993) and UNDX (Ono & Kobayashi, 1997) follow the paper's appendix;
SBX is from Deb & Agrawal (1995). The engine clips their children to the bounds.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from torch_rcga._core.context import Context
from torch_rcga._core.products import dot, norm
from torch_rcga._core.settings import PerRun, Settings
from torch_rcga._operators.steps import power


@dataclass(frozen=True)
class BLX(Settings):
    """Draws each gene uniformly between the parents', widened by `alpha` on both sides."""

    alpha: PerRun = 0.336

    per_run: ClassVar = {"alpha": "[0, inf)"}

    def __call__(self, first: Tensor, second: Tensor, context: Context) -> tuple[Tensor, ...]:
        """Return two children `(runs, pairs, vars)` of the parents `(runs, pairs, vars)`."""
        alpha = context.setting(self.alpha)[..., None]
        share = context.uniform(2, *first.shape[1:]).mul_(1 + 2 * alpha).sub_(alpha)
        return share.mul_((second - first)[:, None]).add_(first[:, None]).unbind(1)


@dataclass(frozen=True)
class UNDX(Settings):
    """Draws two mirrored children from a normal distribution around the parents' midpoint.

    The third parent is the first parent of the neighbouring pair.

    Args:
        beta: The spread along the parents' axis, as a share of their distance.
        mu: The spread across it, as a share of the third parent's distance from it.
    """

    beta: PerRun = 1.0
    mu: PerRun = 0.35

    per_run: ClassVar = {"beta": "[0, inf)", "mu": "[0, inf)"}

    def __call__(self, first: Tensor, second: Tensor, context: Context) -> tuple[Tensor, ...]:
        """Return two children `(runs, pairs, vars)` of the parents `(runs, pairs, vars)`."""
        beta, mu = context.setting(self.beta), context.setting(self.mu)
        pairs, size = first.shape[1:]
        gap = second - first
        d1 = norm(gap)
        axis = gap / d1.where(d1 > 0, 1)  # equal parents have no axis
        third = first.roll(1, dims=1) - first
        third = third - dot(third, axis) * axis
        d2 = norm(third)

        # A normal vector's parts along the axis and across it are independent: no basis needed.
        z = context.normal(pairs, size)
        across = mu * d2 / math.sqrt(size)
        step = z * across + axis * (dot(z, axis) * (beta * d1 - across))
        midpoint = (first + second).mul_(0.5)
        return midpoint + step, midpoint - step


@dataclass(frozen=True)
class UNDXBXover(Settings):
    """The paper's baseline: each pair uses UNDX or BLX-α, with equal chance."""

    undx: UNDX = UNDX()
    blx: BLX = BLX()

    def __call__(self, first: Tensor, second: Tensor, context: Context) -> tuple[Tensor, ...]:
        """Return two children `(runs, pairs, vars)` of the parents `(runs, pairs, vars)`."""
        use_undx = context.uniform(first.shape[1], 1) < 0.5
        normal, blend = self.undx(first, second, context), self.blx(first, second, context)
        return tuple(torch.where(use_undx, a, b) for a, b in zip(normal, blend, strict=True))


@dataclass(frozen=True)
class SBX(Settings):
    """Simulated binary crossover; the larger `eta`, the nearer the children to their parents.

    As in NSGA-II, each gene is crossed with probability 1/2, and its two new values go to the
    children in random order.
    """

    eta: PerRun = 15.0

    per_run: ClassVar = {"eta": "[0, inf)"}

    def __call__(self, first: Tensor, second: Tensor, context: Context) -> tuple[Tensor, ...]:
        """Return two children `(runs, pairs, vars)` of the parents `(runs, pairs, vars)`."""
        u, choice = context.uniform(2, *first.shape[1:]).unbind(1)
        degree = context.setting(self.eta) + 1
        # Arithmetic stands in for `torch.where`, whose branch a CPU cannot predict.
        base = u.clamp(max=0.5) / (1 - u).clamp_(max=0.5)  # 2u below 1/2, and 1 / (2 − 2u) above
        is_crossed, order = choice.round(), (0.75 - choice).sign_()  # 0 or 1, and ±1
        spread = power(base, 1 / degree).mul_(order)
        step = (second - first).mul_(1 - spread).mul_(0.5).mul_(is_crossed)
        return first + step, second - step
