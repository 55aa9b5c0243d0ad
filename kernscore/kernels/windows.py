"""The kernel of `Marginal` and `Patched`."""

from collections.abc import Callable
from typing import Any, ClassVar

from kernscore._expression.component_shapes import Transformed
from kernscore._expression.latex import Formula
from kernscore._expression.node import node
from kernscore._forms.error_term import ErrorMeasures
from kernscore._forms.measure import SignedMeasure
from kernscore._forms.sliding import sliding_form
from kernscore._forms.windows import WindowChunk
from kernscore._stored import pickled_as
from kernscore._typing import Array
from kernscore.chains._window_weight import own_weights
from kernscore.chains._windows import WindowSet
from kernscore.kernels._traits import KernelTraits
from kernscore.kernels.base import Kernel, derived_traits
from kernscore.theory._rules.term import Term
from kernscore.weights import WeightFunction


@pickled_as("kernel over windows")
@node
class WindowMean(Transformed, Kernel):
    """Σ aⱼ ρ(xⱼ, x′ⱼ), over the windows j of the components."""

    _transform_field: ClassVar[str] = "cover"
    base: Kernel
    cover: WindowSet

    def formula(self, x: Array, y: Array) -> Array:
        return self.cover.mean_at(self.base, lambda base, a, b: base._evaluate_points(a, b), x, y)

    def _describe(self) -> KernelTraits:
        return derived_traits(
            self,
            is_chained_distance=False,
            with_mask=lambda observed: self._replaced({"cover": self.cover._masked(observed)}),
            on_grid=lambda grid: self._replaced({"cover": self.cover._on_grid(grid)}),
            form=self._form,
            semimetric=self._semimetric,
            diagonal=self._diagonal,
        )

    def _form(self, mu: SignedMeasure) -> Array:
        def form(base: Kernel, chunk: WindowChunk, mu: SignedMeasure) -> Any:
            profile = base._traits.profile
            if profile and (rise := sliding_form(mu, chunk, profile)) is not None:
                constant = base._traits.diagonal(mu.points[:1, :1])
                return rise - constant * chunk.repeat(mu.masses.sum(axis=1)) ** 2 / 2
            return sum(
                c * leaf._traits.form(edited)
                for c, leaf, edited in base._expand(mu.windowed(chunk))
            )

        return self.cover.mean(self.base, form, mu, mu.points)

    def _semimetric(self, x: Array, y: Array) -> Array:
        def gap(base: Kernel, *ends: Array) -> Any:
            return sum(
                c * spokes.form(leaf) for c, leaf, spokes in base._expand(ErrorMeasures(ends))
            )

        return self.cover.mean_at(self.base, gap, x, y)

    def _diagonal(self, x: Array) -> Array | float:
        return self.cover.mean_at(self.base, lambda base, a: base._evaluate_points(a, a), x)

    def _split(self) -> tuple[Kernel, ...]:
        return tuple(WindowMean(term, self.cover) for term in self.base._split())

    def _text(self, write: Callable[[Any], str]) -> str:
        return f"{self.cover._owner}({write(self.base)}{self.cover.arguments(write)}).kernel"

    def _proof_term(self, dim: int) -> Term:
        return self.cover.family(self.base, dim).term()

    def _own_weights(self) -> list[WeightFunction | None]:
        return own_weights(self.cover, self.base._own_weights())

    def _latex(self, formula: Formula, x: str, y: str) -> str:
        return self.cover._latex(formula, lambda seen: formula.call(self.base, seen(x), seen(y)))
