"""Calling an operator, and making valid points of whatever it returns.

The operators do arithmetic, which means nothing for the position of a `Choice`'s option. So with
any operator, a child takes each option from one of its parents, and a mutation draws another one.
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_rcga._core.context import Context
from torch_rcga._core.primitives import put
from torch_rcga._core.settings import PerRun
from torch_rcga._operators.candidates import joined_already
from torch_rcga._operators.protocols import Crossover, Mutation, Selection, promises_bounds

_VARIABLES_PER_MUTATED_GENE = 40


def candidate_count(crossover: Crossover) -> int:
    return getattr(crossover, "candidates", 2)


def gene_count(genes: int | str | None, size: int) -> int | None:
    """Return how many of `size` genes `GA(genes=...)` mutates, or None for "each"."""
    if genes is None:
        return -(-size // _VARIABLES_PER_MUTATED_GENE)
    return None if isinstance(genes, str) else min(genes, size)


def _checked(operator: Any, value: Any, like: Tensor) -> Tensor:
    if not isinstance(value, Tensor) or value.shape != like.shape:
        got = f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else type(value).__name__
        name = getattr(operator, "__name__", type(operator).__name__)
        raise ValueError(f"{name} returned {got}; expected a tensor of shape {tuple(like.shape)}.")
    return value.detach() if value.requires_grad else value


def _inside(points: Tensor, low: Tensor, high: Tensor) -> Tensor:
    return points.to(low.dtype).nan_to_num().clamp_(low, high)


def select(selection: Selection, key: Tensor, context: Context) -> Tensor:
    """Return the positions `(runs, pop)` of the parents."""
    return _checked(selection, selection(key, context), key).long()


def cross(crossover: Crossover, first: Tensor, second: Tensor, context: Context) -> Tensor:
    """Return `(runs, candidates × pairs, vars)`: all first candidates, then all second..."""
    children = crossover(without_options(first, context), without_options(second, context), context)
    count = candidate_count(crossover)
    if not isinstance(children, tuple | list) or len(children) != count:
        raise ValueError(
            f"A crossover must return a tuple of {count} tensors of shape {tuple(first.shape)}; "
            "give it the attribute `candidates` to return more."
        )
    points = joined_already(children)
    if points is None:
        points = torch.cat([_checked(crossover, child, first) for child in children], dim=1)
    if context.categorical is not None:
        points = with_options_of(_inherited(first, second, count, context), points, context)
    return points if promises_bounds(crossover) else _inside(points, context.low, context.high)


def without_options(points: Tensor, context: Context) -> Tensor:
    """Return `points` with 0 for every option, so that their order cannot affect other genes."""
    return points if context.categorical is None else points.masked_fill(context.categorical, 0)


def _inherited(first: Tensor, second: Tensor, count: int, context: Context) -> Tensor:
    """Return `count` children of each pair by uniform crossover, laid out as in `cross`."""
    from_first = context.uniform(*first.shape[1:]) < 0.5
    siblings = torch.where(from_first, first, second), torch.where(from_first, second, first)
    return torch.cat([siblings[child % 2] for child in range(count)], dim=1)


def with_options_of(donors: Tensor, points: Tensor, context: Context) -> Tensor:
    """Return `points` `(runs, n, vars)` with the options of the `donors`."""
    categorical = context.categorical
    return points if categorical is None else torch.where(categorical, donors, points)


def with_donated_options(
    children: Tensor,
    parents: Tensor,
    donors: tuple[Tensor, Tensor],
    crossed: Tensor,
    context: Context,
) -> Tensor:
    """Give the `children` of a differential crossover their options; all are `(runs, n, vars)`.

    Where a gene is `crossed` it comes from either of the `donors`, and elsewhere from the parent.
    """
    if context.categorical is None:
        return children
    donated = torch.where(context.uniform(*children.shape[1:]) < 0.5, *donors)
    return with_options_of(torch.where(crossed, donated, parents), children, context)


def with_other_options(points: Tensor, parents: Tensor, context: Context) -> Tensor:
    """Return `points` `(runs, n, vars)` with every option different from that of the `parents`."""
    if context.categorical is None:
        return points
    return with_options_of(other_options(parents, context.high, context), points, context)


def other_options(positions: Tensor, last_position: Tensor, context: Context) -> Tensor:
    """Return another option for each of the `positions` `(runs, ...)`, all being equally likely."""
    offsets = (context.uniform(*positions.shape[1:]) * last_position).floor_() + 1
    return (positions + offsets) % (last_position + 1)


def anywhere(context: Context, n: int) -> Tensor:
    """Return points `(runs, n, vars)`, uniform in the box."""
    low, high, integer = context.low, context.high, context.integrality
    share = context.uniform(n, low.shape[2])
    x = (share * (high - low)).add_(low)
    if integer is not None:
        x = torch.where(integer, (low + share * (high - low + 1)).floor(), x)
    return x.clamp_(low, high)


def first_points(context: Context, n: int, x0: Tensor | None, spread: float | None) -> Tensor:
    """Return n points: `x0` `(runs, k, vars)`, and then random ones.

    With a `spread`, those lie around the first point of `x0`, within that share of the box.
    """
    x = anywhere(context, n)
    if x0 is not None and spread is not None:
        near = x0[:, :1] + (x - (context.low + context.high) / 2) * spread
        near = round_at_random(near, context).clamp_(context.low, context.high)
        x = with_options_of(x, near, context)
    if x0 is not None:
        x[:, : x0.shape[1]] = x0
    return x


def round_at_random(points: Tensor, context: Context) -> Tensor:
    """Round the integer variables up or down without bias, so that small steps add up."""
    integer = context.integrality
    if integer is None:
        return points
    below = points.floor()
    return torch.where(
        integer, below + (context.uniform(*points.shape[1:]) < points - below), points
    )


def _sites(context: Context, n: int, genes: int) -> tuple[Tensor, Tensor, Tensor]:
    """Pick distinct genes `(runs, n, genes)`, and return them with their bounds.

    The chromosome is rotated at random and cut into equal parts, and each part gives one gene.
    """
    size = context.low.shape[-1]
    sites = context.integers(size, n, 1)
    if genes > 1:
        edges = torch.arange(genes + 1, device=sites.device) * size // genes
        sites = (sites + edges[:-1] + context.integers(edges.diff(), n, genes)) % size
    low, high = (b.expand(*sites.shape[:-1], size) for b in (context.low, context.high))
    return sites, low.gather(-1, sites), high.gather(-1, sites)


def _chosen(context: Context, p_m: PerRun, n: int, columns: int) -> tuple[Tensor]:
    """Return 1 with probability `p_m`, and otherwise 0."""
    return ((context.setting(p_m) - context.uniform(n, columns)).ceil_(),)


def mutate(
    mutation: Mutation, points: Tensor, genes: int | None, p_m: PerRun, context: Context
) -> Tensor:
    """Mutate `points` `(runs, n, vars)`, perhaps in place, and return them.

    With probability `p_m` a chromosome has `genes` genes changed; None gives each gene that chance.
    """
    n, size = points.shape[1:]
    integer, categorical = context.integrality, context.categorical
    if genes is None or genes == size:
        sites, old = None, points
        low, high = context.low.expand_as(points), context.high.expand_as(points)
    else:
        sites, low, high = context.ahead(_sites, n, genes)
        old = points.gather(2, sites)
        integer = None if integer is None else integer[sites]
        categorical = None if categorical is None else categorical[sites]

    new = _changed_genes(mutation, old, low, high, integer, categorical, context)
    (chosen,) = context.ahead(_chosen, p_m, n, size if genes is None else 1)
    new = torch.lerp(old, new, chosen)  # exact at 0 and 1, and without a branch
    if sites is None:
        return new
    put(points, 2, sites, new)
    return points


def mutate_by_the_clock(
    mutation: Mutation, points: Tensor, p_m: PerRun, most: int, context: Context
) -> Tensor:
    """Return `points` `(runs, n, vars)`, with each gene mutated with probability `p_m`.

    This is the *mutation clock* (Deb & Deb, 2014): a run's genes lie end to end, and the gaps
    between the mutated ones are drawn. So it takes time for `most` genes, not for all of them.
    """
    genes, size = points.flatten(1), points.shape[2]
    count = genes.shape[1]
    gaps = context.uniform(most).log() / torch.log1p(-context.setting(p_m)[..., 0])
    sites = (gaps.abs().clamp(max=count).long() + 1).cumsum(1) - 1
    # Sites beyond the end all go to one spare gene, which is dropped.
    sites, genes = sites.clamp(max=count), pad(genes, (0, 1))

    variables = (sites % size)[:, None]
    low, high = context.low.gather(2, variables), context.high.gather(2, variables)
    integer, categorical = (
        None if mask is None else mask[variables]
        for mask in (context.integrality, context.categorical)
    )
    old = genes.gather(1, sites)[:, None].clamp(low, high)
    new = _changed_genes(mutation, old, low, high, integer, categorical, context)
    return genes.scatter_(1, sites, new[:, 0])[:, :count].reshape(points.shape)


def _changed_genes(
    mutation: Mutation,
    old: Tensor,
    low: Tensor,
    high: Tensor,
    integer: Tensor | None,
    categorical: Tensor | None,
    context: Context,
) -> Tensor:
    """Return a valid new value for each of the genes `old` `(runs, n, k)`."""
    if promises_bounds(mutation):
        new = _checked(mutation, mutation(old, low, high, context), old)
    else:
        new = _inside(_checked(mutation, mutation(old.clone(), low, high, context), old), low, high)
    if integer is not None:
        # Late steps are far shorter than 1, and would otherwise round to nothing.
        step = new - old
        rounded = (old + step.sign() * step.abs().round().clamp(min=1)).clamp(low, high)
        new = torch.where(integer, rounded, new)
    if categorical is not None:
        new = torch.where(categorical, other_options(old, high, context), new)
    return new
