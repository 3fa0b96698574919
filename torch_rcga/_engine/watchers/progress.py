"""The watcher that shows a progress bar."""

import math
import sys
import warnings
from typing import Any

from torch_rcga._algorithms.interface import ENDLESS
from torch_rcga._engine.runs.ranks import Ranks
from torch_rcga._engine.setup.search import Search
from torch_rcga._engine.watchers.interface import Decision, View

_NOTHING_YET = (math.inf, math.inf)  # a violation and a cost


def _watched() -> bool:
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def progress_bar(progress: bool | None, **options: Any) -> Any:
    """Return a tqdm bar, or None if it is not wanted; None wants one where a person is watching."""
    if not (_watched() if progress is None else progress):
        return None
    with warnings.catch_warnings():
        # Without ipywidgets tqdm falls back to text, which needs no warning.
        warnings.filterwarnings("ignore", message="IProgress not found")
        from tqdm.auto import tqdm
    return tqdm(**options)


class Progress:
    """Counts the generations of the average run, and shows the best value of all ranks."""

    def __init__(self, progress: bool | None, search: Search, ranks: Ranks):
        generations = search.budget.last_generation
        total = None if generations >= ENDLESS else generations
        self._bar = progress_bar(progress if ranks.rank == 0 else False, total=total, unit="gen")
        self._search, self._ranks = search, ranks
        self._best = _NOTHING_YET  # of all groups so far

    def __call__(self, view: View) -> Decision:
        has_all_runs = self._ranks.count == 1 or self._ranks.share_points
        if self._bar is None and has_all_runs:
            return Decision()
        own = self._best_with(view), len(view.rows)
        reports = [own] if has_all_runs else self._ranks.gather(own)
        self._best = min(best for best, _ in reports)
        if self._bar is not None:
            self._show(view, runs_in_group=sum(count for _, count in reports))
        return Decision()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _best_with(self, view: View) -> tuple[float, float]:
        best = _NOTHING_YET if self._search.noisy else self._best
        if view.state is None or view.run_numbers.is_meta:
            return best
        cost, violation = view.state.best.score
        violations = [0.0] * len(cost) if violation is None else violation[:, 0].tolist()
        return min([best, *zip(violations, cost[:, 0].tolist(), strict=True)])

    def _show(self, view: View, runs_in_group: int) -> None:
        violation, cost = self._best
        best = f"best={self._search.sign * cost:.8g}"
        if (objectives := self._search.objectives) is not None:  # the score is of the first
            best = f"best {objectives.names[0]}={-cost if objectives.maximized[0] else cost:.8g}"
        self._bar.set_postfix_str(best + " (infeasible)" * (violation > 0), refresh=False)
        in_earlier_groups = view.rows.start * (self._bar.total or 0)
        in_this_group = runs_in_group * max(view.generation, 0)
        average = (in_earlier_groups + in_this_group) // len(self._search.runs)
        self._bar.update(average - self._bar.n)
