import math
from dataclasses import dataclass

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import BOX, Recorder, sphere

import torch_rcga as rcga
from torch_rcga._algorithms import eigenbasis, variation
from torch_rcga._core.primitives import best_first
from torch_rcga._operators.wavelet import dilation, morlet

N = 20_000
unit = st.floats(0, 1, width=32)


def context(size=1, low=0, high=10, **options):
    return rcga.Context.example([(low, high)] * size, **options)


def many(*genes):
    return torch.tensor(genes, dtype=torch.get_default_dtype()).repeat(1, N, 1)


def mutated(operator, gene=4.0, progress=0.0):
    return operator(many(gene), many(0), many(10), context(progress=progress)).flatten().numpy()


def test_abx_gives_the_papers_worked_values():
    children = rcga.ABX(w_a=0.5, w_b=0.5)(many(1), many(4), context())
    assert [child[0, 0].item() for child in children] == [2.5, 3.75, 7, 0.5]


@given(unit, unit, unit, unit)
def test_abx_is_equations_1_to_4(p1, p2, w_a, w_b):
    low, high = -2, 1
    expected = [
        (p1 + p2) / 2,
        ((high + low) * (1 - w_a) + (p1 + p2) * w_a) / 2,
        high * (1 - w_b) + max(p1, p2) * w_b,
        low * (1 - w_b) + min(p1, p2) * w_b,
    ]
    children = rcga.ABX(w_a, w_b)(many(p1), many(p2), context(low=low, high=high))
    assert [child[0, 0].item() for child in children] == pytest.approx(expected, abs=1e-6)


def test_the_dilation_gives_the_papers_worked_values():
    a = dilation(*torch.tensor([0.9, 1.0, 10_000.0]))
    assert a.item() == pytest.approx(3981.07, abs=0.02)
    assert (morlet(torch.tensor(0.0)) / a.sqrt()).item() == pytest.approx(0.01585, abs=1e-5)


@pytest.mark.parametrize("dilate_phi", [True, False])
@pytest.mark.usefixtures("float64")
def test_wavelet_mutation_is_equations_15_to_20(dilate_phi):
    a = math.exp(-math.log(10_000) * (1 - 0.1) ** 2 + math.log(10_000))

    def scalar(phi):
        delta = math.exp(-((phi / a) ** 2) / 2) * math.cos(5 * phi / a) / math.sqrt(a)
        return 4 + delta * (10 - 4) if delta > 0 else 4 + delta * (4 - 0)

    expected = [scalar(phi) for phi in np.linspace(-2.5, 2.5, N) * (a if dilate_phi else 1)]
    found = mutated(rcga.WaveletMutation(2, dilate_phi=dilate_phi), progress=0.1)
    assert stats.ks_2samp(found, expected).pvalue > 1e-3
    assert (found.min(), found.max()) == pytest.approx((min(expected), max(expected)), abs=1e-3)


def test_as_printed_every_late_step_is_upwards():
    assert (mutated(rcga.WaveletMutation(dilate_phi=False), progress=0.25) > 4).all()
    assert 0.4 < (mutated(rcga.WaveletMutation(), progress=0.25) > 4).mean() < 0.6


def test_non_uniform_mutation_is_equations_a10_and_a11():
    share = 1 - np.linspace(0, 1, N) ** (1 - 0.6) ** 2
    expected = np.concatenate([4 + 6 * share, 4 - 4 * share])
    found = mutated(rcga.NonUniformMutation(b=2), progress=0.6)
    assert stats.ks_2samp(found, expected).pvalue > 1e-3


def test_polynomial_mutation_is_debs():
    def scalar(u, gene=1.0, degree=6):
        if u < 0.5:
            return gene + 10 * (
                (2 * u + (1 - 2 * u) * (1 - gene / 10) ** degree) ** (1 / degree) - 1
            )
        return gene + 10 * (1 - (2 - 2 * u + (2 * u - 1) * (gene / 10) ** degree) ** (1 / degree))

    expected = [scalar(u) for u in np.linspace(0, 1, N)]
    assert stats.ks_2samp(mutated(rcga.PolynomialMutation(5), gene=1), expected).pvalue > 1e-3


def test_blx_is_uniform_on_the_widened_interval():
    for child in rcga.BLX(0.5)(many(4), many(2), context()):
        assert stats.kstest(child.flatten(), "uniform", args=(1, 4)).pvalue > 1e-3


def test_sbx_has_its_spread_distribution():
    one, other = (child.flatten().numpy() for child in rcga.SBX(2)(many(2), many(4), context()))
    assert one + other == pytest.approx(6, abs=1e-4)
    spread = abs(one - other)[one != 2] / 2
    assert len(spread) / N == pytest.approx(0.5, abs=0.02)
    assert stats.kstest(spread, lambda b: np.where(b < 1, b**3 / 2, 1 - b**-3 / 2)).pvalue > 1e-3


def test_undx_has_the_spreads_of_equation_a5():
    # Pairs alternate between two parallel lines 3 apart, so that d1 = 2 and d2 = 3.
    first = many(0, 0, 0, 0)
    first[:, ::2, 1] = 3
    second = first + torch.tensor([2.0, 0, 0, 0])
    one, other = rcga.UNDX(beta=0.5, mu=0.4)(first, second, context(4))
    step = (one - other)[0] / 2
    torch.testing.assert_close((one + other) / 2, (first + second) / 2)
    torch.testing.assert_close(
        step.T.cov(), torch.tensor([1, 0.36, 0.36, 0.36]).diag(), atol=0.03, rtol=0
    )


def test_the_mix_uses_each_crossover_half_the_time_and_takes_equal_parents():
    one, other = rcga.UNDXBXover()(many(1, 1), many(2, 3), context(2))
    mirrored = ((one + other - many(3, 4)).abs() < 1e-5).all(-1)
    assert mirrored.float().mean().item() == pytest.approx(0.5, abs=0.02)
    assert torch.equal(rcga.UNDXBXover()(many(1, 1), many(1, 1), context(2))[0], many(1, 1))


@pytest.mark.parametrize(
    ("selection", "chance"),
    [
        (rcga.GeometricRanking(0.08), lambda r: 0.08 * 0.92**r / (1 - 0.92**20)),
        (rcga.Tournament(3), lambda r: ((20 - r) ** 3 - (19 - r) ** 3) / 20**3),
    ],
)
def test_selection_picks_each_rank_as_often_as_it_should(selection, chance):
    ranks = (torch.arange(20) * 7 % 20).repeat(1000, 1)
    picked = ranks.gather(1, selection(ranks.float(), context(runs=1000)))
    assert stats.chisquare(picked.flatten().bincount(), N * chance(np.arange(20))).pvalue > 1e-3


@pytest.mark.parametrize(("genes", "changed"), [(1, 1), (3, 3), (7, 7)])
def test_a_mutation_changes_its_count_of_genes_and_favours_none(genes, changed):
    moved = variation.mutate(lambda g, *_: g + 1, many(*[0] * 7), genes, 0.25, context(7))[0]
    assert set(moved.sum(1).tolist()) == {0, changed}
    assert moved.mean(0).tolist() == pytest.approx([0.25 * changed / 7] * 7, abs=0.012)


def test_each_gene_can_have_its_own_chance():
    moved = variation.mutate(lambda g, *_: g + 1, many(0, 0), None, 0.5, context(2))[0]
    assert (moved.sum(1).long().bincount() / N).tolist() == pytest.approx(
        [0.25, 0.5, 0.25], abs=0.02
    )


def test_genes_grow_with_the_variables():
    assert [variation.gene_count(rcga.GA().genes, size) for size in (1, 40, 41, 1210)] == [
        1,
        1,
        2,
        31,
    ]


@given(st.integers(0, 1000))
def test_the_best_two_candidates_of_each_pair_live_on(seed):
    objective = Recorder()
    ga = rcga.GA(pop_size=10, p_c=0.6, mutation=None)
    rcga.minimize(objective, BOX, algorithm=ga, generations=1, seed=seed)
    _, candidates, population = (call[0] for call in objective.calls)
    for pair in range(3):
        best = sorted(candidates[pair::3], key=sphere)[:2]
        assert torch.equal(
            torch.stack(sorted(population[[pair, pair + 3]], key=sphere)), torch.stack(best)
        )


@pytest.mark.parametrize("size", [2, 5, 6])
@pytest.mark.usefixtures("float64")
def test_the_followed_axes_are_the_eigenvectors(size):
    rng = np.random.default_rng(0)
    x = torch.tensor(rng.normal(size=(1, 40, size)) @ rng.normal(size=(size, size)))
    own = context(size)
    axes, covariance = eigenbasis.identity(own)
    for _ in range(60):
        axes, covariance = eigenbasis.updated(axes, covariance, x, own)
    overlap = abs(np.linalg.eigh(np.cov(x[0].T))[1].T @ axes[0].numpy())
    assert overlap.max(1) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("configure", [rcga.GA, rcga.GA.adaptive])
def test_own_operators_plug_in_and_cannot_leave_the_box(configure):
    @dataclass(frozen=True)
    class Wild:
        candidates = 3

        def __call__(self, first, second, context):
            return (first + second) / 2, first * math.nan, second + 100

    def gaussian(genes, low, high, context):
        return genes.add_(
            (high - low) * (1 - context.progress) * context.normal(*genes.shape[1:]) / 5
        )

    def truncation(cost, context):
        return cost.argsort(dim=1).gather(1, context.integers(10, cost.shape[1]))

    objective, ga = Recorder(), configure(selection=truncation, crossover=Wild(), mutation=gaussian)
    result = rcga.minimize(objective, BOX, algorithm=ga, generations=80, runs=2, seed=0)
    assert result.run_fun.max() < 1e-3
    assert objective.points.abs().max() <= 5
    assert result.evaluations[0] == objective.points.shape[1]


@pytest.mark.parametrize(
    "operator",
    [
        {"crossover": lambda first, second, context: first},
        {"crossover": lambda first, second, context: (first, second[..., :1])},
        {"mutation": lambda genes, low, high, context: genes[0]},
        {"selection": lambda cost, context: None},
    ],
)
def test_an_operator_that_returns_the_wrong_shape_is_told_the_right_one(operator):
    with pytest.raises(ValueError, match=r"of shape \(1, \d+"):
        rcga.minimize(sphere, BOX, algorithm=rcga.GA(**operator))


@given(
    st.lists(st.floats(allow_nan=False, width=32) | st.sampled_from([0.0, -0.0, 1.0]), min_size=1),
    st.sampled_from([torch.float32, torch.float64]),
)
def test_costs_are_ranked_as_python_sorts_them(costs, dtype):
    order = best_first(torch.tensor([costs], dtype=dtype))
    assert order[0].tolist() == sorted(range(len(costs)), key=costs.__getitem__)


@pytest.mark.parametrize("w_b", [1.0, 0.7])
def test_abx_gives_many_large_parents_what_it_gives_each_alone(w_b):
    ga = rcga.GA(crossover=rcga.ABX(w_b=w_b))
    options = {"bounds": [(-5, 5)] * 201, "algorithm": ga, "generations": 2, "seed": 0}
    together = rcga.minimize(lambda x: (x * x).sum(-1), runs=3, **options)
    alone = rcga.minimize(lambda x: (x * x).sum(-1), runs=[2], **options)
    assert torch.equal(together.run_x[2:], alone.run_x)
