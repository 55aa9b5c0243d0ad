"""Try to refute, by seeded sampling, what a kernel, weight, chain or score is said to satisfy."""

from kernscore.checks.parts import check_chain, check_kernel, check_weight
from kernscore.checks.scores import check_score

__all__ = ["check_chain", "check_kernel", "check_score", "check_weight"]
