"""What the problems over a module's weights have in common."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm

from torch_rcga._core.checks import real_number
from torch_rcga._networks.replicas import copy_of
from torch_rcga._networks.weights import Weights


class NetworkProblem:
    """A box around some of a model's weights, and a private copy of the model in eval mode."""

    def __init__(self, model: nn.Module, parameters: str | Sequence[str] | None):
        if not isinstance(model, nn.Module):
            raise TypeError(f"model must be a torch.nn.Module, got {type(model).__name__}.")
        self._model, self._weights = model, Weights(model, parameters)
        self._copy = copy_of(model).eval().requires_grad_(False)
        self.device, self.dtype = self._weights.device, self._weights.dtype

    def _set_bounds_and_hints(self, start: Tensor, radius: float | None, chromosomes: int) -> None:
        """Set the bounds and hints for a search from `start` `(vars,)` of so many `chromosomes`."""
        radii = self._weights.default_radii(self._model)
        if radius is not None:
            radii.fill_(real_number("radius", radius, "(0, inf)"))
        radii[self._weights.padding(self._model)] = 0
        self.bounds = torch.stack([start - radii, start + radii], dim=1)
        self.hints: dict[str, Any] = {"x0": start} | _search_hints(len(start), chromosomes)
        self.hints |= {"layers": self._weights.shapes, "copies": 1}
        if radius is None:  # the box is our guess; the hint names the argument that widens it
            self.hints["soft_bounds"] = "radius"
        if fresh := _fresh_batch_norms(self._model):
            self.hints["note"] = (
                f"The BatchNorm {fresh[0]!r} has seen no data, and models are scored in eval mode, "
                "so it did not normalise. Pass some data through the model in train mode first, or "
                "give it track_running_stats=False."
            )

    def _parameters(self, x: Tensor) -> dict[str, Tensor]:
        """Return the model's parameters `(..., *shape)` for the chromosomes `(..., vars)`."""
        return self._weights.split(x)

    def load(self, x: Tensor) -> nn.Module:
        """Write one network `(vars,)` into the model, which keeps its device and dtype."""
        x = self._checked(x)
        if x.ndim != 1:
            raise ValueError(
                f"load takes one network of shape ({x.shape[-1]},), got {tuple(x.shape)}; pass "
                "result.x or result.run_x[i]."
            )
        if not x.isfinite().all():
            raise ValueError("x has values that are not finite; check result.status.")
        with torch.no_grad():
            for name, value in self._parameters(x).items():
                self._model.get_parameter(name).copy_(value)
        return self._model

    def _checked(self, x: Any) -> Tensor:
        x = torch.as_tensor(x).detach()
        if x.shape[-1:] != self.bounds.shape[:1]:
            raise ValueError(
                f"This problem has {len(self.bounds)} weights, so it takes shape "
                f"(..., {len(self.bounds)}); got {tuple(x.shape)}."
            )
        return x if x.is_floating_point() else x.to(self.dtype)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {len(self.bounds):,} weights of "
            f"{type(self._model).__name__} in {len(self._weights.names)} tensors>"
        )


def _fresh_batch_norms(model: nn.Module) -> list[str]:
    return [
        name
        for name, layer in model.named_modules()
        if isinstance(layer, _BatchNorm)
        and layer.running_mean is not None
        and layer.running_var is not None
        and not (layer.running_mean.any() or (layer.running_var != 1).any())
    ]


def _search_hints(size: int, chromosomes: int) -> dict[str, float]:
    """Return settings of ABX+WM for `size` weights.

    With thousands of weights progress comes from many generations, so the population is small
    and selection strong; mutation stays wide for most of the run. The numbers were chosen on the
    digits networks of benchmarks/networks.py, and seeded results depend on them.
    """
    pop_size = min(max(10_000 // size, 8), 50)
    return {
        "spread": 0.1,
        "pop_size": pop_size,
        "q": 4.8 / pop_size,
        "p_c": 0.4,
        "p_m": 1.0,
        "genes": max(2, round(size / 300)),
        "zeta": 0.4,
        "w_a": 0.99,  # the second candidate is then the average with a slight weight decay
        "generations": chromosomes // pop_size,
    }
