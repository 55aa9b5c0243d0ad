"""Keep arrays in memory while they are few, and the rest in a temporary file."""

import tempfile
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

_BYTES_IN_MEMORY = 2**23


@dataclass(frozen=True)
class _Stored:
    file: IO[bytes]
    start: int
    dtype: np.dtype[Any]

    def __getitem__(self, run: slice) -> Any:
        self.file.seek(self.start + self.dtype.itemsize * int(run.start))
        data = self.file.read(self.dtype.itemsize * int(run.stop - run.start))
        return np.frombuffer(data, self.dtype)


class SpillFile:
    """All arrays are put on it before any is read."""

    def __init__(self) -> None:
        self._room = _BYTES_IN_MEMORY
        self._file: IO[bytes] | None = None

    def put(self, rows: Any) -> Any:
        """Take an array of one axis, and return something that gives any slice of it."""
        if rows.nbytes <= self._room:
            self._room -= rows.nbytes
            return rows
        self._file = self._file or tempfile.TemporaryFile(prefix="kernscore-")  # noqa: SIM115
        stored = _Stored(self._file, self._file.tell(), rows.dtype)
        self._file.write(rows.tobytes())
        return stored

    def close(self) -> None:
        """Remove the file, if there is one."""
        if self._file is not None:
            self._file.close()
