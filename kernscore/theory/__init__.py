"""Verdicts on the properties of scores. The rules know no concrete kernel, weight or chain."""

from kernscore import _exports
from kernscore.theory.catalogue import Catalogue as Catalogue
from kernscore.theory.report import Facts as Facts
from kernscore.theory.report import PropertyError as PropertyError
from kernscore.theory.report import Report as Report
from kernscore.theory.verdict import Counterexample as Counterexample
from kernscore.theory.verdict import DiscreteDistribution as DiscreteDistribution
from kernscore.theory.verdict import Rule as Rule
from kernscore.theory.verdict import Status as Status
from kernscore.theory.verdict import Verdict as Verdict

_exports.publish(__name__)
