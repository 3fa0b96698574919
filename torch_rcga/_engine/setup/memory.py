"""How many runs fit on a device at once."""

import math
import os
import re

import torch

from torch_rcga._engine.setup.devices import free_bytes
from torch_rcga._engine.setup.search import Search

# Copies of a stage's points that live at once: the operators', and the one that the objective gets.
_STAGE_COPIES = 3
_OBJECTIVE_COPIES = 3  # unless the problem's hints say otherwise
_POPULATION_COPIES = 4
_RESULT_COPIES = 2  # the groups' results, and the joined one
_CHECKPOINT_COPIES = 4  # on the way from the device to the file
_BYTES_PER_POINT = 64  # scores, positions and random words
_BYTES_PER_DRAW = 80
_RESERVE = 0.2  # for numbers drawn ahead, fragments, and whatever else grows meanwhile
# Drawing ahead spreads each operation's fixed cost, as long as the numbers stay in a CPU's cache.
# The size was chosen on the sphere, with 4 to 200 runs of 10 to 1,210 variables.
_NUMBERS_AHEAD_ON_A_CPU = 640_000
_NUMBERS_AHEAD_ELSEWHERE = 1 << 21
_MOST_GENERATIONS_AHEAD = 128
# Only CUDA has an exception of its own. This is what torch says on MPS, on Linux and macOS, and on
# Windows; and what C++ says there.
_OUT_OF_MEMORY = re.compile(
    "out of memory|allocate memory|not enough memory|std::bad_alloc|bad allocation"
)


def working_bytes(search: Search) -> int:
    """Return about how much memory each run needs to work in."""
    needs, largest_stage = search.needs, max(search.needs.stages)
    copies = _STAGE_COPIES + search.hints.get("copies", _OBJECTIVE_COPIES)
    points = copies * largest_stage + _POPULATION_COPIES * needs.first
    return int(
        search.dtype.itemsize * (points * search.size + needs.numbers)
        + _BYTES_PER_POINT * largest_stage
        + _BYTES_PER_DRAW * needs.draws
    )


def lookahead(search: Search, runs: int) -> int:
    """Return for how many generations so many runs draw their random numbers at once."""
    numbers = _NUMBERS_AHEAD_ON_A_CPU if search.device.type == "cpu" else _NUMBERS_AHEAD_ELSEWHERE
    numbers = int(min(numbers, _RESERVE * search.max_memory / _BYTES_PER_DRAW))
    fitting = numbers // max(runs * search.needs.draws, 1)
    most = max(1, min(fitting, _MOST_GENERATIONS_AHEAD))
    # In equal blocks, so that the last one draws little for generations beyond the end.
    generations = max(search.budget.last_generation, 1)
    return math.ceil(generations / math.ceil(generations / most))


def heap_bytes(search: Search, runs: int) -> int:
    """Return how much room on the C heap so many runs should keep to reuse."""
    if search.device.type != "cpu":
        return 0
    return min(runs, len(search.runs)) * working_bytes(search)


def populations_fit(search: Search) -> bool:
    """Whether the host can hold the state of all runs at once, and write it to a file."""
    numbers = len(search.runs) * (search.needs.first * search.size + search.needs.numbers)
    return _CHECKPOINT_COPIES * search.dtype.itemsize * numbers < free_bytes(torch.device("cpu"))


def is_out_of_memory(error: BaseException) -> bool:
    if isinstance(error, torch.OutOfMemoryError | MemoryError):
        return True
    return isinstance(error, RuntimeError) and bool(_OUT_OF_MEMORY.search(str(error)))


def runs_at_once(search: Search, may_stop_early: bool) -> int:
    """Return the largest group of runs that fits, or refuse a search that no grouping fits."""
    each_run = working_bytes(search)
    # A search that may stop early often has a budget that it is never meant to reach.
    history = 1 if may_stop_early else search.budget.last_generation + 1
    one_result = (
        search.dtype.itemsize * (search.front_size * search.size + history) + _BYTES_PER_POINT
    )
    results = _RESULT_COPIES * len(search.runs) * one_result

    free = free_bytes(search.device)
    if search.device.type == "cpu":
        free /= int(os.environ.get("LOCAL_WORLD_SIZE", 1))  # the ranks of one host share it
    available = min(free, search.max_memory)
    if results + each_run > available:
        remedy = "a smaller pop_size, or fewer" if search.traits.has_pop_size else "fewer"
        raise MemoryError(
            f"This search needs about {_size(results + each_run)} of memory even one run at a "
            f"time ({_size(each_run)} to work in, {_size(results)} for the results), and "
            f"{_size(available)} is {'allowed' if available < free else 'free'} on "
            f"{search.device}. Use {remedy} variables, runs or generations."
        )
    if math.isinf(available):
        return len(search.runs)
    usable = available * (1 - _RESERVE) - results
    return max(1, int(usable // each_run))


def _size(count: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= scale:
            return f"{count / scale:,.1f} {unit}"
    return f"{count / 1e3:.1f} kB"
