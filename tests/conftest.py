import os

os.environ["MPLBACKEND"] = "Agg"
# Tests run side by side, and threads that share a core slow each other a hundredfold.
os.environ["OMP_NUM_THREADS"] = "1"
# Without cached bytecode, each process that a test starts would compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
import torch
from hypothesis import settings

from torch_rcga._engine.loop.compiled import _OLDEST_TORCH

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")

DEVICES = ["cpu"] + ["cuda"] * torch.cuda.is_available() + ["mps"] * torch.mps.is_available()


def pytest_configure(config):
    config.addinivalue_line("markers", "compiles: needs compile=True, which an old torch lacks")


def pytest_runtest_setup(item):
    if item.get_closest_marker("compiles") and torch.__version__ < _OLDEST_TORCH:
        pytest.skip(f"compiling needs torch {_OLDEST_TORCH}")


@pytest.fixture(params=DEVICES)
def device(request):
    return request.param


@pytest.fixture(params=[torch.float32, torch.float64], ids=["float32", "float64"])
def dtype(request):
    on_mps = request.node.callspec.params.get("device") == "mps"
    if on_mps and request.param == torch.float64:
        pytest.skip("MPS has no float64")
    return request.param


@pytest.fixture
def float64():
    torch.set_default_dtype(torch.float64)
    yield
    torch.set_default_dtype(torch.float32)
