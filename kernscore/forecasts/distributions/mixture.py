"""A mixture distribution, whose cdf is a weighted mean of those of its components."""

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
from kernscore.forecasts.distributions._parametric import Parametric, check_distribution


@dataclass(frozen=True, eq=False)
class Mixture(Parametric):
    """The mixture with the cdf F = Σ wₖ Fₖ, as in Bayesian model averaging or a linear pool.

    Parameters
    ----------
    components : list of distributions
        Any objects with ``cdf`` and ``ppf``. A point mass is ``Normal(value, 0)``.
    weights : list, optional
        One entry for each component: a number, or an array with a value for each case. The weights
        must not be negative, and are normalised to sum to 1 in each case. By default they are
        equal. A component may have missing parameters in the cases where its weight is 0.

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
        """Check the components and their weights, and store them as tuples."""
        components = _as_tuple(self.components, "components", "a list of distributions")
        weights = (1.0,) * len(components)
        if self.weights is not None:
            weights = _as_tuple(self.weights, "weights", "a list, with an entry for each component")
        if not components or len(weights) != len(components):
            raise ValueError(
                f"Mixture has {len(components)} components and {len(weights)} weights. Give one "
                "component or more, and one entry of weights, a number or an array, for each. If "
                "the components lie along the last axis of an array, transpose it."
            )
        for at, (component, weight) in enumerate(zip(components, weights, strict=True)):
            check_distribution(component, f"Mixture's components[{at}]")
            if (
                numbers := numbers_if_available(weight, f"Mixture's weights[{at}]", UnitKind.NONE)
            ) is not None:
                check_weights(numbers.values)
        object.__setattr__(self, "components", components)
        object.__setattr__(self, "weights", None if self.weights is None else weights)

    @staticmethod
    def _law(parameters: dict[str, Any], places: Rows, *parts: Law) -> Law:
        """Return the `Law` of a block of mixtures of `parts`, with the weights in `parameters`."""
        return MixedLaw.of(places, parts, list(parameters.values()))

    def _parameters(self) -> dict[str, Any]:
        """Return the components' weights by name, such as "weights[0]". By default each is 1."""
        weights = self.weights or [1.0] * len(self.components)
        return {f"weights[{at}]": weight for at, weight in enumerate(weights)}

    def _parts(self) -> dict[str, Any]:
        """Return the component distributions by name, such as "components[0]"."""
        return {f"components[{at}]": part for at, part in enumerate(self.components)}

    def _rebuilt(self, parameters: dict[str, Any], parts: Sequence[Any]) -> Self:
        """Return a mixture of the components `parts`, with any weights in `parameters` replaced."""
        weights = tuple((self._parameters() | parameters).values())
        return self._replaced({"components": tuple(parts), "weights": weights})


def _as_tuple(value: Any, name: str, wanted: str) -> tuple[Any, ...]:
    """Return a mixture's components or weights as a tuple. Raise TypeError if not a sequence.

    A labelled table is refused too, because its labels would be ignored and its first axis might
    hold the cases. `name` and `wanted` word the error message.
    """
    table = is_labelled(value) and getattr(value, "ndim", 2) > 1
    if table or isinstance(value, Mapping | set | str) or not isinstance(value, Iterable):
        raise TypeError(
            f"Mixture's {name} is a {type(value).__name__}. Pass {wanted}, in a fixed order."
        )
    return tuple(np.asarray(value) if is_labelled(value) else value)
