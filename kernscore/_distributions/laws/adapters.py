"""The kinds of object that stand for a distribution, and how to reach their parameters."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from numbers import Real
from typing import Any, ClassVar, TypeAlias

import attrs
import numpy as np
import scipy

from kernscore._distributions.laws.base import Law
from kernscore._distributions.laws.duck_typed import ForeignLaw
from kernscore._distributions.laws.row_indexing import Rows
from kernscore._distributions.laws.scipy_frozen import frozen_law, shape_names
from kernscore._distributions.laws.validity import with_distribution
from kernscore._inputs.containers.arrays import broadcast
from kernscore._inputs.containers.frozen import LabelledScalar
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._optional import is_instance
from kernscore._typing import Array
from kernscore.errors import warn_mismatch

#: Makes a law of all the parameters by name, the places of the cases, and the laws inside it.
Build: TypeAlias = Callable[..., Law]

_NEWER_NAMES = {"ppf": "icdf", "sf": "ccdf", "isf": "iccdf", "logsf": "logccdf"}
#: SciPy's newer classes that are older families too, and the older names of their parameters.
_OLDER = {
    "Normal": ("norm", {"mu": "loc", "sigma": "scale"}),
    "StandardNormal": ("norm", {}),
    "Logistic": ("logistic", {}),
    "Binomial": ("binom", {}),
}
# The parameters that are in the unit of the data, by name.
_LOCATIONS, _SCALES = {"loc", "location", "mu", "mean"}, {"scale", "sigma", "sd", "shift"}


@dataclass(frozen=True, eq=False)
class Adapter:
    """Any object with ``cdf`` and ``ppf``. Subclasses know more about theirs."""

    dist: Any
    #: Whether each parameter is known to be one number for each case.
    by_case: ClassVar[bool] = False

    def parameters(self) -> dict[str, Any]:
        """Those that can be seen, by name."""
        return {}

    def parts(self) -> dict[str, Any]:
        """The distributions that it is made of, by name."""
        return {}

    def rebuilt(self, parameters: dict[str, Any], parts: Sequence[Any] = ()) -> Any:
        """The distribution with some parameters changed, and with other parts."""
        return self.dist

    def arrays(self) -> dict[str, Any]:
        """The parameters that are not plain numbers, if they have a value for each case."""
        items = self.parameters().items()
        arrays = {
            k: v for k, v in items if isinstance(v, LabelledScalar) or not isinstance(v, Real)
        }
        if arrays and not self.by_case and all(isinstance(a, np.ndarray) for a in arrays.values()):
            cases = np.shape(self.dist.cdf(np.float64(0)))  # in a mixture, they are its components
            return arrays if broadcast(*map(np.shape, arrays.values())) == cases else {}
        return arrays

    def measure(self, name: str) -> UnitKind:
        """How a parameter depends on the unit of the data."""
        if name in _SCALES:  # with no location, a scale counts from the zero of its unit
            return UnitKind.DIFFERENCE if _LOCATIONS & self.parameters().keys() else UnitKind.TOTAL
        return UnitKind.VALUE if name in _LOCATIONS else UnitKind.NONE

    def builder(self) -> tuple[Build, tuple[int, ...]]:
        """What makes its laws, and the shape of its cases if it hides its parameters."""
        if self.arrays():
            return _Foreign(self, ()), ()
        caller = Adapter(self.dist) if self.parameters() and not self.by_case else self
        with np.errstate(all="ignore"):
            ppf: Any = caller.method("ppf", {})
            cdf: Any = caller.method("cdf", {})
            if not (hidden := np.shape(ppf(np.array(0.5)))):
                try:
                    cdf(ppf(np.full((2, 2), 0.5)))
                except (TypeError, ValueError):
                    caller = _OneByOne(self.dist)
        return _Foreign(caller, hidden), hidden

    def method(self, name: str, parameters: dict[str, Any]) -> Callable[[Array], Any] | None:
        """A method, by the name that frozen distributions use, with some parameters changed."""
        name = name if hasattr(self.dist, name) else _NEWER_NAMES.get(name, name)
        found = getattr(self.rebuilt(parameters) if parameters else self.dist, name, None)
        return found if callable(found) else None

    def is_lattice(self) -> bool:
        """Whether all its mass is known to lie on whole numbers."""
        return False

    @property
    def is_thread_safe(self) -> bool:
        """Of a stranger's methods we do not know that."""
        return bool(self.by_case or self.parameters())


@dataclass(frozen=True, eq=False)
class _Foreign:
    """Makes the laws of an object. It travels without the parameters that come in the blocks."""

    caller: Adapter
    hidden: tuple[int, ...]

    def __call__(self, parameters: dict[str, Any], places: Rows) -> Law:
        arrays = {name: value for name, value in parameters.items() if np.ndim(value)}
        return ForeignLaw(places, self.caller, arrays, self.hidden)

    def __reduce__(self) -> tuple[Any, ...]:
        caller, empty = self.caller, dict.fromkeys(self.caller.arrays(), np.empty(0))
        return _Foreign, (
            replace(caller, dist=caller.rebuilt(empty)) if empty else caller,
            self.hidden,
        )


class _OneByOne(Adapter):
    """An object whose methods take one number at a time."""

    def method(self, name: str, parameters: dict[str, Any]) -> Callable[[Array], Any] | None:
        function = super().method(name, parameters)
        return function and np.vectorize(function, otypes=[float])


class _Frozen(Adapter):
    """``scipy.stats.gamma(a, scale=s)``."""

    by_case = True

    def parameters(self) -> dict[str, Any]:
        names = [*shape_names(self.dist.dist), "loc", "scale"]
        return dict(zip(names, self.dist.args, strict=False)) | self.dist.kwds

    def rebuilt(self, parameters: dict[str, Any], parts: Sequence[Any] = ()) -> Any:
        return self.dist.dist(**self.parameters() | parameters)

    def builder(self) -> tuple[Build, tuple[int, ...]]:
        return partial(frozen_law, _with_tail(self.dist.dist)), ()


class _Newer(Adapter):
    """``scipy.stats.Normal(mu=m, sigma=s)`` and its kin, which have no public way to be sliced."""

    by_case = True

    def parameters(self) -> dict[str, Any]:
        return {k: v for k, v in self.dist._original_parameters.items() if v is not None}

    def rebuilt(self, parameters: dict[str, Any], parts: Sequence[Any] = ()) -> Any:
        dist = object.__new__(type(self.dist))  # copy.copy would make any Normal the standard one
        vars(dist).update(vars(self.dist))
        dist._update_parameters(**self.parameters() | parameters)
        return dist

    def is_lattice(self) -> bool:
        return "DiscreteDistribution" in [kind.__name__ for kind in type(self.dist).__mro__]

    def builder(self) -> tuple[Build, tuple[int, ...]]:
        self._doubt_erased()
        kind, stats = type(self.dist), sys.modules["scipy.stats"]
        if kind.__module__.startswith("scipy.") and kind.__name__ in _OLDER:
            name, renamed = _OLDER[kind.__name__]
            return partial(_older_law, getattr(stats, name), renamed), ()
        # make_distribution borrows the methods of the family that it is given.
        density = vars(kind).get("_pmf_formula") or vars(kind).get("_pdf_formula")
        if _is_scipy_family(family := getattr(density, "__self__", None)):
            return partial(_older_law, _with_tail(family), {}), ()
        return super().builder()

    def _doubt_erased(self) -> None:
        """Where a parameter is invalid or NaN, SciPy may overwrite all of its case with NaN."""
        dist = self.dist
        while hasattr(dist, "_dist"):  # the one that has been shifted or truncated
            dist = dist._dist
        if not (getattr(dist, "_any_invalid", False) and (own := _Newer(dist).parameters())):
            return
        if count := np.count_nonzero(np.all(np.broadcast_arrays(*map(np.isnan, own.values())), 0)):
            warn_mismatch(
                f"forecast has an invalid parameter, such as a negative scale, in {count} of its "
                "cases, which score NaN. Correct it. If those cases are merely missing, use a "
                "frozen distribution such as scipy.stats.norm: SciPy's newer classes do not keep "
                "the two apart."
            )


def _older_law(
    family: Any, renamed: dict[str, str], parameters: dict[str, Any], places: Rows
) -> Law:
    law = frozen_law(family, {renamed.get(k, k): v for k, v in parameters.items()}, places)
    try:
        law.present()
    except ValueError:  # say it again, by the names that the user knows
        with_distribution(law.median, parameters)
        raise
    return law


class _AttrsAdapter(Adapter):
    """An attrs class whose fields are its parameters."""

    def parameters(self) -> dict[str, Any]:
        fields = attrs.fields(type(self.dist))
        return {field.alias: getattr(self.dist, field.name) for field in fields if field.init}

    def rebuilt(self, parameters: dict[str, Any], parts: Sequence[Any] = ()) -> Any:
        return attrs.evolve(self.dist, **parameters)


def adapter_for(dist: Any, name: str = "forecast") -> Adapter:
    """Recognise a distribution, or raise if it still lacks its parameters."""
    if isinstance(dist, type):
        raise TypeError(
            f"{name} is the class {dist.__name__}, not one distribution. "
            "Call it with its parameters, as in scipy.stats.Normal(mu=0, sigma=1)."
        )
    if isinstance(own := getattr(dist, "_family", dist), Adapter):
        return own
    if _is_scipy_family(dist):
        if dist.shapes or getattr(sys.modules["scipy.stats"], dist.name, None) is dist:
            raise TypeError(
                f"{name} is the family {dist.name}, not one distribution. Freeze it by calling "
                "it with its parameters, as in scipy.stats.gamma(2, scale=3)."
            )
        return _Frozen(dist())  # rv_histogram and rv_discrete(values=...) are complete as they are
    if _is_scipy_family(getattr(dist, "dist", None)) and type(dist).__name__.endswith("_frozen"):
        # The parameter of poisson_binom is a vector in each case.
        return Adapter(dist) if dist.dist.name == "poisson_binom" else _Frozen(dist)
    if is_instance(dist, "torch.distributions", "Distribution"):
        if type(dist) is sys.modules["torch.distributions"].Normal:
            return _Frozen(scipy.stats.norm(dist.loc, dist.scale))
        raise TypeError(
            f"{name} is a torch.distributions.{type(dist).__name__}, but of those only Normal can "
            "be scored. Build the same family in scipy.stats from its parameters, or pass a sample."
        )
    if hasattr(dist, "_original_parameters") and hasattr(dist, "_update_parameters"):
        return _Newer(dist)
    if attrs.has(type(dist)):
        values = _AttrsAdapter(dist).parameters().values()
        if all(isinstance(value, Real) or hasattr(value, "__array__") for value in values):
            return _AttrsAdapter(dist)
    return Adapter(dist)


def _with_tail(family: Any) -> Any:
    return _zipf() if type(family) is type(sys.modules["scipy.stats"].zipf) else family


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
