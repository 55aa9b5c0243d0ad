"""Present a loss to ``torch.compile`` as a single call, which only its back end traces.

The front end, Dynamo, reads Python bytecode, and cannot follow attrs, NumPy or a cached property.
The back end runs a function on fake tensors, as JAX does, and accepts any Python code. Only tensors
and constants can pass from the front end to the back end. So the loss is passed by its name, and
the forecast is packed into nested tuples.
"""

from typing import Any

from kernscore._optional import is_instance


def evaluate_in_graph(name: str, obs: Any, forecast: Any, *weights: Any) -> Any:
    """Evaluate the loss registered as `name` under ``torch.compile``, as one node of the graph.

    `weights` are the member weights and the case weights. Return the loss tensor.
    """
    from kernscore.training import _torch_graph  # Dynamo runs an import without tracing it.

    return _torch_graph.loss(name, obs, _packed(forecast, _torch_graph.KINDS), *weights)


def _packed(value: Any, kinds: dict[str, Any]) -> tuple[Any, ...]:
    """Convert a forecast to nested tuples of tensors and constants, which Dynamo can pass on.

    An instance of a class in `kinds` becomes (class name, *packed fields). A PyTorch normal
    distribution is packed as a `Normal`. Any other value becomes (None, value).
    """
    if is_instance(value, "torch.distributions", "Normal"):
        return "Normal", (None, value.loc), (None, value.scale)
    for name, (kind, fields) in kinds.items():
        if type(value) is kind:
            # Dynamo would turn a NumPy array into a tensor and hide its values. A field whose
            # values are needed, such as quantile levels, has a `_plain_` copy in Python floats.
            own = (getattr(value, f"_plain_{field}", getattr(value, field)) for field in fields)
            return name, *(_packed(each, kinds) for each in own)
    return None, value
