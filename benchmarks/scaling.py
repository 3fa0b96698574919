"""How time and memory grow with the runs and the variables: python benchmarks/scaling.py [DEVICE].

The sizes take turns, round after round. Memory is the most that the search's tensors hold at once.
"""

import statistics
import sys
import time

from cases import CASES
from contenders import rcga

from torch_rcga._networks.footprint import Footprint

DEVICE = sys.argv[1] if sys.argv[1:] else "cpu"
GENERATIONS, ROUNDS = 200, 5
# Each size, and the one that is a tenth of it.
SIZES = {(50, 30): None, (500, 30): (50, 30), (50, 300): (50, 30), (50, 3000): (50, 300)}

searches = {(runs, size): rcga(CASES["sphere"](size), runs, DEVICE)[0] for runs, size in SIZES}


def megabytes(size, generations):
    with Footprint() as used:
        searches[size](generations)
    return used.peak / 1e6


times = {size: [] for size in SIZES}
for _ in range(ROUNDS):
    for size, search in searches.items():
        started = time.perf_counter()
        search(GENERATIONS)
        times[size].append((time.perf_counter() - started) * 1e3 / GENERATIONS)
ms = {size: statistics.median(each) for size, each in times.items()}
memory = {size: megabytes(size, 128) for size in SIZES}

print(f"| runs × variables | ms a generation | growth | MB | growth |\n{'| --- ' * 5}|")
for size, tenth in SIZES.items():
    cells = [
        f"{of[size]:.3g} | {f'{of[size] / of[tenth]:.1f}×' if tenth else ''}" for of in (ms, memory)
    ]
    print(f"| {size[0]} × {size[1]} | {' | '.join(cells)} |")
print(f"50 × 30 for 1,280 generations instead of 128: {megabytes((50, 30), 1280):.3g} MB")
