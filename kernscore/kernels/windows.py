"""The kernel of `Marginal` and `Patched`, which average a kernel over windows of components."""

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
    """The weighted mean Σ aⱼ ρ(xⱼ, x′ⱼ) of a base kernel over windows j of the components.

    The field `cover` holds the windows and their weights aⱼ.
    """

    _transform_field: ClassVar[str] = "cover"
    base: Kernel
    cover: WindowSet

    def formula(self, x: Array, y: Array) -> Array:
        """Return the base kernel's mean over the windows as ``(...)``, for points ``(..., d)``."""
        return self.cover.mean_at(self.base, lambda base, a, b: base._evaluate_points(a, b), x, y)

    def _describe(self) -> KernelTraits:
        """Return a record with the base kernel's facts, and routines that average over windows."""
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
        """Return the mean over the windows of the base kernel's quadratic form in `mu`, as (n,)."""

        def form(base: Kernel, chunk: WindowChunk, mu: SignedMeasure) -> Any:
            """Return the base kernel's quadratic form for each case and window in a chunk."""
            profile = base._traits.profile
            if profile and (radial := sliding_form(mu, chunk, profile)) is not None:
                constant = base._traits.diagonal(mu.points[:1, :1])
                return radial - constant * chunk.repeat(mu.masses.sum(axis=1)) ** 2 / 2
            return sum(
                c * leaf._traits.form(edited)
                for c, leaf, edited in base._expand(mu.windowed(chunk))
            )

        return self.cover.mean(self.base, form, mu, mu.points)

    def _semimetric(self, x: Array, y: Array) -> Array:
        """Return ρ(x, y) − ½ρ(x, x) − ½ρ(y, y), averaged over the windows, for points (..., d)."""

        def semimetric(base: Kernel, *ends: Array) -> Any:
            """Return the base kernel's quadratic form for masses 1 and −1 at the two `ends`."""
            return sum(
                c * errors.form(leaf) for c, leaf, errors in base._expand(ErrorMeasures(ends))
            )

        return self.cover.mean_at(self.base, semimetric, x, y)

    def _diagonal(self, x: Array) -> Array | float:
        """Return the base kernel's ρ(x, x), averaged over the windows, for points (..., d)."""
        return self.cover.mean_at(self.base, lambda base, a: base._evaluate_points(a, a), x)

    def _split(self) -> tuple[Kernel, ...]:
        """Return the additive terms of the base kernel, each averaged over the same windows."""
        return tuple(WindowMean(term, self.cover) for term in self.base._split())

    def _text(self, write: Callable[[Any], str]) -> str:
        """Return source such as ``Marginal(base).kernel``, using `write` for each argument."""
        return f"{self.cover._owner}({write(self.base)}{self.cover.arguments(write)}).kernel"

    def _proof_term(self, dim: int) -> Term:
        """Return the prover's term for the mean over the windows of `dim` components."""
        return self.cover.family(self.base, dim).term()

    def _own_weights(self) -> list[WeightFunction | None]:
        """Return the base kernel's weights, each extended from one window to whole outcomes.

        An entry of None stands for an unweighted term.
        """
        return own_weights(self.cover, self.base._own_weights())

    def _latex(self, formula: Formula, x: str, y: str) -> str:
        """Return the mean over the windows of the base kernel at the symbols x and y, in LaTeX."""
        return self.cover._latex(formula, lambda seen: formula.call(self.base, seen(x), seen(y)))
