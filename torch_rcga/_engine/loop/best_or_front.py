"""Which kind of best so far a search has. The shape of its costs tells."""

from typing import TypeAlias

from torch import Tensor

from torch_rcga._core import tables
from torch_rcga._core.context import Context
from torch_rcga._core.score import Score, Scored
from torch_rcga._core.tables import Table
from torch_rcga._engine.loop.best import BestSoFar
from torch_rcga._engine.loop.front import FrontSoFar

Best: TypeAlias = BestSoFar | FrontSoFar


def first_best(points: Tensor, score: Score, context: Context) -> Best:
    """Return the best so far after the very first `points` `(runs, n, vars)`."""
    if score.has_several_objectives:
        return FrontSoFar(Scored(points, score))
    return BestSoFar.among(points, score, context)


def best_in(table: Table, name: str) -> Best | None:
    """Return the best so far whose `elite` is in the table under that name, if it is."""
    elite = tables.points_in(table, name)
    if elite is None:
        return None
    return FrontSoFar(elite) if elite.score.has_several_objectives else BestSoFar(elite)
