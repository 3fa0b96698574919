"""The "auto" for several objectives. Start at algorithm.py.

It is an evolutionary algorithm, which makes children of the best points in an archive. For some
generations in the middle it pauses, and the "auto" for one objective minimises the objectives' sum.
That search converges much faster, and often brings a point to the true front, from which the
children then spread out along it.

archive.py          The best points so far, in order of how much each adds to the front
parents.py          Which of them become parents
offspring.py        The five operators that make children
operator_choice.py  How often each of those is used
weighted_sum.py     The search on the sum. It starts from the first population, not from the archive
sizes.py            How the budget is shared out

No part depends on the objectives' units: each is divided by a scale that the run has measured.
"""
