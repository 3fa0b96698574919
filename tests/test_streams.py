import numpy as np
import pytest
import torch
from scipy import stats
from support import BOX, sphere

import torch_rcga as rcga
from torch_rcga._core import streams


def test_splitmix64_gives_the_published_outputs():
    words = streams.splitmix64(torch.arange(1, 4)).numpy().view(np.uint64).tolist()
    assert words == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]


def draws(seed=0, runs=(0,), progress=0.0, count=20_000):
    return rcga.Context.example(BOX, runs=list(runs), seed=seed, progress=progress).uniform(count)


def test_draws_have_their_distributions(dtype):
    torch.set_default_dtype(dtype)
    try:
        context = rcga.Context.example(BOX)
    finally:
        torch.set_default_dtype(torch.float32)
    assert stats.kstest(context.uniform(50_000)[0], "uniform").pvalue > 1e-3
    assert stats.kstest(context.normal(50_000)[0], "norm").pvalue > 1e-3
    assert stats.chisquare(context.integers(7, 50_000)[0].bincount(minlength=7)).pvalue > 1e-3


def test_the_extreme_words_stay_inside_their_ranges(dtype):
    ends = torch.tensor([-(2**31), 2**31 - 1], dtype=torch.int32)
    low, high = streams.to_uniform(ends, dtype).tolist()
    assert 0 < low == 1 - high < 1e-7
    assert streams.to_integers(ends, 100).tolist() == [0, 99]


@pytest.mark.parametrize(
    "family",
    [
        lambda: draws(runs=range(30)),
        lambda: torch.cat([draws(seed=seed) for seed in range(30)]),
        lambda: torch.cat([draws(progress=generation / 10**6) for generation in range(30)]),
        lambda: torch.cat([draws(seed=s, runs=[29 - s]) for s in range(30)]),
        lambda: draws(count=600_000).view(-1, 30).T,
        lambda: torch.cat(list(map(rcga.Context.example(BOX).uniform, [20_000] * 30))),
    ],
    ids=["runs", "seeds", "generations", "seed against run", "positions", "purposes"],
)
def test_streams_are_uncorrelated(family):
    correlations = np.corrcoef(family())[np.triu_indices(30, 1)]
    assert stats.kstest(correlations * 20_000**0.5, "norm").pvalue > 1e-3
    assert abs(correlations).max() < 5 / 20_000**0.5


def test_the_global_generator_is_left_alone():
    before = torch.get_rng_state()
    result = rcga.minimize(sphere, BOX, generations=3)
    assert torch.equal(before, torch.get_rng_state())
    assert result.seed != rcga.minimize(sphere, BOX, generations=0).seed
    assert result.fun == rcga.minimize(sphere, BOX, generations=3, seed=result.seed).fun


def test_few_words_and_many_are_mixed_alike():
    counters = torch.arange(-20_000, 20_000) * 2**47
    by_numpy = torch.cat([streams.splitmix64(part) for part in counters.chunk(4)])
    assert torch.equal(by_numpy, streams.splitmix64(counters))
