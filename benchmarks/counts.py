"""Operations, kernels and tensor memory of a generation: python benchmarks/counts.py [DEVICE]."""

import sys

from torch._dynamo.utils import counters
from torch._inductor import config, metrics
from torch.utils._python_dispatch import TorchDispatchMode

import torch_rcga as rcga
from torch_rcga._networks.footprint import Footprint

DEVICE = sys.argv[1] if sys.argv[1:] else "cpu"


class Operations(TorchDispatchMode):
    """Counts the operations that compute or allocate, leaving out views."""

    count = 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        self.count += not func.is_view
        return func(*args, **(kwargs or {}))


def search(mode, runs=50, size=30, **options):
    with mode:
        rcga.minimize(
            lambda x: (x * x).sum(-1), [(-50, 150)] * size, runs=runs, device=DEVICE, **options
        )
    return mode


for algorithm in ("abx-wm", "adaptive"):
    short, long = (search(Operations(), algorithm=algorithm, generations=n).count for n in (32, 64))
    print(f"{algorithm}, eager: {(long - short) / 32:.0f} operations a generation")

search(config.patch(fx_graph_cache=False), generations=2, compile=True)
graphs, kernels = counters["stats"]["unique_graphs"], metrics.generated_kernel_count
print(f"abx-wm, compiled: {graphs} graph, {kernels} kernels")

for runs, size, generations in [
    (50, 30, 64),
    (50, 30, 640),
    (500, 30, 4),
    (50, 300, 4),
    (50, 3000, 4),
]:
    peak = search(Footprint(), runs, size, generations=generations).peak
    print(
        f"{runs} runs, {size} variables, {generations} generations: {peak / 1e6:.1f} MB of tensors"
    )
