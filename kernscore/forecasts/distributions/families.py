"""The kinds of object that stand for a distribution, and how to reach their parameters."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Any, ClassVar

import attrs
import numpy as np
import scipy

from kernscore.extras import is_instance
from kernscore.inputs.arrays import Array, broadcast
from kernscore.inputs.reading import Input, Role
from kernscore.inputs.stored import Noted
from kernscore.inputs.units import Measure

_NEWER_NAMES = {"ppf": "icdf", "sf": "ccdf", "isf": "iccdf", "logsf": "logccdf"}
# SciPy's fallback for a discrete cdf holds every term of the sum in memory.
_LONGEST_SUM = 10**6
# The parameters that are in the unit of the data, by name.
_LOCATIONS, _SCALES = {"loc", "location", "mu", "mean"}, {"scale", "sigma", "sd", "shift"}


def is_distribution(obj: object) -> bool:
    """Whether it has ``cdf``, and ``ppf`` or ``icdf``."""
    if isinstance(obj, np.ndarray | list):
        return False
    has = [callable(getattr(obj, name, None)) for name in ("cdf", "ppf", "icdf")]
    return has[0] and any(has[1:])


def with_distribution_parameters(dist: Any, values: Sequence[Any]) -> Any:
    """A copy with one new value for each of its `Family.arrays`."""
    return family_of(dist).rebuilt(values) if len(values) else dist


@dataclass(frozen=True, eq=False)
class Family:
    """Any object with ``cdf`` and ``ppf``. Subclasses know more about theirs."""

    dist: Any
    #: Whether each parameter is known to be one number for each case.
    by_case: ClassVar[bool] = False

    def numbers(self, values: Sequence[Any]) -> dict[Any, Any]:
        """All the parameters, with other values for its `arrays` if any are given."""
        changes = dict(zip(self.arrays(), values, strict=True)) if len(values) else {}
        return self._parameters() | changes

    def arrays(self) -> dict[Any, Any]:
        """The parameters that are not plain numbers, by name or position."""
        items = self._parameters().items()
        return {k: v for k, v in items if isinstance(v, Noted) or not isinstance(v, Real)}

    def rebuilt(self, values: Sequence[Any]) -> Any:
        """The distribution with other values for its `arrays`."""
        return self._build(self.numbers(values))

    def has(self, method: str) -> bool:
        """Whether it has a method of its own, by the name that frozen distributions use."""
        return callable(getattr(self.dist, self._name(method), None))

    def call(self, method: str, x: Array, values: Sequence[Array]) -> Any:
        """Call a method, with other values for its `arrays` if any are given."""
        return getattr(self.rebuilt(values) if values else self.dist, self._name(method))(x)

    def origin(self, values: Sequence[Array]) -> Any:
        """If all its mass is known to lie at whole steps from some point, that point."""
        return None

    def knots(self, values: Sequence[Array]) -> Any:
        """Points at which its cdf is known to jump or bend."""
        return np.empty(0)

    def normal(self, values: Sequence[Array]) -> tuple[Any, Any] | None:
        """The mean and standard deviation, if it is normal."""
        return None

    def unshifted(self, values: Sequence[Array]) -> tuple["Family", Any]:
        """The same family at location 0, if it has a location, and what was taken out."""
        return self, 0.0

    def _name(self, method: str) -> str:
        return method if hasattr(self.dist, method) else _NEWER_NAMES.get(method, method)

    def _parameters(self) -> dict[Any, Any]:
        return {}

    def _build(self, parameters: dict[Any, Any]) -> Any:
        raise NotImplementedError


class _Frozen(Family):
    """``scipy.stats.gamma(a, scale=s)``. Freezing is slow, so calls go to the family itself."""

    by_case = True

    def has(self, method: str) -> bool:
        return method != "sf" or not self._inherits("_sf")  # the inherited one is 1 − cdf

    def call(self, method: str, x: Array, values: Sequence[Array]) -> Any:
        parameters, function = self.numbers(values), getattr(self.dist.dist, method)
        if self.origin(values) is None:
            return function(x, **parameters)
        loc = parameters.pop("loc", 0)
        if method in ("ppf", "isf"):  # ppf(0) is one step below the support
            return (
                np.maximum(function(x, **parameters), self.dist.dist.support(**parameters)[0]) + loc
            )
        steps = np.rint(x - loc)
        if self._inherits("_cdf"):
            steps = np.where(steps > _LONGEST_SUM, np.nan, steps)
        return function(steps, **parameters)

    def origin(self, values: Sequence[Array]) -> Any:
        family = self.dist.dist
        whole = is_instance(family, "scipy.stats", "rv_discrete") and not hasattr(family, "xk")
        return self.numbers(values).get("loc", 0) if whole else None

    def knots(self, values: Sequence[Array]) -> Any:
        family, parameters = self.dist.dist, self.numbers(values)
        knots = getattr(family, "xk", getattr(family, "_hbins", np.empty(0)))
        return knots * parameters.get("scale", 1) + parameters.get("loc", 0)

    def normal(self, values: Sequence[Array]) -> tuple[Any, Any] | None:
        if type(self.dist.dist) is not type(sys.modules["scipy.stats"].norm):
            return None
        parameters = self.numbers(values)
        return parameters.get("loc", 0), parameters.get("scale", 1)

    def unshifted(self, values: Sequence[Array]) -> tuple[Family, Any]:
        return _Unshifted(self.dist), self.numbers(values).get("loc", 0.0)

    def _inherits(self, method: str) -> bool:
        owner = getattr(type(self.dist.dist), method).__qualname__.partition(".")[0]
        return owner in ("rv_continuous", "rv_discrete")

    def _parameters(self) -> dict[Any, Any]:
        names = [*(self.dist.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        return dict(zip(names, self.dist.args, strict=False)) | self.dist.kwds

    def _build(self, parameters: dict[Any, Any]) -> Any:
        return self.dist.dist(**parameters)


class _Unshifted(_Frozen):
    """Near 0 there are floats enough for the narrowest forecast."""

    def numbers(self, values: Sequence[Any]) -> dict[Any, Any]:
        return super().numbers(values) | {"loc": 0.0}


class _Newer(Family):
    """``scipy.stats.Normal(mu=m, sigma=s)`` and its kin, which have no public way to be sliced."""

    by_case = True

    def origin(self, values: Sequence[Array]) -> Any:
        kinds = [kind.__name__ for kind in type(self.dist).__mro__]
        return 0 if "DiscreteDistribution" in kinds else None

    def normal(self, values: Sequence[Array]) -> tuple[Any, Any] | None:
        if not is_instance(self.dist, "scipy.stats", "Normal"):
            return None
        dist = self.rebuilt(values) if values else self.dist
        return dist.mean(), dist.standard_deviation()

    def _parameters(self) -> dict[Any, Any]:
        return {k: v for k, v in self.dist._original_parameters.items() if v is not None}

    def _build(self, parameters: dict[Any, Any]) -> Any:
        dist = object.__new__(type(self.dist))  # copy.copy would make any Normal the standard one
        vars(dist).update(vars(self.dist))
        dist._update_parameters(**parameters)
        return dist


class _Record(Family):
    """An attrs class whose fields are its parameters."""

    def _parameters(self) -> dict[Any, Any]:
        fields = attrs.fields(type(self.dist))
        return {field.alias: getattr(self.dist, field.name) for field in fields if field.init}

    def _build(self, parameters: dict[Any, Any]) -> Any:
        return attrs.evolve(self.dist, **parameters)


class OneByOne(Family):
    """An object whose methods take one number at a time."""

    def call(self, method: str, x: Array, values: Sequence[Array]) -> Any:
        return np.vectorize(getattr(self.dist, self._name(method)), otypes=[float])(x)


def family_of(dist: Any) -> Family:
    """Recognise a distribution, or raise if it still lacks its parameters."""
    if isinstance(dist, type):
        raise TypeError(
            f"forecast is the class {dist.__name__}, not one distribution. "
            "Call it with its parameters, as in scipy.stats.Normal(mu=0, sigma=1)."
        )
    if _is_scipy_family(dist):
        if dist.shapes or getattr(sys.modules["scipy.stats"], dist.name, None) is dist:
            raise TypeError(
                f"forecast is the family {dist.name}, not one distribution. Freeze it by calling "
                "it with its parameters, as in scipy.stats.gamma(2, scale=3)."
            )
        return _Frozen(dist())  # rv_histogram and rv_discrete(values=...) are complete as they are
    if _is_scipy_family(getattr(dist, "dist", None)) and type(dist).__name__.endswith("_frozen"):
        # The parameter of poisson_binom is a vector in each case.
        if dist.dist.name == "poisson_binom":
            return Family(dist)
        if type(dist.dist) is type(sys.modules["scipy.stats"].zipf):
            return _Frozen(_zipf()(*dist.args, **dist.kwds))
        return _Frozen(dist)
    if hasattr(dist, "_original_parameters") and hasattr(dist, "_update_parameters"):
        return _Newer(dist)
    if attrs.has(type(dist)):
        values = _Record(dist)._parameters().values()
        if all(isinstance(value, Real) or hasattr(value, "__array__") for value in values):
            return _Record(dist)
    return Family(dist)


@cache
def _zipf() -> Any:
    """SciPy's zipf with a formula for its tail, which is too heavy to be summed term by term."""
    zeta = scipy.special.zeta
    methods = {
        "_sf": lambda _, k, a: zeta(a, np.floor(k) + 1) / zeta(a, 1),
        "_cdf": lambda self, k, a: 1 - self._sf(k, a),
    }
    return type("zipf_gen", (type(scipy.stats.zipf),), methods)(a=1, name="zipf", shapes="a")


def _is_scipy_family(obj: object) -> bool:
    return any(is_instance(obj, "scipy.stats", kind) for kind in ("rv_continuous", "rv_discrete"))


def parameter_inputs(dist: Any, side: str) -> list[Input]:
    """A distribution's arrays, unless they describe something other than cases, as in a mixture."""
    family = family_of(dist)
    arrays = family.arrays()
    unsure = (
        arrays and not family.by_case and all(isinstance(a, np.ndarray) for a in arrays.values())
    )
    if unsure and broadcast(*map(np.shape, arrays.values())) != np.shape(dist.cdf(np.float64(0))):
        return []
    # With no location, a scale counts from the zero of its unit.
    scale = Measure.DIFFERENCE if _LOCATIONS & family.numbers([]).keys() else Measure.TOTAL
    measures = dict.fromkeys(_LOCATIONS, Measure.VALUE) | dict.fromkeys(_SCALES, scale)
    return [
        Input(f"{side}'s {name}", value, Role.DISTRIBUTION, side, measures.get(name, Measure.NONE))
        for name, value in arrays.items()
    ]
