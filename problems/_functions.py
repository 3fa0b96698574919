"""The 18 functions with the paper's ranges and optima, optionally shifted and rotated."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from problems import _formulas as formulas
from problems._matmul import repeatable_matmul
from problems._problem import Problem

_PAPER_DIM = 30
# A shifted optimum keeps this share of the box's width from every wall.
_MARGIN = 0.1


@dataclass(frozen=True)
class Definition:
    """`argmin` is one number if the function scales, and `optimum` is then for each variable."""

    name: str
    formula: Callable[..., Tensor]
    low: float
    high: float
    argmin: float | tuple[float, ...] = 0.0
    optimum: float = 0.0
    constants: dict[str, Any] = field(default_factory=dict)
    least_dim: int = 1


_KOWALIK = {
    "a": [0.1957, 0.1947, 0.1735, 0.16, 0.0844, 0.0627, 0.0456, 0.0342, 0.0323, 0.0235, 0.0246],
    "b": [1 / n for n in (0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16)],
}
_HARTMANN_3 = {
    "a": [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
    "p": [
        [0.3689, 0.1170, 0.2673],
        [0.4699, 0.4387, 0.7470],
        [0.1091, 0.8732, 0.5547],
        [0.03815, 0.5743, 0.8828],
    ],
    "c": [1, 1.2, 3, 3.2],
}
_HARTMANN_6 = {
    "a": [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ],
    "p": [
        [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
        [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
        [0.2348, 0.1415, 0.3522, 0.2883, 0.3047, 0.6650],  # 0.1415 as printed; elsewhere 0.1451
        [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
    ],
    "c": [1, 1.2, 3, 3.2],
}

# Where the paper prints an optimum to four digits, Nelder-Mead from that point gave the rest.
# fmt: off
DEFINITIONS = {
    "f1": Definition("sphere", formulas.sphere, -50, 150),
    "f2": Definition("rosenbrock", formulas.rosenbrock, -2.048, 2.048, 1.0, least_dim=2),
    "f3": Definition("step", formulas.step, -5, 10),
    "f4": Definition("quartic", formulas.quartic, -1.28, 2.56),
    "f5": Definition("schwefel_2_21", formulas.schwefel_2_21, -150, 50),
    "f6": Definition("schwefel_2_22", formulas.schwefel_2_22, -5, 15),
    "f7": Definition("easom", formulas.easom, -300, 300, (math.pi, math.pi), -1),
    "f8": Definition("foxholes", formulas.foxholes, -65.536, 65.536, (-31.978333, -31.978334),
                     0.99800383779445, {"holes": [-32, -16, 0, 16, 32]}),
    "f9": Definition("kowalik", formulas.kowalik, -5, 5,
                     (0.19283345, 0.19083624, 0.12311729, 0.13576599), 3.07485987805605e-4,
                     _KOWALIK),
    "f10": Definition("mexican_hat", formulas.mexican_hat, -5, 15, (0, 0), -1),
    "f11": Definition("six_hump_camel", formulas.six_hump_camel, -5, 5, (0.08984201, -0.7126564),
                      -1.03162845348988),
    "f12": Definition("hartmann_3", formulas.hartmann, 0, 1, (0.11461433, 0.55564885, 0.85254695),
                      -3.86278214782076, _HARTMANN_3),
    "f13": Definition("hartmann_6", formulas.hartmann, 0, 1,
                      (0.20170762, 0.14678094, 0.47674485, 0.27534239, 0.31165187, 0.65727517),
                      -3.32199517158424, _HARTMANN_6),
    "f14": Definition("penalized", formulas.penalized, -50, 50, 1.0),
    "f15": Definition("rastrigin", formulas.rastrigin, -5.12, 10.24),
    "f16": Definition("griewank", formulas.griewank, -1200, 600),
    "f17": Definition("ackley", formulas.ackley, -64, 32),
    "f18": Definition("schwefel", formulas.schwefel, -500, 500, 420.968746, -418.982887272434),
}
# fmt: on


def _rotation(seed: int, dim: int) -> np.ndarray:
    # RandomState, as NumPy promises never to change its streams.
    q, r = np.linalg.qr(np.random.RandomState([seed, 1]).standard_normal((dim, dim)))
    return q * np.sign(np.diag(r))


class Function(Problem):
    """One of the 18 functions.

    Attributes:
        optimum_x: `(vars,)`, where the optimum is.
    """

    def __init__(
        self, definition: Definition, dim: int | None, shift: int | None, rotate: int | None
    ):
        name, argmin, optimum = definition.name, definition.argmin, definition.optimum
        if isinstance(argmin, tuple):
            if dim not in (None, len(argmin)):
                raise ValueError(f"{name} has {len(argmin)} variables, not {dim}; leave dim out.")
            dim = len(argmin)
        else:
            dim = _PAPER_DIM if dim is None else dim
            if dim < definition.least_dim:
                raise ValueError(f"{name} needs dim of at least {definition.least_dim}, got {dim}.")
            optimum *= dim

        home = np.full(dim, argmin, dtype=np.float64)
        moves = {"home": home, "centre": home}
        if shift is not None:
            share = np.random.RandomState([shift, 0]).uniform(_MARGIN, 1 - _MARGIN, dim)
            moves["centre"] = definition.low + share * (definition.high - definition.low)
            name += f" shift={shift}"
        if rotate is not None:
            moves["rotation"] = _rotation(rotate, dim)
            name += f" rotate={rotate}"

        self._moved, self._away_from_origin = (shift, rotate) != (None, None), bool(home.any())
        self._formula, self._parameters = definition.formula, list(definition.constants)
        if self._moved and self._formula is formulas.schwefel:
            self._formula = formulas.schwefel_walled
        constants = {
            key: torch.tensor(value, dtype=torch.float64, device="cpu")
            for key, value in (definition.constants | moves).items()
        }
        bounds = constants["home"].new_tensor([definition.low, definition.high]).repeat(dim, 1)
        super().__init__(name, bounds, float(optimum), **constants)
        self.optimum_x = constants["centre"].clone()

    def _cost(self, x: Tensor) -> Tensor:
        constants = self._like(x)
        if self._moved:
            x = x - constants["centre"]
            if "rotation" in constants:
                x = repeatable_matmul(x, constants["rotation"])
            if self._away_from_origin:
                x = x + constants["home"]
        return self._formula(x, **{name: constants[name] for name in self._parameters})


class NoisyFunction(Function):
    """f4, which adds noise uniform on (0, 1) to each cost.

    In a search the noise comes from each run's own stream; a direct call draws it afresh.
    """

    def __call__(self, x: Tensor) -> Tensor:
        cost = super().__call__(x)
        noise = np.asarray(np.random.default_rng().random(cost.shape))
        return cost + torch.tensor(noise, dtype=cost.dtype, device=cost.device)

    def with_context(self, x: Tensor, context: Any) -> Tensor:
        """Return the costs `(runs, n)` of `(runs, n, vars)` with the noise of a search."""
        return super().__call__(x) + context.uniform(x.shape[1])
