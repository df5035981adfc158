"""Named arrays with a JSON header, in one safetensors file: byte-stable, and never a pickle."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from glucast.base.files import check_version, write_bytes
from glucast.errors import DataError

Array: TypeAlias = NDArray[Any]

FORMAT_VERSION = 1
SUFFIX = ".safetensors"


def array_bytes(arrays: Mapping[str, Array], **header: Any) -> bytes:
    # One metadata key only: safetensors writes several in a random order.
    metadata = {"glucast": json.dumps({"format_version": FORMAT_VERSION, **header})}
    return save({name: np.asarray(a, order="C") for name, a in arrays.items()}, metadata)


def save_arrays(path: Path, arrays: Mapping[str, Array], **header: Any) -> None:
    write_bytes(path, array_bytes(arrays, **header))


def load_arrays(path: Path) -> tuple[dict[str, Array], dict[str, Any]]:
    try:
        with safe_open(path, framework="numpy") as stored:
            header = json.loads(stored.metadata()["glucast"])
            arrays = {name: stored.get_tensor(name) for name in sorted(stored.keys())}
    except (OSError, SafetensorError, KeyError, TypeError, ValueError) as error:
        raise DataError(f"{path}: missing or damaged ({error})") from error
    check_version(header, FORMAT_VERSION, path)
    del header["format_version"]
    return arrays, header


def run_length_encoded(array: Array) -> dict[str, Array]:
    """Encode runs of equal values: a bit that marks each start, and its value. NaN equals NaN."""
    bits = np.ascontiguousarray(array).view(f"u{array.itemsize}")
    starts = np.r_[True, bits[1:] != bits[:-1]][: len(array)]
    return {"starts": np.packbits(starts), "values": array[starts]}


def run_length_decoded(runs: Mapping[str, Array], length: int) -> Array:
    starts = np.flatnonzero(np.unpackbits(runs["starts"], count=length))
    return np.repeat(runs["values"], np.diff(starts, append=length))


def nested(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def under(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Take out the arrays that `nested` put under `prefix`."""
    start = f"{prefix}."
    return {name.removeprefix(start): a for name, a in arrays.items() if name.startswith(start)}


class GrowingColumns:
    """Arrays that are joined as their pieces come. `np.concatenate` would hold them twice."""

    def __init__(self) -> None:
        self._first: tuple[Array, ...] = ()
        self._contents: list[bytearray] = []
        self._lengths: list[int] = []

    def append(self, *pieces: Array) -> None:
        """Add rows to each column. Its first piece sets its type and its width."""
        if not self._first:
            self._first = pieces
            self._contents, self._lengths = [bytearray() for _ in pieces], [0] * len(pieces)
        for column, (piece, first) in enumerate(zip(pieces, self._first, strict=True)):
            self._contents[column] += piece.astype(first.dtype, copy=False).tobytes()
            self._lengths[column] += len(piece)

    def columns(self) -> list[Array]:
        each = zip(self._first, self._contents, self._lengths, strict=True)
        return [
            np.frombuffer(content, first.dtype).reshape(length, *first.shape[1:])
            for first, content, length in each
        ]
