"""Padded sequences, and data in NumPy's float64."""

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn.functional import pad
from torch.utils.data import DataLoader

import torch_rcga as rcga

TOKENS = torch.tensor([[1, 2, 0, 0], [3, 1, 4, 0], [2, 0, 0, 0], [4, 4, 1, 3]])
LABELS = torch.tensor([0, 1, 0, 1])


class SumOfWords(nn.Module):
    def __init__(self):
        super().__init__()
        self.words, self.head = nn.Embedding(5, 3, padding_idx=0), nn.Linear(3, 2)

    def forward(self, tokens):
        return self.head(self.words(tokens).sum(1))


@pytest.mark.parametrize("radius", [None, 2])
@pytest.mark.parametrize("algorithm", ["auto", "abx-wm", "adaptive"])
def test_a_padding_row_stays(algorithm, radius):
    model = SumOfWords()
    before = model.words.weight.detach().clone()
    problem = rcga.ModuleProblem(model, nn.CrossEntropyLoss(), (TOKENS, LABELS), radius=radius)
    problem.load(rcga.minimize(problem, algorithm=algorithm, generations=10, seed=0).x)
    assert not model.words.weight[0].any()
    assert (model.words.weight[1:] != before[1:]).any()
    torch.testing.assert_close(model(pad(TOKENS, (0, 9))), model(TOKENS))


def test_the_rows_that_stay_are_those_without_a_gradient():
    model = nn.ModuleList(
        [nn.EmbeddingBag(5, 3, padding_idx=-1), nn.Embedding(5, 3, padding_idx=1), nn.Linear(3, 5)]
    )
    model[2].weight = model[1].weight

    def loss(model):
        return model[2](model[0](TOKENS) + model[1](TOKENS).sum(1)).square().sum()

    loss(model).backward()
    no_gradient = torch.cat([each.grad.flatten() == 0 for each in model.parameters()])
    low, high = rcga.ModuleProblem(model, loss).bounds.T
    assert no_gradient.sum() == 3
    assert torch.equal(low == high, no_gradient)


class Encoder(nn.Module):
    def __init__(self):
        super().__init__()
        layer = nn.TransformerEncoderLayer(4, 2, 8, batch_first=True)
        self.words, self.encoder = nn.Embedding(5, 4), nn.TransformerEncoder(layer, 1)

    def forward(self, tokens):
        return self.encoder(self.words(tokens), src_key_padding_mask=tokens == 0)[:, 0, :2]


@pytest.mark.filterwarnings("ignore:.*(nested tensors|vmap cannot)")
def test_auto_on_a_transformer_with_a_padding_mask():
    model, loss = Encoder().eval(), nn.CrossEntropyLoss()
    problem = rcga.ModuleProblem(model, loss, (TOKENS, LABELS))
    result = rcga.minimize(problem, algorithm="auto", generations=3, seed=0)
    assert result.fun == pytest.approx(
        loss(problem.load(result.x)(TOKENS), LABELS).item(), abs=1e-5
    )


@pytest.mark.parametrize("loader", [False, True])
def test_float64_data_are_kept_for_a_float64_model(loader):
    inputs = (1 + 1e-9 * np.arange(4.0))[::-1, None]  # all 1 in float32
    data = inputs, 2 * inputs
    if loader:
        data = DataLoader([data], batch_size=None, collate_fn=lambda pair: pair)
    problem = rcga.ModuleProblem(nn.Linear(1, 1).double(), nn.L1Loss(), data)
    constant = torch.tensor([0, 2], dtype=torch.float64)
    for score in (problem.score(constant), problem.score(constant, data)):
        assert score.item() == pytest.approx(3e-9, rel=1e-6)
