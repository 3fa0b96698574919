"""The operations and kernels of a generation: python benchmarks/counts.py [DEVICE]."""

import re
import sys

from torch._dynamo.utils import counters
from torch._inductor import config
from torch._inductor.utils import run_and_get_code
from torch.utils._python_dispatch import TorchDispatchMode

import torch_rcga as rcga

DEVICE = sys.argv[1] if sys.argv[1:] else "cpu"


class Operations(TorchDispatchMode):
    """Counts the operations that compute or allocate, leaving out views."""

    count = 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        self.count += not func.is_view
        return func(*args, **(kwargs or {}))


def search(mode, **options):
    with mode:
        rcga.minimize(
            lambda x: (x * x).sum(-1), [(-50, 150)] * 30, runs=50, device=DEVICE, **options
        )
    return mode


for algorithm in ("abx-wm", "adaptive"):
    short, long = (search(Operations(), algorithm=algorithm, generations=n).count for n in (32, 64))
    print(f"{algorithm}, eager: {(long - short) / 32:.0f} operations a generation")

_, sources = run_and_get_code(
    search, config.patch(fx_graph_cache=False), generations=2, compile=True
)
code = "".join(sources)
kernels = len(re.findall(r"= async_compile\.", code))
calls = len(re.findall(r"^ *[^#\s].*(?:extern_kernels|torch\.ops\.aten)\.[\w.]+\(", code, re.M))
print(
    f"abx-wm, compiled: {counters['stats']['unique_graphs']} graph, {kernels} generated kernels "
    f"with {code.count('#pragma omp for')} parallel CPU loops, {calls} calls of torch's own kernels"
)
