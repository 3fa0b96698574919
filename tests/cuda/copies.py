"""Counting the copies from the host that an eager generation makes on fake CUDA tensors.

Each makes the host wait for the GPU. The `meta` device does not show them.
"""

import traceback
from unittest.mock import patch

import numpy as np
import torch
from a100 import OnlyCudaIsFake
from torch._subclasses.fake_tensor import FakeTensor
from torch.utils._pytree import tree_leaves

from torch_rcga._engine.loop.loop import Loop

COUNTED_GENERATION = 2  # those before it make the constants


class CopiesFromTheHost(OnlyCudaIsFake):
    """Notes the line of the library from which each comes, while `counting`."""

    def __init__(self):
        super().__init__(allow_non_fake_inputs=True)
        self.counting, self.lines = False, []

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        made = super().__torch_dispatch__(func, types, args, kwargs)
        inputs = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        # A number on the CPU is passed to a kernel by value, unless it is what is being moved.
        is_a_move = func in (torch.ops.aten._to_copy.default, torch.ops.aten.copy_.default)
        on_the_host = any(not is_on_cuda(each) and (each.ndim or is_a_move) for each in inputs)
        if self.counting and on_the_host and any(map(is_on_cuda, tree_leaves(made))):
            own = [frame for frame in traceback.extract_stack() if "/tests/" not in frame.filename]
            own = [frame for frame in own if "site-packages" not in frame.filename]
            self.lines.append(f"{own[-1].filename}:{own[-1].lineno}")
        return made


def is_on_cuda(value):
    return isinstance(value, FakeTensor) and value.fake_device.type == "cuda"


class Counted(BaseException):
    """Ends the search, past the library's own handlers."""


def copies_in_a_generation(search):
    """Return the lines that copy from the host, in an ordinary generation of `search()`."""
    mode, finish = CopiesFromTheHost(), Loop.finish

    def finish_and_count(loop, state, costs):
        finish(loop, state, costs)
        mode.counting = loop.generation == COUNTED_GENERATION - 1
        if loop.generation == COUNTED_GENERATION:
            raise Counted

    try:
        with mode, patch.object(Loop, "finish", finish_and_count), np.errstate(invalid="ignore"):
            search()
    except Counted:
        return sorted(set(mode.lines))
    raise RuntimeError("the search ended too soon")
