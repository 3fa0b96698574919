"""What Apple's MPS lacks, played on the CPU and on the meta device."""

import re
from pathlib import Path

import pytest
import torch
import torchgen
from support import BOX, SPACE, TWO, batch_cost, failing_at, sphere, two_bowls
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torch_rcga as rcga
from torch_rcga._core import mps
from torch_rcga._engine.runs import checkpoint, takeover_plan
from torch_rcga._engine.setup import arguments

AUTO = {"algorithm": "auto", "runs": 2, "seed": 0}


def pretend_mps(patch):
    """Have the CPU do without float64, wherever the library asks."""
    patch.setattr(torch.Tensor, "is_mps", True)
    for module in (arguments, checkpoint, takeover_plan):
        patch.setattr(module, "has_float64", lambda device: False)


class NoFloat64(TorchDispatchMode):
    """Refuses arithmetic in float64. Reading it from a file is the host's work."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        made = func(*args, **(kwargs or {}))
        if torch.Tag.pointwise in func.tags:
            assert all(getattr(each, "dtype", None) != torch.float64 for each in tree_leaves(made))
        return made


@pytest.mark.parametrize("to_mps", [True, False], ids=["to MPS", "from MPS"])
def test_a_checkpoint_of_auto_moves_between_mps_and_other_devices(tmp_path, to_mps):
    options = AUTO | {"max_evaluations": 1500, "checkpoint": tmp_path / "c"}
    with pytest.MonkeyPatch.context() as patch:
        if not to_mps:
            pretend_mps(patch)
        with pytest.raises(KeyboardInterrupt) as interrupt:
            rcga.minimize(failing_at(7, KeyboardInterrupt), BOX, **options)
    before = interrupt.value.result
    with pytest.MonkeyPatch.context() as patch:
        if to_mps:
            pretend_mps(patch)
            with NoFloat64():
                after = rcga.minimize(sphere, BOX, **options)
        else:
            after = rcga.minimize(sphere, BOX, **options)
    assert after.evaluations.tolist() == [1500, 1500]
    assert torch.equal(after.history[:, :2], before.history[:, :2])
    assert after.run_fun.max() < 1e-6
    assert any("MPS" in note for note in after.notes)


def test_scores_in_float64_are_rounded_for_mps(tmp_path, monkeypatch):
    options = {"seed": 0, "checkpoint": tmp_path / "c"}
    before = rcga.minimize(lambda x: 1e9 + sphere(x.double()), BOX, generations=2, **options)
    pretend_mps(monkeypatch)
    after = rcga.minimize(lambda x: 1e9 + sphere(x), BOX, generations=3, **options)
    assert (before.history.dtype, after.history.dtype) == (torch.float64, torch.float32)


def test_the_gaussian_search_survives_an_inexact_expm1_and_log1p(monkeypatch):
    pretend_mps(monkeypatch)
    monkeypatch.setattr(torch.Tensor, "expm1", lambda x: x.exp() - 1)
    monkeypatch.setattr(torch.Tensor, "log1p", lambda x: (1 + x).log())
    turn = torch.linalg.qr(torch.randn(4, 4, generator=torch.Generator().manual_seed(0))).Q

    def valley(x):  # no search along the axes gets far
        return (((x + 4) @ turn * torch.logspace(0, 2, 4)) ** 2).sum(-1)

    assert rcga.minimize(valley, BOX, max_evaluations=2000, **AUTO).run_fun.max() < 1e-3


def operators_without_mps():
    """Return the names of those that have kernels in this version of torch, but none for MPS."""
    path = Path(torchgen.__file__).parent / "packaged/ATen/native/native_functions.yaml"
    entries = {entry.partition("(")[0]: entry for entry in path.read_text().split("\n- func: ")[1:]}

    def lacks_mps(entry):
        delegate = re.search(r"structured_delegate: (\S+)", entry)
        if delegate and not re.search(r"\bMPS\b", entry):
            return lacks_mps(entries[delegate[1]])
        return "dispatch:" in entry and not re.search(r"\bMPS\b|Composite", entry)

    return {name for name, entry in entries.items() if lacks_mps(entry)}


class Lacking(TorchDispatchMode):
    """Collects the operations that MPS lacks, in this version of torch or in 2.6."""

    def __init__(self):
        super().__init__()
        self.found, self.on_the_cpu, self._names = set(), False, operators_without_mps()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        name = func.name().removeprefix("aten::")
        lacking = name in self._names | {"linalg_cholesky_ex"}
        if name.startswith("scatter_reduce"):
            lacking = args[0].dtype == torch.int64 or "include_self" in (kwargs or {})
        if lacking and not self.on_the_cpu and tree_leaves(args)[0].is_meta:
            self.found.add(name)
        return func(*args, **(kwargs or {}))


def test_every_operation_that_mps_lacks_goes_by_way_of_the_cpu(monkeypatch):
    mode = Lacking()

    def off_mps(function, *tensors):
        mode.on_the_cpu = True
        made, mode.on_the_cpu = function(*tensors), False
        return made

    monkeypatch.setattr(mps, "_off_mps", off_mps)
    options = {"generations": 1, "seed": 0, "device": "meta"}
    with mode:
        rcga.minimize(sphere, BOX, algorithm="auto", constraints=lambda x: x[..., :1], **options)
        rcga.minimize(sphere, BOX, algorithm="auto", integrality=True, **options)
        rcga.minimize(batch_cost, SPACE, algorithm="auto", **options)
        rcga.minimize(lambda p: p["n"], {"n": rcga.Integer(0, 9)}, **options)
        rcga.pareto(two_bowls, BOX, directions=TWO, algorithm="nsga2", **options)
    assert not mode.found


def test_the_way_by_the_cpu_gives_the_right_values(monkeypatch):
    pretend_mps(monkeypatch)
    factor = mps.cholesky_factor(torch.tensor([[4.0, 2.0], [2.0, 10.0]]))
    assert factor.tolist() == [[2, 0], [1, 3]]
    table, places = torch.tensor([[5, 5, 5]]), torch.tensor([[0, 0, 2]])
    values = torch.tensor([[1, 2, 2**60]])
    assert mps.scattered(table, places, values, "amax", False).tolist() == [[2, 5, 2**60]]
