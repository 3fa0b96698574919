"""Compiling for an A100 on a machine without a GPU.

A search runs on fake CUDA tensors until Inductor has written its Triton code, and Triton builds
that with its own ptxas. This patches private parts of the pinned torch for good, so it needs a
process of its own.
"""

import ctypes
import gc
import os
import re
import runpy
import subprocess
import tempfile
import warnings
from pathlib import Path
from types import SimpleNamespace

import torch
import torch.utils._triton
from torch._subclasses.fake_tensor import FakeTensor, FakeTensorMode
from torch.utils._pytree import tree_leaves

from torch_rcga._engine.loop import compiled

CPU = torch.device("cpu")
PROPERTIES = SimpleNamespace(
    name="A100",
    major=8,
    minor=0,
    multi_processor_count=108,
    regs_per_multiprocessor=65536,
    max_threads_per_multi_processor=2048,
    max_threads_per_block=1024,
    warp_size=32,
    total_memory=40 << 30,
    gcnArchName="",
    L2_cache_size=40 << 20,
)
# Torch's CPU build cannot index a fake CUDA tensor without a device guard.
GUARD = """#include <c10/core/impl/DeviceGuardImplInterface.h>
C10_REGISTER_GUARD_IMPL(CUDA, c10::impl::NoOpDeviceGuardImpl<c10::DeviceType::CUDA>)
"""


class Emitted(BaseException):
    """Carries Inductor's code past the library's own fallback to eager."""


class OnlyCudaIsFake(FakeTensorMode):
    """The host's tensors are real, and whatever it reads from the device is 1: runs go on."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if (
            getattr(func, "overloadpacket", None) is torch.ops.aten.to
        ):  # left whole in inference mode
            with self:
                return func.decompose(*args, **kwargs)
        fake = any(isinstance(leaf, FakeTensor) for leaf in tree_leaves((args, kwargs)))
        if not fake and torch.device(kwargs.get("device") or "cpu").type == "cpu":
            return func(*args, **kwargs)
        if func is torch.ops.aten._local_scalar_dense.default:
            return torch.ones((), dtype=args[0].dtype).item()
        made = super().__torch_dispatch__(func, types, args, kwargs)
        if func is torch.ops.aten._to_copy.default and getattr(made, "fake_device", None) == CPU:
            return torch.ones(made.shape, dtype=made.dtype)
        return made


def _load_guard():
    home = Path(torch.__file__).parent
    flags = [f"-I{home}/include", f"-L{home}/lib", "-lc10", "-shared", "-fPIC", "-std=c++20"]
    with tempfile.TemporaryDirectory() as folder:
        library = f"{folder}/guard.so"
        subprocess.run(
            ["g++", "-xc++", "-", *flags, "-o", library], input=GUARD, text=True, check=True
        )
        ctypes.CDLL(library)


def pretend():
    """Make this process believe that it has an A100, and stop where it would load a kernel."""
    if not torch.backends.cuda.is_built():
        _load_guard()
    torch.utils._triton.has_triton = lambda: True
    torch.utils._triton.triton_hash_with_backend = lambda: "pretend"

    from torch._dynamo.device_interface import CudaInterface

    torch.cuda.get_device_properties = lambda *_, **__: PROPERTIES
    CudaInterface.get_device_properties = staticmethod(lambda *_: PROPERTIES)
    torch.cuda.get_device_capability = lambda *_, **__: (PROPERTIES.major, PROPERTIES.minor)
    torch.cuda.current_device = lambda: 0
    torch.cuda.memory_reserved = torch.cuda.memory_allocated = lambda *_: 0
    torch.cuda.mem_get_info = lambda *_: (PROPERTIES.total_memory,) * 2
    torch.cuda.default_generators = (torch.Generator(),)

    from torch._inductor import config
    from torch._inductor.graph import GraphLowering
    from torch._inductor.runtime import triton_helpers
    from torch.fx.experimental import proxy_tensor

    config.shape_padding = config.joint_graph_constant_folding = False  # both would run kernels
    config.force_disable_caches, config.compile_threads = True, 1
    proxy_tensor.CONSTANT_NUMEL_LIMIT = 0  # likewise
    triton_helpers.set_driver_to_gpu = lambda: None
    GraphLowering.constant_name = lambda graph, name, device: name  # would copy it to the GPU

    def stop(graph, code):
        raise Emitted(code.value)

    GraphLowering._compile_to_module_lines = stop
    gc.set_threshold(200_000)  # compiling makes many objects and little garbage
    os.environ["TRITON_DISABLE_LINE_INFO"] = "1"
    warnings.filterwarnings("ignore", "dynamo_pgo force disabled")
    warnings.filterwarnings("ignore", category=FutureWarning, module="torch")
    warnings.filterwarnings("error", "(?s).*runs eagerly")

    def fail(error):  # with its traceback, which the library's warning leaves out
        raise error

    compiled._diagnosis = fail


def emitted_code(search):
    """Return Inductor's code for the first graph that `search()` compiles."""
    torch.compiler.reset()
    try:
        with OnlyCudaIsFake(allow_non_fake_inputs=True):
            search()
    except Emitted as emitted:
        return emitted.args[0]
    raise RuntimeError("the search compiled no graph")


def launches(code):
    """Return the names of the generated kernels that `code` launches, and of torch's own."""
    body = re.sub(r"'''.*?'''|#[^\n]*", "", code, flags=re.S)
    generated = re.findall(r"(\w+)\.run\(", body)
    own = re.findall(r"(?:extern_kernels|\baten|\bprims)\.(\w+)[\w.]*\(|\.(copy_)\(", body)
    return generated, ["".join(names) for names in own]


def build_errors(code):
    """Build the kernels of `code`, and return the error of each that fails."""
    import triton
    from triton.backends.compiler import GPUTarget
    from triton.compiler import ASTSource

    target = GPUTarget("cuda", 10 * PROPERTIES.major + PROPERTIES.minor, PROPERTIES.warp_size)
    sources = dict(re.findall(r"async_compile\.triton\('(\w+)', '''(.*?)''', device", code, re.S))
    # A kernel for the CPU would also keep CUDA graphs from replaying the generation.
    errors = [
        f"{name}: runs on the CPU" for name in re.findall(r"(\w+) = async_compile\.cpp", code)
    ]
    if not sources or set(sources) != set(launches(code)[0]):
        errors.append("the kernels that are launched are not those that were found")
    with tempfile.TemporaryDirectory() as folder:
        for number, (name, source) in enumerate(sources.items()):
            path = Path(folder, f"kernel_{number}.py")  # Triton reads a kernel from its file
            path.write_text(source)
            try:
                kernel = runpy.run_path(str(path))[name]
                meta = kernel._create_compile_meta(kernel.configs[0])
                triton.compile(
                    ASTSource(kernel.fn, meta["signature"], meta["constants"], meta["configs"][0]),
                    target=target,
                    options=kernel._create_compile_options(kernel.configs[0], meta),
                )
            except Exception as error:
                errors.append(f"{(str(error).strip() or repr(error)).splitlines()[-1]} in {name}")
    return errors
