import warnings

import numpy as np
import pytest
import torch
from scipy.optimize import LinearConstraint
from support import (
    ALGORITHMS,
    BOX,
    SMALL,
    SPACE,
    TWO,
    assert_same,
    assert_same_front,
    sphere,
    two_bowls,
)
from torch import nn
from torch._dynamo.utils import counters

import problems
import torch_rcga as rcga
from torch_rcga._core import primitives
from torch_rcga._engine.loop.compiled import _diagnosis
from torch_rcga._space.parse import parse_space

pytestmark = pytest.mark.filterwarnings("error:Compiling failed")


@pytest.fixture
def graphs(monkeypatch):
    """Trace as `compile=True` does, but run each graph as it is, which needs no compiler."""
    found, real = [], torch.compile

    def backend(graph, inputs):
        found.append(graph)
        return graph

    def trace(function, options, **rest):
        tracing = {"guard_filter_fn": options["guard_filter_fn"]}
        return real(function, backend=backend, options=tracing, **rest)

    monkeypatch.setattr(torch, "compile", trace)
    torch.compiler.reset()
    return found


def not_negative(x):
    return -x[..., :1]


@pytest.mark.xdist_group("one compiled loop")
@pytest.mark.compiles
def test_a_compiled_search_is_one_graph_whatever_the_seed_and_zeta(device):
    torch.compiler.reset()
    counters.clear()
    for seed, zeta, generations in ((0, 1.0, 60), (1, 2.0, 70), (2, [0.5, 3.0], 80)):
        ga = rcga.GA(pop_size=30, mutation=rcga.WaveletMutation(zeta))
        options = {
            "algorithm": ga,
            "runs": 2,
            "generations": generations,
            "seed": seed,
            "device": device,
            "constraints": not_negative,
        }
        result = rcga.minimize(sphere, BOX, compile=True, **options)
        assert result.run_fun.max() < 1e-3
        torch.testing.assert_close(result.run_fun, sphere(result.run_x))
        eager = rcga.minimize(sphere, BOX, **options)
        torch.testing.assert_close(
            result.history[:, :4], eager.history[:, :4], rtol=1e-3, atol=1e-5
        )
    assert counters["stats"]["unique_graphs"] == 1


@pytest.mark.parametrize("ga", ALGORITHMS.values(), ids=ALGORITHMS)
@pytest.mark.compiles
def test_every_operator_traces_to_one_graph_with_the_eager_result(ga, graphs):
    options = {"algorithm": ga, "runs": 2, "generations": 5, "seed": 0}
    assert_same(
        rcga.minimize(sphere, BOX, compile=True, **options), rcga.minimize(sphere, BOX, **options)
    )
    assert len(graphs) == 1


@pytest.mark.compiles
def test_a_search_for_a_front_traces_also_with_a_plain_function_as_its_mutation(graphs):
    def halfway(genes, low, high, context):
        return (genes + high) / 2

    ga = rcga.GA(pop_size=6, crossover=rcga.SBX(), mutation=halfway, genes="each", p_m=0.2)
    options = {"directions": TWO, "algorithm": ga, "runs": 2, "generations": 4, "seed": 0}
    compiled = rcga.pareto(two_bowls, BOX, compile=True, **options)
    assert_same_front(compiled, rcga.pareto(two_bowls, BOX, **options))
    assert len(graphs) == 1


@pytest.mark.parametrize(
    ("algorithm", "as_for_gpu"), [("abx-wm", False), ("abx-wm", True), ("adaptive", False)]
)
@pytest.mark.compiles
def test_every_feature_traces(algorithm, as_for_gpu, graphs, monkeypatch):
    if as_for_gpu:
        monkeypatch.setattr(
            primitives, "_compiling_for_gpu", lambda _: torch.compiler.is_compiling()
        )
    problem = problems.get("f4", dim=3, shift=0, rotate=0)
    options = {"algorithm": algorithm, "runs": 2, "generations": 6, "seed": 0, "patience": 2}
    options |= {"constraints": lambda x: x[..., :1] - 1, "integrality": [0, 1, 0], "noisy": True}
    assert_same(rcga.maximize(problem, compile=True, **options), rcga.maximize(problem, **options))
    assert len(graphs) == 1


@pytest.mark.parametrize("names", [list(SPACE), ["wall", "metal"]], ids=["mixed", "small"])
@pytest.mark.compiles
def test_named_variables_trace(names, graphs):
    def cost(p):
        return (1000 * p["wall"] - 3) ** 2 + (p["metal"] != 3)

    space = {name: SPACE[name] for name in names} | {"n": rcga.Integer(1, 4, log=True)}
    options = {"algorithm": SMALL, "runs": 2, "generations": 5, "seed": 0, "patience": 9}
    options["constraints"] = LinearConstraint(np.ones(parse_space(space).size), ub=9)
    compiled = rcga.minimize(cost, space, compile=True, **options)
    assert_same(compiled, rcga.minimize(cost, space, **options))
    assert len(graphs) == 1


@pytest.mark.xdist_group("one compiled loop")
@pytest.mark.compiles
def test_the_compiled_loop_gives_what_single_generations_give():
    ga = rcga.GA(pop_size=30)
    options = {"algorithm": ga, "runs": 2, "generations": 1100, "seed": 0, "compile": True}
    options["constraints"] = not_negative
    one_by_one = rcga.minimize(sphere, BOX, callback=lambda snapshot: None, **options)
    assert_same(rcga.minimize(sphere, BOX, **options), one_by_one)


@pytest.mark.parametrize("algorithm", ["abx-wm", "adaptive"])
@pytest.mark.compiles
def test_generations_loop_inside_the_graph(algorithm, graphs):
    options = {"algorithm": algorithm, "runs": 2, "generations": 70, "seed": 0, "noisy": True}
    assert_same(
        rcga.minimize(sphere, BOX, compile=True, **options), rcga.minimize(sphere, BOX, **options)
    )
    assert ["while_loop" in graph.code for graph in graphs] == [True]


@pytest.mark.compiles
def test_an_objective_with_side_effects_compiles_and_keeps_them(graphs):
    seen, last = torch.zeros(()), {"points": 0}

    def counting(x):
        seen.add_(x.shape[1])
        last["points"] = x.shape[1]
        return sphere(x)

    result = rcga.minimize(counting, BOX, generations=9, seed=0, compile=True)
    assert seen == result.evaluations[0] == 100 + 9 * 260
    assert len(graphs) == 1


@pytest.mark.compiles
def test_with_auto_on_a_cpu_the_users_functions_alone_are_compiled(graphs):
    problem = problems.get("f4", dim=3)  # it draws its noise from the context
    options = {"algorithm": "auto", "runs": 2, "generations": 5, "seed": 0}
    options["constraints"] = LinearConstraint(np.eye(3), -1, [1, np.inf, 2])
    assert_same(rcga.minimize(problem, compile=True, **options), rcga.minimize(problem, **options))
    assert 1 <= len(graphs) <= 3  # one for each size of stage
    assert not any("expm1" in graph.code for graph in graphs)


@pytest.mark.compiles
def test_compiled_auto_is_as_good_as_eager():
    turn = torch.linalg.qr(torch.randn(4, 4, generator=torch.Generator().manual_seed(0))).Q

    def ridge(x):  # without a slope to follow, the Gaussian search must find it
        return ((x[..., None] + 4) * turn).sum(-2).abs().amax(-1)

    options = {"algorithm": "auto", "runs": 5, "max_evaluations": 2500, "seed": 0}
    compiled = rcga.minimize(ridge, BOX, compile=True, **options)
    torch.testing.assert_close(compiled.run_fun, ridge(compiled.run_x))
    assert compiled.run_fun.median() < 10 * rcga.minimize(ridge, BOX, **options).run_fun.median()


@pytest.mark.compiles
def test_a_compiled_network_learns_as_an_eager_one_does():
    torch.manual_seed(0)
    inputs = torch.randn(50, 20)
    model = nn.Sequential(nn.Linear(20, 12), nn.Tanh(), nn.Linear(12, 3))
    problem = rcga.ModuleProblem(model, nn.CrossEntropyLoss(), (inputs, inputs[:, :3].argmax(1)))
    options = {"algorithm": "auto", "runs": 3, "generations": 40, "seed": 0}
    compiled, eager = (rcga.minimize(problem, compile=each, **options) for each in (True, False))
    torch.testing.assert_close(compiled.history[:, :3], eager.history[:, :3])
    torch.testing.assert_close(compiled.run_fun, problem(compiled.run_x))
    assert compiled.run_fun.mean() < 1.2 * eager.run_fun.mean() < eager.history[:, 0].mean() / 2


@pytest.mark.compiles
def test_a_network_of_other_layers_traces(graphs):
    torch.manual_seed(0)
    model = nn.Sequential(nn.Linear(2, 4), nn.LayerNorm(4), nn.Tanh(), nn.Linear(4, 1))
    problem = rcga.ModuleProblem(model, nn.MSELoss(), (torch.randn(9, 2), torch.randn(9, 1)))
    options = {"algorithm": rcga.GA(crossover=None), "generations": 2, "seed": 0, "patience": 9}
    assert_same(rcga.minimize(problem, compile=True, **options), rcga.minimize(problem, **options))
    assert len(graphs) == 1


def assert_falls_back(objective, algorithm="abx-wm"):
    options = {"algorithm": algorithm, "generations": 5, "seed": 0}
    with pytest.warns(RuntimeWarning, match="runs eagerly") as caught:
        result = rcga.minimize(objective, BOX, compile=True, **options)
    assert [w.filename for w in caught if w.category is RuntimeWarning] == [__file__]
    assert_same(result, rcga.minimize(objective, BOX, **options))


@pytest.mark.compiles
@pytest.mark.parametrize("algorithm", ["abx-wm", "auto"])
def test_an_objective_that_cannot_be_traced_runs_eagerly(algorithm):
    assert_falls_back(lambda x: sphere(x) if x.sum() > -1e9 else None, algorithm)


@pytest.mark.compiles
def test_an_objective_that_needs_ever_new_graphs_runs_eagerly(graphs):
    sizes = []

    def logging(x):
        sizes.append(x.shape[1])
        return sphere(x)

    assert_falls_back(logging)
    assert len(graphs) == 4
    assert sum(sizes) == 2 * (100 + 5 * 260)  # nothing was evaluated twice


@pytest.mark.compiles
def test_a_missing_compiler_is_one_warning():
    with torch._inductor.config.patch({"cpp.cxx": ("no-such-compiler",), "fx_graph_cache": False}):
        assert_falls_back(lambda x: x[..., 0] * 3, rcga.GA(crossover=None, mutation=None))


def test_an_older_torch_runs_eagerly_and_says_why(monkeypatch):
    monkeypatch.setattr(torch, "__version__", torch.torch_version.TorchVersion("2.9.1+cu126"))
    with pytest.warns(RuntimeWarning, match=r"needs torch 2\.13 or later, and this is 2\.9\.1"):
        result = rcga.minimize(sphere, BOX, generations=2, seed=0, compile=True)
    assert_same(result, rcga.minimize(sphere, BOX, generations=2, seed=0))


@pytest.mark.parametrize(
    ("kind", "text", "remedy"),
    [
        ("InvalidCxxCompiler", "No working C++ compiler found", "Install a C++ compiler"),
        ("TritonMissing", "Cannot find a working triton installation", "Install the Triton"),
        ("GPUTooOldForTriton", "Found Tesla P100", "compute capability 7.0"),
        ("RuntimeError", "Failed to find C compiler.", "Python's headers"),
        ("CompilationError", "ValueError('Scalar is out of range')", "torch-rcga check"),
    ],
)
def test_a_failure_to_compile_gives_its_own_cause_and_remedy(kind, text, remedy):
    outer = type("InductorError", (RuntimeError,), {})("backend failed")
    outer.inner_exception = type(kind, (RuntimeError,), {})(text)
    assert f"{kind}: {text}" in _diagnosis(outer)
    assert remedy in _diagnosis(outer)


@pytest.mark.compiles
def test_a_fault_of_the_objective_is_raised_as_it_is():
    with warnings.catch_warnings(), pytest.raises(ValueError, match=r"expected \(1, 160\)"):
        rcga.minimize(lambda x: sphere(x)[:, :100], BOX, compile=True)
