"""Environments that are wrapped, written in torch, or hardly ever reward."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces, wrappers
from torch import nn

import torch_rcga as rcga


class Counting(gym.Env):
    """It rewards every step with 1, and never ends."""

    observation_space = spaces.Box(-np.inf, np.inf, (1,))
    action_space = spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.zeros(1, np.float32), {}

    def step(self, action):
        return np.zeros(1, np.float32), 1.0, False, False, {}


def score(env, outputs=2):
    problem = rcga.PolicyProblem(nn.Linear(1, outputs), env)
    return [problem.score(problem.bounds.mean(1), episodes=1).item() for _ in range(2)]


@pytest.mark.filterwarnings("error")
def test_a_time_limit_holds_without_a_spec():
    def env():
        return wrappers.RecordEpisodeStatistics(wrappers.TimeLimit(Counting(), 10_050))

    assert score(env) == [10_050] * 2


@pytest.mark.parametrize("wrapper", [wrappers.NormalizeObservation, wrappers.NormalizeReward])
def test_a_wrapper_that_keeps_statistics_is_a_warning(wrapper):
    with pytest.warns(RuntimeWarning, match="equal networks get different returns.*leave it out"):
        rcga.PolicyProblem(nn.Linear(4, 2), lambda: wrapper(gym.make("CartPole-v1")))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("callers_mode", [False, True])
def test_an_environment_in_torch_may_reset_in_place(callers_mode):
    class InTorch(Counting):
        def __init__(self):
            self.place = torch.zeros(1)

        def reset(self, *, seed=None, options=None):
            return self.place.zero_().numpy().copy(), {}

        def step(self, action):
            self.place = self.place + 1
            return self.place.numpy().copy(), self.place.sum(), bool(self.place >= 3), False, {}

    problem = rcga.PolicyProblem(nn.Linear(1, 2), InTorch)
    for mode in (callers_mode, False, callers_mode):
        with torch.inference_mode(mode):
            assert problem.score(problem.bounds.mean(1), episodes=1) == 1 + 2 + 3


def test_discrete_actions_have_the_dtype_of_their_space():
    class Strict(Counting):
        def __init__(self):
            self.action_space = spaces.Discrete(3)
            self.action_space.dtype = np.dtype(np.int32)  # an argument only from Gymnasium 1.2 on

        def step(self, action):
            return np.zeros(1, np.float32), action.dtype.itemsize, True, False, {}

    assert score(Strict, outputs=3) == [4, 4]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("algorithm", ["auto", "abx-wm"])
def test_a_reward_that_was_never_found_is_not_blamed_on_float32(algorithm):
    def lake():
        return gym.make("FrozenLake-v1", max_episode_steps=3)  # the goal is six steps away

    problem = rcga.PolicyProblem(nn.Linear(16, 4), lake)
    (note,) = rcga.maximize(problem, algorithm=algorithm, max_evaluations=200, seed=0).notes
    assert "sparse reward" in note
    assert "float" not in note
