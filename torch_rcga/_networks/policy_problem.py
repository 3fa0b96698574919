"""`PolicyProblem`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torch_rcga._core.checks import flag, whole_number
from torch_rcga._core.context import Context, PartContext
from torch_rcga._networks import random_play, rows
from torch_rcga._networks.environments import NO_EPISODE, SEARCH_SEEDS, Environments
from torch_rcga._networks.global_state import mixed_seed, seeded
from torch_rcga._networks.module_caller import Parameters
from torch_rcga._networks.network_problem import NetworkProblem
from torch_rcga._networks.normalisation import Normalisation
from torch_rcga._networks.replicas import copy_of
from torch_rcga._networks.rollouts import Rollouts
from torch_rcga._networks.spaces import Spaces

_DEFAULT_CHROMOSOMES = 6_000  # pop_size × generations, for "abx-wm"
_TRIAL_OBSERVATIONS = 3


class PolicyProblem(NetworkProblem):
    """The return of a network acting in a Gymnasium environment, as a problem for `maximize`.

    It works on a copy of the model as it is now, in eval mode, in which a fresh `BatchNorm` does
    not normalise; only `load` changes the model. In each generation the networks of a run meet
    the same new episodes, so a result's values are noisy: judge it with `score`.

    Args:
        model: Maps observations `(episodes, ...)` to `(episodes, outputs)`. The action is the
            largest output for `Discrete`, and the outputs clipped to the bounds for a `Box`. It
            may keep a state in an attribute, which each episode finds as it is now.
        env: An id, or a function that makes a new environment in each call.
        episodes: How many a network plays for one evaluation; their mean return counts.
        normalize: Search as if the observations had mean 0 and deviation 1. This applies to the
            linear and recurrent layers that receive them, and `load` folds it into their weights.
        parameters, radius: As for `ModuleProblem`.

    Attributes:
        bounds: `(vars, 2)`, over the chosen parameters flattened in the model's order.
    """

    noisy = True

    def __init__(
        self,
        model: nn.Module,
        env: str | Callable[[], Any],
        *,
        episodes: int = 1,
        normalize: bool = True,
        parameters: str | Sequence[str] | None = None,
        radius: float | None = None,
    ):
        super().__init__(model, parameters)
        self._episodes = whole_number("episodes", episodes, 1)
        environments = Environments(env)
        dtype = model.get_parameter(self._weights.names[0]).dtype
        observations = torch.tensor(random_play.observations(environments)).to(self.device, dtype)
        self._check_fit(observations[:_TRIAL_OBSERVATIONS].clone(), environments.spaces)
        as_rows = rows.suits(self._copy, self._weights.names, observations)
        self._rollouts = Rollouts(self._copy, dtype, environments, as_rows)
        self._normalisation, start = None, self._weights.start
        if flag("normalize", normalize):
            sample = [observations].copy  # a function that gives them, and that can be pickled
            self._normalisation = Normalisation(self._copy, self._weights, sample)
            if not self._normalisation.saturates(start):
                start = self._normalisation.normal(start)
        self._set_bounds_and_hints(start, radius, _DEFAULT_CHROMOSOMES)
        self.hints |= {"rugged": True, "counter": "steps"}

    def _check_fit(self, observations: Tensor, spaces: Spaces) -> None:
        shape = tuple(observations.shape)
        try:
            with seeded(0, self.device), torch.no_grad():
                outputs = copy_of(self._copy)(observations)
        except Exception as error:
            error.add_note(f"The model must take a batch of observations, here of shape {shape}.")
            raise
        if not isinstance(outputs, Tensor):
            raise TypeError(
                f"The model must return one tensor, got {type(outputs).__name__}; keep any "
                "recurrent state in an attribute of the module."
            )
        if outputs.numel() != len(observations) * spaces.outputs:
            raise ValueError(
                f"For the actions {spaces.actions} the model must give {spaces.outputs} outputs "
                f"for each observation, but it maps shape {shape} to {tuple(outputs.shape)}."
            )

    @property
    def steps(self) -> int:
        """The environment steps that searches and `score` have used so far, workers included."""
        return self._rollouts.steps

    @steps.setter
    def steps(self, count: int) -> None:
        self._rollouts.steps = count

    def __call__(self, x: Tensor) -> Tensor:
        """Return the mean returns `(...)` of the networks `(..., vars)` in fixed episodes."""
        return self.score(x, self._episodes)

    def with_context(self, x: Tensor, context: Context) -> Tensor:
        """Return the mean returns `(runs, n)` of `(runs, n, vars)` in one generation."""
        generation = int(context.generation)
        firsts = [mixed_seed(context.seed, generation, run) for run in context.runs.tolist()]
        seeds = (np.add.outer(firsts, range(self._episodes))) % SEARCH_SEEDS + SEARCH_SEEDS

        # A last bit of the model's outputs can depend on a network's place in the batch, and grow
        # over an episode. So a worker's networks keep their places, and the others play no episode.
        columns, n = range(x.shape[1]), x.shape[1]
        if isinstance(context, PartContext):
            columns, n = context.columns, context.round_size
        x = pad(self._checked(x), (0, 0, columns.start, n - columns.stop))
        seeds = np.where(np.isin(range(n), columns)[:, None], seeds[:, None], NO_EPISODE)
        # They stay in float64, from which the engine sees that equal returns are truly equal.
        returns = self._returns(x, seeds, mixed_seed(context.seed, generation))
        return returns[:, columns.start : columns.stop]

    def score(self, x: Tensor, episodes: int = 100, seed: int = 0) -> Tensor:
        """Return the mean returns `(...)` of the networks `(..., vars)`, such as `result.run_x`.

        All play the episodes of `env.reset(seed=seed + i)`, which no search has seen.
        """
        episodes = whole_number("episodes", episodes, 1, SEARCH_SEEDS)
        seed = whole_number("seed", seed, 0, SEARCH_SEEDS - episodes)
        x = self._checked(x)
        return self._returns(x, seed + np.arange(episodes), seed).to(x.dtype).to(x.device)

    def _returns(self, x: Tensor, seeds: np.ndarray, model_seed: int) -> Tensor:
        shape, episodes = x.shape[:-1], seeds.shape[-1]
        seeds = np.broadcast_to(seeds, (*shape, episodes)).reshape(-1, episodes)
        returns = self._rollouts(self._parameters(x.reshape(-1, x.shape[-1])), seeds, model_seed)
        return torch.from_numpy(returns.mean(1)).view(shape)

    def _parameters(self, x: Tensor) -> Parameters:
        return super()._parameters(x if self._normalisation is None else self._normalisation.raw(x))
