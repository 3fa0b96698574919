"""Linear policies on MuJoCo beside Augmented Random Search (ARS), for equal steps.

python benchmarks/locomotion.py [Swimmer-v5] [HalfCheetah-v5] [Hopper-v5] [--seeds N ...]

"auto" gets a number of episodes, and each other solver the steps that it took with the same seed.
A return is the mean of fresh episodes in the environment as it is registered.
"""

import argparse
from functools import partial
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import torch_rcga as rcga

TEST_SEEDS = range(1000, 1020)


class Task(NamedTuple):
    episodes: int
    # ARS (Mania, Guy & Recht, 2018) as RL Baselines3 Zoo sets it for the task; not tuned by us.
    step_size: float
    noise: float
    directions: int
    best_directions: int
    normalises: bool = True  # the observations
    has_survival_reward: bool = False


TASKS = {
    "Swimmer-v5": Task(600, 0.02, 0.01, 1, 1, normalises=False),
    "HalfCheetah-v5": Task(1700, 0.02, 0.03, 32, 4),
    "Hopper-v5": Task(3000, 0.01, 0.025, 8, 4, has_survival_reward=True),
}


def episode(env, policy, seed):
    """Return the sum of the rewards, and the observations."""
    (observation, _), total, seen = env.reset(seed=seed), 0.0, []
    while True:
        seen.append(observation)
        action = policy(observation).clip(env.action_space.low, env.action_space.high)
        observation, reward, terminated, truncated, _ = env.step(action)
        total += reward
        if terminated or truncated:
            return total, seen


def linear(matrix, mean=0.0, deviation=1.0, bias=0.0):
    return lambda observation: matrix @ ((observation - mean) / deviation) + bias


def auto(make, task, seed, most_steps=float("inf")):
    """Return the policy, and the steps that it took."""
    torch.manual_seed(seed)
    env = make()
    model = nn.Linear(env.observation_space.shape[0], env.action_space.shape[0])
    problem = rcga.PolicyProblem(model, make)
    result = rcga.maximize(
        problem,
        algorithm="auto",
        max_evaluations=task.episodes,
        seed=seed,
        callback=lambda snapshot: problem.steps >= most_steps,
    )
    matrix, bias = (each.detach().numpy() for each in problem.load(result.x).parameters())
    return linear(matrix, bias=bias), problem.steps


def ars(make, task, seed, most_steps):
    """Return its policy once it has taken `most_steps`, or just more."""
    env, random = make(), np.random.default_rng(seed)
    matrix = np.zeros((env.action_space.shape[0], env.observation_space.shape[0]))
    steps, sums, squares, mean, deviation = 0, 0.0, 0.0, 0.0, 1.0
    while steps < most_steps:
        directions = random.standard_normal((task.directions, *matrix.shape))
        returns = np.empty((task.directions, 2))
        for number, side in np.ndindex(returns.shape):
            tried = matrix + (1, -1)[side] * task.noise * directions[number]
            fresh_seed = int(random.integers(2**20, 2**30))
            returns[number, side], seen = episode(env, linear(tried, mean, deviation), fresh_seed)
            steps += len(seen)
            sums, squares = sums + np.sum(seen, 0), squares + np.square(seen).sum(0)
        best = np.argsort(-returns.max(1))[: task.best_directions]
        gains = (returns[best, 0] - returns[best, 1]) / returns[best].std()
        matrix += task.step_size / len(best) * np.tensordot(gains, directions[best], 1)
        if task.normalises:
            mean = sums / steps
            deviation = np.sqrt(np.maximum(squares / steps - mean**2, 1e-8))
    return linear(matrix, mean, deviation)


def compare(name, seed):
    task, plain = TASKS[name], partial(gym.make, name)
    # As in ARS, the search gets no reward for merely staying upright.
    make = partial(plain, healthy_reward=0.0) if task.has_survival_reward else plain
    policy, steps = auto(make, task, seed)
    policies = {"auto": policy, "ARS": ars(make, task, seed, steps)}
    if task.has_survival_reward:
        policies["auto, with the survival reward"], _ = auto(plain, task, seed, steps)
    env = plain()
    for solver, policy in policies.items():
        mean = np.mean([episode(env, policy, each)[0] for each in TEST_SEEDS])
        print(f"| {name} | {seed} | {steps:,} | {solver} | {mean:,.0f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="ENVIRONMENT", default=list(TASKS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    args = parser.parse_args()
    torch.set_num_threads(1)
    print("| environment | seed | steps | solver | return |\n" + "| --- " * 5 + "|")
    for name in args.names:
        for seed in args.seeds:
            compare(name, seed)


if __name__ == "__main__":
    main()
