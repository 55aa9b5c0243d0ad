"""The record that defines a property, and the base class of the provers that apply its rules."""

from collections.abc import Callable
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

from kernscore.theory._geometry.regions import Region
from kernscore.theory.verdict import Verdict, unknown


class Suggestion(NamedTuple):
    """A change to a score under which a property would hold."""

    text: str
    #: Whether the change works whatever the parameters and the dimension are.
    general: bool = True


def _no_rule(prover: Any) -> Verdict:
    """Return the verdict for a property that has no rule in some setting."""
    return unknown("No rule covers this property in this setting.")


class Rules(NamedTuple):
    """The functions that decide a property. Each takes a prover, and the defaults claim nothing."""

    #: Returns the verdict for the prover's parameters and dimension.
    derive: Callable[[Any], Verdict] = _no_rule
    #: Returns the changes that would give the score the property, the best first. It does not check
    #: whether the property already holds.
    suggest: Callable[[Any], list[Suggestion]] = lambda prover: []
    #: Returns whether the property holds by a proof that uses neither the parameters nor the
    #: dimension.
    holds_in_general: Callable[[Any], bool] = lambda prover: False


class Property(NamedTuple):
    """A property of scores, with its rules. Reports and tables are made from these records."""

    #: The attribute of a report that holds the verdict.
    name: str
    #: The heading of its column in a table.
    heading: str = ""
    #: For the manual: what the property means, and what goes wrong without it.
    meaning: str = ""
    without_it: str = ""
    #: The rules for the score of a distribution, which take a `ScoreProver`.
    rules: Rules = Rules()
    #: The rules for the score of an ensemble of some size, which take an `EnsembleProver`.
    ensemble_rules: Rules = Rules()
    #: Whether the property depends on the expected score alone. If so, `rules` also decide it for
    #: an ensemble that is scored by an unbiased estimator.
    of_expected_score: bool = False
    #: Whether the property is defined relative to a weight, as localising is.
    local: bool = False


def prover_attribute(name: str) -> Property:
    """Return a `Property` whose verdict is simply read from the prover's attribute `name`."""
    return Property(name, rules=Rules(attrgetter(name)))


class Prover:
    """The base class for objects that derive verdicts, for fixed parameters and dimension."""

    #: Whether a property that fails may hold when two numbers, such as two factors, happen to be
    #: equal. A failure in a few dimensions then says nothing about the other dimensions.
    compares_values = False

    def rules_for(self, prop: Property) -> Rules:
        """Return the rules of a property that apply to this prover's setting."""
        return prop.rules

    def derived(self, prop: Property) -> Verdict:
        """Return the verdict that a property's rules give, and cache it.

        Unlike `verdict`, this omits a subclass's finishing steps, such as attaching the scope.
        """
        if prop.name not in self._derived:
            self._derived[prop.name] = self.rules_for(prop).derive(self)
        return self._derived[prop.name]

    def verdict(self, prop: Property) -> Verdict:
        """Return the verdict on a property, as a report shows it."""
        return self.derived(prop)

    def suggestions(self, prop: Property) -> list[Suggestion]:
        """Return the changes to the score that would give it a property, the best first."""
        return self.rules_for(prop).suggest(self)

    def holds_in_general(self, prop: Property) -> bool:
        """Return whether a property holds for all parameters and dimensions, by one proof."""
        return self.rules_for(prop).holds_in_general(self)

    def is_void(self) -> bool:
        """Return whether the score is defined for no distribution at all. False by default."""
        return False

    def is_plain(self) -> bool:
        """Return whether the verdicts depend only on the order of the parameters' values.

        If so, one proof serves all cases whose parameters are in the same order. False by default.
        """
        return False

    def regions(self) -> list[Region]:
        """Return every set of outcomes that the proofs may compare. By default there are none."""
        return []

    @cached_property
    def _derived(self) -> dict[str, Verdict]:
        """The results of `derived` so far, by the name of the property."""
        return {}
