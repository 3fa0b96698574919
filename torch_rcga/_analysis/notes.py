"""Reasons to doubt a result, each with its remedy, from what the search already knew."""

from collections.abc import Iterator
from typing import Generic, NamedTuple

import numpy as np

from torch_rcga._analysis.thinning import as_shares, usual_extent
from torch_rcga._core.evaluation import Array
from torch_rcga._core.floats import far_distance
from torch_rcga._core.status import Status
from torch_rcga._core.text import row_text

# docs/trust.md counts how often these thresholds give a note on BBOB.
_LAST_SHARE_OF_GENERATIONS = 0.2
_FAR_SHARE_OF_RANGE = 0.01
_ROUNDING = 1e-5  # relative to the cost; a smaller change never matters
_GAP_BEFORE_PENALTIES = 1_000  # the factor between the worst few values of a front and the next
_BELOW_THE_VIOLATION_OF_A_NAN = 1e37  # which `Score.of` sets; also in float32

TIME_LEFT = (
    "The default number of generations ended the search, not max_seconds. To use the time, pass a "
    'larger generations as well, or algorithm="auto".'
)
_FROM_AN_EARLIER_RELEASE = (
    "This search began under an earlier release, or moved to or from MPS. It went on from the best "
    'point, history, counts and population that it had saved. "auto" is not the same there, so the '
    "seed may not replay it; for a result that does, start again without the saved search."
)


class _Threshold(NamedTuple):
    """When a change of cost matters."""

    share_of_gain: float  # if it is this share of all that the run gained
    absolute: float  # or if it is this large,
    least_share_of_gain: float  # and not lost beside that gain


_STILL_GAINING = _Threshold(share_of_gain=0.01, absolute=0.3, least_share_of_gain=1e-8)
_BEHIND_THE_BEST = _Threshold(share_of_gain=0.001, absolute=0.03, least_share_of_gain=1e-9)


class Evidence(NamedTuple, Generic[Array]):
    """What a search knows beyond its result. All are `(runs,)` unless a shape is given.

    Saved results hold these under the same names. A field that older files lack has a default.

    Attributes:
        width: `(runs, vars)`, the variables' ranges; 0 where the runs cannot be compared.
        noisy: Whether the objective was.
        coarse: Whether different points had costs that the dtype could not tell apart.
        float32: Whether float64 would have told more of them apart.
        time_left: Whether the default budget ended a search that only had `max_seconds`.
        failures: How many evaluations raised an exception.
        first_error: `(runs, bytes)`, the text of the first.
        widen: `(runs, bytes)`, the argument that widens a box whose edge the run has reached.
        note: `(runs, bytes)`, the problem's own note.
        recommended_algorithm: Whether the search used the algorithm that the notes recommend.
        from_earlier_release: Whether the run began under an "auto" of another release.
        repeat_gap: By how much two costs of one point differed, although `noisy` was False.
        flat: Whether the costs were `coarse` because they were all the very same.
    """

    width: Array
    noisy: Array
    coarse: Array
    float32: Array
    time_left: Array
    failures: Array
    first_error: Array
    widen: Array | None = None
    note: Array | None = None
    recommended_algorithm: Array | None = None
    from_earlier_release: Array | None = None
    repeat_gap: Array | None = None
    flat: Array | None = None


class GeneralEvidence(NamedTuple, Generic[Array]):
    """The fields of `Evidence` that a `Front` has too. Saved fronts hold them under these names."""

    time_left: Array
    failures: Array
    first_error: Array
    from_earlier_release: Array


class FrontResults(NamedTuple):
    """The parts of a `Front` that the notes judge. All are `(runs,)` unless a shape is given."""

    evaluations: np.ndarray
    violation: np.ndarray
    status: np.ndarray
    costs: np.ndarray  # (k, m), of the front of all runs together
    names: tuple[str, ...]  # of the objectives
    size: int  # the most points that it may have


class RunResults(NamedTuple):
    """The parts of a `Result` that the notes judge. All are `(runs,)` unless a shape is given."""

    x: np.ndarray  # (runs, vars)
    costs: np.ndarray  # (runs, generations + 1), the history as costs to be minimised
    generations: np.ndarray  # how many each run made
    evaluations: np.ndarray
    violation: np.ndarray
    status: np.ndarray
    best_row: int


def all_notes(evidence: Evidence[np.ndarray], results: RunResults) -> Iterator[str]:
    yield from _on_failures(evidence.failures, evidence.first_error, results.evaluations)
    if evidence.note is not None:
        yield row_text(evidence.note[0])
    if evidence.repeat_gap is not None and evidence.repeat_gap.any():
        yield (
            f"The objective is noisy: one point had two costs that differ by "
            f"{evidence.repeat_gap.max():.2g}. So fun is the luckiest value, and x may be far from "
            "the best point. Pass noisy=True."
        )
    yield from likely_mistakes(evidence)
    if (flat := _flat(evidence) & ~evidence.float32).any():
        yield f"{_flat_note(flat)} Otherwise remove the cost's offset, or check that x matters."
    if (coarse := evidence.coarse & ~_flat(evidence) & ~evidence.float32).any():
        yield (
            f"In {_some_runs(coarse)}, different points had the same cost to the last digits of "
            "float64, so x may be far off. Remove the cost's offset, or check that x matters."
        )

    used_auto = _any(evidence.recommended_algorithm)
    if evidence.widen is not None and (argument := row_text(evidence.widen[results.best_row])):
        alternative = "" if used_auto else ', or use algorithm="auto"'
        yield (
            "The best point lies at the edge of a box that the library chose, so better ones may "
            f"lie beyond it. Pass a larger {argument}{alternative}."
        )
    alternative = "" if used_auto else ', or use algorithm="auto" if you have not'
    yield from _on_convergence(evidence, results, remedy=f"Raise the budget{alternative}.")
    if _any(evidence.from_earlier_release):
        yield _FROM_AN_EARLIER_RELEASE


def front_notes(evidence: GeneralEvidence[np.ndarray], results: FrontResults) -> Iterator[str]:
    yield from _on_failures(evidence.failures, evidence.first_error, results.evaluations)
    if evidence.time_left.any():
        yield TIME_LEFT
    if not results.evaluations.any():
        yield "No evaluation had finished when the search was ended."
    elif not len(results.costs):
        yield (
            "No point had finite values in all objectives, so the front is empty. Find why the "
            "objective gives NaN or inf, or narrow the bounds."
        )
    elif results.violation.min() > _BELOW_THE_VIOLATION_OF_A_NAN:
        yield (
            "The constraints gave NaN or inf wherever the objectives were finite. Find why, or "
            "narrow the bounds."
        )
    elif results.violation.min() > 0:
        has_had_all_points = (results.status == Status.EXHAUSTED).any()
        remedy = (
            "Loosen them" if has_had_all_points else "Raise the budget, pass x0, or loosen them"
        )
        yield (
            "No point met the constraints. The front holds those that break them least, by "
            f"{results.violation.min():.3g}. {remedy}."
        )
    elif len(results.costs) == 1 and results.size > 1:
        yield (
            "The front is one point: it is the best found in every objective. If you expected a "
            "trade-off, check the directions and that no objective is constant, or "
            "raise the budget."
        )
    else:
        yield from _on_outliers(results)
    if evidence.from_earlier_release.any():
        yield _FROM_AN_EARLIER_RELEASE


def _on_outliers(results: FrontResults) -> Iterator[str]:
    extents = usual_extent(as_shares(results.costs), _GAP_BEFORE_PENALTIES)
    if names := [name for name, extent in zip(results.names, extents, strict=True) if extent < 1]:
        yield (
            f"A few points are far worse than all others in {', '.join(map(repr, names))}, which "
            "distorts pick(), the plot and the default reference. If they have a penalty, return "
            "NaN in its place; otherwise rule them out with a constraint."
        )


def _on_failures(
    counts: np.ndarray, first_errors: np.ndarray, evaluations: np.ndarray
) -> Iterator[str]:
    if count := counts.sum():
        first_error = row_text(first_errors[counts.nonzero()[0][0]])
        yield (
            f"{count} of {evaluations.sum()} evaluations failed and ranked worst. Mend the "
            f"objective, or narrow the bounds. The first error: {first_error}"
        )


def likely_mistakes(evidence: Evidence[np.ndarray]) -> Iterator[str]:
    """Yield the notes that point to a mistake in the arguments. A search also warns of these."""
    if evidence.time_left.any():
        yield TIME_LEFT
    if (flat := _flat(evidence) & evidence.float32).any():
        yield f"{_flat_note(flat)} If tiny costs are rounded to 0, pass dtype=torch.float64."
    if (coarse := evidence.coarse & ~_flat(evidence) & evidence.float32).any():
        yield (
            f"In {_some_runs(coarse)}, float32 could not tell the costs of different points apart, "
            "so x may be far off. Pass dtype=torch.float64, or rescale the cost and remove its "
            "offset."
        )


def _flat(evidence: Evidence[np.ndarray]) -> np.ndarray:
    return evidence.coarse & (False if evidence.flat is None else evidence.flat)


def _flat_note(runs: np.ndarray) -> str:
    return (
        f"In {_some_runs(runs)}, the first points all had the same value, and the search found no "
        "better one, so x is arbitrary. If the objective is flat, as a sparse reward is, make it "
        "reward progress too, or raise the budget."
    )


def _on_convergence(
    evidence: Evidence[np.ndarray], results: RunResults, remedy: str
) -> Iterator[str]:
    """Yield a note if half of the runs were still gaining, or else if half ended far behind."""
    # A run that reached its target, or has had every point, has done what was asked.
    judged = (results.violation == 0) & ~np.isin(results.status, [Status.TARGET, Status.EXHAUSTED])
    judged &= ~evidence.noisy & (results.generations > 0)
    if not judged.any():
        return
    costs, generations, x = results.costs[judged], results.generations[judged], results.x[judged]
    final = costs[:, -1]
    costs = np.where(np.isfinite(costs), costs, final[:, None])
    gain = costs.max(1) - final

    earlier = (generations - np.ceil(_LAST_SHARE_OF_GENERATIONS * generations)).astype(int)
    late_gain = costs[np.arange(len(final)), earlier] - final
    gaining = _matters(late_gain, gain, final, _STILL_GAINING)
    if 2 * gaining.sum() >= len(gaining):
        among_all_runs = np.zeros_like(judged)
        among_all_runs[judged] = gaining
        yield f"At the end, {_some_runs(among_all_runs)} still gained quickly. {remedy}"
        return

    best, width = final.argmin(), evidence.width[0]
    far = abs(x - x[best]) > far_distance(x[best], width, _FAR_SHARE_OF_RANGE)
    elsewhere = (far & (width > 0)).any(1)
    worse = _matters(final - final[best], np.median(gain), final[best], _BEHIND_THE_BEST)
    behind = elsewhere & worse
    if 2 * behind.sum() >= len(behind):
        yield (
            f"The runs end far apart: {behind.sum()} of {len(behind)} at other points and worse "
            f"values than the best, which may not be the optimum either. {remedy}"
        )


def _matters(
    change: np.ndarray, gain: np.ndarray, cost: np.ndarray, threshold: _Threshold
) -> np.ndarray:
    large_beside_gain = change > threshold.share_of_gain * gain
    large_in_itself = (change > threshold.absolute) & (
        change > threshold.least_share_of_gain * gain
    )
    return (large_beside_gain | large_in_itself) & (change > _ROUNDING * abs(cost))


def _any(flags: np.ndarray | None) -> bool:
    return flags is not None and bool(flags.any())


def _some_runs(mask: np.ndarray) -> str:
    return "the run" if len(mask) == 1 else f"{mask.sum()} of {len(mask)} runs"
