"""The trust-region search in one generation of the hybrid.

Its points stand last in each of the two stages. It proposes and learns once for each stage, and
calls that a round. With a large `batch_size` a stage is one round for the engine too.
"""

from torch import Tensor

from torch_rcga._algorithms.auto.hybrid.box import nearest_valid
from torch_rcga._algorithms.auto.hybrid.scaling import LogScaling
from torch_rcga._algorithms.auto.hybrid.starts import Start
from torch_rcga._algorithms.auto.hybrid.trust_region import search
from torch_rcga._core.context import Context


class TrustRegionRounds:
    """Call `propose` and `learn` for each round, and then `finish`."""

    def __init__(self, state: search.TrustRegion, context: Context):
        self._state, self._context = state, context

    def propose(self, n: int) -> Tensor:
        """Return the points `(runs, n, vars)` to evaluate."""
        self._points = search.propose(self._state, n, self._context)
        unscaled = LogScaling.unstacked(self._state.scaling).unscaled(self._points)
        return nearest_valid(unscaled, self._context)

    def learn(self, costs: Tensor) -> None:
        """Take the `costs` `(runs, n)` of those points."""
        self._state = search.learn(self._state, self._points, costs, self._context)

    def finish(self, starts: Start) -> search.TrustRegion:
        """Return the state for the next generation; if it has stalled, at the first of `starts`."""
        first = Start(*[part[:, :1] for part in starts])
        return search.restarted_if_stalled(self._state, first, self._context)
