"""Every loss that is alive, by a name that can stand in a compiled graph."""

import uuid
from typing import Any
from weakref import WeakValueDictionary

LOSSES: WeakValueDictionary[str, Any] = WeakValueDictionary()


def named(loss: Any) -> str:
    """Enter a loss. Its name is new to all processes, since a compiler's cache outlives them."""
    LOSSES[name := uuid.uuid4().hex] = loss
    return name
