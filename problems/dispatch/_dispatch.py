"""A user's own generators as a problem."""

from problems._problem import Problem


class Dispatch(Problem):
    """Economic dispatch of a fleet of generators."""
