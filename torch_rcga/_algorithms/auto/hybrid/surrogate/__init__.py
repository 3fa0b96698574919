"""A surrogate model, which guides the first generations if some named variables are discrete.

Finite differences say nothing of an option or an integer, and a population needs hundreds of
evaluations to learn them. So at first a Gaussian process picks every point, a few at a time. That
is Bayesian optimisation. The hybrid's usual searches then start from the best point that it found.
(It has nothing to do with the evolution strategy that the hybrid calls "the Gaussian".)

search.py       What it remembers, and the rounds of one guided generation
budget.py       How many evaluations it guides
outputs.py      From costs and constraints to the numbers that are modelled
model.py        The Gaussian process
acquisition.py  How a round's points are picked
"""
