"""A text progress bar, which is drawn on the standard error stream."""

import sys
import threading
import time
from typing import Self

# The width of the bar, in characters.
_WIDTH = 30
_SECONDS_BETWEEN_DRAWS = 0.1


class ProgressBar:
    """A context manager that shows progress towards a `total`. It draws nothing unless `show`."""

    def __init__(self, total: int, label: str, show: bool = True) -> None:
        self._total, self._label, self._show = total, label, show
        self._done, self._lock = 0, threading.Lock()
        self._start = self._drawn = time.monotonic()

    def __enter__(self) -> Self:
        self._draw()
        return self

    def __exit__(self, *exception: object) -> None:
        self._draw(end="\n")

    def advance(self, amount: int = 1) -> None:
        """Add `amount` to the work done, and redraw the bar if it is due. This is thread-safe."""
        with self._lock:
            self._done += amount
            if time.monotonic() - self._drawn > _SECONDS_BETWEEN_DRAWS:
                self._draw()

    def _draw(self, end: str = "") -> None:
        """Redraw the bar on stderr with the counts and elapsed time, and then print `end`."""
        self._drawn = time.monotonic()
        if self._show:
            share = self._done / self._total if self._total else 1.0
            bar = ("#" * int(share * _WIDTH)).ljust(_WIDTH, "-")
            counts = f"{self._done:,}/{self._total:,}, {self._drawn - self._start:.1f} s"
            line = f"\r{self._label} [{bar}] {share:4.0%} ({counts})"
            print(line, end=end, file=sys.stderr, flush=True)
