"""Files of named tensors with a JSON header: NumPy's .npz, with checksums and without code."""

import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
import torch
from torch import Tensor

PathLike: TypeAlias = str | os.PathLike[str]

# Windows cannot move or replace an open file. A virus scanner or an indexer soon lets go.
_SECONDS_BEFORE_TRIES = (0, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8)
_LOADERS = {"torch-rcga result": "Result.load", "torch-rcga front": "Front.load"}


def check_writable(path: PathLike) -> None:
    """Refuse a path now that could not be written after a long search."""
    path = Path(path)
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give the name of a file.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder of {path} does not exist; create it first.")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"The folder of {path} is read-only; choose another.")


def _moved(source: Path, target: Path) -> bool:
    for seconds in _SECONDS_BEFORE_TRIES:
        time.sleep(seconds)
        with suppress(PermissionError):
            source.replace(target)
            return True
    return False


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` only once it is whole and on the disk."""
    partial = path.with_name(f".{path.name}.partial")  # one name, so that kills leave no litter
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if _moved(partial, path):
            return
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise
    spare = path.with_name(f"{path.name}.rescued")
    kept = spare if _moved(partial, spare) else partial
    raise PermissionError(
        f"{path} could not be replaced, probably because another program has it open. It was left "
        f"as it is, and the new data is in {kept}; close that program and save again, or use that "
        "file in its place."
    )


def write(
    path: PathLike, kind: str, version: int, header: dict[str, Any], tensors: dict[str, Tensor]
) -> None:
    check_writable(path)
    header = {"format": f"torch-rcga {kind}", "version": version, "tensors": list(tensors)} | header
    arrays: dict[str, Any] = {name: value.cpu().numpy() for name, value in tensors.items()}
    with _replacing(Path(path)) as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def read(path: PathLike, kind: str, version: int) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """Return the header and the CPU tensors of a file of this `kind`, up to this `version`."""
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
                if arrays.zip is None or arrays.zip.testzip() is not None:
                    raise ValueError("a checksum fails")
                header = json.loads(arrays["header"].tobytes())
                found, newer = header["format"], header["version"] > version
                names = [] if newer else header["tensors"]
                tensors = {name: torch.from_numpy(arrays[name]) for name in names}
        except Exception as error:  # zip, NumPy and JSON each have several of their own
            raise ValueError(
                f"{path} is damaged, or is not a torch-rcga {kind} ({error}). It was left as it "
                "is; restore it from a copy, or use another path."
            ) from error
    if found != f"torch-rcga {kind}":
        remedy = _LOADERS.get(found) if kind != "checkpoint" else None
        raise ValueError(f"{path} holds a {found}, not a {kind}; use {remedy or 'another path'}.")
    if newer:
        raise ValueError(
            f"{path} has format version {header['version']}, and this torch-rcga reads up to "
            f"{version}; upgrade torch-rcga."
        )
    return header, tensors
