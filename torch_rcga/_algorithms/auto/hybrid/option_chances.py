"""The options of the Gaussian's samples: a categorical distribution for each `Choice`.

As in CatCMA (Hamano et al., 2024), a sample's numbers and options are drawn independently and
ranked together, and both distributions move towards the better samples. A margin keeps every
option possible. Unlike there, the learning rate is fixed.

Below, k counts the categorical variables. Each is padded to the most options that any has.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import tuned
from torch_rcga._algorithms.auto.hybrid.arithmetic import interpolate
from torch_rcga._algorithms.auto.memory import select
from torch_rcga._core.context import Context
from torch_rcga._core.floats import as_float64
from torch_rcga._core.products import matvec
from torch_rcga._space.space import Space

_LEARNING_RATE = tuned(0.25, "mixed")  # of an update of the Gaussian
# With the probability _UNIFORM_SHARE / k, a variable is drawn uniformly and not by what was learnt.
_UNIFORM_SHARE = tuned(0.4, "mixed")


class OptionChances(NamedTuple):
    learnt: Tensor  # (runs, k, options), without the margin


class _Layout(NamedTuple):
    columns: Tensor  # (k,), where the categorical variables are in a point
    positions: Tensor  # (options,): 0, 1, 2, ...
    uniform: Tensor  # (runs, k, options): equal chances, and 0 in the padding


class OptionSampler(NamedTuple):
    """Draws the options of a problem's categorical variables, and learns their chances."""

    columns: tuple[int, ...]
    most_options: int

    def begin(self, best: Tensor, context: Context) -> OptionChances:
        """Return a chance of 1 for the options of `best` `(runs, 1, vars)`, before the margin."""
        return OptionChances(self._one_hot(best, context)[:, 0])

    def restarted(
        self, state: OptionChances, runs: Tensor, at_elite: Tensor, elite: Tensor, context: Context
    ) -> OptionChances:
        """Return new chances in the `runs`; both masks are `(runs, 1)`."""
        uniform = context.constant(_layout, self).uniform
        new = select(at_elite, self.begin(elite, context).learnt, uniform)
        return OptionChances(select(runs, new, state.learnt))

    def sampled(self, state: OptionChances, points: Tensor, context: Context) -> Tensor:
        """Return `points` `(runs, n, vars)` with options that are drawn by their chances."""
        layout = context.constant(_layout, self)
        chances = interpolate(state.learnt, layout.uniform, _UNIFORM_SHARE / len(self.columns))
        edges = chances.cumsum(2)[:, None]
        draws = context.uniform(points.shape[1], len(self.columns), 1) * edges[..., -1:]
        return points.index_copy(2, layout.columns, (draws > edges).sum(3).to(points.dtype))

    def likeliest(self, state: OptionChances, point: Tensor, context: Context) -> Tensor:
        """Return `point` `(runs, 1, vars)` with the likeliest options."""
        options = state.learnt.argmax(2)[:, None].to(point.dtype)
        return point.index_copy(2, context.constant(_layout, self).columns, options)

    def learn(
        self,
        state: OptionChances,
        samples: Tensor,
        weights: Tensor,
        share: Tensor,
        context: Context,
    ) -> OptionChances:
        """Return the chances after a batch of `samples` `(runs, n, vars)`.

        Args:
            weights: `(runs, n)`, which sum to 1.
            share: `(runs, 1)`, how much of an update the batch is; 0 if it was not evaluated.
        """
        by_sample = self._one_hot(samples, context).permute(0, 2, 3, 1)
        favoured = matvec(by_sample, weights[:, None])
        return OptionChances(interpolate(state.learnt, favoured, share[..., None] * _LEARNING_RATE))

    def _one_hot(self, points: Tensor, context: Context) -> Tensor:
        """Return `(runs, n, k, options)`: 1 for the options of `points`, and 0 for the others."""
        layout = context.constant(_layout, self)
        return as_float64(points.index_select(2, layout.columns)[..., None] == layout.positions)


def option_sampler_for(space: Space) -> OptionSampler | None:
    (columns,) = space.categorical.nonzero()
    if not len(columns):
        return None
    return OptionSampler(
        tuple(columns.tolist()), most_options=int(space.bounds[columns, 1].max()) + 1
    )


def _layout(context: Context, sampler: OptionSampler) -> _Layout:
    columns = context.runs.new_tensor(sampler.columns)
    positions = torch.arange(sampler.most_options, device=columns.device)
    last_position = as_float64(context.high[:, 0].index_select(1, columns))[..., None]
    return _Layout(columns, positions, (positions <= last_position) / (last_position + 1))
