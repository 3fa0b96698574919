"""A file from which the same call goes on where it was.

It holds a JSON header, which `header_of` describes, and for each group of runs the tensors of
loop/saved_runs.py, named "0.history", "0.best", "1.history" and so on. The tensors of
evaluation/known_points.py, which all groups share, have names that start with "known.".
"""

import os
import time
from pathlib import Path
from typing import Any, NoReturn

import torch

from torch_rcga._algorithms.interface import ENDLESS
from torch_rcga._core import archive, tables
from torch_rcga._core.checks import real_number, warn
from torch_rcga._core.floats import has_float64
from torch_rcga._core.tables import Table
from torch_rcga._engine.evaluation.known_points import KnownPoints
from torch_rcga._engine.loop.saved_runs import SavedRuns
from torch_rcga._engine.runs import migrations, takeover_plan
from torch_rcga._engine.runs.identity import differences, settings_of
from torch_rcga._engine.setup.search import Search

FORMAT_VERSION = 3
_SETTINGS_THAT_OLDER_FILES_LACK = {
    "batch_size": None,
    "pass_seed": False,
    "names": None,
    "directions": None,
}
_KNOWN_PREFIX = "known."


def header_of(search: Search, constrained: bool | None) -> dict[str, Any]:
    """Return what a checkpoint says of its search, in JSON's terms."""
    return {
        "torch_rcga_version": search.version,
        # A call must agree with these three to resume the file.
        "settings": settings_of(search),
        "problem": search.problem_name,
        "constrained": constrained,  # None until an `AskTell` has been told
        # How many generations the budget buys in a new search. A later call may not lower it.
        "generations": search.budget.last_generation,
        "remainder": search.budget.remainder,  # the evaluations that it buys after those
        # The budget that the algorithm was sized for, which a larger one does not change.
        "planned": dict(search.planned),
        # Whether the saved memory still suits the algorithm; see takeover_plan.py.
        "algorithm_version": takeover_plan.algorithm_version(search),
    }


def _joined(groups: list[Table]) -> list[Table]:
    """Join the groups that can go on together. Those with a takeover each have their own plan."""
    if any(SavedRuns.from_table(group).takeover is not None for group in groups):
        return list(filter(tables.run_count, groups))
    return tables.merged(groups)


def _without_a_half_done_generation(group: Table) -> Table:
    """Drop its costs: a `GA`'s mutations depend on the budget, so it would make other points."""
    return SavedRuns.from_table(group)._replace(stages=(), partial=None).to_table()


def _in_float32(group: Table) -> Table:
    """Round the scores that another device has kept in float64, and keep them so no longer."""
    rounded = {
        name: column.float()
        for name, column in group.items()
        if column.dtype == torch.float64 and not name.startswith("partial_")  # stays on the CPU
    }
    kept = {name: column for name, column in group.items() if "uses_float64" not in name}
    return kept | rounded


class Checkpoint:
    """The checkpoint of one search.

    Attributes:
        seconds: The time between two saves.
        header: What the file said when `open` read it; empty if there was no file.
        constrained: Whether the search has constraints; None until that is known.
        known: The points whose values are known. Whoever evaluates adds to them.
    """

    def __init__(self, path: archive.PathLike, seconds: float):
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be the path of a file, got {path!r}.")
        self.path = Path(path).absolute()
        self.seconds = real_number("checkpoint_seconds", seconds, "[0, inf]")
        self.header: dict[str, Any] = {}
        self.constrained: bool | None = None
        self.known = KnownPoints()
        self._tensors: Table = {}
        self._saved_at = time.monotonic()

    @staticmethod
    def open(path: archive.PathLike, seconds: float) -> "Checkpoint":
        """Return a checkpoint that can be written, having read its file if there is one."""
        checkpoint = Checkpoint(path, seconds)
        archive.check_writable(path)
        if checkpoint.path.exists():
            header, tensors = archive.read(checkpoint.path, "checkpoint", FORMAT_VERSION)
            checkpoint.header, checkpoint._tensors = migrations.checkpoint_header(header), tensors
            checkpoint.constrained = header.get("constrained")
            checkpoint.known = KnownPoints.from_tensors(tables.section(tensors, _KNOWN_PREFIX))
        return checkpoint

    def resume(self, search: Search) -> tuple[Search, list[Table]]:
        """Return the search and its groups of runs as they stand, or refuse another search."""
        if not self.header:
            return search, [SavedRuns.not_started(len(search.runs)).to_table()]
        self._check_settings(search)
        groups = migrations.checkpoint_groups(self.header, self._tensors, search)
        self._tensors = {}
        self._check_budget(search, groups)
        has_another_budget = search.budget.last_generation != self.header["generations"]
        if has_another_budget and search.traits.fingerprint is None:
            groups = [_without_a_half_done_generation(group) for group in groups]
        search, groups = takeover_plan.prepared(search, self.header, _joined(groups))
        self._check_populations(search, groups)
        if not has_float64(search.device):
            groups = [_in_float32(group) for group in groups]
        return search, groups

    def expect(self, constrained: bool) -> None:
        """Note whether the search has constraints, and refuse a file that says otherwise."""
        if self.constrained not in (None, constrained):
            self._refuse(f"it was made {'without' if constrained else 'with'} constraints")
        self.constrained = constrained

    @property
    def due(self) -> bool:
        return abs(time.monotonic() - self._saved_at) >= self.seconds

    def save(self, search: Search, groups: list[Table]) -> None:
        header = header_of(search, self.constrained) | {"groups": len(groups)}
        tensors = tables.prefixed(_KNOWN_PREFIX, self.known.to_tensors())
        for number, group in enumerate(groups):
            tensors |= tables.prefixed(f"{number}.", group)
        try:
            archive.write(self.path, "checkpoint", FORMAT_VERSION, header, tensors)
        except PermissionError as error:  # another program has it open, and may let go
            warn(f"The checkpoint could not be saved: {error}")
        self._saved_at = time.monotonic()

    def _check_settings(self, search: Search) -> None:
        saved = _SETTINGS_THAT_OLDER_FILES_LACK | self.header["settings"]
        found = differences(saved, settings_of(search))
        names = self.header["problem"], search.problem_name
        # A plain function has no name to go by, and may have been mended since.
        if None not in names:
            found += differences({"problem": names[0]}, {"problem": names[1]})
        if found:
            self._refuse("; ".join(found))

    def _check_budget(self, search: Search, groups: list[Table]) -> None:
        """Refuse a smaller budget than the file's."""
        needed = self.header["generations"]
        if needed >= ENDLESS:  # only the clock was to end that search
            needed = max(SavedRuns.from_table(group).generation for group in groups)
        budget = takeover_plan.budget_in_saved_sizes(search, self.header)
        allowed = budget.last_generation
        if allowed < needed:
            self._refuse(f"its budget is {needed} generations, and this call's only {allowed}")
        if allowed == needed and budget.remainder < self.header.get("remainder", 0):
            self._refuse("its max_evaluations is larger than this call's")

    def _check_populations(self, search: Search, groups: list[Table]) -> None:
        for runs in map(SavedRuns.from_table, groups):
            started = runs.best is not None
            if started and runs.population is None and not runs.finished(search.budget):
                raise ValueError(
                    f"The checkpoint {self.path} holds finished runs without their populations, so "
                    "it cannot go on. Repeat the original call, and pass its result.run_x[:, None] "
                    "as x0 to a new search."
                )

    def _refuse(self, reason: str) -> NoReturn:
        raise ValueError(
            f"The checkpoint {self.path} is from other settings: {reason}. It was left as it is; "
            "repeat the original call, or use another path."
        )
