"""The events that a score weights, each as a function of the outcomes."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from kernscore._expression.algebra import SumOf
from kernscore._expression.component_shapes import Transformed
from kernscore._expression.node import OUTCOMES
from kernscore._typing import Array
from kernscore.chains import StepChain
from kernscore.chains._windows import SingleComponents
from kernscore.scores import BinaryLog, Brier
from kernscore.weights import Above

#: Each event costs an array of the cases' size. Of a longer sum, the ends are the likely extremes.
_MOST_AT_EACH_END = 8


class Event(NamedTuple):
    """A weight, read through the chains and windows that stand before it."""

    at: Callable[[Array], Array]
    #: Whether the score treats the event and its absence alike.
    two_sided: bool = False

    def seen(self, obs: Array) -> Array:
        """w(y), for observations (n, 1, d)."""
        try:
            with np.errstate(all="ignore"):
                return self.at(obs)[:, 0]
        except ValueError:  # from a weight that a user's chain only declares, and no score uses
            return np.full(len(obs), np.nan)


def events_of(score: Any) -> list[Event]:
    """Those of a score, in the order in which it is written."""
    events = _events(score)
    return events[:_MOST_AT_EACH_END] + events[_MOST_AT_EACH_END:][-_MOST_AT_EACH_END:]


def whole_event(score: Any) -> Event | None:
    """The one weight of a whole score: the product of nested ones, and the largest in a sum."""
    return next(iter(_events(score, merged=True)), None)


def _events(part: Any, singly: bool = False, merged: bool = False) -> list[Event]:
    """With `singly`, a chain that acts by component has an event in each of them."""
    if part._kind == "weight":
        return [Event(part._evaluate_points)]
    if isinstance(part, Brier | BinaryLog):
        return [Event(part.weight._evaluate_points, two_sided=True)]
    if isinstance(part, StepChain):
        steps = part.thresholds[part.masses > 0]
        events = [
            Event(Above(t, strict=part.strict)._evaluate_points, two_sided=True) for t in steps
        ]
        return _joined(np.maximum, events, merged)
    if isinstance(part, Transformed):
        (inner,) = part._parts_behind()
        return _behind(part._transform, inner, singly, merged)
    if part._kind == "chain" and part.weight is not None and singly and part._by_component:
        return _behind(SingleComponents(), part.weight, merged=merged)
    if part._kind == "chain":
        return [] if part.weight is None else _events(part.weight)
    inside = (
        c for name, c in part._named_children() if part._child_shape(name, OUTCOMES) == OUTCOMES
    )
    each = [_events(child, merged=merged) for child in inside]
    events = [event for own in each for event in own]
    if not isinstance(part, SumOf):
        return _joined(np.multiply, events, merged)
    return [] if merged and not all(each) else _joined(np.maximum, events, merged)


def _behind(lens: Any, inner: Any, singly: bool = False, merged: bool = False) -> list[Event]:
    events = _events(inner, singly, merged)
    if lens._kind == "cover":
        means = [
            event._replace(at=partial(lens.mean_at, inner, partial(_in_window, at, merged)))
            for at, event in enumerate(events)
        ]
        return [Event(partial(_anywhere, mean)) for mean in means] if merged else means
    moved = [event._replace(at=partial(_after, lens, event)) for event in events]
    summarised = inner._has_view or (inner._kind == "chain" and inner._components is not None)
    return _joined(np.multiply, _events(lens, singly or summarised, merged) + moved, merged)


def _joined(operation: Any, events: list[Event], merged: bool) -> list[Event]:
    if not merged or len(events) < 2:
        return events
    return [Event(lambda points: reduce(operation, (event.at(points) for event in events)))]


def _anywhere(mean: Event, points: Array) -> Array:
    """A field with an event in one window is as much evidence as a single value with one."""
    return np.minimum(mean.at(points) * points.shape[-1], 1)


def _after(chain: Any, event: Event, points: Array) -> Array:
    return event.at(chain._evaluate_points(points))


def _in_window(at: int, merged: bool, part: Any, points: Array) -> Array:
    return _events(part, merged=merged)[at].at(points)
