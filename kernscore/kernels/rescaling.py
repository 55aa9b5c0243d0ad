"""The choice between the two forms of vertical rescaling (Definition 6 of the paper).

A negative definite kernel is multiplied by w(x) w(x′) as it is. Any other kernel must be centred
first. The terms of a sum may need different forms.
"""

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

# These points are used to test the sign of a user's kernel on its diagonal. They are inside the
# unit interval, so that they lie in the domain of most functions.
_PROBES = np.array([[0.5], [0.125], [0.875]])


def made_definite(kernel: Kernel, centre: Parameter | None) -> Kernel:
    """Return a negative definite version of `kernel`, ready to be multiplied by w(x) w(x′).

    A kernel that is already negative definite is returned unchanged. Others are centred at
    `centre`, term by term for a sum that is not known to have a zero diagonal. If `centre` is None,
    a kernel with a zero diagonal is centred at 0, and `AutoCentred` decides for any other.
    """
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
    """A wrapper that centres a user's kernel at 0, unless the kernel looks negative definite.

    It is used for vertical rescaling when the user has not declared the facts that would decide.
    A kernel is taken to be negative definite if its diagonal is negative at a few test points.
    """

    base: Kernel

    def formula(self, x: Array, y: Array) -> Array:
        """Return the base kernel at x and y, centred at 0 unless it looks negative definite."""
        return self._evaluate_chosen(x, lambda kernel: kernel._evaluate_points(x, y))

    def _describe(self) -> KernelTraits:
        """Return a record that states only that the kernel can be rescaled as it is."""
        return KernelTraits(
            self, rescalable=True, form=self._form, proof_term=self._proof_term, latex=self._latex
        )

    def _form(self, mu: SignedMeasure) -> Array:
        """Return the quadratic form −½ ∬ ρ dμ dμ, (n,), of the base kernel, centred if need be."""

        def form(kernel: Kernel) -> Any:
            return sum(
                factor * leaf._traits.form(edited) for factor, leaf, edited in kernel._expand(mu)
            )

        return self._evaluate_chosen(mu.points, form)

    def _proof_term(self, dim: int) -> Term:
        """Return the prover's term for the base kernel, centred if need be, on `dim` components."""
        try:
            chosen = self._chosen_kernel(dim)
        except Exception:  # The user's function may not take points of this dimension.
            chosen = self.base
        return chosen._traits.proof_term(dim)

    def _latex(self, formula: Formula, x: str, y: str) -> str:
        """Return LaTeX that shows the base kernel at x and y both as it is and centred at 0."""
        plain, centred = (formula.call(k, x, y) for k in (self.base, self.base.centred(0)))
        return rf"{plain}\ \mathrm{{if\ negative\ definite,\ else}}\ {centred}"

    def _evaluate_chosen(self, points: Array, evaluate: Callable[[Kernel], Array]) -> Array:
        """Return ``evaluate(kernel)`` for the base kernel, centred at 0 unless it looks definite.

        `points` gives only the array library and the number of components. Under autodiff, both
        kernels are evaluated and `where` selects one, as code under JIT cannot branch on values.
        """
        xp, dim = backend(points), points.shape[-1]
        if not xp.is_autodiff:
            return evaluate(self._chosen_kernel(dim))
        return xp.where(
            self._is_definite(xp, dim), *map(evaluate, (self.base, self.base.centred(0)))
        )

    def _chosen_kernel(self, dim: int) -> Kernel:
        """Return the base kernel, centred at 0 unless it looks negative definite for this `dim`."""
        return self.base if self._is_definite(NUMPY, dim) else self.base.centred(0)

    def _is_definite(self, xp: Any, dim: int) -> Any:
        """Return whether the base kernel looks negative definite, as a Boolean scalar.

        The test uses the innermost kernel, whose ρ(x, x) must be at most 0 at three test points and
        negative at one or more. The answer is False if its `negative_definite` is False.
        """
        leaf, shape = [pair for pair in component_shapes(self.base) if isinstance(pair[0], Kernel)][
            -1
        ]
        dim = shape.dim(dim)
        diagonal = xp.as_float(
            leaf._traits.diagonal(xp.constant(_PROBES ** (1 + np.arange(dim) / dim)))
        )
        return (diagonal.max() <= 0) & (diagonal.min() < 0) & (leaf.negative_definite is not False)
