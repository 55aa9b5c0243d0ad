"""Split a distribution into parameter arrays and a recipe that rebuilds it from them.

The arrays can then be aligned with the observations and sliced into blocks, like any other input.
"""

import math
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from kernscore._distributions.laws.adapters import Build, adapter_for
from kernscore._distributions.laws.base import Law
from kernscore._distributions.loading import DistributionLoader, LawSource
from kernscore._forecast_base.protocol import AlignedCall, BlockLoader
from kernscore._inputs.align.input import Input, Role
from kernscore._inputs.containers.precision import FULL_DIGITS, digits_of
from kernscore._inputs.containers.unit_conversion import UnitKind
from kernscore._typing import Array


class Recipe(NamedTuple):
    """The instructions for building a `Law` from slices of a distribution's parameter arrays.

    A recipe holds none of those arrays itself, so it is cheap to pickle.
    """

    build: Build
    names: tuple[str, ...]  # the names of the array parameters, in the order of the inputs
    numbers: dict[str, float]  # the scalar parameters, and a NaN placeholder for each array
    # The recipes of the distributions inside this one, such as the components of a mixture.
    parts: tuple["Recipe", ...]
    #: An object that hides its array parameters evaluates all its cases at every call. This is the
    #: largest such number of cases in the distribution or its parts, or 1 if nothing is hidden.
    hidden: int
    is_thread_safe: bool
    digits: int  # the lowest precision, in bits, among the scalar parameters

    def law(self, arrays: Iterator[Array]) -> Law:
        """Build the law of n cases from arrays (n, 1), given in the order of `flatten`'s inputs."""
        parts = [part.law(arrays) for part in self.parts]
        given = {name: next(arrays).astype(np.float64, copy=False) for name in self.names}
        return self.build(self.numbers | given, next(arrays)[:, 0], *parts)

    def blocks(self, batch: AlignedCall) -> BlockLoader:
        """Return a loader that scores the distributions of an aligned call, block by block."""
        readers = [array.rows(batch.cases) for array in batch.forecast]

        def law(run: slice) -> Law:
            return self.law(read(run)[..., 0] for read in readers)

        width = len(readers) * (4 if self.parts else 1)
        source = LawSource(law, width, self.hidden, self.is_thread_safe, self.digits)
        return DistributionLoader(source, batch)


def flatten(dist: Any, name: str, side: str | None) -> tuple[list[Input], Recipe]:
    """Split a distribution into a list of input arrays and the recipe that rebuilds it.

    The list holds the inputs of any inner distributions, then the array parameters, then an array
    that numbers the cases of an object with hidden parameters (a single 0 for any other object).
    `name` is used in messages, and `side` says which forecast the inputs belong to.
    """
    family, inputs, parts = adapter_for(dist, name), list[Input](), list[Recipe]()
    for key, part in family.parts().items():
        own, recipe = flatten(part, f"{name}'s {key}", side)
        inputs, parts = inputs + own, [*parts, recipe]
    arrays, (build, hidden) = family.arrays(), family.builder()
    inputs += [_input(family, key, value, name, side) for key, value in arrays.items()]
    places = np.arange(math.prod(hidden)).reshape(hidden)
    role = Role.DISTRIBUTION if places.size == 1 else Role.PLACES
    inputs.append(Input(name, places, role, side, UnitKind.NONE))
    seen = ((k, v) for k, v in family.parameters().items() if k in arrays or isinstance(v, Real))
    numbers = {key: math.nan if key in arrays else float(value) for key, value in seen}
    stored = (v.dtype for v in family.parameters().values() if isinstance(v, np.generic))
    digits = [FULL_DIGITS, *map(digits_of, stored), *(part.digits for part in parts)]
    most = max([places.size, *(part.hidden for part in parts)])
    safe = family.is_thread_safe and all(part.is_thread_safe for part in parts)
    return inputs, Recipe(build, tuple(arrays), numbers, tuple(parts), most, safe, min(digits))


def parameter_inputs(dist: Any, name: str) -> list[Input]:
    """Return the array parameters of a distribution as inputs, with those of its parts first."""
    family = adapter_for(dist, name)
    inner = (parameter_inputs(part, f"{name}'s {key}") for key, part in family.parts().items())
    own = [_input(family, key, value, name, name) for key, value in family.arrays().items()]
    return [item._replace(side=name) for items in inner for item in items] + own


def with_parameters(dist: Any, values: Sequence[Any]) -> Any:
    """Return a copy of a distribution whose array parameters are replaced by `values`.

    The values are in the order of `parameter_inputs`. If there are none, return `dist` itself.
    """
    rest = iter(values)

    def rebuilt(dist: Any) -> Any:
        family = adapter_for(dist)
        parts, arrays = list(map(rebuilt, family.parts().values())), family.arrays()
        return (
            family.rebuilt({key: next(rest) for key in arrays}, parts) if parts or arrays else dist
        )

    return rebuilt(dist) if len(values) else dist


def _input(family: Any, key: str, value: Any, name: str, side: str | None) -> Input:
    """Wrap the array parameter `key` of the distribution `name` as an `Input` for alignment.

    `family` is the distribution's adapter, which says how the parameter depends on the data's unit.
    """
    return Input(f"{name}'s {key}", value, Role.DISTRIBUTION, side, family.measure(key))
