"""The longest rising chains in a list of points, in a number of steps that is fixed in advance.

This is the core of non-dominated sorting; dominance.py turns costs into the keys.

Point i *links* to a later point j if j has the greater value in every key. The chain that ends at a
point follows from those that end before it, which would take n steps. So the points go in about √n
blocks instead: a chain enters a block once, and then stays inside it.

Here the runs are the last dimension, and all numbers are float32. A CPU is fastest that way.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_rcga._core.primitives import stored

_NO_CHAIN = -1e6  # a length that stays negative when that of any real chain is added


def longest_chains(keys: Sequence[Tensor], may_go_on: Tensor) -> Tensor:
    """Return `(runs, n)`, the number of links in the longest chain that ends at each point.

    Args:
        keys: Each is `(runs, n)`, and holds integers below n.
        may_go_on: `(runs, n)`, False for the points that link to no other.
    """
    n = may_go_on.shape[1]
    width = math.isqrt(n // 2) + 1  # of a block: wider ones are more work, in fewer steps

    def with_runs_last(key: Tensor) -> Tensor:
        # The padding comes last, so it changes no chain.
        return stored(pad(key.float(), (0, -n % width)).T.contiguous())

    as_targets = [with_runs_last(key) for key in keys]
    as_sources = [with_runs_last(key.masked_fill(~may_go_on, n)) for key in keys]
    inside = _longest_inside_blocks(as_sources, as_targets, width)

    lengths = inside[:, :, 0].amax(0)
    for block in range(1, inside.shape[2]):
        start = block * width
        from_earlier_blocks = _links(
            [key[:start] for key in as_sources], [key[start : start + width] for key in as_targets]
        )
        on_entry = from_earlier_blocks.mul_((lengths + 1)[:, None]).amax(0)
        lengths = stored(torch.cat([lengths, (on_entry[:, None] + inside[:, :, block]).amax(0)]))
    return lengths[:n].T.long()


def _links(sources: Sequence[Tensor], targets: Sequence[Tensor]) -> Tensor:
    """Return `(i, j, ...)`: 1 where target j exceeds source i in every key, and otherwise 0."""
    margin = targets[0][None] - sources[0][:, None]
    for source, target in zip(sources[1:], targets[1:], strict=True):
        margin = torch.minimum(margin, target[None] - source[:, None])
    return margin.clamp_(0, 1)


def _longest_inside_blocks(
    sources: Sequence[Tensor], targets: Sequence[Tensor], width: int
) -> Tensor:
    """Return `(i, j, blocks, runs)`, the longest chain from point i to point j of each block.

    It is 0 from a point to itself, and negative if there is none. This is Floyd-Warshall.
    """

    def by_block(key: Tensor) -> Tensor:
        return key.unflatten(0, (-1, width)).transpose(0, 1).contiguous()

    links = _links([by_block(key) for key in sources], [by_block(key) for key in targets])
    i = torch.arange(width, device=links.device).view(-1, 1, 1, 1)
    j = i.transpose(0, 1)
    # 1 for a link, 0 from a point to itself, and otherwise no chain; faster than `torch.where`.
    length = links.mul_((i < j) * (1 - _NO_CHAIN)).add_((i != j) * _NO_CHAIN)
    for via in range(1, width - 1):
        length = stored(torch.maximum(length, length[:, via, None] + length[None, via]))
    return length
