"""Hand a loss to ``torch.compile`` as one call, which its back end then traces.

The front end, Dynamo, reads Python's bytecode and cannot follow attrs, NumPy or a cached property.
The back end runs a function on fake tensors, as JAX does, and takes any Python. What passes from
one to the other must be tensors and constants, so a loss goes by name, and a forecast as tuples.
"""

from typing import Any

from kernscore._optional import is_instance


def compiled(name: str, obs: Any, forecast: Any, *weights: Any) -> Any:
    """The call of a loss, as Dynamo sees it."""
    from kernscore.training import _torch_graph  # Dynamo runs an import, and does not trace it

    return _torch_graph.loss(name, obs, _packed(forecast, _torch_graph.KINDS), *weights)


def _packed(value: Any, kinds: dict[str, Any]) -> tuple[Any, ...]:
    if is_instance(value, "torch.distributions", "Normal"):
        return "Normal", (None, value.loc), (None, value.scale)
    for name, (kind, fields) in kinds.items():
        if type(value) is kind:
            # An array would become a tensor, so one that must stay known has a copy in floats.
            own = (getattr(value, f"_plain_{field}", getattr(value, field)) for field in fields)
            return name, *(_packed(each, kinds) for each in own)
    return None, value
