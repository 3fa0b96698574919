"""Test functions and applications. A problem is any callable with `bounds`."""

from problems._associative_memory import AssociativeMemory
from problems._catalogue import get, names
from problems.dispatch import Dispatch

__all__ = ["AssociativeMemory", "Dispatch", "get", "names"]
