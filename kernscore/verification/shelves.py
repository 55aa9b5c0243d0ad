"""Keep arrays in memory while they are few, and the rest in a temporary file."""

import tempfile
from dataclasses import dataclass
from typing import IO

import numpy as np

from kernscore.inputs.arrays import Array

_BYTES_IN_MEMORY = 2**23


@dataclass(frozen=True)
class _Stored:
    file: IO[bytes]
    start: int
    width: int

    def __getitem__(self, run: slice) -> Array:
        self.file.seek(self.start + 8 * self.width * int(run.start))
        data = self.file.read(8 * self.width * int(run.stop - run.start))
        return np.frombuffer(data).reshape(-1, self.width)


class Shelf:
    """All arrays are put on it before any is read."""

    def __init__(self) -> None:
        self._room = _BYTES_IN_MEMORY
        self._file: IO[bytes] | None = None

    def put(self, rows: Array) -> Array | _Stored:
        """Take a matrix, and return something that gives any run of its rows."""
        if rows.nbytes <= self._room:
            self._room -= rows.nbytes
            return rows
        self._file = self._file or tempfile.TemporaryFile(prefix="kernscore-")  # noqa: SIM115
        stored = _Stored(self._file, self._file.tell(), rows.shape[1])
        self._file.write(np.ascontiguousarray(rows).data)
        return stored

    def close(self) -> None:
        """Remove the file, if there is one."""
        if self._file is not None:
            self._file.close()
