"""What a local search remembers from one iteration to the next."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_rcga._algorithms.auto.constants import untuned

# Each pass over the variables shifts the contiguous blocks by one such part of a block, so that
# the same neighbours are not always kept apart.
_BLOCK_SHIFT_PARTS = untuned(5, "large")


class LocalSearch(NamedTuple):
    """One search in each row. It varies a block of k variables, in scaled units.

    The block is all the variables, unless there are very many. "Values" are the cost, followed by
    any inequalities and equalities.
    """

    start: Tensor  # (rows, 1, vars): where it began, and where the variables outside the block stay
    block: Tensor  # (rows, 1, k): the variables' numbers
    scaling: Tensor  # (rows, 4, k), a stacked `LogScaling`
    candidate: Tensor  # (rows, k): where the next gradient is taken
    iterate: Tensor  # (rows, k): the last candidate that was accepted
    values: Tensor  # (rows, values), at the iterate
    gradients: Tensor  # (rows, values, k), at the iterate
    directions: Tensor  # (rows, k, k); see bfgs.py
    inverse_directions: Tensor
    multipliers: Tensor  # (rows, constraints + k): the Lagrange multipliers, then the bounds'
    penalties: Tensor  # (rows, constraints): the weights in the merit function
    least_distances: Tensor  # (rows, k): of each direction's finite-difference point; mostly 0
    # The rest are (rows, 1).
    step_length: Tensor  # from the iterate to the candidate, as a share of the quasi-Newton step
    difference_step: Tensor  # along the directions; see finite_differences.py
    recent_gain: Tensor  # a moving average of what an iteration gains
    failures: Tensor  # iterations in a row that gained nothing; inf if it cannot move at all
    iterations: Tensor
    relative_error: Tensor  # these three are the `Resolution` that it assumes
    cost_distance: Tensor
    constraint_distance: Tensor
    shortest_move: Tensor  # in scaled units: the shortest that it now takes the cost to resolve
    restarts: Tensor  # int64: how many searches this row has made before


def blank(continuous: Tensor, block_size: int, constraints: int) -> LocalSearch:
    """Return a search that knows nothing; `continuous` `(rows, 1, vars)` is 1 or 0."""
    rows = len(continuous)

    def zeros(*shape: int) -> Tensor:
        return continuous.new_zeros(rows, *shape)

    directions = first_directions(continuous[..., :block_size])
    return LocalSearch(
        start=torch.zeros_like(continuous),
        block=torch.arange(block_size, device=continuous.device).repeat(rows, 1, 1),
        scaling=zeros(4, block_size),
        candidate=zeros(block_size),
        iterate=zeros(block_size),
        values=zeros(1 + constraints),
        gradients=zeros(1 + constraints, block_size),
        directions=directions,
        inverse_directions=directions.clone(),
        multipliers=zeros(constraints + block_size),
        penalties=zeros(constraints),
        least_distances=zeros(block_size),
        step_length=zeros(1) + 1,
        difference_step=zeros(1),
        recent_gain=zeros(1),
        failures=zeros(1),
        iterations=zeros(1),
        relative_error=zeros(1),
        cost_distance=zeros(1),
        constraint_distance=zeros(1),
        shortest_move=zeros(1),
        restarts=zeros(1).long(),
    )


def first_directions(continuous: Tensor) -> Tensor:
    """Return the axes. Fixed and integer variables get none, so that nothing ever moves them."""
    return torch.diag_embed(continuous[:, 0])


def block_of(restarts: Tensor, first_block: Tensor, variables: int) -> Tensor:
    """Return the block `(rows, 1, k)` of the search that follows so many `restarts` `(rows, 1)`.

    Successive searches pass over all the variables: in contiguous blocks, then in blocks of evenly
    spaced variables, and so on in turns.
    """
    block_size = first_block.shape[2]
    blocks_in_a_pass = -(-variables // block_size)
    passes, turn = restarts[..., None] // blocks_in_a_pass, restarts[..., None] % blocks_in_a_pass
    contiguous = first_block + turn * block_size + passes * (block_size // _BLOCK_SHIFT_PARTS)
    evenly_spaced = first_block * variables // block_size + turn
    return torch.where(passes % 2 == 0, contiguous, evenly_spaced) % variables
