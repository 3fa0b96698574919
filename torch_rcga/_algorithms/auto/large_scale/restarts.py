"""Without noise: going back to an x0 that nothing has beaten, and restarting a stalled run."""

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import untuned
from torch_rcga._algorithms.auto.large_scale.directions import first_factor
from torch_rcga._algorithms.auto.large_scale.scales import Scales, middle_of_the_box
from torch_rcga._algorithms.auto.large_scale.state import Strategy
from torch_rcga._algorithms.auto.large_scale.step_size import MEAN
from torch_rcga._core.context import Context
from torch_rcga._core.primitives import may_be_any
from torch_rcga._core.score import Score, Scored

_RETREAT = untuned(0.5, "networks")  # the fall of the log step size, on going back
# A run that last improved at the age a is stalled at the age factor × a + patience × lag, where the
# lag is that of its moving average.
_PATIENCE = untuned(30, "large")
_DEADLINE_FACTOR = untuned(1.5, "large")


def after_generation(
    state: Strategy, score: Score, elite: Scored, lag: Tensor, scales: Scales, context: Context
) -> Strategy:
    """Return the state with the runs that need it sent back, or restarted mid-box.

    Args:
        score: Of the reference points and the samples.
        elite: The best point before them.
    """
    has_moved = state.age > 1  # before that, the mean differs from the start by rounding alone
    improved = score.best()[0].beats(elite.score)[..., None] & has_moved
    x0_unbeaten = state.x0_unbeaten & ~improved
    goes_back = x0_unbeaten & has_moved & elite.score.beats(score.part(MEAN))[..., None]

    deadline = torch.where(improved, _DEADLINE_FACTOR * state.age, state.deadline)
    stalled = state.age > deadline + _PATIENCE * lag

    jumps = goes_back | stalled
    if not may_be_any(jumps):
        return state._replace(x0_unbeaten=x0_unbeaten, deadline=deadline)
    place = torch.where(stalled, context.constant(middle_of_the_box), scales.position(elite.x))
    return state._replace(
        mean=torch.where(jumps, place, state.mean),
        average=torch.where(jumps, place, state.average),
        age=state.age * ~jumps,
        log_step_size=(state.log_step_size - _RETREAT * goes_back) * ~stalled,
        factor=torch.where(stalled, first_factor(place), state.factor),
        x0_unbeaten=x0_unbeaten & ~stalled,
        # A restart may take as long as the last search did, to do better.
        deadline=torch.where(stalled, state.age, deadline),
    )
