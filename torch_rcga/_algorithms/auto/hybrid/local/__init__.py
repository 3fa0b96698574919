"""The hybrid's local searches: quasi-Newton steps on finite differences.

An iteration takes the two stages of a generation. The first evaluates a candidate and a point
beside it in each direction, which gives the gradient there. The second evaluates a few steps of
different lengths, and the next candidate is interpolated from those.

searches.py             Several searches in each run, and when each restarts
state.py                What a search remembers
quasi_newton.py         One iteration
finite_differences.py   The points for the gradient, and how their step is chosen
bfgs.py                 The update of the inverse Hessian
line_search.py          The trials' lengths, and the interpolation
sqp.py                  What is different under constraints
quadratic_programme.py  The subproblem of SQP

The files after the first see all searches of all runs as the rows of one batch, so their shapes
start with `rows`, which is runs × searches. A vector is in one of three coordinate systems:

unscaled              The user's variables. Only the points that are evaluated are in these.
scaled units          See ../scaling.py. The iterate, the gradient and the step are in these.
along the directions  Multiples of the directions of bfgs.py, in which the Hessian is the identity.

"Nocedal & Wright" is their Numerical Optimization, second edition (2006).
"""
