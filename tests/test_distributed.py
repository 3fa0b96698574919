"""Real processes, on loopback."""

import sys

import pytest
import torch
from support import TWO, assert_same, assert_same_front, launch

import problems
import torch_rcga as rcga
from torch_rcga._engine.runs.ranks import Ranks

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")

SEARCHES = {
    "uneven": {"runs": 5},
    "fewer runs than ranks": {"runs": [3]},
    "stopping": {"runs": 4, "algorithm": "adaptive", "patience": 4},
    "batches": {"runs": 2, "algorithm": "auto", "batch_size": 4, "max_evaluations": 111},
    "groups": {"runs": 7, "max_memory": 100_000},
}
FRONT = {"bounds": [(0, 9)] * 3, "directions": TWO, "algorithm": "nsga2", "runs": 3}
PRELUDE = """
import signal, problems, torch_rcga as rcga
problem = problems.get("f4", dim=5)
options = dict(generations=30, seed=0, distributed=True)
"""
RESUMABLE = PRELUDE + "options |= dict(runs=5, checkpoint='c', checkpoint_seconds=0)\n"


def single(**options):
    return rcga.minimize(problems.get("f4", dim=5), **({"generations": 30, "seed": 0} | options))


def test_ranks_give_the_single_process_result(tmp_path):
    ranks = 2
    code = f"""
import torch
torch.distributed.init_process_group("gloo")  # a group of the user's own
for name, search in {SEARCHES}.items():
    rcga.minimize(problem, progress=True, **options, **search).save(f"{{name}}{{rank}}")
rcga.minimize(problem, **(options | dict(seed=None, runs=4))).save(f"unseeded{{rank}}")
rcga.pareto(lambda x: x[..., :2].sin(), **options, **{FRONT}).save(f"front{{rank}}")
"""
    outcomes = launch(PRELUDE + code, ranks, tmp_path)
    assert [code for _, code in outcomes] == [0] * ranks, outcomes
    assert ["best=" in stderr for stderr, _ in outcomes] == [True] + [False] * (ranks - 1)
    front = rcga.pareto(lambda x: x[..., :2].sin(), generations=30, seed=0, **FRONT)
    for rank in range(ranks):
        assert_same_front(rcga.Front.load(tmp_path / f"front{rank}"), front)
        for name, search in SEARCHES.items():
            assert_same(rcga.Result.load(tmp_path / f"{name}{rank}"), single(**search))
        unseeded = rcga.Result.load(tmp_path / f"unseeded{rank}")
        assert_same(unseeded, single(runs=4, seed=unseeded.seed))


@pytest.fixture
def device_of(monkeypatch):
    """The device that a rank takes in a process group that the user made, with some GPUs."""

    def device_of(rank, local_rank, gpus, asked="cuda"):
        answers = {"is_initialized": True, "get_rank": rank, "get_world_size": 4}
        for name, answer in (answers | {"get_backend": "gloo"}).items():
            monkeypatch.setattr(torch.distributed, name, lambda answer=answer: answer)
        monkeypatch.setattr(Ranks, "gather", lambda self, value: [value] * 4)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
        monkeypatch.setattr(torch.cuda, "set_device", lambda index: None)
        monkeypatch.setenv("LOCAL_RANK", str(local_rank))
        return str(Ranks(True).own_device(asked))

    return device_of


@pytest.mark.filterwarnings("error")
def test_each_rank_takes_its_own_gpu(device_of):
    assert [device_of(rank, rank % 2, 2) for rank in range(4)] == ["cuda:0", "cuda:1"] * 2
    assert (device_of(3, 3, 4, "auto"), device_of(3, 3, 4, "cpu")) == ("cuda:3", "cpu")
    with pytest.warns(RuntimeWarning, match="more ranks than GPUs"):
        assert device_of(3, 3, 2) == "cuda:1"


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
