"""Writing a long array on one line. Worker processes load this file, so it imports no torch."""

from collections.abc import Callable

import numpy as np


def abbreviated(numbers: np.ndarray, most: int, number_text: Callable[[float], str]) -> str:
    """Return `numbers` `(n,)` as a list, which after the first `most` gives only their count."""
    shown = ", ".join(map(number_text, numbers[:most].tolist()))
    more = f", ... {len(numbers)} in all" if len(numbers) > most else ""
    return f"[{shown}{more}]"
