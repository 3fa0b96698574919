"""Choosing first points with a surrogate model, for named variables of which some are discrete.

Finite differences say nothing of an option or an integer, and a population needs hundreds of
evaluations to learn them. So after a few random points, a Gaussian process picks the rest of the
first population, a few points at a time. The other searches then start from the best of them.

rounds.py  The rounds, and how each one's points are picked
model.py   The Gaussian process
"""
