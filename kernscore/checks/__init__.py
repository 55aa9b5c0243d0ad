"""Test, by seeded sampling, the facts that a kernel, weight, chain or score declares."""

from kernscore import _exports
from kernscore.checks.parts import check_chain as check_chain
from kernscore.checks.parts import check_kernel as check_kernel
from kernscore.checks.parts import check_weight as check_weight
from kernscore.checks.scores import check_score as check_score

_exports.publish(__name__)
