"""The provers for facts about a single weight, chain or kernel, such as being injective."""

from functools import cached_property
from random import Random
from typing import Any

import attrs
import numpy as np

from kernscore._expression.traits import Traits
from kernscore._typing import Array
from kernscore.theory._counterexamples.score_under_test import ScoreUnderTest
from kernscore.theory._geometry.region_queries import is_empty, sample
from kernscore.theory._geometry.regions import Region
from kernscore.theory._prover.base import Property, Prover
from kernscore.theory._prover.properties import PROPER, STRICTLY_PROPER
from kernscore.theory._prover.score import ScoreProver
from kernscore.theory._rules import theorems
from kernscore.theory._rules.identification import MeasureAssumptions
from kernscore.theory._rules.kernel_edits import CentredTerm, moved
from kernscore.theory._rules.leaves import KERNEL_FACTS, KernelLeaf, kernel_fact
from kernscore.theory._rules.part_models import WeightModel, exact_text, stated, undeclared
from kernscore.theory.verdict import Status, Verdict, holds, unknown


def _denied(source: Any, claim: str) -> Verdict:
    """Return a "fails" verdict for a fact that the part `source` is declared not to have.

    The reason is the part's name followed by `claim`, such as "is not injective".
    """
    return attrs.evolve(stated(source, claim), status=Status.FAILS)


class WeightProver(Prover):
    """A prover for whether a weight is an indicator, and whether it is positive everywhere."""

    def __init__(self, dim: int, weight: Any) -> None:
        self._dim, self._model = dim, weight._traits.proof_term(dim)

    def regions(self) -> list[Region]:
        """Return the sets of outcomes at whose boundaries the weight changes behaviour."""
        return list(self._model.regions)

    def is_plain(self) -> bool:
        """Return whether the weight's facts depend only on the order of its parameters' values."""
        return bool(self._model.plain)

    @property
    def indicator(self) -> Verdict:
        """The verdict on whether the weight takes only the values 0 and 1."""
        w: WeightModel = self._model
        between = "lies strictly between 0 and 1"
        return self._nowhere(w.support - w.certain, between, "takes only 0 and 1", "indicator")

    @property
    def positive(self) -> Verdict:
        """The verdict on whether the weight is positive everywhere in its domain."""
        return self._nowhere(~self._model.support, "is 0", "is positive everywhere", "positive")

    def _nowhere(self, region: Region, there: str, claim: str, keyword: str) -> Verdict:
        """Return a verdict that holds if `region` has no point in the weight's domain.

        It fails if such a point is found, or if the weight's attribute `keyword` is False, and is
        otherwise unknown. `claim` words the success, and `there` what the weight does in `region`.
        """
        w = self._model
        region &= w.domain
        if is_empty(region):
            return holds(f"{w} {claim}.", theorems.FORMULA, *w.assumed)
        for point in sample(region, self._dim, Random(0)):
            reason = f"{w} {there} at {exact_text(point)}."
            return Verdict(Status.FAILS, reason, theorems.FORMULA, w.assumed)
        if getattr(w.source, keyword) is False:
            return _denied(w.source, f"{there} somewhere")
        return undeclared(w, f"be {'an indicator' if keyword == 'indicator' else keyword}", keyword)


class _StrictKernel:
    """A stand-in for any kernel with a strictly proper score.

    Behind a chain, its score stays strictly proper exactly if the chain is injective.
    """

    characteristic = conditionally_negative_definite = True
    _traits = Traits(None)


class ChainProver(ScoreProver):
    """A prover for whether a chain is injective.

    By Proposition 3, a chain is injective if and only if it keeps a strictly proper score strict.
    """

    def __init__(self, dim: int, chain: Any) -> None:
        term = moved(KernelLeaf(_StrictKernel(), None), chain._traits.proof_term(dim))
        subject = ScoreUnderTest.of(chain, term, dim, lambda block: np.zeros(len(block.points)))
        super().__init__(subject, WeightModel.one())
        self._chain = chain

    @property
    def injective(self) -> Verdict:
        """The verdict on whether the chain sends distinct points to distinct points."""
        strict = self.derived(STRICTLY_PROPER)
        if strict.status is Status.HOLDS:
            assumed = (step for _, step in strict._tree() if step._assumed)
            return holds(f"{self._chain} merges no two points.", theorems.FORMULA, *assumed)
        if strict.counterexample is not None and strict.premises:
            example = attrs.evolve(strict.counterexample, shows="the chain merges p with q")
            return attrs.evolve(strict.premises[0], status=Status.FAILS, counterexample=example)
        if self._chain.injective is False:
            return _denied(self._chain, "is not injective")
        return strict


class KernelProver(ScoreProver):
    """A prover for a kernel's facts, which it derives from the properties of its score."""

    def __init__(self, dim: int, kernel: Any) -> None:
        subject = ScoreUnderTest.of(
            kernel, kernel._traits.proof_term(dim), dim, lambda at: at.kernel_score(kernel)
        )
        super().__init__(subject, WeightModel.one())
        self._kernel = kernel

    def verdict(self, prop: Property) -> Verdict:
        """Return the verdict on a fact of the kernel.

        If the rules cannot decide it for a user's own kernel, use what the user has declared.
        """
        fact, name = self.derived(prop), prop.name
        if fact.status is not Status.UNKNOWN:
            return fact
        if not self._kernel._traits.user_defined:
            return fact
        if getattr(self._kernel, name) is False:
            return _denied(self._kernel, f"is not {KERNEL_FACTS[name][0]}")
        return kernel_fact(self._kernel, name)

    @property
    def conditionally_negative_definite(self) -> Verdict:
        """The verdict on conditional negative definiteness, which is that the score is proper."""
        return self._reworded(self.derived(PROPER), "conditionally_negative_definite")

    @property
    def characteristic(self) -> Verdict:
        """The verdict on whether the kernel is characteristic, so its score is strictly proper."""
        return self._reworded(self.derived(STRICTLY_PROPER), "characteristic")

    @property
    def zero_diagonal(self) -> Verdict:
        """The verdict on whether ρ(x, x) = 0 for every x."""
        if self._kernel.zero_diagonal:
            leaves = (part for part in self.subject.term.walk() if isinstance(part, KernelLeaf))
            facts = (kernel_fact(leaf.kernel, "zero_diagonal") for leaf in leaves)
            return holds(f"{self._kernel} is zero on the diagonal.", theorems.FORMULA, *facts)
        for point, value in zip(self.subject.probes, np.diag(self._matrix), strict=True):
            if abs(value) > self._tol:
                reason = f"ρ(x, x) is {value:.4g} at x = {exact_text(point)}."
                return Verdict(Status.FAILS, reason, theorems.FORMULA)
        return unknown("No rule shows that its diagonal is zero.")

    @property
    def negative_definite(self) -> Verdict:
        """The verdict on whether ∬ρ dμ dμ ≤ 0 for every signed measure μ, of any total mass."""
        term = self.subject.term
        if self._kernel.zero_diagonal and is_empty(~term.alike(None)):
            reason = f"{self._kernel} is 0 everywhere, and so negative definite."
            return holds(reason, theorems.FORMULA, self.zero_diagonal, *term.why_alike())
        proof = term.proper(self._unbalanced)
        if proof.status is not Status.HOLDS and np.linalg.eigvalsh(self._matrix)[-1] > self._tol:
            reason = "Its matrix at a few points has a positive eigenvalue."
            return Verdict(Status.FAILS, reason, theorems.FORMULA)
        return self._reworded(proof, "negative_definite")

    @property
    def integrally_strict(self) -> Verdict:
        """The verdict on whether ∬ρ dμ dμ < 0 for every non-zero signed measure μ."""
        term, definite = self.subject.term, self.negative_definite
        known = term.knowledge(self._unbalanced)
        if definite.status is Status.HOLDS and is_empty(self.subject.domain - known.points):
            return holds(
                f"{self._kernel} is integrally strict.", theorems.PROPOSITION_6, *known.why
            )
        for needed in (definite, self.characteristic):
            if needed.status is Status.FAILS:
                return self._reworded(needed, "integrally_strict")
        for point in sample(term.null() & self.subject.domain, self.subject.dim, Random(0)):
            reason = f"Mass at {exact_text(point)} counts for nothing."
            return Verdict(Status.FAILS, reason, theorems.DEFINITION_6)
        return unknown("No rule shows that it is integrally strict.")

    @property
    def _unbalanced(self) -> MeasureAssumptions:
        """The assumptions for a proof about signed measures whose total mass need not be zero."""
        return attrs.evolve(self.measure, balanced=False)

    def _reworded(self, verdict: Verdict, name: str) -> Verdict:
        """Return `verdict` restated as one on the kernel's fact `name`, with itself as the premise.

        An unknown verdict is returned unchanged.
        """
        if verdict.status is Status.UNKNOWN:
            return verdict
        reason = f"{self._kernel} is{' not' * (not verdict)} {KERNEL_FACTS[name][0]}."
        return attrs.evolve(verdict, reason=reason, premises=(verdict,), assumed=False)

    @cached_property
    def _matrix(self) -> Array:
        """The kernel's values (K, K) at all pairs of the K trial points, or zeros if it raises."""
        points = np.array(self.subject.probes)
        try:
            return np.asarray(self._kernel._evaluate_points(points[:, None], points[None]))
        except (ValueError, IndexError):  # A point is outside the domain of a user's function.
            return np.zeros((len(points),) * 2)

    @property
    def _tol(self) -> float:
        """The size up to which an entry or eigenvalue of `_matrix` may be mere rounding error."""
        # Centring subtracts, and may leave only rounding error. So a centred kernel, like a user's
        # own, gets an absolute tolerance as well as the relative one.
        floor = any(isinstance(part, CentredTerm) for part in self.subject.term.walk())
        return 1e-8 * ((floor or self.subject.custom) + float(np.abs(self._matrix).max()))
