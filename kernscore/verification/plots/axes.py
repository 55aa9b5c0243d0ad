"""What all the plots share: creating axes, escaping labels, and checking the results to draw."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeVar

from kernscore._optional import import_extra

T = TypeVar("T")

# Matplotlib's markers, in the order in which forecasts take them.
MARKERS = "osD^vP<X>*"
#: The style of a reference line, such as the diagonal on which a calibrated forecast would lie.
IDEAL = {"color": "0.45", "linestyle": "--", "linewidth": 1}


def axes_or_new(ax: Any, size: tuple[float, float] = (5.5, 4)) -> Any:
    """Return `ax`, or the axes of a new figure of `size` inches if `ax` is None.

    Raise TypeError if `ax` is not a single Matplotlib Axes.
    """
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
        return pyplot.subplots(figsize=size, layout="constrained")[1]
    if not hasattr(ax, "plot"):
        raise TypeError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    return ax


def escaped(name: object) -> str:
    """Return `name` as text with dollar signs escaped, so that Matplotlib shows it literally."""
    return str(name).replace("$", r"\$")


def legend_label(name: object) -> str:
    """Return `name` as a legend label that Matplotlib shows literally.

    Dollar signs are escaped. A space is put before a leading underscore, because a legend would
    leave such a label out.
    """
    label = escaped(name)
    return f" {label}" if label.startswith("_") else label


def check_result(result: Any, argument: str, kind: type, call: str) -> None:
    """Raise TypeError unless `result` is an instance of `kind`.

    The message names the `argument`, and suggests `call` as the way to make a valid result.
    """
    if not isinstance(result, kind):
        raise TypeError(
            f"{argument} must be a {kind.__name__}, not {type(result).__name__}. Pass {call}."
        )


def by_forecast(results: Any, argument: str, kind: type[T], call: str) -> dict[Hashable, T]:
    """Return one result, or a mapping of results, as a dict from forecast name to result.

    A single result gets the name None. Raise TypeError, naming `argument` and suggesting `call`,
    unless every result is an instance of `kind`.
    """
    named = dict(results) if isinstance(results, Mapping) and results else {None: results}
    for result in named.values():
        check_result(result, argument, kind, f"{call}, or a dict of those by name")
    return named
