"""A property as one record, and the base class of the provers that apply its rules."""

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
    """How to decide a property. Each function takes a prover. The defaults never claim anything."""

    #: Returns the verdict for the prover's parameters and dimension.
    derive: Callable[[Any], Verdict] = _no_rule
    #: Returns the changes that would restore the property, the best first, even if it holds.
    suggest: Callable[[Any], list[Suggestion]] = lambda prover: []
    #: Returns whether it holds by a proof that makes no use of the parameters or the dimension.
    holds_in_general: Callable[[Any], bool] = lambda prover: False


class Property(NamedTuple):
    """A property of scores, with its rules. Reports and tables are made from these records."""

    #: The attribute of a report that holds the verdict.
    name: str
    #: The heading of its column in a table.
    heading: str = ""
    #: What it means, and what goes wrong without it, for the manual.
    meaning: str = ""
    without_it: str = ""
    #: The rules for the score of a distribution, which take a `ScoreProver`.
    rules: Rules = Rules()
    #: The rules for the score of an ensemble of some size, which take an `EnsembleProver`.
    ensemble_rules: Rules = Rules()
    #: Whether it depends on the expected score alone. An unbiased estimator then takes `rules`.
    of_expected_score: bool = False
    #: Whether it is relative to a weight.
    local: bool = False


def prover_attribute(name: str) -> Property:
    """Return the record for a fact whose verdict is the attribute `name` of its own prover."""
    return Property(name, rules=Rules(attrgetter(name)))


class Prover:
    """Applies the rules of properties, for one value of the parameters and one dimension."""

    #: Whether a failure may vanish when two numbers, such as two factors, happen to be equal.
    compares_values = False

    def rules_for(self, prop: Property) -> Rules:
        """Return the rules of a property that apply to this prover's setting."""
        return prop.rules

    def derived(self, prop: Property) -> Verdict:
        """Return what a property's rules give, without its scope. It is derived only once."""
        if prop.name not in self._derived:
            self._derived[prop.name] = self.rules_for(prop).derive(self)
        return self._derived[prop.name]

    def verdict(self, prop: Property) -> Verdict:
        """Return the verdict on a property, as a report shows it."""
        return self.derived(prop)

    def cures(self, prop: Property) -> list[Suggestion]:
        """Return the changes that would restore a property here, the best first."""
        return self.rules_for(prop).suggest(self)

    def holds_in_general(self, prop: Property) -> bool:
        """Return whether a property holds for all parameters and dimensions, by one proof."""
        return self.rules_for(prop).holds_in_general(self)

    def is_void(self) -> bool:
        """Return whether no distribution at all is in the scope of the verdicts."""
        return False

    def is_plain(self) -> bool:
        """Return whether the verdicts depend on the parameters only through their order."""
        return False

    def regions(self) -> list[Region]:
        """Return every set of outcomes that the proofs may compare."""
        return []

    @cached_property
    def _derived(self) -> dict[str, Verdict]:
        """The results of `derived` so far, by the name of the property."""
        return {}
