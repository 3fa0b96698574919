"""The values of the points that have been evaluated, so that none is paid for twice.

This serves a scalar objective and `AskTell`. It is kept on the host, and saved with a checkpoint.
"""

import hashlib

import numpy as np
import torch

from torch_rcga._core.evaluation import Evaluation
from torch_rcga._core.tables import Table

_KEY_BYTES = 16
_ARRAYS = ("constraints", "equalities", "excess")  # the fields of a record beside its cost
_ABSENT = -1  # as the length of one of those


def key_of(x: np.ndarray, run: int = 0) -> bytes:
    """Return the key of a point `(vars,)`. Give the `run` if runs must not share their values."""
    data = (x.astype(np.float64) + 0.0).tobytes()  # adding 0 turns −0 into 0
    return hashlib.blake2b(data, digest_size=_KEY_BYTES, salt=run.to_bytes(8)).digest()


class KnownPoints(dict[bytes, Evaluation[np.ndarray]]):
    """The raw record of each single point, by its `key_of`."""

    def to_tensors(self) -> Table:
        """Return the records with their arrays end to end, as those may differ in length."""
        if not self:
            return {}
        arrays = [getattr(record, name) for record in self.values() for name in _ARRAYS]
        columns = {
            "keys": np.frombuffer(b"".join(self), np.uint8).reshape(-1, _KEY_BYTES).copy(),
            "costs": np.array([record.cost for record in self.values()], np.float64),
            "lengths": np.array([_ABSENT if each is None else len(each) for each in arrays]),
            "arrays": np.concatenate([np.empty(0), *(each for each in arrays if each is not None)]),
        }
        return {name: torch.from_numpy(column) for name, column in columns.items()}

    @staticmethod
    def from_tensors(tensors: Table) -> "KnownPoints":
        known = KnownPoints()
        if not tensors:
            return known
        lengths = tensors["lengths"].numpy()
        pieces = np.split(tensors["arrays"].numpy(), lengths.clip(min=0).cumsum()[:-1])
        arrays = iter(
            None if n == _ABSENT else piece for n, piece in zip(lengths, pieces, strict=True)
        )
        for key, cost in zip(tensors["keys"].numpy(), tensors["costs"].numpy(), strict=True):
            known[key.tobytes()] = Evaluation(cost, next(arrays), next(arrays), next(arrays))
        return known
