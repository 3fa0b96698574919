"""The paper's 18 functions, from `(..., vars)` to `(...)`, with its misprints corrected.

Powers are written as products: the last bit of `torch.pow` depends on a value's place in the batch.
"""

import math

import torch
from torch import Tensor


def _counting(x: Tensor) -> Tensor:
    return torch.arange(1, x.shape[-1] + 1, device=x.device, dtype=x.dtype)


def sphere(x: Tensor) -> Tensor:
    return (x * x).sum(-1)


def rosenbrock(x: Tensor) -> Tensor:
    head, tail = x[..., :-1], x[..., 1:]
    return 100 * sphere(tail - head * head) + sphere(head - 1)


def step(x: Tensor) -> Tensor:
    return sphere((x + 0.5).floor())


def quartic(x: Tensor) -> Tensor:
    return (_counting(x) * x.square().square()).sum(-1)


def schwefel_2_21(x: Tensor) -> Tensor:
    return x.abs().amax(-1)


def schwefel_2_22(x: Tensor) -> Tensor:
    size = x.abs()
    return size.sum(-1) + size.prod(-1)


def easom(x: Tensor) -> Tensor:
    return -x.cos().prod(-1) * torch.exp(-sphere(x - math.pi))


def foxholes(x: Tensor, holes: Tensor) -> Tensor:
    # The 25 holes are a 5 × 5 grid, so each variable has only five distances.
    squared = (x[..., None] - holes).square()
    sixth = squared * squared * squared
    depth = (sixth[..., 0, None, :] + sixth[..., 1, :, None]).flatten(-2)
    return 1 / (1 / 500 + (1 / (_counting(depth) + depth)).sum(-1))


def kowalik(x: Tensor, a: Tensor, b: Tensor) -> Tensor:
    x1, x2, x3, x4 = x[..., None].unbind(-2)
    return sphere(a - x1 * (b * b + b * x2) / (b * b + b * x3 + x4))


def mexican_hat(x: Tensor) -> Tensor:
    return -torch.where(x == 0, 1, x.sin() / x).prod(-1)


def six_hump_camel(x: Tensor) -> Tensor:
    x1, x2 = x.unbind(-1)
    s1, s2 = x1 * x1, x2 * x2
    return 4 * s1 - 2.1 * s1 * s1 + s1 * s1 * s1 / 3 + x1 * x2 - 4 * s2 + 4 * s2 * s2


def hartmann(x: Tensor, a: Tensor, p: Tensor, c: Tensor) -> Tensor:
    return -(c * torch.exp(-(a * (x[..., None, :] - p).square()).sum(-1))).sum(-1)


def penalized(x: Tensor) -> Tensor:
    ripple, distance = torch.sin(3 * math.pi * x).square(), (x - 1).square()
    inner = (distance[..., :-1] * (1 + ripple[..., 1:])).sum(-1)
    last = distance[..., -1] * (1 + torch.sin(2 * math.pi * x[..., -1]).square())
    penalty = 100 * sphere((x.abs() - 5).clamp(min=0).square())
    return 0.1 * (ripple[..., 0] + inner + last) + penalty


def rastrigin(x: Tensor) -> Tensor:
    # 10 − 10 cos 2πx = 20 sin² πx, which keeps its digits near the optimum.
    return sphere(x) + 20 * sphere(torch.sin(math.pi * x))


def griewank(x: Tensor) -> Tensor:
    return sphere(x) / 4000 + (1 - torch.cos(x / _counting(x).sqrt()).prod(-1))


def ackley(x: Tensor) -> Tensor:
    # Through expm1 and sin², so that 20 + e does not swallow small values.
    size = x.shape[-1]
    radius = (sphere(x) / size).sqrt()
    ripple = -2 * sphere(torch.sin(math.pi * x)) / size
    return -20 * torch.expm1(-0.2 * radius) - math.e * torch.expm1(ripple)


def schwefel(x: Tensor) -> Tensor:
    return -(x * x.abs().sqrt().sin()).sum(-1)


def schwefel_walled(x: Tensor) -> Tensor:
    """Schwefel's function for a moved box, beyond ±500 of which it would fall below its optimum."""
    inside = x.clamp(-500, 500)
    return schwefel(inside) + sphere(x - inside) / 100
