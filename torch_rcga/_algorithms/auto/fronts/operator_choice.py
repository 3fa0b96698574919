"""How often each operator is used: by probability matching, on its children's recent success."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned, untuned
from torch_rcga._core.context import Context

_LEAST_CHANCE = tuned(0.05, "fronts")
_FORGETTING = untuned(0.2, "fronts")  # the share of the sums below that a generation loses
_TINY = 1e-12  # so that the chances are equal when no child has had any success


class Successes(NamedTuple):
    """Both are `(runs, operators)`, and are sums over the recent generations."""

    rewards: Tensor
    children: Tensor


def begin(operators: int, context: Context) -> Successes:
    ones = context.low.new_ones(len(context.runs), operators)
    return Successes(ones, ones.clone())


def draw(successes: Successes, n: int, context: Context) -> Tensor:
    """Return `(runs, n)`, the number of each child's operator."""
    mean_reward = successes.rewards / (successes.children + _TINY) + _TINY
    shared_out = 1 - _LEAST_CHANCE * mean_reward.shape[1]
    chances = _LEAST_CHANCE + shared_out * mean_reward / mean_reward.sum(1, keepdim=True)
    return (context.uniform(n, 1) > chances.cumsum(1)[:, None, :-1]).sum(2)


def learn(successes: Successes, operators: Tensor, rewards: Tensor) -> Successes:
    """Add the `rewards` `(runs, n)` of the children of the `operators` `(runs, n)`."""
    numbers = torch.arange(successes.rewards.shape[1], device=operators.device)
    made_by = operators[:, None] == numbers[:, None]  # (runs, operators, n)
    return Successes(
        rewards=successes.rewards * (1 - _FORGETTING) + (made_by * rewards[:, None]).sum(2),
        children=successes.children * (1 - _FORGETTING) + made_by.sum(2),
    )
