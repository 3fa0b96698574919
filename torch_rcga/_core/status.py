"""Why a run ended. Saved files hold these numbers, so they never change.

If several watchers end a search at once, the highest of their numbers is reported.
"""

from enum import IntEnum


class Status(IntEnum):
    RUNNING = 0
    GENERATIONS = 1
    MAX_EVALUATIONS = 2
    TARGET = 3
    PATIENCE = 4
    MAX_SECONDS = 5
    CALLBACK = 6
    INTERRUPTED = 7
    NOT_STARTED = 8
    EXHAUSTED = 9  # every point of the space has been evaluated


NO_FINITE_COST = "no finite cost"


def label(code: int, finite: bool) -> str:
    """Return the argument or the event that ended a run, as `Result.status` gives it."""
    if code == Status.NOT_STARTED:
        return "not started"
    return Status(code).name.lower() if finite else NO_FINITE_COST
