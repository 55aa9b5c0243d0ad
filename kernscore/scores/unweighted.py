"""The score of any kernel, and the standard named kernel scores, such as the CRPS."""

from functools import cached_property, wraps
from typing import Any, ClassVar

import attrs
import numpy as np

from kernscore._expression.fields import Parameter, constant, parameter, positive
from kernscore._expression.node import C, kind_of, node
from kernscore._expression.queries import split_summary
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore.kernels import Absolute, Energy, InverseMultiquadric, Kernel, Variogram
from kernscore.kernels.distance import valid_beta
from kernscore.kernels.variogram import as_pair_weights
from kernscore.scores._traits import ScoreTraits
from kernscore.scores.base import Score


@node
class KernelScore(Score):
    """The scoring rule that a kernel ρ defines.

    It is S(P, y) = Eρ(X, y) − ½Eρ(X, X′) − ½ρ(y, y), for independent draws X and X′ from P. This is
    Definition 1 of the paper. The last term makes a perfect forecast score 0.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.KernelScore(ks.GaussianKernel())([0, 0], [[0, 0], [0, 0]])
    0.0
    """

    _positional: ClassVar[int] = 1
    kernel: Kernel = attrs.field(validator=kind_of(Kernel))

    def _describe(self) -> ScoreTraits:
        """Return the default record of a kernel score, which leaves masks to the kernel."""
        return ScoreTraits(self, passes_masks=True, split_summary=self._split_summary)

    def _split_summary(self) -> tuple[Any, Any] | None:
        """Split off the summary, such as a total, that the kernel applies to the components first.

        Return (the score of the rest of the kernel, the summary), or None if there is no summary.
        """
        split = split_summary(self.kernel)
        return split and (KernelScore(split[0]), split[1])


def as_score(base: Score | Kernel) -> Score:
    """Return a score unchanged, or a kernel as a `KernelScore`.

    Raise TypeError for a score that overrides `__call__`, since it cannot be composed.
    """
    return base._composable() if isinstance(base, Score) else KernelScore(base)


def not_a_function(cls: C) -> C:
    """Decorate a score class so that passing data to its constructor raises a helpful TypeError.

    Scores in other libraries are functions, so users may write ``CRPS(obs, forecast)`` by mistake.
    """
    build = vars(cls)["__init__"]

    @wraps(build)
    def init(self: Score, *args: Any, **keywords: Any) -> None:
        if len(args) > 1 and (np.ndim(args[0]) or len(args) > len(attrs.fields(cls))):
            raise TypeError(
                f"{cls.__name__} is a class, and takes no data. Build the score, then call it: "
                f"{cls.__name__}()(obs, forecast)."
            )
        build(self, *args, **keywords)

    cls.__init__ = init  # type: ignore[misc]
    return cls


@not_a_function
@node
class CRPS(Score):
    """The continuous ranked probability score, ∫(F(z) − 1{y ≤ z})² dz.

    It is the kernel score of `Absolute`.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.CRPS()([2, 0], [[1, 3], [1, 3]])
    array([0.5, 1.5])
    """

    scalar = True

    def _describe(self) -> ScoreTraits:
        """Return the record of the kernel score of `Absolute`."""
        return ScoreTraits(self, kernel=Absolute)


@not_a_function
@node
class EnergyScore(Score):
    """The energy score, which extends the CRPS to vectors.

    It is the kernel score of ``Energy(beta)``.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.EnergyScore()([0, 0], [[0, 0], [3, 4]])
    1.25
    """

    beta: float = constant(valid_beta, default=1.0)

    def _describe(self) -> ScoreTraits:
        """Return the record of the kernel score of ``Energy(beta)``."""
        return ScoreTraits(self, kernel=lambda: Energy(self.beta))


@not_a_function
@node
class VariogramScore(Score):
    """The variogram score, which assesses the dependence between components.

    It is the kernel score of ``Variogram(p, pair_weights)``.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.VariogramScore(p=1)([0, 0], [[0, 1], [0, 3]])
    8.0
    """

    p: float = constant(positive, default=0.5)
    pair_weights: Any = attrs.field(default=None, converter=as_pair_weights)

    def _describe(self) -> ScoreTraits:
        """Return the record of the kernel score of ``Variogram(p, pair_weights)``."""
        return ScoreTraits(self, kernel=self._kernel)

    def _kernel(self) -> Kernel:
        """Return the `Variogram` kernel with this score's order and pair weights."""
        # The matrix is checked already and may be large, so it is shared and not copied again.
        return Variogram(self.p)._replaced({"pair_weights": self.pair_weights})

    @cached_property
    def _dimension(self) -> int | None:
        """The number of components that `pair_weights` requires, or None if it was not given."""
        return None if self.pair_weights is None else self.pair_weights.shape[0]


@not_a_function
@node
class InverseMultiquadricScore(Score):
    """The kernel score of ``InverseMultiquadric(scale)``. It lies between 0 and 1.

    Examples
    --------
    >>> import kernscore as ks
    >>> round(ks.InverseMultiquadricScore(scale=4)([0], [[3]]), 12)
    0.2
    """

    scale: Parameter = parameter(positive, measure=UnitKind.DIFFERENCE, default=1.0)

    def _describe(self) -> ScoreTraits:
        """Return the record of the kernel score of ``InverseMultiquadric(scale)``."""
        return ScoreTraits(self, kernel=lambda: InverseMultiquadric(self.scale))
