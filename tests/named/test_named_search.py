"""How the algorithms treat options, and the engine's promises with named variables."""

import numpy as np
import pytest
import torch
from scipy.stats import chisquare, mannwhitneyu
from support import ALGORITHMS, SMALL, SPACE, assert_same, batch_cost

import torch_rcga as rcga
from torch_rcga._algorithms import variation
from torch_rcga._algorithms.auto.hybrid.surrogate import budget, model
from torch_rcga._core.context import first_context
from torch_rcga._core.runs import Runs


def context_with_options(runs=1):
    """Return a context for a number in (0, 2), and a `Choice` of nine."""
    is_choice = np.array([False, True])
    return first_context(
        Runs.parse(runs),
        slice(None),
        seed=0,
        generations=10,
        bounds=np.array([[[0.0, 2], [0, 8]]]),
        integer=is_choice,
        categorical=is_choice,
        like=torch.empty(0, dtype=torch.float64),
    ).at(5)


def copies_of(*point):
    return torch.tensor(point, dtype=torch.float64).repeat(1, 900, 1)


@pytest.mark.parametrize("crossover", [rcga.ABX(), rcga.BLX(), rcga.UNDX(), rcga.SBX()], ids=repr)
def test_a_child_takes_its_option_from_a_parent_and_its_numbers_ignore_it(crossover):
    def children(first, second):
        parents = copies_of(0.5, first), copies_of(1.0, second)
        return variation.cross(crossover, *parents, context_with_options())[0]

    far, near = children(1, 7), children(3, 4)
    options, counts = far[:, 1].unique(return_counts=True)
    assert options.tolist() == [1, 7]
    assert counts[0] == counts[1]
    assert torch.equal(far[:, 0], near[:, 0])


@pytest.mark.parametrize("genes", [1, None])
@pytest.mark.parametrize("option", [0, 3, 8])
def test_a_mutation_reaches_every_other_option_alike(option, genes):
    mutation, context = rcga.WaveletMutation(), context_with_options()
    mutants = variation.mutate(mutation, copies_of(1.0, option), genes, 1.0, context)
    counts = np.bincount(mutants[0, :, 1].long(), minlength=9)
    assert chisquare(np.delete(counts, option)).pvalue > 1e-3
    assert genes == 1 or counts[option] == 0


@pytest.mark.parametrize(
    ("algorithm", "more_variables", "evaluations"),
    [(SMALL, 1, 280), (ALGORITHMS["adaptive"], 1, 220), ("auto", 1, 30), ("auto", 40, 600)],
    ids=["abx-wm", "adaptive", "auto, guided", "auto, too large for that"],
)
def test_the_order_of_the_options_does_not_matter(algorithm, more_variables, evaluations):
    """An algorithm that saw an order would find the sorted options far easier."""
    space = {f"c{i}": rcga.Choice(range(30)) for i in range(3)}
    space["idle"] = rcga.Integer(0, 1, shape=more_variables)
    runs, sorted_costs = 30, (torch.arange(30.0) - 15).abs()

    def found(costs, seed):
        return rcga.minimize(
            lambda p: sum(costs[p[f"c{i}"]] for i in range(3)),
            space,
            algorithm=algorithm,
            runs=runs,
            max_evaluations=evaluations,
            seed=seed,
        ).history.mean(1)

    shuffled_costs = sorted_costs[np.random.default_rng(0).permutation(30)]
    assert mannwhitneyu(found(sorted_costs, 0), found(shuffled_costs, 1)).pvalue > 1e-3


def test_the_gaussian_process_agrees_with_the_textbooks_formulas():
    rng, context = np.random.default_rng(0), context_with_options()
    x = np.stack([rng.uniform(0, 2, 25), rng.integers(0, 9, 25)], axis=1)
    known, new = x[:19], x[19:]
    values = np.sin(3 * known[:, 0]) + 0.05 * rng.normal(size=19)  # the option is irrelevant
    start = model.prior(context)._replace(log_noise=torch.tensor([[-5.0]], dtype=torch.float64))
    process = model.GaussianProcess(
        torch.tensor(known)[None], torch.tensor(values)[None, None], start, context
    )

    def textbook(hyperparameters):
        relevance, noise = (each[0].exp().numpy() for each in hyperparameters)

        def kernel(a, b):
            gaps = [((a[:, :1] - b[:, 0]) / 2) ** 2, a[:, 1:] != b[:, 1]]
            return 1 / (1 + relevance[0] * gaps[0] + relevance[1] * gaps[1])

        matrix, y = kernel(known, known) + noise * np.eye(19), values - values.mean()
        inverse, cross = np.linalg.inv(matrix), kernel(new, known)
        variance = y @ inverse @ y / 19
        deviation = np.sqrt(variance * (1 - np.diag(cross @ inverse @ cross.T)))
        log_likelihood = -(19 * np.log(variance) + np.linalg.slogdet(matrix)[1]) / 2
        return values.mean() + cross @ inverse @ y, deviation, log_likelihood

    mean, deviation, log_likelihood = textbook(process.hyperparameters)
    predicted = torch.cat(process.predict(torch.tensor(new)[None]))[:, 0]
    np.testing.assert_allclose(predicted, [mean, deviation], rtol=1e-5)
    assert log_likelihood > textbook(start)[2] + 1
    number, option = (process.hyperparameters.log_relevance - start.log_relevance)[0]
    assert number > 0 > option


def test_auto_finds_the_options_and_then_polishes_the_numbers():
    result = rcga.minimize(
        batch_cost, SPACE, algorithm="auto", max_evaluations=400, dtype=torch.float64, seed=0
    )
    assert result.history[0, result._history_evaluations <= 100][-1] < 1  # every option is right
    assert result.fun < 1e-6


def test_auto_learns_options_beside_many_numbers():
    space = {f"c{i}": rcga.Choice(range(6)) for i in range(8)} | {"x": rcga.Real(-1, 2, shape=1001)}

    def cost(p):
        return sum(p[f"c{i}"] != i % 6 for i in range(8)) + p["x"].square().mean(-1) / 100

    assert rcga.minimize(cost, space, algorithm="auto", max_evaluations=4000, seed=0).fun < 1


DISCRETE = {name: SPACE[name] for name in ("wall", "layers", "metal")}
KINDS = {
    "mixed": (SPACE, {}),
    "constrained": (SPACE, {"constraints": lambda p: p["offset"] - p["layers"] / 4}),
    "noisy in batches": (SPACE, {"noisy": True, "batch_size": 16}),
    "small": (DISCRETE, {}),
    "discrete": (DISCRETE | {"n": rcga.Integer(1, 999, log=True)}, {}),
}


def any_cost(p):
    return sum(values.reshape(*values.shape[:2], -1).sum(2).sin() for values in p.values())


@pytest.mark.parametrize(("space", "kind"), KINDS.values(), ids=KINDS)
def test_a_run_of_auto_is_the_same_alone_and_resumed(space, kind, tmp_path, monkeypatch, device):
    monkeypatch.setattr(budget, "_MOST_EVALUATIONS", 40)
    monkeypatch.setattr(budget, "_ROUNDS", 6)
    options = kind | {"algorithm": "auto", "max_evaluations": 160, "seed": 0, "device": device}
    together = rcga.minimize(any_cost, space, runs=3, **options)
    assert together.evaluations.tolist() == [160] * 3

    def interrupted(p):
        if next(calls) == 3:
            raise KeyboardInterrupt
        return any_cost(p)

    calls, options = iter(range(999)), options | {"runs": [2], "checkpoint": tmp_path / "c"}
    with pytest.raises(KeyboardInterrupt):
        rcga.minimize(interrupted, space, **options)
    assert_same(rcga.minimize(any_cost, space, **options), together[2])


@pytest.mark.parametrize("space", [SPACE, DISCRETE], ids=["mixed", "small"])
@pytest.mark.parametrize("algorithm", [SMALL, "auto"], ids=["abx-wm", "auto"])
def test_it_runs_on_the_meta_device(algorithm, space, monkeypatch):
    monkeypatch.setattr(budget, "_MOST_EVALUATIONS", 1)
    monkeypatch.setattr(budget, "_ROUNDS", 1)
    result = rcga.minimize(any_cost, space, algorithm=algorithm, generations=2, device="meta")
    assert result.run_x.is_meta
    assert result.history.shape == (1, 3)
