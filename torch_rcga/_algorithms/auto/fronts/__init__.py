""" "auto" for several objectives. Start at algorithm.py.

A run has two parts. First the "auto" for one objective minimises the objectives' sum, which brings
one point close to the front. Then an evolutionary algorithm spreads out along the front from there.

archive.py          The best points so far, in order of how much each adds to the front
weighted_sum.py     The first part
offspring.py        The second part: its parents, and its five operators
operator_choice.py  How often each of those is used
sizes.py            How the budget is shared out

No part depends on the objectives' units: each is divided by a scale that the run has measured.
"""
