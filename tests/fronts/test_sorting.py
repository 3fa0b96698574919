"""Ranks, crowding, the archive's order and the final choice, against independent values."""

import itertools
import math

import moocore
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
from pymoo.util.dominator import Dominator
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting
from support import non_dominated

import torch_rcga as rcga
from torch_rcga._algorithms import variation
from torch_rcga._algorithms.auto.fronts import archive
from torch_rcga._analysis import thinning
from torch_rcga._core.dominance import crowded_places, crowding_distances, front_ranks
from torch_rcga._core.score import Score, Scored


@st.composite
def scores(draw):
    """Costs `(2, n, m)`, often with many ties, and violations `(2, n)` or None."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, m = draw(st.integers(1, 40)), draw(st.integers(2, 4))
    cost = rng.integers(0, draw(st.sampled_from([2, 5, 1000])), (2, n, m)) / 4 - 1
    violation = rng.choice([0, 0, 0.5, 1, 7], (2, n)) if draw(st.booleans()) else None
    return torch.tensor(cost), None if violation is None else torch.tensor(violation)


def pymoos_ranks(cost, violation):
    if violation is None:
        return NonDominatedSorting().do(cost, return_rank=True)[1]
    relation = np.array(
        [
            [Dominator.get_relation(a, b, cva, cvb) for b, cvb in zip(cost, violation, strict=True)]
            for a, cva in zip(cost, violation, strict=True)
        ]
    )
    rank, left = np.zeros(len(cost), int), np.ones(len(cost), bool)
    while left.any():  # what stays is dominated by a point that was left
        left &= (relation[left] == 1).any(0)
        rank += left
    return rank


@settings(max_examples=120)
@given(scores())
def test_ranks_and_crowding_agree_with_pymoo(score):
    cost, violation = score
    rank, _ = front_ranks(cost, violation)
    crowding = crowding_distances(cost, rank)
    for run in range(2):
        costs = cost[run].numpy()
        expected = pymoos_ranks(costs, None if violation is None else violation[run].numpy())
        assert rank[run].tolist() == expected.tolist()
        for front in (expected == each for each in np.unique(expected)):
            # pymoo takes the mean over the objectives, and gives a lone point +inf by itself.
            sums = calc_crowding_distance(costs[front]) * cost.shape[2]
            distances = sums if front.sum() > 1 else [math.inf]
            assert crowding[run, front].tolist() == pytest.approx(list(distances))


def test_a_chain_through_every_block_is_counted():
    values = torch.randperm(500, generator=torch.Generator().manual_seed(0)).float()
    rank, _ = front_ranks(torch.stack([values, values], dim=-1)[None], None)
    assert torch.equal(rank[0], values.long())


def test_the_crowded_order_by_hand():
    cost = torch.tensor([[[1, 3], [0, 4], [1, 3], [4, 4], [4, 0], [2, 2], [math.inf] * 2]])
    # The ends; the points with the distances 1.5 and 1; the dominated; the failed; the repeat.
    assert crowded_places(cost, None).argsort().tolist() == [[1, 4, 5, 0, 3, 6, 2]]


@given(scores())
def test_the_archive_has_the_front_before_all_other_points(score):
    cost, violation = score
    points, context = Scored(cost, Score(cost, violation)), rcga.Context.example([(0, 1)], runs=2)
    _, order = archive.select(points, points.score, archive.first_scale(cost), 5, context)
    for run in range(2):
        least = slice(None) if violation is None else violation[run] == violation[run].min()
        front = non_dominated(cost[run, least].tolist())
        assert sorted(map(tuple, cost[run, order[run, : len(front)]].tolist())) == front


@pytest.mark.parametrize("m", [2, 3])
def test_the_final_choice_has_nearly_the_best_hypervolume(m):
    cost = abs(np.random.default_rng(0).normal(size=(12, m)))
    cost = thinning.as_shares(cost / np.linalg.norm(cost, axis=1, keepdims=True))
    chosen, ends = thinning.best_subset(cost, cost, 6), set(cost.argmin(0))
    assert ends <= set(chosen)
    subsets = [each for each in itertools.combinations(range(12), 6) if ends <= set(each)]
    best = max(moocore.hypervolume(cost[list(each)], ref=1.1) for each in subsets)
    assert moocore.hypervolume(cost[chosen], ref=1.1) > 0.98 * best


def test_the_final_choice_covers_both_the_outliers_and_the_rest():
    line = np.linspace(0, 1, 101)
    outliers = [[-3, 3e6], [-2, 2e6], [-1, 1e6]]
    cost = np.concatenate([outliers, np.stack([line, 1 - line], axis=1)])
    chosen = cost[thinning.best_subset(cost, cost, 12)]
    assert chosen[:3].tolist() == outliers
    assert np.diff(chosen[3:, 0]).max() < 0.2


def test_a_choice_in_parts_keeps_no_dominated_point(monkeypatch):
    monkeypatch.setattr(thinning, "_POINTS_AT_ONCE", 20)
    rng = np.random.default_rng(0)
    first = rng.random(300)
    cost = np.stack([first, 1 - first + 0.05 * rng.random(300)], axis=1)
    chosen = thinning.best_subset(rng.random((300, 1)), cost, 10)
    assert len(chosen) == 10
    assert set(map(tuple, cost[chosen])) <= set(non_dominated(cost.tolist()))


@pytest.mark.parametrize("p_m", [0, 0.1, 1])
def test_the_mutation_clock_gives_every_gene_its_chance(p_m):
    context = rcga.Context.example([(0, 1), (2, 3), (4, 5)], runs=2000)
    points = context.low.expand(-1, 4, -1).clone()
    mutated = variation.mutate_by_the_clock(lambda x, low, high, _: high, points, p_m, 12, context)
    changed = mutated != points
    assert torch.equal(mutated, points + changed)
    assert changed.float().mean(0).numpy() == pytest.approx(np.full((4, 3), p_m), abs=0.025)
