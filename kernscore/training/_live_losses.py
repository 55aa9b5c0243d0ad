"""A table of the existing `Loss` objects by name, so that a compiled graph can refer to one."""

import uuid
from typing import Any
from weakref import WeakValueDictionary

# The references are weak, so that the table does not keep a loss alive.
LOSSES: WeakValueDictionary[str, Any] = WeakValueDictionary()


def register_loss(loss: Any) -> str:
    """Add a loss to `LOSSES` under a new random name, and return the name.

    The name must be unique across processes, because a compiler's cache outlives a process.
    """
    LOSSES[name := uuid.uuid4().hex] = loss
    return name
