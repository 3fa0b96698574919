"""Real processes, on loopback."""

import os
import socket
import subprocess
import sys

import pytest
from support import assert_same

import problems
import torch_rcga as rcga

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")

SEARCHES = {
    "uneven": {"runs": 5},
    "fewer runs than ranks": {"runs": [3]},
    "stopping": {"runs": 4, "algorithm": "adaptive", "patience": 4},
    "groups": {"runs": 7, "max_memory": 100_000},
}
PRELUDE = """
import os, signal, problems, torch_rcga as rcga
rank, problem = int(os.environ["RANK"]), problems.get("f4", dim=5)
options = dict(generations=30, seed=0, distributed=True)
"""
RESUMABLE = "options |= dict(runs=5, checkpoint='c', checkpoint_seconds=0)\n"


def launch(code, ranks, folder):
    """Start the ranks as torchrun does, but leave them to notice a failure by themselves."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    env = os.environ | {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port)}
    env |= {"WORLD_SIZE": str(ranks), "GLOO_SOCKET_IFNAME": "lo"}
    jobs = [
        subprocess.Popen(
            [sys.executable, "-c", PRELUDE + code],
            env=env | {"RANK": str(rank)},
            cwd=folder,
            stderr=subprocess.PIPE,
            text=True,
        )
        for rank in range(ranks)
    ]
    try:
        return [(job.communicate(timeout=120)[1], job.returncode) for job in jobs]
    finally:
        for job in jobs:
            job.kill()


def single(**options):
    return rcga.minimize(problems.get("f4", dim=5), **({"generations": 30, "seed": 0} | options))


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_give_the_single_process_result(tmp_path, ranks):
    code = f"""
for name, search in {SEARCHES}.items():
    rcga.minimize(problem, progress=True, **options, **search).save(f"{{name}}{{rank}}")
rcga.minimize(problem, **(options | dict(seed=None, runs=4))).save(f"unseeded{{rank}}")
"""
    outcomes = launch(code, ranks, tmp_path)
    assert [code for _, code in outcomes] == [0] * ranks, outcomes
    assert ["best=" in stderr for stderr, _ in outcomes] == [True] + [False] * (ranks - 1)
    for rank in range(ranks):
        for name, search in SEARCHES.items():
            assert_same(rcga.Result.load(tmp_path / f"{name}{rank}"), single(**search))
        unseeded = rcga.Result.load(tmp_path / f"unseeded{rank}")
        assert_same(unseeded, single(runs=4, seed=unseeded.seed))


@pytest.mark.parametrize(
    ("failure", "message"),
    [("os.kill(os.getpid(), signal.SIGKILL)", "Another rank has died"), ("1 / 0", "Rank 1 failed")],
)
def test_a_failing_rank_ends_the_job_which_resumes_on_other_ranks(tmp_path, failure, message):
    callback = f"lambda s: {failure} if (rank, s.generation) == (1, 12) else None"
    code = f"rcga.minimize(problem, callback={callback}, **options)"
    (stderr, first), (_, second) = launch(RESUMABLE + code, 2, tmp_path)
    assert 0 not in (first, second)
    assert message in stderr
    code = """
def callback(snapshot):
    assert snapshot.generation >= 12
rcga.minimize(problem, callback=callback, **options).save(f"result{rank}")"""
    if "kill" in failure:
        assert [code for _, code in launch(RESUMABLE + code, 3, tmp_path)] == [0, 0, 0]
        assert_same(rcga.Result.load(tmp_path / "result2"), single(runs=5))
    assert_same(single(runs=5, checkpoint=tmp_path / "c"), single(runs=5))
