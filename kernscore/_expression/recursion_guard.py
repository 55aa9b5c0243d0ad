"""Give a clear error when an expression is nested too deeply for Python's stack."""

from typing import Any

#: Everything works on an expression of this depth, under Python's default recursion limit.
SAFE_DEPTH = 100
TOO_DEEP = (
    f"This expression is nested too deeply for Python: a depth of {SAFE_DEPTH} levels is the most "
    "that always works. Flatten it: a run of |, of & or of + counts as one level however long it "
    "is. Or raise the limit, with sys.setrecursionlimit."
)


class within_depth:
    """A context manager that turns a RecursionError into a ValueError if `root` is too deep.

    It is a class, because it must take no room on the stack while its block runs.
    """

    def __init__(self, root: Any) -> None:
        self._root = root

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        """Raise ValueError in place of a RecursionError if the root is deeper than `SAFE_DEPTH`."""
        if kind is not RecursionError:
            return
        depth, level = 0, [self._root]
        while level and depth <= SAFE_DEPTH:
            level = list({id(c): c for part in level for c in part._children()}.values())
            depth += 1
        if depth > SAFE_DEPTH:
            raise ValueError(TOO_DEEP) from None


def descend(levels: int) -> None:
    """Raise RecursionError unless the stack has room for `levels` more nested calls."""
    if levels:
        descend(levels - 1)
