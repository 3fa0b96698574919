"""The benchmark problems, written once for torch, JAX and NumPy so that all pay the same."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass
class Case:
    """`build(xp, put)` returns the cost from (..., vars) to (...); `put` moves an array to `xp`."""

    low: np.ndarray
    high: np.ndarray
    build: Callable


def _shifted(formula, size, reach):
    centre = np.random.RandomState(1).uniform(-0.8 * reach, 0.8 * reach, size)

    def build(xp, put):
        shift = put(centre)
        return lambda x: formula(xp, x - shift)

    return Case(np.full(size, -reach), np.full(size, reach), build)


def _rastrigin(xp, z):
    return (z * z + 20 * xp.sin(math.pi * z) ** 2).sum(-1)


def _ellipsoid(size):
    """Rotated, with a condition number of 10⁴."""
    rotation = np.linalg.qr(np.random.RandomState(2).standard_normal((size, size)))[0]
    centre = np.random.RandomState(1).uniform(-4, 4, size)

    def build(xp, put):
        shift, stretch = put(centre), put(rotation * np.logspace(0, 2, size))
        return lambda x: (((x - shift) @ stretch) ** 2).sum(-1)

    return Case(np.full(size, -5.0), np.full(size, 5.0), build)


def _dispatch(size):
    """The 40 valve-point units; the last takes the remainder, under a penalty beyond its limits."""
    from importlib.resources import files

    path = next(p for p in (files("problems.dispatch") / "data").iterdir() if "40" in p.name)
    units = np.genfromtxt(path.read_text().splitlines(), delimiter=",", names=True)

    def build(xp, put):
        low, high, a, b, c, e, f = (put(units[name]) for name in units.dtype.names[1:8])

        def cost(x):
            power = xp.concatenate([x, 10_500 - x.sum(-1)[..., None]], axis=-1)
            fuel = (a * power + b) * power + c + abs(e * xp.sin(f * (low - power)))
            return (fuel + 1000 * abs(power - xp.clip(power, low, high))).sum(-1)

        return cost

    return Case(units["p_min"][:-1], units["p_max"][:-1], build)


def _memory(size):
    patterns = np.random.RandomState(0).uniform(size=(50, 10))

    def build(xp, put):
        z = put(patterns.T)
        return lambda x: ((x.reshape(*x.shape[:-1], 10, 10) @ z - z) ** 2).mean((-1, -2))

    return Case(np.full(100, -2.0), np.full(100, 2.0), build)


def _digits(size):
    """Cross-entropy of a 64-16-10 network on 1,347 images."""
    from sklearn.datasets import load_digits

    images, labels = (part[:1347] for part in load_digits(return_X_y=True))

    def build(xp, put):
        pixels, truth = put(images.T / 16), put(np.eye(10)[labels].T)

        def cost(x):
            def layer(start, outputs, inputs, signal):
                middle = start + outputs * inputs
                weights = x[..., start:middle].reshape(*x.shape[:-1], outputs, inputs)
                return weights @ signal + x[..., middle : middle + outputs, None]

            logits = layer(1040, 10, 16, xp.tanh(layer(0, 16, 64, pixels)))
            return (xp.log(xp.exp(logits).sum(-2)) - (logits * truth).sum(-2)).mean(-1)

        return cost

    return Case(np.full(1210, -1.0), np.full(1210, 1.0), build)


CASES = {
    "sphere": lambda size: Case(
        np.full(size, -50.0), np.full(size, 150.0), lambda xp, put: lambda x: (x * x).sum(-1)
    ),
    "shifted sphere": lambda size: _shifted(lambda xp, z: (z * z).sum(-1), size, 100.0),
    "shifted rastrigin": lambda size: _shifted(_rastrigin, size, 5.12),
    "rotated ellipsoid": _ellipsoid,
    "dispatch": _dispatch,
    "associative memory": _memory,
    "digits": _digits,
}
