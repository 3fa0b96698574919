"""What every problem of this package shares."""

from html import escape

import torch
from torch import Tensor


class Problem:
    """A cost function from `(..., vars)` to `(...)` that knows its own box.

    Attributes:
        name: Identifies the problem and its data.
        bounds: `(vars, 2)` in float64: the low and high end of each variable.
        optimum: The least known cost, or None.
        dtype: The dtype that a search defaults to; None leaves that to torch.
    """

    dtype: torch.dtype | None = None

    def __init__(self, name: str, bounds: Tensor, optimum: float | None, **constants: Tensor):
        self.name = name
        self.bounds = bounds
        self.optimum = optimum
        self._constants = constants
        self._placed: dict[tuple[torch.device, torch.dtype], dict[str, Tensor]] = {}

    def __call__(self, x: Tensor) -> Tensor:
        """Return the costs `(...)` of the points `(..., vars)`, on their device, in their dtype."""
        return self._cost(self._checked(x))

    def _cost(self, x: Tensor) -> Tensor:
        raise NotImplementedError

    def _like(self, x: Tensor) -> dict[str, Tensor]:
        """Return the constants on the device of `x`, the floating ones in its dtype."""
        device, dtype = x.device, x.dtype
        if (device, dtype) not in self._placed:
            with torch.inference_mode(False):  # the copies outlive the caller's mode
                self._placed[device, dtype] = {
                    name: value.to(dtype if value.is_floating_point() else value.dtype).to(device)
                    for name, value in self._constants.items()
                }
        return self._placed[device, dtype]

    def _checked(self, x: Tensor) -> Tensor:
        if not isinstance(x, Tensor):
            x = torch.tensor(x, dtype=torch.float64)
        if x.shape[-1:] != self.bounds.shape[:1]:
            raise ValueError(
                f"{self.name} takes points of shape (..., {len(self.bounds)}), "
                f"got {tuple(x.shape)}; put the variables in the last dimension."
            )
        return x if x.is_floating_point() else x.to(torch.get_default_dtype())

    def __repr__(self) -> str:
        low, high = self.bounds.min().item(), self.bounds.max().item()
        optimum = "unknown" if self.optimum is None else f"{self.optimum:.10g}"
        return (
            f"<{self.name}: {len(self.bounds)} variables within [{low:g}, {high:g}], "
            f"optimum {optimum}>"
        )

    def _repr_html_(self) -> str:
        return f"<p>{escape(repr(self)[1:-1])}</p>"
