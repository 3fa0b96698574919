"""How many runs fit on a device at once."""

import math
import os

from torch_rcga._algorithms import scheme_of
from torch_rcga._core.checks import real_number
from torch_rcga._engine.devices import free_bytes
from torch_rcga._engine.task import Task

# Copies of a stage's points that live at once: the operators', the objective's own, and three
# temporaries of the objective.
_STAGE_COPIES = 6
_POPULATION_COPIES = 4
_BYTES_PER_POINT = 64  # scores, positions and random words
_BYTES_PER_MUTATED_GENE = 80


def _size(count: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= scale:
            return f"{count / scale:,.1f} {unit}"
    return f"{count / 1e3:.1f} kB"


def runs_at_once(task: Task, max_memory: float | None, may_stop_early: bool) -> int:
    """Return the largest group of runs that fits, or refuse a search that no grouping fits."""
    ga, item = task.ga, task.dtype.itemsize
    scheme = scheme_of(ga)
    stage = max(scheme.stage_sizes(ga, task.noisy))
    points = _STAGE_COPIES * stage + _POPULATION_COPIES * ga.pop_size
    each_run = (
        item * (points * task.size + scheme.working_numbers(ga, task.size))
        + _BYTES_PER_POINT * stage
        + _BYTES_PER_MUTATED_GENE * ga.pop_size * (ga._genes(task.size) or task.size)
    )
    # A search that may stop early often has a budget that it is never meant to reach.
    history = 1 if may_stop_early else task.generations + 1
    results = 2 * len(task.runs) * (item * (task.size + history) + _BYTES_PER_POINT)

    free = free_bytes(task.device)
    if task.device.type == "cpu":
        free /= int(os.environ.get("LOCAL_WORLD_SIZE", 1))  # the ranks of one host share it
    if max_memory is not None:
        free = min(free, real_number("max_memory", max_memory, "(0, inf]"))
    if results + each_run > free:
        raise MemoryError(
            f"This search needs about {_size(results + each_run)} of memory even one run at a "
            f"time ({_size(each_run)} to work in, {_size(results)} for the results), and "
            f"{_size(free)} is {'free' if max_memory is None else 'allowed'} on {task.device}. "
            "Use a smaller pop_size, or fewer variables, runs or generations."
        )
    return len(task.runs) if math.isinf(free) else int((free - results) // each_run)
