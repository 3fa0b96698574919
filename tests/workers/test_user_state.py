"""What an objective holds that does not reach a worker as it should."""

import importlib
import pickle
import random
import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy import stats
from support import PLANE

import torch_rcga as rcga
from torch_rcga._engine.evaluation.workers import user_state

BRIEF = {"algorithm": rcga.GA(pop_size=4), "generations": 0, "seed": 0, "vectorized": False}
MODEL = """
import logging
import time
import numpy as np
import settings

GOAL = 1
TABLE = np.zeros(3)
NAMES = {"a", "b", "c"}
STARTED = time.time()  # differs in every process, but the cost does not read it
RANDOM = np.random.default_rng(0)

CURVE, FIT = np.poly1d([1, 1]), np.polynomial.Polynomial([1, 1])
LOG = logging.getLogger("model")
loaded = None

def times(factor):
    return lambda value: factor * value

scaled = times(1)

class Plant:
    gain = 1

    def __call__(self, p):
        global loaded
        loaded = loaded or LOG.name
        return self.gain * scaled(cost(p)) + CURVE(0) + FIT(0)

def offset():
    import late
    return late.OFFSET + len(NAMES) + TABLE.sum() + settings.OPTIONS["shift"]

def cost(p):
    return ((p - GOAL) ** 2).sum() + offset()

def noisy(p):
    return cost(p) + RANDOM.normal()
"""


@pytest.fixture
def model(tmp_path, monkeypatch):
    files = {"model": MODEL, "settings": "OPTIONS = {'shift': 0}", "late": "OFFSET = 0"}
    for name, text in files.items():
        (tmp_path / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    yield [importlib.import_module(name) for name in files][0]  # noqa: RUF015
    for name in files:
        del sys.modules[name]


def test_a_variable_that_was_set_after_the_import_is_named(model, recwarn):
    model.Plant()(np.zeros(2))
    rcga.minimize(model.Plant(), PLANE, workers=2, **BRIEF)
    assert not recwarn.list
    model.GOAL = 3
    with pytest.warns(RuntimeWarning, match=r"other values than this process in model\.GOAL, so"):
        rcga.minimize(model.cost, PLANE, workers=2, **BRIEF)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda model: model.TABLE.fill(1), "model.TABLE"),
        (lambda model: model.NAMES.add("d"), "model.NAMES"),
        (lambda model: model.settings.OPTIONS.update(shift=1), "settings.OPTIONS"),
        (lambda model: setattr(sys.modules["late"], "OFFSET", 1), "late.OFFSET"),
        (lambda model: setattr(model.Plant, "gain", 2), "model.Plant.gain"),
        (lambda model: setattr(model, "offset", lambda: 0), "model.offset"),
        (lambda model: setattr(model, "scaled", model.times(2)), "model.scaled"),
        (lambda model: setattr(model, "CURVE", np.poly1d([2, 1])), "model.CURVE"),
        (lambda model: setattr(model, "FIT", np.polynomial.Polynomial([2, 1])), "model.FIT"),
    ],
)
def test_so_is_any_other_that_the_objective_can_reach(model, change, name):
    roots = (partial(model.Plant()),)
    before = user_state.state_of(roots)
    change(model)
    assert user_state.differing_variables(roots, before) == (name,)


def copying_map(function, items):
    """Do to the function what a map over processes does."""
    return [pickle.loads(pickle.dumps(function))(item) for item in items]


def test_a_generator_is_a_warning_that_points_to_pass_seed(model):
    with pytest.warns(RuntimeWarning, match="random numbers from a Generator.*pass_seed=True"):
        rcga.minimize(model.noisy, PLANE, workers=copying_map, **BRIEF)


class Holder:
    def __init__(self, generator):
        self.generator = generator

    def __call__(self, p):
        return self.draw()

    def draw(self):
        return self.generator.uniform()


@pytest.mark.parametrize(
    "generator",
    [np.random.default_rng(), np.random.RandomState(), random.Random(), torch.Generator()],
)
def test_a_generator_is_found_wherever_it_is_held(generator):
    namespace = SimpleNamespace(source=[generator])
    for roots in [
        (lambda p: generator,),
        (lambda p, own=generator: 0,),
        (lambda p: namespace.source,),
        (Holder(generator),),
        (Holder(generator).draw,),
        (partial(max, {"key": generator}),),
        (max, (generator,)),
    ]:
        assert user_state.state_of(roots).generator == type(generator).__name__


def test_so_is_a_global_generator():
    bell = stats.norm()
    for objective in (lambda p: np.random.normal(), lambda p: bell.rvs(), lambda p: torch.randn(1)):
        assert user_state.state_of((objective,)).generator == "global generator"


def test_only_seeding_in_the_objective_excuses_a_global_generator():
    config = SimpleNamespace(seed=1)
    mentions_a_seed = (lambda p: config.seed + np.random.normal(),)
    seeds = (lambda p: np.random.seed(config.seed) or np.random.normal(),)
    assert user_state.state_of(mentions_a_seed).generator == "global generator"
    assert user_state.state_of(seeds).generator is None


def test_a_generator_that_the_objective_does_not_use_is_no_warning(model):
    holder, bell = Holder(None), stats.norm()
    holder.spare = np.random.default_rng()
    for objective in (model.cost, holder, lambda p: bell.pdf(np.random.default_rng(0).normal())):
        assert user_state.state_of((objective,)).generator is None


def test_a_proxy_and_a_dense_graph_are_soon_done_with(model):
    class Proxy:
        __module__ = "of_another_library"

        def __getattr__(self, name):
            return Proxy()

    model.CURVE, model.FIT = Proxy(), [[] for _ in range(40)]
    for node in model.FIT:
        node += model.FIT
    roots = (model.Plant(),)
    assert user_state.differing_variables(roots, user_state.state_of(roots)) == ()
