"""The CPU's way through the layers of a multilayer perceptron, against the model itself."""

import copy

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn
from torch.nn import functional

import torch_rcga as rcga

ACTIVATIONS = [nn.Tanh, nn.Sigmoid, nn.ReLU, nn.GELU, None]
LOSSES = {
    "plain": nn.CrossEntropyLoss(),
    "function": functional.cross_entropy,
    "sum": nn.CrossEntropyLoss(reduction="sum"),
    "ignoring": nn.CrossEntropyLoss(ignore_index=1),
    "weighted": nn.CrossEntropyLoss(torch.tensor([1.0, 2.0, 3.0]), label_smoothing=0.1),
    "own": lambda outputs, labels: (
        outputs.view(-1).square().mean() + outputs[:, 0] @ labels.float()
    ),
}


def assert_scores_as_the_model(model, loss, data, **options):
    problem = rcga.ModuleProblem(model, loss, data, **options)
    x, expected = torch.randn(5, len(problem.bounds)), []
    for weights in x:
        with torch.no_grad():
            expected.append(loss(problem.load(weights)(data[0]), data[1]))
    torch.testing.assert_close(
        problem(x), torch.stack(expected), equal_nan=True, atol=1e-4, rtol=1e-4
    )


def samples(count=20):
    torch.manual_seed(0)
    return torch.randn(count, 4), torch.randint(3, (count,))


@given(
    st.lists(st.sampled_from(ACTIVATIONS), min_size=1, max_size=3),
    st.sampled_from(list(LOSSES)),
    st.sampled_from([1, 6, 37]),
)
def test_any_stack_of_layers_scores_as_the_model_does(activations, loss, count):
    data, modules, sizes = samples(count), [], [4, *[5] * (len(activations) - 1), 3]
    for number, activation in enumerate(activations):
        modules += [nn.Linear(*sizes[number : number + 2])] + ([activation()] if activation else [])
    assert_scores_as_the_model(nn.Sequential(*modules), LOSSES[loss], data)


@pytest.mark.parametrize("activation", [nn.Tanh, nn.Sigmoid, nn.ReLU])
def test_nan_counts_unless_its_sample_is_ignored(activation):
    inputs, labels = samples()
    inputs[3, 0] = torch.nan
    model = nn.Sequential(nn.Linear(4, 5), activation(), nn.Linear(5, 3))
    assert_scores_as_the_model(model, LOSSES["plain"], (inputs, labels))
    labels[3] = -100
    assert_scores_as_the_model(model, LOSSES["plain"], (inputs, labels))


def test_a_label_that_is_no_class_is_an_error():
    inputs, labels = samples()
    problem = rcga.ModuleProblem(nn.Sequential(nn.Linear(4, 2)), LOSSES["plain"], (inputs, labels))
    with pytest.raises(IndexError, match="Target 2 is out of bounds"):
        problem(torch.zeros(3, 10))


def doubling_tanh(module, inputs, outputs):
    return 2 * outputs if isinstance(module, nn.Tanh) else None


def test_hooks_frozen_layers_shared_layers_and_chances_as_targets_all_count():
    inputs, labels = data = samples()
    model = nn.Sequential(nn.Linear(4, 4), nn.Tanh(), nn.Linear(4, 3))
    for place in range(3):
        hooked = copy.deepcopy(model)
        hooked[place].register_forward_hook(lambda module, inputs, outputs: 2 * outputs)
        assert_scores_as_the_model(hooked, LOSSES["plain"], data)
    with nn.modules.module.register_module_forward_hook(doubling_tanh):
        assert_scores_as_the_model(model, LOSSES["plain"], data)
    for parameters in ("0", "2", "*.weight"):
        assert_scores_as_the_model(model, LOSSES["plain"], data, parameters=parameters)
    twice = nn.Sequential(model[0], model[1], model[0], model[1], model[2])
    assert_scores_as_the_model(twice, LOSSES["plain"], data)
    assert_scores_as_the_model(model, LOSSES["plain"], (inputs, torch.eye(3)[labels]))
