"""The rules for a kernel score that is scaled by its own spread."""

import attrs

from kernscore.theory._geometry.numbers import Point
from kernscore.theory._geometry.regions import Region
from kernscore.theory._rules import theorems
from kernscore.theory._rules.identification import Identified, MeasureAssumptions
from kernscore.theory._rules.term import Edit, Embedding, Masses, holds_if_premises_hold
from kernscore.theory.verdict import Verdict, unknown


@attrs.frozen(eq=False, slots=False)
class ScaledBySpreadTerm(Edit):
    """The term of `Scaled`: a kernel score that is scaled by the forecast's own spread.

    Its divergence is that of the base divided by the forecast's spread, plus a non-negative amount
    that is 0 only if the forecast and the truth have equal spreads.
    """

    #: The name of the base score, for messages.
    base: str

    def proper(self, measure: MeasureAssumptions) -> Verdict:
        """Return a verdict that the scaled score is proper if its base is.

        The verdict is unknown if the base tells no two outcomes apart, as the spread is then 0.
        """
        alike = self.inner.alike_sets([(0.0,) * measure.dim])
        if not all(measure.reaches(~region) for region in alike):
            return unknown(
                f"No forecast has a scaled score, as {self.base} tells no two outcomes apart and "
                "so sees no spread: check its chains and weights, and the number of components."
            )
        reason = "Scaling a kernel score by its spread keeps it proper."
        return holds_if_premises_hold(reason, theorems.SCALING, self.inner.proper(measure))

    def knowledge(self, measure: MeasureAssumptions) -> Identified:
        """Return what the scaled score identifies, which is all that its base identifies."""
        reason = "The scaled score identifies all that its base does."
        return self.inner.knowledge(measure).because(reason, theorems.SCALING)

    def alike(self, point: Point | None) -> Region:
        """Return the outcomes that the base score cannot tell from `point`."""
        return self.inner.alike(point)

    def embedding(self, truth: Masses | None) -> Embedding:
        """Return a feature map whose mean determines both the base score and the spread."""
        return self.inner.with_squares().embedding(None)

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        """Return the base's reasons for a tie on `points`, reworded to mention the spread."""
        return tuple(
            attrs.evolve(spot, reason=f"{spot.reason[:-1]}, and Scaled adds only its spread.")
            if " only " in spot.reason
            else spot
            for spot in self.inner.blind_spots(points)
        )

    def scope(self) -> list[str]:
        """Return the base's conditions on distributions, and the condition of positive spread."""
        return [*self.inner.scope(), f"E ρ(X, X′) > 0 under {self.base}"]

    def unit(self) -> float:
        """Return 1 as the scale of the values, since dividing by the spread cancels any factor."""
        return 1.0

    def needs_spread(self) -> bool:
        """Return True, because a point mass has no spread to divide by and so has no score."""
        return True
