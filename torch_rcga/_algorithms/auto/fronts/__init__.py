"""The "auto" for several objectives. Start at algorithm.py.

A run has two parts. First the "auto" for one objective minimises the objectives' sum, which brings
one point close to the front. Then an evolutionary algorithm spreads out along the front from there.

archive.py          The best points so far, in order of how much each adds to the front
weighted_sum.py     The first part
parents.py          The second part: how it chooses parents,
offspring.py        its five operators,
operator_choice.py  and how often each of those is used
sizes.py            How the budget is shared out

No part depends on the objectives' units: each is divided by a scale that the run has measured.
"""
