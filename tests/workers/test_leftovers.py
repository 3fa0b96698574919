"""However a search ends, it leaves no process behind, and loses nothing that was printed."""

import os
import signal
import subprocess
import sys
import time

import pytest

import torch_rcga as rcga

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

# Each evaluation starts a program, prints its own number and the program's, and then does `event`.
JOB = """
import os, signal, subprocess, sys, time
from concurrent.futures import ThreadPoolExecutor
import torch_rcga as rcga

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it

def search(event, detached=False, **options):
    def simulate(p):
        program = subprocess.Popen(
            [sys.executable, "-Sc", "import time; time.sleep(60)"], start_new_session=detached
        )
        # In one write, as the worker may be ended at any moment.
        print(f"{os.getpid()} {program.pid}" + os.linesep, end="")
        event()
        return p[0]

    options |= {"algorithm": rcga.GA(pop_size=2), "generations": 0, "vectorized": False}
    try:
        rcga.minimize(simulate, [(0, 1)], **{"workers": 2} | options)
    except (KeyboardInterrupt, TimeoutError, RuntimeError):
        pass
    print("over", flush=True)
    input()

def hang():
    time.sleep(60)
"""


def is_running(pid):
    try:
        with open(f"/proc/{pid}/stat") as stat:
            return stat.read().split()[2] != "Z"
    except OSError:
        return False


def assert_all_end(pids):
    """A killed process takes a moment to go."""
    give_up_at = time.monotonic() + 10
    while any(map(is_running, pids)) and time.monotonic() < give_up_at:
        time.sleep(0.01)
    assert pids
    assert list(filter(is_running, pids)) == []


def start(code, **env):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", JOB + code], env=os.environ | env, **pipes)


def pids_of_two_evaluations(job):
    return [int(pid) for _ in range(2) for pid in job.stdout.readline().split()]


def assert_the_search_leaves_nothing(job, pids=()):
    lines = iter(job.stdout.readline, "over\n")
    assert_all_end([*pids, *(int(pid) for line in lines for pid in line.split() or ["died"])])
    job.stdin.write("\n")
    job.stdin.flush()


@pytest.mark.parametrize("slim", [False, True], ids=["with psutil", "without psutil and pgrep"])
def test_no_ending_leaves_a_process(tmp_path, slim):
    (tmp_path / "psutil.py").write_text("raise ImportError")
    env = {"PYTHONPATH": str(tmp_path), "PATH": ""} if slim else {}
    # Only psutil can find a program that has left its worker's process group.
    code = f"""
search(hang, {not slim})
search(lambda: None, {not slim})
search(lambda: os._exit(1), {not slim})
search(hang, {not slim}, timeout=0.5)
"""
    with start(code, **env) as job:
        pids = pids_of_two_evaluations(job)
        job.send_signal(signal.SIGINT)
        assert_the_search_leaves_nothing(job, pids)
        for _ in range(3):
            assert_the_search_leaves_nothing(job)
        assert job.wait(30) == 0


def test_ctrl_c_ends_the_processes_that_a_timeout_has_started_under_a_map():
    with start("search(hang, workers=ThreadPoolExecutor(2).map, timeout=50)") as job:
        pids = pids_of_two_evaluations(job)
        job.send_signal(signal.SIGINT)
        assert_the_search_leaves_nothing(job, pids)


@pytest.mark.parametrize(
    "code",
    ["search(hang)", "search(lambda: None, callback=lambda _: hang())"],
    ids=["busy", "idle"],
)
def test_the_workers_end_with_a_parent_that_is_killed(code):
    with start(code) as job:
        pids = pids_of_two_evaluations(job)
        job.kill()
    assert_all_end(pids)


def test_workers_exit_normally_so_that_what_they_wrote_is_kept(tmp_path, capfd):
    log = str(tmp_path / "log")

    def talking(p):
        print("call", end=";")
        if not hasattr(sys, "log"):
            sys.log = open(log, "a")  # noqa: SIM115
        sys.log.write("x")
        return p[0]

    options = {"algorithm": rcga.GA(pop_size=9), "generations": 0, "vectorized": False}
    rcga.minimize(talking, [(0, 1)], workers=2, **options)
    assert capfd.readouterr().out == "call;" * 9
    assert (tmp_path / "log").read_text() == "x" * 9
