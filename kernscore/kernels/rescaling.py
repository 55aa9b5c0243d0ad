"""Which of the two forms of vertical rescaling (Definition 6 of the paper) each term takes."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from kernscore._array_api import NUMPY, backend
from kernscore._expression.component_shapes import component_shapes
from kernscore._expression.fields import Parameter
from kernscore._expression.latex import Formula
from kernscore._expression.node import node
from kernscore._forms.measure import SignedMeasure
from kernscore._stored import pickled_as
from kernscore._typing import Array
from kernscore.kernels._traits import KernelTraits
from kernscore.kernels.base import Kernel
from kernscore.theory._rules.term import Term

# Positive, and inside the unit interval, so that they lie in the domain of most functions.
_PROBES = np.array([[0.5], [0.125], [0.875]])


def made_definite(kernel: Kernel, centre: Parameter | None) -> Kernel:
    """Return the negative definite kernel that rescaling multiplies by w(x) w(x′)."""
    if kernel._rescalable:
        return kernel
    if not kernel.zero_diagonal and len(terms := kernel._split()) > 1:
        return reduce(Kernel._plus, (made_definite(term, centre) for term in terms))
    if centre is None and not kernel.zero_diagonal:
        return AutoCentred(kernel)
    return kernel.centred(0 if centre is None else centre)


@pickled_as("kernel, centred if need be")
@node
class AutoCentred(Kernel):
    """A user's kernel that does not say which form suits it, so that its diagonal must tell.

    A negative definite kernel has a negative diagonal. Any other is centred at 0.
    """

    base: Kernel

    def formula(self, x: Array, y: Array) -> Array:
        return self._as_suits(x, lambda kernel: kernel._evaluate_points(x, y))

    def _describe(self) -> KernelTraits:
        return KernelTraits(
            self, rescalable=True, form=self._form, proof_term=self._proof_term, latex=self._latex
        )

    def _form(self, mu: SignedMeasure) -> Array:
        def form(kernel: Kernel) -> Any:
            return sum(
                factor * leaf._traits.form(edited) for factor, leaf, edited in kernel._expand(mu)
            )

        return self._as_suits(mu.points, form)

    def _proof_term(self, dim: int) -> Term:
        try:
            chosen = self._chosen(dim)
        except Exception:  # the user's function may not take points of this dimension
            chosen = self.base
        return chosen._traits.proof_term(dim)

    def _latex(self, formula: Formula, x: str, y: str) -> str:
        plain, centred = (formula.call(k, x, y) for k in (self.base, self.base.centred(0)))
        return rf"{plain}\ \mathrm{{if\ negative\ definite,\ else}}\ {centred}"

    def _as_suits(self, points: Array, evaluate: Callable[[Kernel], Array]) -> Array:
        xp, dim = backend(points), points.shape[-1]
        if not xp.is_autodiff:
            return evaluate(self._chosen(dim))
        return xp.where(
            self._is_definite(xp, dim), *map(evaluate, (self.base, self.base.centred(0)))
        )

    def _chosen(self, dim: int) -> Kernel:
        return self.base if self._is_definite(NUMPY, dim) else self.base.centred(0)

    def _is_definite(self, xp: Any, dim: int) -> Any:
        leaf, sight = [pair for pair in component_shapes(self.base) if isinstance(pair[0], Kernel)][
            -1
        ]
        dim = sight.dim(dim)
        diagonal = xp.as_float(
            leaf._traits.diagonal(xp.constant(_PROBES ** (1 + np.arange(dim) / dim)))
        )
        return (diagonal.max() <= 0) & (diagonal.min() < 0) & (leaf.negative_definite is not False)
