"""What differs on Windows, in containers and with accelerators, played by files and patches."""

import ctypes
import os
import platform
import shutil
import struct
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import BOX, assert_same, sphere

import torch_rcga as rcga
from torch_rcga._engine.setup import devices
from torch_rcga._engine.setup.memory import is_out_of_memory

GB = 10**9
CPU = torch.device("cpu")


@pytest.fixture
def locks(monkeypatch):
    """Maps a file's name to the number of times that replacing it is still refused."""
    left, replace = {}, os.replace

    def as_on_windows(source, target):
        if left.get(Path(target).name, 0) > 0:
            left[Path(target).name] -= 1
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    return left


def search(seed, **options):
    return rcga.minimize(sphere, BOX, generations=3, seed=seed, **options)


def test_a_brief_lock_is_waited_out(tmp_path, locks):
    locks["c.npz"] = 4
    result = search(0, checkpoint=tmp_path / "c.npz")
    assert locks == {"c.npz": 0}
    assert os.listdir(tmp_path) == ["c.npz"]
    assert_same(search(None, checkpoint=tmp_path / "c.npz"), result)


@pytest.mark.parametrize(
    ("locked", "kept"),
    [(["r.npz"], "r.npz.rescued"), (["r.npz", "r.npz.rescued"], ".r.npz.partial")],
)
def test_a_lasting_lock_loses_neither_the_old_data_nor_the_new(tmp_path, locks, locked, kept):
    old, new = search(0), search(1)
    old.save(tmp_path / "r.npz")
    locks |= dict.fromkeys(locked, 1000)
    with pytest.raises(PermissionError, match="another program") as error:
        new.save(tmp_path / "r.npz")
    assert f"{tmp_path / kept};" in str(error.value)
    assert set(os.listdir(tmp_path)) == {"r.npz", kept}
    assert_same(rcga.Result.load(tmp_path / "r.npz"), old)
    assert_same(rcga.Result.load(tmp_path / kept), new)


def test_a_full_disk_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    search(0).save(tmp_path / "r.npz")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        search(1).save(tmp_path / "r.npz")
    assert os.listdir(tmp_path) == ["r.npz"]
    assert rcga.Result.load(tmp_path / "r.npz").seed == 0


def version_1(path, limit, usage, cache=0):
    # Entries without "total_" leave out the groups below.
    stat = f"inactive_file 0\ntotal_active_file {cache // 2}\ntotal_inactive_file {cache // 2}"
    return {
        f"sys/fs/cgroup/memory{path}/memory.limit_in_bytes": limit or 9223372036854771712,
        f"sys/fs/cgroup/memory{path}/memory.usage_in_bytes": usage,
        f"sys/fs/cgroup/memory{path}/memory.stat": stat,
    }


def version_2(path, limit, usage, cache=0):
    # "file" includes shared memory, which cannot be dropped.
    stat = f"file {usage}\nactive_file {cache // 2}\ninactive_file {cache // 2}"
    return {
        f"sys/fs/cgroup{path}/memory.max": limit or "max",
        f"sys/fs/cgroup{path}/memory.current": usage,
        f"sys/fs/cgroup{path}/memory.stat": stat,
    }


def pretend_host(patch, root, files):
    """Stand in a host with 64 GB available, and these files."""
    shutil.rmtree(root)
    for name, text in ({"proc/meminfo": "MemAvailable:   62500000 kB"} | files).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    patch.setattr(devices, "_ROOT", root)
    patch.setattr(os, "sysconf", lambda name: 1 << 20, raising=False)


HOSTS = {
    "no cgroups": ({}, 64 * GB),
    "a container": ({"proc/self/cgroup": "0::/"} | version_2("", 8 * GB, 3 * GB), 5 * GB),
    "a container full of cached files": (
        {"proc/self/cgroup": "0::/"} | version_2("", 8 * GB, 8 * GB, cache=6 * GB),
        6 * GB,
    ),
    "a container that sees its own group as the root": (
        {"proc/self/cgroup": "5:cpu,cpuacct:/docker/a1\n4:memory:/docker/a1"}
        | version_1("", 4 * GB, 3 * GB, cache=2 * GB),
        3 * GB,
    ),
    "a step of a cluster's job, beside another job": (
        {"proc/self/cgroup": "4:memory,hugetlb:/slurm/job:7/step\n0::/"}
        | version_1("/slurm/job:7/step", None, GB)
        | version_1("/slurm/job:7", 10 * GB, 3 * GB)
        | version_1("/slurm/job:8", GB, GB),
        7 * GB,
    ),
    "a limit above the host's": (version_2("", 100 * GB, GB), 64 * GB),
    "a group over its limit": (version_2("", GB, 2 * GB), 0),
    "a limit alone": ({"proc/self/cgroup": "?", "sys/fs/cgroup/memory.max": 2 * GB}, 2 * GB),
}


@pytest.mark.parametrize(("files", "free"), HOSTS.values(), ids=HOSTS)
def test_free_memory_is_what_the_container_has_left(tmp_path, monkeypatch, files, free):
    pretend_host(monkeypatch, tmp_path, files)
    assert devices.free_bytes(CPU) == free


@given(
    st.sampled_from([(version_1, "3:memory:"), (version_2, "0::")]),
    st.lists(st.tuples(st.none() | st.integers(9, 99), st.integers(0, 9)), min_size=1, max_size=4),
)
def test_the_tightest_of_nested_groups_counts(tmp_path_factory, version, groups):
    group, line = version
    files = {"proc/self/cgroup": line + "/g" * len(groups)}
    for depth, (limit, usage) in enumerate(groups, start=1):
        files |= group("/g" * depth, limit and limit * GB, usage * GB)
    with pytest.MonkeyPatch.context() as patch:
        pretend_host(patch, tmp_path_factory.mktemp("host"), files)
        free = devices.free_bytes(CPU)
    assert free == GB * min([64] + [limit - usage for limit, usage in groups if limit])


def test_a_search_that_the_container_cannot_hold_is_refused(tmp_path, monkeypatch):
    pretend_host(monkeypatch, tmp_path, version_2("", GB, GB - 1000))
    with pytest.raises(MemoryError, match=r"1\.0 kB is free"):
        search(0)


@pytest.mark.parametrize(
    ("accelerator", "dtype", "chosen"),
    [(None, torch.float32, "cpu"), ("meta", torch.float64, "meta"), ("mps", torch.float64, "cpu")],
)
def test_auto_asks_only_what_torch_2_6_can_answer(monkeypatch, accelerator, dtype, chosen):
    def current_accelerator():  # it took no argument, and raised without an accelerator
        if accelerator is None:
            raise RuntimeError("Cannot access accelerator device when none is available.")
        return torch.device(accelerator)

    monkeypatch.setattr(torch.accelerator, "is_available", lambda: accelerator is not None)
    monkeypatch.setattr(torch.accelerator, "current_accelerator", current_accelerator)
    assert devices.choose_device("auto", dtype) == torch.device(chosen)


@pytest.mark.parametrize(("physical", "commit", "free"), [(5, 9, 5), (5, 2, 2)])
def test_windows_says_how_much_memory_is_free(tmp_path, monkeypatch, physical, commit, free):
    def fill(reference):  # MEMORYSTATUSEX has two 32-bit fields, and then seven of 64 bits
        status = reference._obj
        assert ctypes.sizeof(status) == struct.unpack_from("I", status)[0] == 64
        struct.pack_into("4Q", status, 8, 64 * GB, physical * GB, 80 * GB, commit * GB)
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(devices, "_ROOT", tmp_path)
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert devices.free_bytes(CPU) == free * GB


def test_running_out_of_memory_is_recognised_on_every_system():
    messages = {
        "DefaultCPUAllocator: not enough memory: you tried to allocate 8000000000 bytes.": True,
        "DefaultCPUAllocator: can't allocate memory: you tried to allocate 8 bytes.": True,
        "MPS backend out of memory": True,
        "bad allocation": True,
        "unsupported memory format": False,
    }
    assert {text: is_out_of_memory(RuntimeError(text)) for text in messages} == messages


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's heap is kept open")
def test_under_ulimit_a_search_that_fits_is_run():
    code = """
import resource, torch_rcga as rcga

class Greedy:  # so that the estimate is gigabytes, where it needs megabytes
    bounds, hints = [(-1, 1)] * 100, {"copies": 30_000}
    def __call__(self, x):
        return x.sum(-1)

expected = rcga.minimize(Greedy(), generations=1, seed=0).fun
mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + 200_000_000,) * 2)
assert rcga.minimize(Greedy(), generations=1, seed=0).fun == expected
"""
    subprocess.run([sys.executable, "-c", code], check=True)
