"""Sharing a round's tasks among ranks that all hold the same runs.

Random numbers are counted, so every rank makes all the points itself, and only the replies travel.
A checksum of the points goes with them, as ranks that round differently would drift apart.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterable, Sequence

from torch import Tensor

from torch_rcga._core.primitives import bit_sums
from torch_rcga._engine.evaluation.interface import CannotShareError
from torch_rcga._engine.evaluation.tasks import Failure, Reply, Task
from torch_rcga._engine.runs.ranks import Ranks

_DRIFTED = (
    "The ranks have drifted apart: rank {} made other points than rank 0. Give all ranks the same "
    "arguments, a model with the same first weights, and the same kind of device."
)


def own_tasks(tasks: Sequence[Task], ranks: Ranks) -> Sequence[Task]:
    return tasks[ranks.rank :: ranks.count]


def all_replies(
    own: Iterable[Reply], points: Tensor, ranks: Ranks, ends_the_round: Callable[[Reply], bool]
) -> list[Reply]:
    """Return the same replies on every rank. Those that end the round come last, so none is lost.

    Args:
        own: This rank's replies, which are worked out as they are read.
        points: `(runs, n, vars)`, all those of the round.
    """
    sent = []
    for reply in own:
        sent.append(_picklable(reply))
        if ends_the_round(reply):
            break
    checksums, replies_by_rank = zip(*ranks.gather((_checksum(points), sent)), strict=True)
    for rank, checksum in enumerate(checksums):
        if checksum != checksums[0]:
            raise CannotShareError(_DRIFTED.format(rank))
    replies = [reply for of_a_rank in replies_by_rank for reply in of_a_rank]
    return sorted(replies, key=lambda reply: (ends_the_round(reply), reply.row, reply.position))


def _checksum(points: Tensor) -> bytes:
    return hashlib.blake2b(bit_sums(points).cpu().numpy().tobytes(), digest_size=8).digest()


def _picklable(reply: Reply) -> Reply:
    """Replace an exception whose class the other ranks cannot import, such as a local one."""
    if not isinstance(reply.outcome, Failure):
        return reply
    error = reply.outcome.error
    try:
        pickle.dumps(type(error))
    except (pickle.PicklingError, AttributeError):
        stand_in = RuntimeError(f"{type(error).__name__}: {error}")
        stand_in.__cause__ = error
        return reply._replace(outcome=Failure(stand_in))
    return reply
