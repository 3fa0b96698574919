"""`workers` with a vectorised objective. Most tests use a map in this process."""

import multiprocessing
import os
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from unittest.mock import Mock

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import (
    BOX,
    SMALL,
    SPACE,
    TWO,
    Recorder,
    assert_same,
    assert_same_front,
    batch_cost,
    sphere,
    two_bowls,
)
from torch import nn

import problems
import torch_rcga as rcga
from torch_rcga._engine.evaluation.workers import pool


class Copying:
    """An executor whose calls, tasks and replies are pickled, as between processes."""

    def __init__(self, count):
        self._max_workers = count

    def map(self, call, tasks):
        def copy(value):
            return pickle.loads(pickle.dumps(value))

        return [copy(copy(call)(copy(task))) for task in reversed(tasks)]


def fails_near_a_corner(x):
    if (x[..., :2] > 3).all(-1).any():
        raise ArithmeticError("too far")
    return sphere(x)


def in_bfloat16(x):
    return sphere(x).bfloat16()


SCIPY = [LinearConstraint(np.ones(4), -1, 2), NonlinearConstraint(lambda x: float(x[0]), -1, 0)]
SEARCHES = {
    "plain": {},
    "auto": {"algorithm": "auto"},
    "constraints": {"constraints": SCIPY, "equalities": lambda x: x[..., 1] - x[..., 2]},
    "named": {"objective": batch_cost, "bounds": SPACE},
    "args": {"objective": lambda x, goal: sphere(x - goal), "args": (torch.ones(4),)},
    "failures": {"objective": fails_near_a_corner, "errors": "worst"},
    "batches": {"algorithm": "auto", "batch_size": 5, "max_evaluations": 53},
    "stopping": {"target": [5.0, 0.0], "noisy": True},
    "float64 from NumPy": {"objective": lambda x: 1e9 + sphere(x.double().numpy())},
    "bfloat16": {"objective": in_bfloat16},
    "a view": {"objective": lambda x: sphere(x.view(-1, 4)).view(x.shape[:2])},
}


def search(**options):
    defaults = {"objective": sphere, "bounds": BOX, "algorithm": SMALL, "runs": 2, "seed": 0}
    return rcga.minimize(**(defaults | {"generations": 4} | options))


@pytest.mark.parametrize("options", SEARCHES.values(), ids=SEARCHES)
def test_the_result_is_that_of_one_process(options):
    shared, alone = search(workers=Copying(3).map, **options), search(**options)
    assert_same(shared, alone)
    assert shared.notes == alone.notes


def test_so_is_a_front():
    options = {"directions": TWO, "runs": 2, "max_evaluations": 400, "seed": 0}
    shared = rcga.pareto(two_bowls, BOX, workers=Copying(2).map, **options)
    assert_same_front(shared, rcga.pareto(two_bowls, BOX, **options))


@pytest.mark.filterwarnings("ignore:Most of the")
@given(workers=st.integers(2, 9), pop_size=st.integers(2, 30))
def test_the_parts_are_even_and_have_every_run_and_each_point_once(workers, pop_size):
    alone, shared = Recorder(), Recorder()
    executor = type("InOrder", (), {"_max_workers": workers, "map": lambda _, *a: map(*a)})()
    options = {"algorithm": rcga.GA(pop_size=pop_size), "generations": 0}
    search(objective=alone, **options)
    search(objective=shared, workers=executor.map, **options)
    sizes = [part.shape[1] for part in shared.calls]
    assert len(sizes) == min(workers, pop_size)
    assert max(sizes) - min(sizes) <= 1
    assert torch.equal(shared.points, alone.points)


def test_threads_get_the_objective_itself():
    lock, seen = threading.Lock(), []  # a lock cannot be pickled

    def counting(x):
        with lock:
            seen.append(x.shape[1])
        return sphere(x)

    with ThreadPoolExecutor(2) as threads:
        result = search(objective=counting, workers=threads.map)
    assert_same(result, search())
    assert sum(seen) == result.evaluations[0]


@pytest.mark.usefixtures("float64")
def test_worker_processes_make_the_calls_with_torchs_default_dtype(tmp_path):
    def cost(x):
        (tmp_path / str(os.getpid())).touch()
        return sphere(x - torch.tensor(0.1))

    shared = search(objective=cost, workers=2)
    assert os.listdir(tmp_path)
    assert str(os.getpid()) not in os.listdir(tmp_path)
    assert_same(shared, search(objective=cost))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="spawn is slow")
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork")
def test_a_process_pool_takes_a_lambda_and_moves_nothing_into_shared_memory():
    goal = torch.ones(4)
    options = {"objective": lambda x: sphere(x - goal)}
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        assert_same(search(workers=pool.map, **options), search(**options))
    assert not goal.is_shared()


def test_an_error_keeps_its_type_and_the_best_so_far():
    def cost(x):
        return sphere(x) if x.shape[1] == 10 else 1 / 0

    with pytest.raises(ZeroDivisionError) as error:
        search(objective=cost, workers=Copying(2).map)
    assert torch.equal(error.value.result.run_fun, search(generations=0).run_fun)


def test_a_fault_of_the_map_is_not_ranked_worst():
    with pytest.raises(ValueError, match="one result for each item"):
        search(workers=lambda call, tasks: map(call, tasks[1:]), errors="worst")


def test_an_objective_that_draws_from_the_context_is_refused():
    with pytest.raises(ValueError, match=r"draws random numbers from the context.*pass_seed"):
        rcga.minimize(problems.get("f4", dim=3), workers=Copying(2).map, errors="worst")


def test_what_may_go_wrong_is_a_warning():
    workers = Copying(2).map
    with pytest.warns(RuntimeWarning, match="global generator"):
        search(objective=lambda x: sphere(x) + torch.rand(()), workers=workers)
    with pytest.warns(RuntimeWarning, match="gave True or False"):
        search(constraints=lambda x: x[..., 0] > 0, workers=workers)
    with pytest.warns(RuntimeWarning, match="64 workers will stand idle.*batch_size=64"):
        search(workers=Copying(64).map, generations=0)


@pytest.mark.compiles
def test_a_shared_search_is_not_compiled():
    with pytest.warns(RuntimeWarning, match="not shared among workers"):
        assert_same(search(workers=Copying(2).map, compile=True), search())


@pytest.mark.parametrize("minibatches", [False, True])
def test_a_network_gives_the_result_of_one_process(minibatches):
    torch.manual_seed(0)
    data = torch.randn(64, 5), torch.randint(3, (64,))
    if minibatches:
        data = torch.utils.data.DataLoader(list(zip(*data, strict=True)), 16, shuffle=True)
    model = nn.Sequential(nn.Linear(5, 8), nn.ReLU(), nn.Linear(8, 3))
    problem = rcga.ModuleProblem(model, nn.CrossEntropyLoss(), data)
    options = {"objective": problem, "bounds": None, "algorithm": "auto"}
    assert_same(search(workers=Copying(3).map, **options), search(**options))


@pytest.mark.parametrize(("env", "sizes"), [("Pendulum-v1", (3, 1)), ("CartPole-v1", (4, 2))])
def test_a_policy_gives_the_result_and_the_steps_of_one_process(env, sizes):
    torch.manual_seed(0)
    # The last bit of a sigmoid depends on its place in the batch.
    model = nn.Sequential(nn.Linear(sizes[0], 33), nn.Sigmoid(), nn.Linear(33, sizes[1]))
    options = {"algorithm": "auto", "generations": 1, "seed": 0}
    problem = rcga.PolicyProblem(model, env)
    expected, steps = rcga.maximize(problem, **options), problem.steps
    with ThreadPoolExecutor(2) as threads:
        for searches, workers in enumerate([Copying(3).map, threads.map], start=2):
            assert_same(rcga.maximize(problem, workers=workers, **options), expected)
            assert problem.steps == searches * steps


def test_all_workers_start_at_once_though_the_first_round_has_one_point(monkeypatch):
    start = Mock(side_effect=[Mock(task=None, idle=False), Mock(idle=False), OSError("the third")])
    monkeypatch.setattr(pool, "Worker", start)
    policy = rcga.PolicyProblem(nn.Linear(4, 2), "CartPole-v1", normalize=False)
    with pytest.raises(OSError, match="the third"):
        rcga.maximize(policy, algorithm="auto", generations=1, workers=3)
