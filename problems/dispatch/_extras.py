"""Optional dependencies, imported where they are used."""

from importlib import import_module
from types import ModuleType


def optional(module: str, extra: str, job: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{job} needs the extra '{extra}': run pip install \".[{extra}]\" in the checkout."
        ) from error
