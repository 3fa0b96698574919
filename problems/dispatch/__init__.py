"""Economic dispatch: share a demand among generators at the least fuel cost."""

from problems.dispatch._dispatch import Dispatch
from problems.dispatch._paper import PaperDispatch

__all__ = ["Dispatch", "PaperDispatch"]
