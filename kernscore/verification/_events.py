"""Find the events that a score emphasises, as weight functions of the outcome.

A comparison evaluates these weights at the observations. It can then count how many events
occurred, and warn if there were too few for a reliable test.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from kernscore._expression.algebra import SumOf
from kernscore._expression.component_shapes import (
    Transformed,
    reshapes_components,
    transformed_children,
)
from kernscore._expression.node import OUTCOMES, named_children
from kernscore._typing import Array
from kernscore.chains import StepChain
from kernscore.chains._windows import SingleComponents
from kernscore.scores import BinaryLog, Brier
from kernscore.weights import Above

#: Each event costs an array with one value per case, so only this many are kept from each end of a
#: long list. The first and last terms of a sum are the likeliest to be the extreme events.
_MOST_AT_EACH_END = 8


class Event(NamedTuple):
    """A weight of a score, composed with any chains and windows that are applied before it."""

    # Maps outcomes (..., d) to their weights (...).
    at: Callable[[Array], Array]
    #: Whether the score treats the event and its absence alike, as the Brier score does.
    two_sided: bool = False

    def weights_of(self, obs: Array) -> Array:
        """Return the weights w(y), (n,), of observations (n, 1, d); NaN if w rejects them."""
        try:
            with np.errstate(all="ignore"):
                return self.at(obs)[:, 0]
        # A user's chain may declare a weight that fails on these data. No score evaluates that
        # weight, so its failure must not stop the comparison.
        except ValueError:
            return np.full(len(obs), np.nan)


def events_of(score: Any) -> list[Event]:
    """Return the events of a score in the order written, keeping the first and last eight."""
    events = _events(score)
    return events[:_MOST_AT_EACH_END] + events[_MOST_AT_EACH_END:][-_MOST_AT_EACH_END:]


def whole_event(score: Any) -> Event | None:
    """Return one event that combines all the weights of a score, or None if it is unweighted.

    Nested weights are multiplied, and a sum takes the largest of its terms' weights. A sum with an
    unweighted term counts as unweighted.
    """
    return next(iter(_events(score, merged=True)), None)


def _events(part: Any, singly: bool = False, merged: bool = False) -> list[Event]:
    """Return the events found by recursing through a score, kernel, chain or weight.

    With `singly`, the weight of a chain that acts on each component is also evaluated on each
    component, and averaged. With `merged`, the events are combined into at most one.
    """
    if part._kind == "weight":
        return [Event(part._evaluate_points)]
    if isinstance(part, Brier | BinaryLog):
        return [Event(part.weight._evaluate_points, two_sided=True)]
    if isinstance(part, StepChain):
        steps = part.thresholds[part.masses > 0]
        events = [
            Event(Above(t, strict=part.strict)._evaluate_points, two_sided=True) for t in steps
        ]
        return _merge_events(np.maximum, events, merged)
    if isinstance(part, Transformed):
        (inner,) = transformed_children(part)
        return _transformed_events(part._transform, inner, singly, merged)
    if part._kind == "chain" and part.weight is not None and singly and part._traits.by_component:
        return _transformed_events(SingleComponents(), part.weight, merged=merged)
    if part._kind == "chain":
        return [] if part.weight is None else _events(part.weight)
    inside = (
        c for name, c in named_children(part) if part._child_shape(name, OUTCOMES) == OUTCOMES
    )
    each = [_events(child, merged=merged) for child in inside]
    events = [event for own in each for event in own]
    if not isinstance(part, SumOf):
        return _merge_events(np.multiply, events, merged)
    return [] if merged and not all(each) else _merge_events(np.maximum, events, merged)


def _transformed_events(
    transform: Any, inner: Any, singly: bool = False, merged: bool = False
) -> list[Event]:
    """Return the events of `inner` as functions of the outcome before `transform` is applied.

    `transform` is a chain, whose own events are included, or a set of windows, over which each
    weight is averaged. `singly` and `merged` are passed on to `_events`.
    """
    events = _events(inner, singly, merged)
    if transform._kind == "windows":
        means = [
            event._replace(
                at=partial(transform.mean_at, inner, partial(_weight_in_window, at, merged))
            )
            for at, event in enumerate(events)
        ]
        return [Event(partial(_capped_total_weight, mean)) for mean in means] if merged else means
    moved = [event._replace(at=partial(_weight_after_chain, transform, event)) for event in events]
    summarised = reshapes_components(inner) or (
        inner._kind == "chain" and inner._components is not None
    )
    return _merge_events(
        np.multiply, _events(transform, singly or summarised, merged) + moved, merged
    )


def _merge_events(operation: Any, events: list[Event], merged: bool) -> list[Event]:
    """Return `events` combined into one by a binary ufunc if `merged`, and otherwise unchanged."""
    if not merged or len(events) < 2:
        return events
    return [Event(lambda points: reduce(operation, (event.at(points) for event in events)))]


def _capped_total_weight(mean: Event, points: Array) -> Array:
    """Return an event's mean weight over windows, times d and capped at 1, at points (..., d).

    A field with an event in one window is then as much evidence as a scalar with an event.
    """
    return np.minimum(mean.at(points) * points.shape[-1], 1)


def _weight_after_chain(chain: Any, event: Event, points: Array) -> Array:
    """Return an event's weight at `points`, (..., d), after mapping them through `chain`."""
    return event.at(chain._evaluate_points(points))


def _weight_in_window(at: int, merged: bool, part: Any, points: Array) -> Array:
    """Return the weight of event number `at` of `part` at `points`, the values inside windows."""
    return _events(part, merged=merged)[at].at(points)
