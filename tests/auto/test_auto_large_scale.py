"""What "auto" does for networks, and beyond 1,000 variables."""

import itertools
import shutil
from functools import partial

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, Recorder, assert_same
from torch import nn
from torch.nn.utils import parameters_to_vector, vector_to_parameters
from torch.utils.data import DataLoader, TensorDataset

import torch_rcga as rcga
from torch_rcga._algorithms.auto.large_scale import directions, sizes
from torch_rcga._algorithms.auto.large_scale.weights import rank_weights

auto = partial(rcga.minimize, algorithm="auto", seed=0)
auto_front = partial(rcga.pareto, directions=["minimize"] * 2, algorithm="auto", seed=0)
SIZE = 1001
BOX = [(-5.0, 5.0)] * SIZE


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def line(**options):
    x = torch.linspace(0, 5, 20)[:, None]
    return rcga.ModuleProblem(nn.Linear(1, 1), nn.MSELoss(), (x, 12 * x + 40), **options)


def test_without_a_radius_the_weights_go_as_far_as_they_must():
    result = auto(line(), runs=4, max_evaluations=3000)
    assert result.run_x.flatten().tolist() == pytest.approx([12, 40] * 4, abs=0.01)
    assert not any("radius" in note for note in result.notes)
    assert auto(line(), x0=result.x, generations=3).fun <= result.fun


def test_a_radius_that_was_given_holds():
    problem = line(radius=2)
    result = auto(problem, max_evaluations=500)
    assert result.x.tolist() == pytest.approx(problem.bounds[:, 1].tolist())


@pytest.mark.parametrize("algorithm", ["abx-wm", "adaptive"])
def test_other_algorithms_name_the_radius_that_stopped_them(algorithm):
    result = rcga.minimize(line(), algorithm=algorithm, generations=40, seed=0)
    assert any("radius" in note for note in result.notes)


def test_inputs_need_no_scaling():
    x = torch.randn(60, 3) * torch.tensor([1000, 1, 0.001]) + torch.tensor([5000, 0, 0.01])
    labels = (x - x.mean(0)).div(x.std(0)).sum(1).gt(0).long()
    model = nn.Sequential(nn.Linear(3, 4), nn.Tanh(), nn.Linear(4, 2))
    problem = rcga.ModuleProblem(model, nn.CrossEntropyLoss(), (x, labels))
    problem.load(auto(problem, generations=60).x)
    assert (model(x).argmax(1) == labels).float().mean() > 0.95


def test_only_layers_with_fixed_inputs_are_normalised():
    model = nn.Sequential(nn.Linear(3, 3).requires_grad_(False), nn.Linear(3, 2), nn.Linear(2, 1))
    inputs = 9 + 5 * torch.randn(200, 3)
    coordinates = rcga.ModuleProblem(model, nn.MSELoss(), (inputs, inputs)).hints["coordinates"]
    x = torch.randn(11)
    raw = coordinates.raw(x)
    outputs = nn.functional.linear(model[0](inputs), raw[:6].view(2, 3), raw[6:8])
    torch.testing.assert_close(outputs.mean(0), x[6:8], atol=1e-4, rtol=0)
    assert torch.equal(raw[8:], x[8:])
    torch.testing.assert_close(coordinates.normal(raw), x)


def test_a_wide_layer_moves_mainly_along_its_inputs_main_axes():
    basis = torch.randn(20, 256)
    inputs = torch.randn(300, 20) @ basis + torch.randn(300, 256) / 10
    problem = rcga.ModuleProblem(nn.Linear(256, 16), nn.MSELoss(), (inputs, inputs))
    coordinates, x = problem.hints["coordinates"], torch.randn(2, 16 * 257)
    matrix = coordinates.raw(x)[0, :-16].view(16, 256)
    along = (matrix @ torch.linalg.qr(basis.T).Q).square().mean()
    assert along > 2 * matrix.square().mean()
    torch.testing.assert_close(coordinates.normal(coordinates.raw(x)), x, atol=1e-4, rtol=0)


def test_a_good_model_is_refined_and_not_thrown_away():
    model = nn.Sequential(nn.Linear(8, 16), nn.Tanh(), nn.Linear(16, 1))
    inputs = torch.randn(64, 8)
    problem = rcga.ModuleProblem(
        model, nn.MSELoss(), (inputs, model(inputs) + 0.01 * inputs[:, :1])
    )
    assert auto(problem, generations=80).fun < problem(parameters_to_vector(model.parameters())) / 4


def test_minibatches_give_an_answer_that_is_good_on_all_the_data():
    inputs = torch.randn(256, 6)
    data = TensorDataset(inputs, inputs.sum(1, keepdim=True) + torch.randn(256, 1) / 2)
    problem = rcga.ModuleProblem(nn.Linear(6, 1), nn.MSELoss(), DataLoader(data, 8, shuffle=True))
    assert auto(problem, generations=150).x.tolist() == pytest.approx([1] * 6 + [0], abs=0.2)


def test_weights_follow_the_ranks_and_ties_share_them():
    weights, tied = rank_weights(torch.tensor([[3.0, 1, 2, 2]]))
    top = torch.distributions.Normal(0, 1).icdf(torch.tensor(7 / 8)).item() / 2
    assert weights.flatten().tolist() == pytest.approx([-top, top, 0, 0])
    assert tied.item() == pytest.approx(1 / 6)


@pytest.mark.parametrize("size", [3, 100, 700, 2500])
def test_the_step_is_the_weighted_sum_of_the_samples(size, monkeypatch):
    monkeypatch.setattr(directions, "_PERIOD", 1024)
    context, points = rcga.Context.example([(0, 1)] * size, runs=2), torch.zeros(2, 8, size)
    mirrored = torch.tensor([True, False]).view(2, 1, 1)
    drawn = directions.Directions(directions.first_factor(points[:, :1]), 8, mirrored, context)
    drawn.place(points[:, :1], torch.ones(2, 1, size))
    points = torch.cat([drawn.samples(-2, 5)[:, 2:], drawn.samples(3, 5)], dim=1)
    weights = torch.randn(2, 8, 1)
    torch.testing.assert_close(drawn.weighted_sum(weights), (weights * points).sum(1, keepdim=True))
    assert torch.equal(points[0, :4], -points[0, 4:])
    if size > 500:
        torch.testing.assert_close(points[1] @ points[1].T / size, torch.eye(8), atol=0.2, rtol=0)


def test_a_large_problem_converges_on_and_off_its_bounds():
    best = torch.linspace(-6, 6, SIZE)
    result = auto(lambda x: (x - best).square().sum(-1), BOX, max_evaluations=12_000)
    assert (result.x - best.clamp(-5, 5)).square().mean() < 0.03  # from 11


def test_a_large_problem_keeps_to_a_constraint():
    result = auto(
        lambda x: x.square().mean(-1),
        BOX,
        constraints=lambda x: 1 - x[..., :500].mean(-1),
        max_evaluations=12_000,
    )
    assert result.violation == 0
    assert result.fun == pytest.approx(500 / SIZE, rel=0.1)


def test_a_large_problem_meets_equalities_and_many_constraints_together():
    result = auto(
        lambda x: x.square().mean(-1),
        BOX,
        constraints=lambda x: 1 - x[..., :500].unflatten(-1, (10, 50)).mean(-1),
        equalities=lambda x: x[..., 500:].mean(-1) - 1,
        max_evaluations=20_000,
    )
    assert result.violation == 0
    assert result.fun == pytest.approx(1, rel=0.1)


def test_a_scalar_objective_that_sometimes_fails_goes_on():
    calls = itertools.count()

    def objective(x):
        return None if next(calls) % 5 == 0 else x @ x

    options = {"vectorized": False, "errors": "worst", "constraints": lambda x: 1 - x[:2]}
    result = auto(objective, BOX, max_evaluations=1500, **options)
    assert result.violation == 0
    assert result.fun < 500


@pytest.mark.filterwarnings("ignore:max_evaluations", "ignore:.*float32")
@settings(max_examples=10)
@given(st.integers(1, 300), st.booleans(), st.booleans())
def test_points_are_valid_and_the_budget_holds(budget, whole, noisy):
    objective, box = Recorder(), [(0, 3), (2, 2), (-1e-3, 0)] * 334
    integrality = [whole, False, False] * 334
    result = auto(objective, box, max_evaluations=budget, integrality=integrality, noisy=noisy)
    points, (low, high) = objective.points, torch.tensor(box).T
    assert points.shape[1] == result.evaluations == budget
    assert ((low <= points) & (points <= high)).all()
    assert not whole or torch.equal(points[..., ::3], points[..., ::3].round())


@pytest.mark.parametrize("kind", ["large", "small network", "network"])
def test_a_run_is_the_same_alone_and_resumed(kind, tmp_path):
    arguments = Recorder(), BOX
    if kind != "large":
        width = 3 if kind == "small network" else 40
        model = nn.Sequential(nn.Linear(5, width), nn.ReLU(), nn.Linear(width, 1))
        arguments = (rcga.ModuleProblem(model, nn.L1Loss(), (torch.rand(9, 5), torch.rand(9, 1))),)
    search = partial(auto, *arguments, generations=14)
    batch = search(runs=3)
    assert torch.equal(search(runs=[2]).run_x[0], batch.run_x[2])
    search(runs=3, checkpoint=tmp_path / "c", callback=lambda s: s.generation == 5)
    assert_same(search(runs=3, checkpoint=tmp_path / "c"), batch)


def test_a_saved_checkpoint_resumes(tmp_path):
    """The file is from this call, stopped by a callback at generation 20."""
    shutil.copy(ROOT / "tests" / "data" / "checkpoint-v2-recombination.npz", path := tmp_path / "c")
    model, x, generations = nn.Linear(1, 1), torch.arange(6.0)[:, None], []
    vector_to_parameters(torch.zeros(2), model.parameters())
    problem = rcga.ModuleProblem(model, nn.MSELoss(), (x, 12 * x + 40))
    result = auto(
        problem,
        generations=150,
        checkpoint=path,
        callback=lambda snapshot: generations.append(snapshot.generation),
    )
    assert generations[0] == 21
    assert result.x.tolist() == pytest.approx([12, 40], abs=0.05)


def test_a_generation_reads_nothing_back():
    assert auto(Recorder(), BOX, generations=2, device="meta").run_x.is_meta
    assert auto(line(), generations=2, device="meta").run_x.is_meta


def test_a_fresh_batch_norm_gets_a_note():
    model, data = nn.Sequential(nn.Linear(2, 2), nn.BatchNorm1d(2)), (torch.randn(9, 2),) * 2
    for expected in (True, False):
        notes = auto(rcga.ModuleProblem(model, nn.MSELoss(), data), generations=0).notes
        assert any("BatchNorm '1'" in note and "eval mode" in note for note in notes) == expected
        model(data[0])


def two_spheres(x):
    return torch.stack([(x - 1).square().sum(-1), (x + 1).square().sum(-1)], dim=-1)


@pytest.mark.parametrize(
    "search",
    [
        partial(auto, lambda x: x.sum(-1), BOX[:20], generations=6),
        partial(auto_front, two_spheres, BOX[:20], max_evaluations=1000),
    ],
    ids=["one objective", "two"],
)
def test_smaller_stages_give_the_same_points(search, monkeypatch):
    monkeypatch.setattr("torch_rcga._algorithms.auto._MOST_VARIABLES_FOR_THE_HYBRID", 10)
    whole = search()
    monkeypatch.setattr(sizes, "_MOST_NUMBERS_IN_A_STAGE", 8 * 20)
    assert all(map(torch.equal, search().x, whole.x))
