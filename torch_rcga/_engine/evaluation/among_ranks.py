"""Sharing a round's tasks among ranks that all hold the same runs.

Random numbers are counted, so every rank makes the points itself, and only the replies travel.
A checksum of the points goes with them, as ranks that round differently would drift apart.

All ranks must call `Ranks.gather` at the same places. So whatever steers the loop is settled among
them: here before the search, in `Sharing.__init__`, in `BatchEvaluator._should_break_off`, and in
runs/driver.py between the generations.
"""

import hashlib
import math
import pickle
from collections.abc import Callable, Iterable, Sequence

from torch import Tensor

from torch_rcga._core.primitives import bit_sums
from torch_rcga._engine.evaluation.interface import CannotShareError
from torch_rcga._engine.evaluation.tasks import Failure, Reply, Task
from torch_rcga._engine.runs.ranks import Ranks
from torch_rcga._engine.setup.search import Search

_DRIFTED = (
    "The ranks have drifted apart: rank {} made other points than rank 0. Give all ranks the same "
    "arguments, a model with the same first weights, and the same kind of device."
)


def share_points_if_spare(ranks: Ranks, search: Search, compiles: bool) -> None:
    """Have the ranks share the points, if they outnumber the runs and will stay in step."""
    # What decides which rounds there are. Any difference in the points shows in their checksum.
    plan = {
        "runs": len(search.runs),
        "sizes": (search.needs, search.batch_size),
        "budget": (search.budget.last_generation, search.budget.remainder),
        "stopping": (search.target, search.patience, search.max_seconds < math.inf),
    }
    plans, compiling = zip(*ranks.gather((plan, compiles)), strict=True)
    ranks.share_points = plans[0]["runs"] < ranks.count
    if ranks.share_points and any(each != plans[0] for each in plans):
        ranks.stop_sharing_points("The ranks were given different arguments; pass all the same.")
    elif ranks.share_points and any(compiling):
        ranks.stop_sharing_points("Compiled calls cannot be shared; leave compile out.")


def own_tasks(shares: Sequence[Sequence[Task]], ranks: Ranks) -> list[Task]:
    return [task for share in shares[ranks.rank :: ranks.count] for task in share]


def all_replies(
    own: Iterable[Reply], points: Tensor, ranks: Ranks, ends_the_round: Callable[[Reply], bool]
) -> list[Reply]:
    """Return the replies of all ranks. Those that end the round come last, so none is lost.

    Args:
        own: This rank's replies, which are worked out as they are read.
        points: `(runs, n, vars)`, some that all ranks have made, for the checksum.
    """
    replies = []
    for reply in own:
        replies.append(reply)
        if ends_the_round(reply):
            break
    messages = ranks.gather((_checksum(points), [_picklable(reply) for reply in replies]))
    for rank, (checksum, its_replies) in enumerate(messages):
        if checksum != messages[0][0]:
            raise CannotShareError(_DRIFTED.format(rank))
        if rank != ranks.rank:  # its own exceptions keep their classes and tracebacks
            replies += its_replies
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
        return reply._replace(outcome=Failure(RuntimeError(f"{type(error).__name__}: {error}")))
    return reply
