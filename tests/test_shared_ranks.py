"""Ranks that outnumber the runs share their points. All searches are made in one launch."""

import json
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock, patch

import numpy as np
import pytest
import torch
from support import BOX, SMALL, SPACE, assert_same, launch, point_cost, sphere
from torch import nn

import problems
import torch_rcga as rcga
from torch_rcga._algorithms.auto.large_scale import sizes
from torch_rcga._algorithms.auto.large_scale.directions import Directions

RANKS = 3
# With `search`'s limit on a stage, a generation of this has stages of 3, 8, 8, 8 and 8 points.
LARGE = {"bounds": [(-5, 5)] * 1001, "algorithm": "auto"}
pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface"),
    pytest.mark.xdist_group("shared ranks"),
]


def fails_near_a_corner(x):
    class LocalError(Exception):
        """The other ranks cannot import it."""

    if (x[..., :2] > 3).all(-1).any():
        raise LocalError
    return sphere(x)


def fails_if_the_first_two_agree(x):
    if ((x[..., 0] - x[..., 1]).abs() < 0.2).any():
        raise ValueError("too near")
    return sphere(x)


def shared_searches(rank=0):
    """Return arguments of `minimize`, for searches whose points can be shared."""
    torch.manual_seed(0)
    return {
        "one run": {},
        "two runs": {"runs": 2, "algorithm": "auto", "constraints": lambda x: x[..., :2]},
        "unequal workers": {"workers": ThreadPoolExecutor(1 + 2 * rank).map},
        "scalar": {"vectorized": False, "runs": 2},
        "known points": {"objective": point_cost, "bounds": SPACE, "vectorized": False},
        "seeded noise": {
            "objective": lambda x, seed: sphere(x) + np.random.default_rng(seed).normal(),
            "vectorized": False,
            "pass_seed": True,
        },
        "failures": {"objective": fails_near_a_corner, "errors": "worst"},
        "a callback": {"runs": 2, "callback": lambda s: s.runs + 2 == s.generation},
        "fewer points than ranks": {"algorithm": rcga.GA(pop_size=2), "max_seconds": 1e6},
        "stages": LARGE | {"objective": lambda x: x.sum(-1), "runs": 2, "max_seconds": 1e6},
        "noisy stages": LARGE | {"noisy": True, "constraints": lambda x: x[..., :2]},
        "failing stages": LARGE | {"objective": fails_if_the_first_two_agree, "errors": "worst"},
        "stages in batches": LARGE | {"batch_size": 4},
        "stages on workers": LARGE | {"workers": ThreadPoolExecutor(3).map},
        "a policy": {
            "objective": rcga.PolicyProblem(nn.Linear(4, 2), "CartPole-v1"),
            "bounds": None,
        },
    }


def unshared_searches(rank):
    """Return the same for those that must go on with rank 0 alone, and the reason for each."""
    generator = np.random.default_rng(0)

    def rounds_differently(genes, low, high, context):
        drift = 1e-6 * rank * (context.generation >= 3)
        return genes + context.normal(*genes.shape[1:]) + drift

    return {
        "drift": ({"algorithm": rcga.GA(pop_size=20, mutation=rounds_differently)}, "drifted"),
        "another x0": ({"x0": [rank] * 4, "vectorized": False}, "drifted"),
        "another patience": ({"patience": 9 - 4 * rank}, "different arguments"),
        "context": ({"objective": problems.get("f4", dim=4), "bounds": None}, "from the context"),
        "generator": (
            {"objective": lambda x: sphere(x) + generator.normal(), "vectorized": False},
            "from a Generator",
        ),
    }


def search(**options):
    defaults = {"objective": sphere, "bounds": BOX, "algorithm": SMALL, "generations": 5, "seed": 0}
    with patch.object(sizes, "_MOST_NUMBERS_IN_A_STAGE", 8 * 1001):
        return rcga.minimize(**(defaults | options))


def on_a_rank(rank):
    """Save each result, and what else this rank has seen."""
    seen = {}
    searches = {name: options for name, (options, _) in unshared_searches(rank).items()}
    for name, options in (shared_searches(rank) | searches).items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            search(distributed=True, **options).save(f"{name}{rank}")
        seen[name] = " ".join(str(each.message) for each in caught)
        if name == "a policy":
            seen["steps"] = options["objective"].steps

    def counting(x):
        seen["points"] += x.shape[1]
        return sphere(x)

    seen |= {"points": 0, "callbacks": []}
    options = {"distributed": True, "checkpoint": "checkpoint", "checkpoint_seconds": 0}
    search(objective=counting, callback=lambda s: seen["callbacks"].append(s.generation), **options)
    objective = Mock(spec=sphere, side_effect=sphere)
    with patch.object(Directions, "samples", autospec=True, side_effect=Directions.samples) as make:
        # No sample beats this x0.
        search(**LARGE, objective=objective, x0=[0] * 1001, generations=1, distributed=True)
    seen["parts"] = [call.args[0].shape[1] for call in objective.call_args_list]
    seen["samples made"] = sorted({call.args[1] for call in make.call_args_list})
    try:
        search(objective=lambda x: 1 / 0 if rank == 1 else sphere(x), distributed=True)
    except ZeroDivisionError:
        seen["error"] = True
    with open(f"seen{rank}", "w") as file:
        json.dump(seen, file)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    outcomes = launch("import test_shared_ranks as t; t.on_a_rank(rank)", RANKS, folder)
    assert [code for _, code in outcomes] == [0] * RANKS, outcomes
    return folder


@pytest.fixture(scope="module")
def seen(folder):
    return [json.loads((folder / f"seen{rank}").read_text()) for rank in range(RANKS)]


def assert_every_rank_has(expected, name, folder):
    for rank in range(RANKS):
        assert_same(rcga.Result.load(folder / f"{name}{rank}"), expected)


def test_every_rank_has_the_result_of_one_process(folder, seen):
    for name, options in shared_searches().items():
        assert_every_rank_has(search(**options), name, folder)
        assert "one rank alone" not in seen[0][name]
    assert [each["steps"] for each in seen] == [options["objective"].steps] * RANKS


def test_where_sharing_would_change_it_rank_0_goes_on_alone_and_says_why(folder, seen):
    for name, (options, reason) in unshared_searches(rank=0).items():
        assert_every_rank_has(search(**options), name, folder)
        assert all("one rank alone" in each[name] and reason in each[name] for each in seen)


def test_each_point_is_evaluated_once_and_each_generation_reported_once(folder, seen):
    # The first 20 points, and then 5 generations of 32 and 20, in parts of three.
    assert [each["points"] for each in seen] == [
        6 + 5 * (10 + 6),
        7 + 5 * (11 + 7),
        7 + 5 * (11 + 7),
    ]
    assert [each["callbacks"] for each in seen] == [[0, 1, 2, 3, 4, 5], [], []]
    assert_same(search(objective=lambda x: 1 / 0, checkpoint=folder / "checkpoint"), search())


def test_a_rank_makes_only_the_first_and_last_stages_and_those_that_it_evaluates(seen):
    # A stage is told by its first sample. The last has three reference points before number 27.
    # The ranks' shares of the 35 points begin at 0, 11 and 23.
    made = [[0, 3, 24], [0, 11, 19, 24], [0, 19, 24]]
    assert [each["samples made"] for each in seen] == made


def test_ranks_get_equal_shares_of_unequal_stages(seen):
    # The first 8 points, and then the stages of 3, 8, 8, 8 and 8.
    assert [each["parts"] for each in seen] == [[2, 3, 8], [3, 8, 4], [3, 4, 8]]


def test_an_error_on_one_rank_is_raised_on_all(seen):
    assert all(each["error"] for each in seen)
