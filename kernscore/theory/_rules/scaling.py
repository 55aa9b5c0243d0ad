"""The rules for a kernel score that is scaled by its own spread."""

import attrs

from kernscore.theory._geometry.numbers import Point
from kernscore.theory._geometry.regions import Region
from kernscore.theory._rules import theorems
from kernscore.theory._rules.identification import Identified, MeasureAssumptions
from kernscore.theory._rules.term import Edit, Embedding, Masses, granted
from kernscore.theory.verdict import Verdict, unknown


@attrs.frozen(eq=False, slots=False)
class BySpread(Edit):
    """Its divergence is the base's over a spread, plus a term that is 0 only for equal spreads."""

    base: str

    def proper(self, view: MeasureAssumptions) -> Verdict:
        alike = self.inner.alike_sets([(0.0,) * view.dim])
        if not all(view.reaches(~region) for region in alike):
            return unknown(
                f"No forecast has a scaled score, as {self.base} tells no two outcomes apart and "
                "so sees no spread: check its chains and weights, and the number of components."
            )
        reason = "Scaling a kernel score by its spread keeps it proper."
        return granted(reason, theorems.SCALING, self.inner.proper(view))

    def knowledge(self, view: MeasureAssumptions) -> Identified:
        reason = "The scaled score identifies all that its base does."
        return self.inner.knowledge(view).because(reason, theorems.SCALING)

    def alike(self, point: Point | None) -> Region:
        return self.inner.alike(point)

    def embedding(self, truth: Masses | None) -> Embedding:
        return self.inner.with_squares().embedding(None)

    def blind_spots(self, points: list[Point]) -> tuple[Verdict, ...]:
        return tuple(
            attrs.evolve(spot, reason=f"{spot.reason[:-1]}, and Scaled adds only its spread.")
            if " only " in spot.reason
            else spot
            for spot in self.inner.blind_spots(points)
        )

    def scope(self) -> list[str]:
        return [*self.inner.scope(), f"E ρ(X, X′) > 0 under {self.base}"]

    def unit(self) -> float:
        return 1.0

    def needs_spread(self) -> bool:
        return True
