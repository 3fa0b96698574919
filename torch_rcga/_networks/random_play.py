"""Playing an environment at random when a problem is made, to learn what it is like."""

import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch

from torch_rcga._core.checks import warn
from torch_rcga._networks.environments import SEARCH_SEEDS, Environments
from torch_rcga._networks.spaces import Spaces

_EPISODES = 16
_STEPS = 200
_MOST_NUMBERS = 1 << 20  # of the observations that are kept
_NEW_ACTION = 0.3  # its chance in a step; holding an action leads further from the start
_AGREEMENT = 1e-5  # a physics engine may not repeat its last digits

_NOT_REPEATABLE = (
    "One seed and the same actions gave two different episodes, so equal networks get different "
    "returns, and the search cannot be replayed. If a wrapper keeps statistics, as "
    "NormalizeObservation and NormalizeReward do, leave it out: PolicyProblem normalises the "
    "observations itself. Otherwise have reset() clear the environment's state, and draw its "
    "random numbers from self.np_random."
)


class _Episode(NamedTuple):
    observations: list[np.ndarray]  # before each step
    rewards: list[float]


@torch.inference_mode(False)  # as in rollouts.py
def observations(environments: Environments) -> np.ndarray:
    """Return observations `(n, *inputs)` under random actions, the same in every call.

    It plays the first episode again at the end, and warns if that goes differently.
    """
    with environments.borrowed(1) as (env,):
        episodes = _play(env, environments.spaces, _EPISODES)
        (again,) = _play(env, environments.spaces, 1)
    if not _agree(episodes[0], again):
        warn(_NOT_REPEATABLE)
    seen = [each for episode in episodes for each in episode.observations]
    keep_every = 1 + len(seen) * seen[0].size // _MOST_NUMBERS
    return np.stack(seen[::keep_every])


def _play(env: Any, spaces: Spaces, count: int) -> list[_Episode]:
    random, actions, episodes = np.random.default_rng(0), copy.deepcopy(spaces.actions), []
    actions.seed(0)
    for number in range(count):
        episode = _Episode([], [])
        observation, action = env.reset(seed=SEARCH_SEEDS + number)[0], actions.sample()
        for _ in range(_STEPS):
            episode.observations.append(spaces.encode(observation).copy())
            action = actions.sample() if random.random() < _NEW_ACTION else action
            observation, reward, terminated, truncated, _ = env.step(action)
            episode.rewards.append(reward.item() if hasattr(reward, "item") else reward)
            if terminated or truncated:
                break
        episodes.append(episode)
    return episodes


def _agree(first: _Episode, second: _Episode) -> bool:
    close = partial(np.allclose, rtol=_AGREEMENT, equal_nan=True)
    return (
        len(first.rewards) == len(second.rewards)
        and close(first.rewards, second.rewards)
        and close(first.observations, second.observations)
    )
