"""Many networks acting at once.

The networks are the rows of one batch where rows.py allows, and otherwise go through `vmap`.
Entering `vmap` costs ten times as much as a small network's forward pass, so whole episodes are
played inside one call. Either way a module may keep a state from step to step, as in a plain loop.
"""

from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torch_rcga._core.checks import warn
from torch_rcga._networks.environments import NO_EPISODE, Environments
from torch_rcga._networks.module_caller import CallMode, ModuleCaller, Parameters, needs_randomness
from torch_rcga._networks.rows import in_rows

_LONGEST_EPISODE = 10_000  # where the environment names no limit


class _Acting(nn.Module):
    """A model whose one call plays whole episodes."""

    def __init__(self, model: nn.Module, dtype: torch.dtype):
        super().__init__()
        self.model, self.dtype = model, dtype

    def forward(self, observations: Tensor, outputs: Tensor, device_and_step: Any) -> Tensor:
        """The tensors share their memory with the arrays that `step` writes and reads."""
        device, step = device_and_step
        shape = outputs.shape
        while True:
            result = self.model(observations.to(device, self.dtype, copy=True))
            outputs.copy_(result if result.shape == shape else result.reshape(shape))
            if not step():
                return outputs


class _EnvironmentFault(Exception):
    """Carries an environment's error past the search for a `CallMode` that the model allows."""


class Rollouts:
    """The returns of many networks. `model` is a private copy that takes inputs of `dtype`.

    Args:
        rows: Whether the model suits `in_rows`.

    Attributes:
        steps: How many the environments have made in all.
    """

    def __init__(
        self, model: nn.Module, dtype: torch.dtype, environments: Environments, rows: bool
    ):
        self._model, self._inputs, self._rows = model, dtype, rows
        self._caller = ModuleCaller(_Acting(model, dtype), cpu_layout=False)
        self._environments, self.steps, self._warned = environments, 0, False
        self._dtype = np.float64 if dtype == torch.float64 else np.float32

    def __call__(self, parameters: Parameters, seeds: np.ndarray, model_seed: int) -> np.ndarray:
        """Return the returns `(n, episodes)` of n networks in the episodes of those `seeds`.

        Args:
            model_seed: The seed of the model's own random numbers.
        """
        try:
            return self._caller.in_fastest_mode(
                partial(self._in_passes, parameters, seeds, model_seed)
            )
        except _EnvironmentFault as carrier:
            fault = carrier.args[0]
        raise fault

    def _in_passes(
        self, parameters: Parameters, seeds: np.ndarray, model_seed: int, mode: CallMode
    ) -> np.ndarray:
        returns, most = np.zeros(seeds.shape), self._environments.most
        episodes_at_once = min(seeds.shape[1], most)
        networks_at_once = most // episodes_at_once if mode.batched else 1
        for network in range(0, len(seeds), networks_at_once):
            some = {
                name: value[network : network + networks_at_once]
                for name, value in parameters.items()
            }
            for episode in range(0, seeds.shape[1], episodes_at_once):
                block = np.s_[
                    network : network + networks_at_once, episode : episode + episodes_at_once
                ]
                if (seeds[block] != NO_EPISODE).any():
                    returns[block] = self._play(some, seeds[block], model_seed + episode, mode)
        return returns

    def _play(
        self, parameters: Parameters, seeds: np.ndarray, model_seed: int, mode: CallMode
    ) -> np.ndarray:
        environments, spaces = self._environments, self._environments.spaces
        observations = np.zeros((seeds.size, *spaces.inputs), self._dtype)
        outputs = np.empty((seeds.size, spaces.outputs), self._dtype)
        tensors = torch.from_numpy(observations), torch.from_numpy(outputs)
        steps_left = environments.limit or _LONGEST_EPISODE
        # Whether an exception now would be the model's, and not the environment's.
        in_the_model = False

        def step() -> bool:
            nonlocal steps_left, in_the_model
            in_the_model, steps_left = False, steps_left - 1
            with torch.inference_mode(False):  # an environment in torch may need ordinary tensors
                live = episodes.step(spaces.decode(outputs))
            if live and not steps_left:
                self._warn_of_truncation()
            in_the_model = True
            return bool(live and steps_left)

        try:
            with (
                torch.inference_mode(False),
                environments.begin(seeds.ravel().tolist(), observations) as episodes,
            ):
                device, in_the_model = next(iter(parameters.values())).device, True
                with torch.inference_mode():
                    if self._rows:
                        all_networks = _Acting(in_rows(self._model, parameters), self._inputs)
                        all_networks(*tensors, (device, step))
                    else:
                        own = tuple(tensor.unflatten(0, seeds.shape) for tensor in tensors)
                        self._caller(mode, parameters, own, (device, step), model_seed)
        except Exception as error:
            if in_the_model or (needs_randomness(error) and not mode.random):
                raise
            raise _EnvironmentFault(error) from None
        self.steps += episodes.steps
        return episodes.returns.reshape(seeds.shape)

    def _warn_of_truncation(self) -> None:
        if not self._warned:
            self._warned = True
            warn(
                f"An episode was cut off after {_LONGEST_EPISODE:,} steps, as the environment has "
                "no time limit. To set your own, wrap it in gymnasium.wrappers.TimeLimit."
            )
