"""A trust-region search on a quadratic model, for the places that `batch_size` leaves over.

BFGS needs two rounds for an iteration, and more points do not make it faster. This search moves in
every round, and learns from all its points, however many there are. It samples an ellipsoid, fits a
quadratic to the nearest points that it knows, and moves to that quadratic's minimum. The ellipsoid
shrinks and grows as a trust region does, and turns to follow the quadratic's contours.

rounds.py  Its part in a generation of the hybrid
search.py  The ellipsoid: its samples, its updates and its restarts
model.py   The quadratic, and its minimum within a radius

The model is a regression over a whole region, so rounding and small ripples hardly disturb it. See
Conn, Scheinberg & Vicente, "Introduction to Derivative-Free Optimization" (2009), for such models,
and Hansen, "A global surrogate assisted CMA-ES" (2019), for their use beside a Gaussian.
"""
