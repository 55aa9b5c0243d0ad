"""Kernel scores, and the usual names for them."""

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
    """S(P, y) = Eρ(X, y) − ½Eρ(X, X′) − ½ρ(y, y), for independent X, X′ from P.

    This is Definition 1 of the paper. With its last term, a perfect forecast scores 0.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.KernelScore(ks.GaussianKernel())([0, 0], [[0, 0], [0, 0]])
    0.0
    """

    _positional: ClassVar[int] = 1
    kernel: Kernel = attrs.field(validator=kind_of(Kernel))

    def _describe(self) -> ScoreTraits:
        return ScoreTraits(self, passes_masks=True, split_summary=self._split_summary)

    def _split_summary(self) -> tuple[Any, Any] | None:
        """Return the score of the kernel without its leading summary, and that summary; or None."""
        split = split_summary(self.kernel)
        return split and (KernelScore(split[0]), split[1])


def as_score(base: Score | Kernel) -> Score:
    """A score, or the score of a kernel."""
    return base._as_part() if isinstance(base, Score) else KernelScore(base)


def not_a_function(cls: C) -> C:
    """Other libraries' scores are functions, so expect ``CRPS(obs, forecast)``."""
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
    """The continuous ranked probability score, ∫(F(z) − 1{y ≤ z})² dz: the score of `Absolute`.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.CRPS()([2, 0], [[1, 3], [1, 3]])
    array([0.5, 1.5])
    """

    scalar = True

    def _describe(self) -> ScoreTraits:
        return ScoreTraits(self, kernel=Absolute)


@not_a_function
@node
class EnergyScore(Score):
    """The score of ``Energy(beta)``, which extends the CRPS to vectors.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.EnergyScore()([0, 0], [[0, 0], [3, 4]])
    1.25
    """

    beta: float = constant(valid_beta, default=1.0)

    def _describe(self) -> ScoreTraits:
        return ScoreTraits(self, kernel=lambda: Energy(self.beta))


@not_a_function
@node
class VariogramScore(Score):
    """The score of ``Variogram(p, pair_weights)``, which judges the dependence between components.

    Examples
    --------
    >>> import kernscore as ks
    >>> ks.VariogramScore(p=1)([0, 0], [[0, 1], [0, 3]])
    8.0
    """

    p: float = constant(positive, default=0.5)
    pair_weights: Any = attrs.field(default=None, converter=as_pair_weights)

    def _describe(self) -> ScoreTraits:
        return ScoreTraits(self, kernel=self._kernel)

    def _kernel(self) -> Kernel:
        # The matrix is checked already and may be large, so it is shared and not copied again.
        return Variogram(self.p)._replaced({"pair_weights": self.pair_weights})

    @cached_property
    def _dimension(self) -> int | None:
        return None if self.pair_weights is None else self.pair_weights.shape[0]


@not_a_function
@node
class InverseMultiquadricScore(Score):
    """The score of ``InverseMultiquadric(scale)``, which lies between 0 and 1.

    Examples
    --------
    >>> import kernscore as ks
    >>> round(ks.InverseMultiquadricScore(scale=4)([0], [[3]]), 12)
    0.2
    """

    scale: Parameter = parameter(positive, measure=UnitKind.DIFFERENCE, default=1.0)

    def _describe(self) -> ScoreTraits:
        return ScoreTraits(self, kernel=lambda: InverseMultiquadric(self.scale))
