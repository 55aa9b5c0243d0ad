"""A property is one record, and is "unknown" wherever that record has no rule."""

import pytest

import kernscore as ks
from kernscore.theory._prover.base import Property, Rules
from kernscore.theory._prover.properties import PROPERTIES
from kernscore.theory._rules.theorems import DEFINITION
from kernscore.theory.verdict import holds, unknown


def on_scalars(prover):
    return holds("It has one component.", DEFINITION) if prover.subject.dim == 1 else unknown("No.")


@pytest.fixture(autouse=True)
def _new_properties(monkeypatch):
    for prop in Property("on_scalars", "scalars", rules=Rules(on_scalars)), Property("ruleless"):
        monkeypatch.setitem(PROPERTIES, prop.name, prop)


def test_one_record_reaches_the_report_the_catalogue_and_the_list():
    assert ks.CRPS().require("on_scalars").properties().on_scalars
    assert "on scalars" in str(ks.CRPS().properties())
    assert "scalars" in str(ks.catalogue()).splitlines()[0]
    assert {"crps", "es"} & set(ks.list_scores("on_scalars")) == {"crps"}


@pytest.mark.parametrize("estimator", ["empirical", "fair"])
def test_a_property_is_unknown_where_it_has_no_rule(estimator):
    assert ks.CRPS().properties().ruleless.status == "unknown"
    report = ks.CRPS().properties(members=10, estimator=estimator)
    assert report.on_scalars.status == report.ruleless.status == "unknown"
