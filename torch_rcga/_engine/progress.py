"""The progress bar."""

import sys
import warnings
from typing import Any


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
