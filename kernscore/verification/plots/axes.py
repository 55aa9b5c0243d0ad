"""What every picture needs: axes, the user's names as text, and the right kind of result."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeVar

from kernscore._optional import import_extra

T = TypeVar("T")

MARKERS = "osD^vP<X>*"
#: The line on which a calibrated forecast would lie.
IDEAL = {"color": "0.45", "linestyle": "--", "linewidth": 1}


def axes_or_new(ax: Any, size: tuple[float, float] = (5.5, 4)) -> Any:
    """Return the user's axes, or those of a new figure."""
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
        return pyplot.subplots(figsize=size, layout="constrained")[1]
    if not hasattr(ax, "plot"):
        raise TypeError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    return ax


def plain(name: object) -> str:
    """Return a name that Matplotlib shows as it is, not as mathematics."""
    return str(name).replace("$", r"\$")


def entry(name: object) -> str:
    """The same for a legend, which leaves out any label that begins with an underscore."""
    label = plain(name)
    return f" {label}" if label.startswith("_") else label


def check_result(result: Any, argument: str, kind: type, call: str) -> None:
    """Raise unless a result is of the kind that a call gives."""
    if not isinstance(result, kind):
        raise TypeError(
            f"{argument} must be a {kind.__name__}, not {type(result).__name__}. Pass {call}."
        )


def by_forecast(results: Any, argument: str, kind: type[T], call: str) -> dict[Hashable, T]:
    """One result, whose name is None, or a dict of them."""
    named = dict(results) if isinstance(results, Mapping) and results else {None: results}
    for result in named.values():
        check_result(result, argument, kind, f"{call}, or a dict of those by name")
    return named
