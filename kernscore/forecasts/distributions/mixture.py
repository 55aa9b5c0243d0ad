"""A weighted mean of several distributions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from kernscore._distributions.laws.base import Law
from kernscore._distributions.laws.mixture import MixedLaw, check_weights
from kernscore._distributions.laws.row_indexing import Rows
from kernscore._inputs.containers.frozen import numbers_if_available
from kernscore._inputs.containers.predicates import is_labelled
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore.forecasts.distributions._parametric import Parametric, check_part


@dataclass(frozen=True, eq=False)
class Mixture(Parametric):
    """The distribution with F = Σ wₖ Fₖ, as in Bayesian model averaging or a linear pool.

    Parameters
    ----------
    components : list of distributions
        Any objects with ``cdf`` and ``ppf``. A point mass is ``Normal(value, 0)``.
    weights : list, optional
        One entry for each component: a number, or an array with a value for each case. They are
        not negative, and are normalised in each case. By default they are equal. A component
        may be missing where it has no weight.

    Examples
    --------
    >>> import kernscore as ks
    >>> rain = ks.Mixture([ks.Normal(0, 0), ks.Truncated(ks.Normal(0, 5), lower=0)], [0.7, 0.3])
    >>> rain.cdf(0), rain.ppf(0.5)
    (0.7, 0.0)
    """

    components: Any
    weights: Any = None

    def __post_init__(self) -> None:
        components = _listed(self.components, "components", "a list of distributions")
        weights = (1.0,) * len(components)
        if self.weights is not None:
            weights = _listed(self.weights, "weights", "a list, with an entry for each component")
        if not components or len(weights) != len(components):
            raise ValueError(
                f"Mixture has {len(components)} components and {len(weights)} weights. Give one "
                "component or more, and one entry of weights, a number or an array, for each. If "
                "the components lie along the last axis of an array, transpose it."
            )
        for at, (component, weight) in enumerate(zip(components, weights, strict=True)):
            check_part(component, f"Mixture's components[{at}]")
            if (
                numbers := numbers_if_available(weight, f"Mixture's weights[{at}]", UnitKind.NONE)
            ) is not None:
                check_weights(numbers.values)
        object.__setattr__(self, "components", components)
        object.__setattr__(self, "weights", None if self.weights is None else weights)

    @staticmethod
    def _law(parameters: dict[str, Any], places: Rows, *parts: Law) -> Law:
        return MixedLaw.of(places, parts, list(parameters.values()))

    def _parameters(self) -> dict[str, Any]:
        weights = self.weights or [1.0] * len(self.components)
        return {f"weights[{at}]": weight for at, weight in enumerate(weights)}

    def _parts(self) -> dict[str, Any]:
        return {f"components[{at}]": part for at, part in enumerate(self.components)}

    def _rebuilt(self, parameters: dict[str, Any], parts: Sequence[Any]) -> Self:
        return type(self)(parts, list((self._parameters() | parameters).values()))


def _listed(value: Any, name: str, wanted: str) -> tuple[Any, ...]:
    """Labels would be ignored along the components, and so could be those of the cases."""
    table = is_labelled(value) and getattr(value, "ndim", 2) > 1
    if table or isinstance(value, Mapping | set | str) or not isinstance(value, Iterable):
        raise TypeError(
            f"Mixture's {name} is a {type(value).__name__}. Pass {wanted}, in a fixed order."
        )
    return tuple(np.asarray(value) if is_labelled(value) else value)
