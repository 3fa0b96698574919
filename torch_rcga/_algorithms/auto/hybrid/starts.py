"""Where the search begins, and where the Gaussian and the local searches begin again.

The local searches mix random restarts with basin hopping (Wales & Doye, 1997). The Gaussian starts
in turns near the elite and anywhere, much as in BIPOP-CMA-ES (Hansen, 2009).
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms import variation
from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid import scaling
from torch_rcga._algorithms.auto.hybrid.arithmetic import cat_flags, interpolate
from torch_rcga._algorithms.auto.hybrid.box import box_of, nearest_valid
from torch_rcga._algorithms.auto.hybrid.sizes import Sizes
from torch_rcga._core.context import Context
from torch_rcga._core.floats import as_float64

_LOG_UNIFORM_EVERY = tuned(3, "nist")  # first points
# With a budget for only one local search, most first points lie in this middle share of each range.
# That is a prior: from there, the way to an optimum anywhere is shortest on average. Every few
# still lie anywhere, as the objective may fail all over the middle.
_MIDDLE_IF_LEAN = tuned(0.4, "simulator")

# A Gaussian that restarts anywhere keeps this share of each range from either bound. That is a
# prior: it favours optima in the middle 80% of the box, which is where BBOB puts them.
_RESTART_MARGIN = tuned(0.1, "bbob")
# One that restarts at the elite is e^−(this · u²) scaled units wide, for a uniform u.
_NARROWEST_RESTART = tuned(12.0, "bbob")

# The chances of a local restart. The first search starts at the elite itself, more likely if no
# local search has been there. Otherwise a search starts anywhere, at a member of the population,
# or else a hop away from the elite.
_AT_A_NEW_ELITE = tuned(0.7, "bbob")
_AT_AN_OLD_ELITE = tuned(0.1, "bbob")
_ANYWHERE = tuned(0.65, "bbob")
_AT_A_MEMBER = tuned(0.1, "bbob")
# The chance that its scaling is logarithmic.
_LOGARITHMIC_IF_BOX_TOO_WIDE = tuned(0.8, "nist")
_LOGARITHMIC_IF_ONE_SIGNED = tuned(0.5, "nist")
_LOGARITHMIC_OTHERWISE = tuned(0.1, "nist")

_LONGEST_HOP = tuned(2.0, "bbob")  # in scaled units
_HOP_LOG_RANGE = tuned(3.0, "bbob")  # a hop is that times e^−u, for u uniform from 0 to this
_SPARSE_HOP_SHARE = tuned(0.5, "bbob")  # of the hops move only a variable or two
_NEIGHBOUR_SHARE = tuned(0.6, "everyday")  # of the restarts move only an integer or two, by 1


class Start(NamedTuple):
    """Where n searches of each run start."""

    x: Tensor  # (runs, n, vars)
    scaling: Tensor  # (runs, n, 4, vars), each a stacked `LogScaling`
    position: Tensor  # (runs, n, vars): x in scaled units


class Restarts(NamedTuple):
    gaussian: Start
    gaussian_width: Tensor  # (runs, 1), in scaled units
    local: Start
    first_local_at_elite: Tensor  # (runs, 1)


class Draws(NamedTuple):
    """All that can be drawn ahead for the restarts of a generation, with n local searches."""

    gaussian_x: Tensor  # (runs, 1, vars), for a restart anywhere
    gaussian_width: Tensor  # (runs, 1), for a restart at the elite
    uniform_x: Tensor  # (runs, n, vars), as are the next three
    log_uniform_x: Tensor
    linear_hop: Tensor  # to be added to the elite
    logarithmic_hop: Tensor  # to multiply it
    anywhere: Tensor  # (runs, n, 1), as are the rest
    at_a_member: Tensor
    elite_draw: Tensor  # starts at the elite if below that chance; 1 but for the first search
    logarithmic_if_box_too_wide: Tensor
    logarithmic: Tensor


def first_points(
    n: int, x0: Tensor | None, spread: float | None, lean: bool, context: Context
) -> Tensor:
    """Return `x0`, then uniform points, some of them log-uniform in the one-signed variables."""
    if x0 is not None and spread is not None:
        return variation.first_points(context, n, x0, spread)
    numbers = torch.arange(n, device=context.low.device)[:, None]
    every_few = numbers % _LOG_UNIFORM_EVERY == _LOG_UNIFORM_EVERY - 1
    log_uniform, uniform = scaling.log_uniform(n, context), variation.anywhere(context, n)
    if lean:
        middle = interpolate((context.low + context.high) / 2, uniform, _MIDDLE_IF_LEAN)
        uniform = torch.where(every_few, uniform, middle)
    x = torch.where(every_few & box_of(context).one_signed, log_uniform, uniform)
    x = variation.with_options_of(uniform, nearest_valid(x, context), context)
    return x if x0 is None else torch.cat([x0, x[:, x0.shape[1] :]], dim=1)


def first_starts(
    ranked: Tensor, local_searches: int, trusts_the_best: bool, context: Context
) -> tuple[Start, Start]:
    """Return the starts of the Gaussian and of the local searches.

    Args:
        ranked: The first population `(runs, pop, vars)`, best first.
        trusts_the_best: Whether that may be better than chance: from `x0` or the surrogate model.
    """
    ranked = as_float64(ranked)
    best, better_half = ranked[:, :1], ranked[:, : (ranked.shape[1] + 1) // 2]
    too_wide = scaling.box_is_too_wide(best, box_of(context))
    mean = better_half.mT.contiguous().mean(2)[:, None]
    gaussian_x = torch.where(too_wide | trusts_the_best, best, mean)

    # The local searches take the best points in pairs, one in each kind of scaling.
    numbers = torch.arange(local_searches, device=ranked.device)
    first_is_logarithmic, is_second = too_wide & trusts_the_best, numbers[:, None] % 2 == 1
    logarithmic = torch.where(is_second, ~first_is_logarithmic, first_is_logarithmic)
    return _starts(gaussian_x, too_wide, ranked[:, numbers // 2], logarithmic, context)


def draw_restarts(local_searches: int, context: Context) -> Draws:
    return Draws(*context.ahead(_draw, local_searches))


def restarts(
    draws: Draws,
    elite: Tensor,
    members: Tensor,
    *,
    gaussian_at_elite: Tensor,
    elite_is_new: Tensor,
    has_x0: bool,
    sizes: Sizes,
    context: Context,
) -> Restarts:
    """Return the next start of every search, for the runs in which one turns out to need it.

    Args:
        elite: `(runs, 1, vars)`.
        members: Of the population, `(runs, local searches, vars)`.
        gaussian_at_elite: `(runs, 1)`.
        elite_is_new: `(runs, 1)`, whether no local search has started at the elite.
    """
    elite = as_float64(elite)
    too_wide = scaling.box_is_too_wide(elite, box_of(context))
    logarithmic = (too_wide & draws.logarithmic_if_box_too_wide) | draws.logarithmic

    anywhere = draws.anywhere
    if has_x0:  # the user's point says more than a box that is far too wide for it
        anywhere = anywhere & ~(too_wide & logarithmic)
    chance = torch.where(elite_is_new[..., None], _AT_A_NEW_ELITE, _AT_AN_OLD_ELITE)
    at_elite = draws.elite_draw < chance
    at_elite |= sizes.block_size < sizes.variables  # one block alone gets nowhere from elsewhere

    hopped = torch.where(logarithmic, elite * draws.logarithmic_hop, elite + draws.linear_hop)
    random_x = torch.where(logarithmic, draws.log_uniform_x, draws.uniform_x)
    local_x = torch.where(anywhere, random_x, hopped)
    if context.categorical is not None:
        options = _options_to_restart_with(elite, anywhere, draws.linear_hop, context)
        local_x = variation.with_options_of(options, local_x, context)
    local_x = torch.where(at_elite, elite, torch.where(draws.at_a_member, members, local_x))

    near = gaussian_at_elite[..., None]
    gaussian_x = torch.where(near, elite, draws.gaussian_x)
    gaussian, local = _starts(gaussian_x, near & too_wide, local_x, logarithmic, context)
    width = draws.gaussian_width.where(gaussian_at_elite, 1)
    return Restarts(gaussian, width, local, first_local_at_elite=at_elite[:, 0])


def _options_to_restart_with(
    elite: Tensor, anywhere: Tensor, hops: Tensor, context: Context
) -> Tensor:
    """Return `(runs, n, vars)`: any options, or the elite's but for those that the `hops` move."""
    n = hops.shape[1]
    others = variation.other_options(elite.expand(-1, n, -1), context.high, context)
    return torch.where(anywhere, variation.anywhere(context, n), others.where(hops != 0, elite))


def _starts(
    gaussian_x: Tensor,
    gaussian_logarithmic: Tensor,
    local_x: Tensor,
    local_logarithmic: Tensor,
    context: Context,
) -> tuple[Start, Start]:
    """Give the Gaussian's and the local searches' points their scalings, in one batch."""
    x = as_float64(nearest_valid(torch.cat([gaussian_x, local_x], dim=1), context))
    logarithmic = cat_flags([gaussian_logarithmic, local_logarithmic])
    scalings, positions = scaling.scalings_at(x, logarithmic, context)
    return (
        Start(x[:, :1], scalings[:, :1], positions[:, :1]),
        Start(x[:, 1:], scalings[:, 1:], positions[:, 1:]),
    )


def _draw(context: Context, n: int) -> Draws:
    box, size = box_of(context), context.low.shape[2]
    place_draw, elite_draw, scaling_draw = context.uniform(n, 3).split(1, -1)
    hop = _draw_hops(context, n)
    linear_hop = hop * scaling.UNIT_SHARE_OF_RANGE * box.width
    to_a_neighbour = torch.zeros_like(place_draw, dtype=torch.bool)  # a hop, in a linear scaling
    if context.integrality is not None:
        to_a_neighbour = context.uniform(n, 1) < _NEIGHBOUR_SHARE
        not_fixed = context.low < context.high
        sign = (context.uniform(n, size) - 0.5).sign()
        step = _draw_few_variables(context, n, among=context.integrality & not_fixed) * sign
        linear_hop = linear_hop.where(~to_a_neighbour, step)

    middle = as_float64(context.uniform(1, size)) * (1 - 2 * _RESTART_MARGIN) + _RESTART_MARGIN
    is_first_search = torch.arange(n, device=hop.device)[:, None] == 0
    all_one_signed = box.one_signed.all(2, keepdim=True)
    logarithmic = all_one_signed & (scaling_draw < _LOGARITHMIC_IF_ONE_SIGNED)
    logarithmic = logarithmic | (scaling_draw < _LOGARITHMIC_OTHERWISE)
    return Draws(
        gaussian_x=interpolate(box.low, box.high, middle),
        gaussian_width=(as_float64(context.uniform(1)).square() * -_NARROWEST_RESTART).exp(),
        uniform_x=interpolate(box.low, box.high, as_float64(context.uniform(n, size))),
        log_uniform_x=scaling.log_uniform(n, context),
        linear_hop=linear_hop,
        logarithmic_hop=torch.where(box.one_signed, hop.exp(), 1 + hop),
        anywhere=(place_draw < _ANYWHERE) & ~to_a_neighbour,
        at_a_member=(place_draw > 1 - _AT_A_MEMBER) & ~to_a_neighbour,
        elite_draw=elite_draw.where(is_first_search, 1),
        logarithmic_if_box_too_wide=(scaling_draw < _LOGARITHMIC_IF_BOX_TOO_WIDE) & ~to_a_neighbour,
        logarithmic=logarithmic & ~to_a_neighbour,
    )


def _draw_hops(context: Context, n: int) -> Tensor:
    """Return `(runs, n, vars)` in scaled units: of all lengths, and in few variables or in all."""
    u, kind = as_float64(context.uniform(n, 2)).split(1, -1)
    few = _draw_few_variables(context, n, among=context.low < context.high)
    moved = few | (kind > _SPARSE_HOP_SHARE)
    direction = as_float64(context.normal(n, context.low.shape[2]))
    return direction * (u * -_HOP_LOG_RANGE).exp() * _LONGEST_HOP * moved


def _draw_few_variables(context: Context, n: int, among: Tensor) -> Tensor:
    """Return a mask `(runs, n, vars)`: each of the k variables `among` with the chance 1/k.

    At least one is always chosen.
    """
    draws = context.uniform(n, among.shape[2]).where(among, 2)
    chance = 1 / among.sum(2, keepdim=True).to(draws.dtype)
    return (draws <= torch.maximum(draws.amin(-1, keepdim=True), chance)) & among
