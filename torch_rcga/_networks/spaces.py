"""Between a network's numbers and an environment's observations and actions."""

from functools import partial
from typing import Any

import numpy as np

from torch_rcga._core.checks import optional_module


def gymnasium() -> Any:
    return optional_module("gymnasium", "policies")


class Spaces:
    """A network sees a `Box` as it is, and any other space through `gymnasium.spaces.flatten`.

    Attributes:
        encode: Turns an observation into an array of shape `inputs`.
        outputs: How many numbers stand for one action.
        decode: Turns outputs `(n, outputs)` into the n actions.
    """

    def __init__(self, observations: Any, actions: Any):
        kinds, self.actions = gymnasium().spaces, actions
        if isinstance(observations, kinds.Box):
            self.inputs, self.encode = observations.shape, np.asarray
        elif observations.is_np_flattenable:
            self.inputs = (kinds.flatdim(observations),)
            self.encode = partial(kinds.flatten, observations)
        else:
            raise TypeError(
                f"The observations {observations} have no fixed size; wrap the environment so that "
                "they are a Box."
            )
        decoders = {
            kinds.Discrete: self._choice,
            kinds.MultiDiscrete: self._choices,
            kinds.MultiBinary: self._switches,
            kinds.Box: self._amounts,
        }
        fitting = [decoder for kind, decoder in decoders.items() if isinstance(actions, kind)]
        if not fitting:
            raise TypeError(
                f"Actions must be Discrete, MultiDiscrete, MultiBinary or a Box, got {actions}; "
                "wrap the environment in gymnasium.wrappers.TransformAction."
            )
        self.decode, self.outputs = fitting[0], int(kinds.flatdim(actions))

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), *self.actions.shape)

    def _choice(self, outputs: np.ndarray) -> np.ndarray:
        return (outputs.argmax(1) + self.actions.start).astype(self.actions.dtype, copy=False)

    def _choices(self, outputs: np.ndarray) -> np.ndarray:
        groups = np.split(outputs, self.actions.nvec.cumsum()[:-1], axis=1)
        chosen = self._shaped(np.stack([group.argmax(1) for group in groups], axis=1))
        return (chosen + self.actions.start).astype(self.actions.dtype)

    def _switches(self, outputs: np.ndarray) -> np.ndarray:
        return self._shaped(outputs > 0).astype(self.actions.dtype)

    def _amounts(self, outputs: np.ndarray) -> np.ndarray:
        space = self.actions
        amounts = self._shaped(outputs if space.dtype.kind == "f" else outputs.round())
        return amounts.clip(space.low, space.high).astype(space.dtype)
