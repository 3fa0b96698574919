"""Many episodes of a Gymnasium environment, side by side."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from torch_rcga._networks.spaces import Spaces, gymnasium

# A vector form takes one seed for all its episodes, so networks could not meet the same ones. In
# these an episode is decided by its first `state`, which can be taken from a seeded single form.
_VECTOR_FORMS = ("gymnasium.envs.classic_control.cartpole:CartPoleVectorEnv",)
# The most episodes at once: in copies of the environment, and in its vector form.
_MOST_COPIES = 256
_MOST_IN_A_VECTOR = 8192
# A search's episodes have seeds from here up to twice as much; those below stay fresh.
SEARCH_SEEDS = 2**30
NO_EPISODE = -1  # in place of a seed


class Episodes:
    """Episodes in copies of an environment. One that has ended is neither stepped nor reset.

    Args:
        envs: One for each row that has an episode.
        seeds: The seed of each such row, by the row's number.

    Attributes:
        observations: `(rows, *inputs)`, written in place.
        returns: `(rows,)`, the sums of the rewards so far.
        steps: How many were made in all the episodes together.
    """

    def __init__(
        self, envs: list[Any], seeds: dict[int, int], spaces: Spaces, observations: np.ndarray
    ):
        self.observations, self.returns, self.steps = observations, np.zeros(len(observations)), 0
        self._encode, self._live = spaces.encode, list(zip(seeds, envs, strict=True))
        for row, env in self._live:
            observations[row] = self._encode(env.reset(seed=seeds[row])[0])

    def step(self, actions: np.ndarray) -> int:
        """Act in the episodes that are under way, and return how many still are."""
        live = []
        for row, env in self._live:
            observation, reward, terminated, truncated, _ = env.step(actions[row])
            self.returns[row] += reward.item() if hasattr(reward, "item") else reward
            if not (terminated or truncated):
                self.observations[row] = self._encode(observation)
                live.append((row, env))
        self.steps, self._live = self.steps + len(self._live), live
        return len(live)


class VectorEpisodes:
    """The same in a vector form, which starts new episodes by itself. Those do not count."""

    def __init__(self, vector: Any, single: Any, seeds: dict[int, int], observations: np.ndarray):
        rows = range(len(observations))
        self.observations, self.returns, self.steps = observations, np.zeros(len(rows)), 0
        self._vector, self._live, self._count = vector, np.isin(rows, list(seeds)), len(seeds)
        every_seed = [seeds.get(row, 0) for row in rows]  # it steps the other rows too
        starts = {
            seed: (single.reset(seed=seed)[0], single.unwrapped.state) for seed in set(every_seed)
        }
        vector.reset(seed=0)
        vector.state = np.stack([starts[seed][1] for seed in every_seed], axis=1)
        observations[:] = [starts[seed][0] for seed in every_seed]

    def step(self, actions: np.ndarray) -> int:
        self.observations[:], rewards, terminated, truncated, _ = self._vector.step(actions)
        self.returns += rewards * self._live
        self._live &= ~(terminated | truncated)
        self.steps, self._count = self.steps + self._count, int(np.count_nonzero(self._live))
        return self._count


def _close(envs: list[Any]) -> None:
    for env in envs:
        env.close()


class Environments:
    """Copies of an environment, made when needed and used by one thread at a time.

    Attributes:
        most: How many episodes may be under way together.
        limit: The steps after which it truncates an episode, if it says so.
    """

    def __init__(self, source: str | Callable[[], Any]):
        gym, self._source = gymnasium(), source
        if not (isinstance(source, str) or callable(source)):
            raise TypeError(
                'env must be an id such as "CartPole-v1", or a function that makes a new '
                f"environment, as many copies are needed; got {source!r}."
            )
        self._make: Any = partial(gym.make, source) if isinstance(source, str) else source
        self._made: list[Any] = []
        weakref.finalize(self, _close, self._made)
        first = self._new()
        self._idle, self._idle_vectors = [first], dict[int, Any]()
        self.spaces = Spaces(first.observation_space, first.action_space)
        self.limit = _time_limit(first)
        self._spec = first.spec
        self._vectorised = isinstance(source, str) and (
            first.spec.vector_entry_point in _VECTOR_FORMS
            and first.spec.entry_point == first.spec.vector_entry_point.replace("Vector", "")
            and not first.spec.additional_wrappers
            and not first.spec.kwargs
            and self.limit is not None
        )
        self.most = _MOST_IN_A_VECTOR if self._vectorised else _MOST_COPIES

    def _new(self) -> Any:
        env = self._make()
        if not isinstance(env, gymnasium().Env):
            raise TypeError(
                f"The function must return one gymnasium.Env, got {type(env).__name__}; "
                "PolicyProblem makes and steps the copies itself."
            )
        if any(env.unwrapped is other.unwrapped for other in self._made[:1]):
            raise ValueError(
                "The function gave the same environment twice; make a new one in each call, as "
                'in lambda: gymnasium.make("CartPole-v1").'
            )
        self._made.append(env)
        return env

    @contextmanager
    def borrowed(self, count: int) -> Iterator[list[Any]]:
        envs: list[Any] = []
        try:
            while len(envs) < count:
                try:
                    envs.append(self._idle.pop())
                except IndexError:
                    envs.append(self._new())
            yield envs
        finally:
            self._idle.extend(envs)

    @contextmanager
    def begin(
        self, seeds: list[int], observations: np.ndarray
    ) -> Iterator[Episodes | VectorEpisodes]:
        """Start an episode for each seed, with `observations` `(episodes, *inputs)` to write to."""
        count = len(seeds)
        by_row = {row: seed for row, seed in enumerate(seeds) if seed != NO_EPISODE}
        with self.borrowed(1 if self._vectorised else len(by_row)) as envs:
            if not self._vectorised:
                yield Episodes(envs, by_row, self.spaces, observations)
                return
            vector = self._idle_vectors.pop(count, None) or gymnasium().make_vec(self._spec, count)
            yield VectorEpisodes(vector, envs[0], by_row, observations)
            self._idle_vectors[count] = vector

    def __reduce__(self) -> tuple[Any, ...]:
        return Environments, (self._source,)


def _time_limit(env: Any) -> int | None:
    """Return the limit in the environment's spec, or else the least of its `TimeLimit` wrappers."""
    in_spec: int | None = getattr(env.spec, "max_episode_steps", None)
    if in_spec:
        return in_spec
    wrappers, limits = gymnasium().wrappers, []
    while isinstance(env, gymnasium().Wrapper):
        if isinstance(env, wrappers.TimeLimit):
            limits.append(env._max_episode_steps)
        env = env.env
    return min(limits, default=None)
