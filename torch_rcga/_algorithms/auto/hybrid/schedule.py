"""Which searches have their turn in a generation. Each run favours those that have been succeeding.

Two searches compete for each stage:

    stage   main search      its alternative
    1       local searches   JADE
    2       Gaussian         coordinate search

They take turns in proportion to their weights, by carrying the rounding error over as in stride
scheduling (Waldspurger & Weihl, 1995), so that neither is ever starved.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid.arithmetic import cat_flags
from torch_rcga._core.context import Context
from torch_rcga._core.floats import as_float64

# The main searches' weights while nothing succeeds. Their alternatives have the rest of 1.
_LOCAL_SHARE = tuned(0.85, "bbob")
_LOCAL_SHARE_WITH_INTEGERS = tuned(0.6, "everyday")
_GAUSSIAN_SHARE = tuned(0.97, "bbob")
# Added to a search's weight when it has just succeeded, and then fading with each of its turns.
_LOCAL_BONUS = tuned(7.0, "bbob")
_GAUSSIAN_BONUS = tuned(3.0, "bbob")
_JADE_BONUS = tuned(1.2, "bbob")
_COORDINATE_BONUS = tuned(1.5, "bbob")
_BONUS_DECAY = tuned(0.9, "bbob")
# Turns that the local searches start with, as they are the quickest where they work at all, and
# turns that they lose for finding no slope.
_LOCAL_HEAD_START = tuned(6.0, "bbob")
_NO_SLOPE_PENALTY = tuned(4.0, "everyday")


class Successes(NamedTuple):
    """Whether each search did well in a generation; all are `(runs, 1)`."""

    local: Tensor
    gaussian: Tensor
    jade: Tensor
    coordinate: Tensor


class TurnSchedule(NamedTuple):
    credit: Tensor  # (runs, stage): the turns owed to the main search, which has one if this is ≥ 0
    success: Tensor  # (runs, main or alternative, stage): 1 after a success, and then fading


def begin(context: Context) -> TurnSchedule:
    success = as_float64(context.low).new_zeros(len(context.runs), 2, 2)
    credit = torch.zeros_like(success[:, 0])
    credit[:, 0].fill_(_LOCAL_HEAD_START)
    return TurnSchedule(credit, success)


def turns(schedule: TurnSchedule) -> tuple[Tensor, ...]:
    """Return whether the local searches have their turn, and the Gaussian; each `(runs, 1)`."""
    return (schedule.credit >= 0).chunk(2, dim=1)


def updated(
    schedule: TurnSchedule, successes: Successes, no_slope: Tensor, context: Context
) -> TurnSchedule:
    """Return the schedule after a generation.

    Args:
        no_slope: `(runs, 1)`, whether the local searches found none.
    """
    main_had_turn = as_float64(schedule.credit >= 0)
    had_turn = torch.stack([main_had_turn, 1 - main_had_turn], dim=1) > 0
    success = (schedule.success * _BONUS_DECAY).where(had_turn, schedule.success)
    success = torch.maximum(success, cat_flags(list(successes)).view(-1, 2, 2))

    usual_weights, bonuses = context.constant(_weights)
    main, alternative = (success * bonuses + usual_weights).unbind(1)
    credit = schedule.credit + main / (main + alternative) - main_had_turn
    credit[:, :1] -= no_slope * _NO_SLOPE_PENALTY
    return TurnSchedule(credit, success)


def _weights(context: Context) -> tuple[Tensor, Tensor]:
    """Return the usual weights and the bonuses, each `(main or alternative, stage)`."""
    local = _LOCAL_SHARE if context.integrality is None else _LOCAL_SHARE_WITH_INTEGERS
    usual = [[local, _GAUSSIAN_SHARE], [1 - local, 1 - _GAUSSIAN_SHARE]]
    bonuses = [[_LOCAL_BONUS, _GAUSSIAN_BONUS], [_JADE_BONUS, _COORDINATE_BONUS]]
    like = as_float64(context.low)
    return like.new_tensor(usual), like.new_tensor(bonuses)
