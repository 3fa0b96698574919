"""The hybrid: four searches that take turns at improving one best point.

Start at generation.py, which shows how they are interleaved.

local/                     BFGS on finite differences; SQP under constraints
gaussian.py                An evolution strategy that learns a covariance, as CMA-ES does
differential_evolution.py  JADE
coordinate_search.py       Changes one variable of the best point at a time
trust_region/              A fifth, on a quadratic model, which runs only under a `batch_size`
surrogate/                 A Gaussian process, which makes the first generations alone if there are
                           discrete named variables

schedule.py shares out the evaluations among them, sizes.py and batch_sizes.py say how many there
are, and starts.py says where a search starts again. Every search is computed for every run, so
that shapes stay fixed, and a mask says in which runs it has its turn. A CPU skips a search, or a
restart, that no run needs.

The Gaussian's samples draw the options of a `Choice` from option_chances.py. The other searches
copy or redraw them, with the helpers in _algorithms/variation.py.

Before they begin, resolution.py measures for the local searches how coarsely the costs are rounded.

Words used throughout:

elite        The point with the best score so far. Under noise that score may be luck, and the point
             that is reported, the "answer", is another; see reevaluation.py.
scaled unit  The unit of length of the local searches and the Gaussian: a fifth of a variable's
             range, or in a logarithmic scaling at most a factor of e; see scaling.py.
Gaussian     The evolution strategy, MA-ES, after the distribution that it samples.
"""
