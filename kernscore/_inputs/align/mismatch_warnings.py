"""Warn about inputs that can be aligned, but that were probably not meant to be paired."""

import itertools
import re
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np

from kernscore._inputs.align.by_position import PositionalAxis
from kernscore._inputs.align.coordinates import coordinate_checks
from kernscore._inputs.align.input import Input, LabelSource, Members, Role
from kernscore._inputs.containers.predicates import is_lazy
from kernscore._inputs.containers.unit_conversion import UnitKind, check_units
from kernscore._stored import stable_name, storable
from kernscore.errors import warn_mismatch

# Names of MultiIndex levels that only number the members, so that pooling over them is safe.
_MEMBER_LEVELS = {"chain", "draw", "member", "number", "realization", "realisation", "sample"}


def check_inputs(inputs: list[Input], cases: Mapping[Hashable, int]) -> list[Input]:
    """Warn about suspicious dimensions, units and coordinates in aligned inputs, and return them.

    `cases` gives the length of each dimension of cases. Checks of lazy coordinates are attached to
    the first lazy input, if there is one, and are made when the returned values are computed.
    """
    _check_outer_product(inputs, cases)
    for item in inputs:
        _check_member_levels(item)
        if (
            item.source is LabelSource.XARRAY
            and not item.is_operand
            and item.role is not Role.FITTED
        ):
            _check_extra_dims(item, inputs)
    later = check_units_and_coords(inputs)
    if not later:
        return inputs
    at = next((at for at, item in enumerate(inputs) if is_lazy(item.values)), None)
    if at is None:
        for check in later:
            check()
        return inputs
    import dask

    values = inputs[at].values
    checks = dask.delayed(
        [dask.delayed(storable(c.func), pure=True)(*c.args) for c in later], pure=True
    )
    after = values.map_blocks(
        storable(_after), checks, meta=np.empty((0,) * values.ndim, values.dtype)
    )
    return [*inputs[:at], inputs[at]._replace(values=after), *inputs[at + 1 :]]


@stable_name("wait for checks")
def _after(block: Any, checks: object) -> Any:
    """Return a dask block unchanged. Taking `checks` makes dask compute those checks first."""
    return block


def check_units_and_coords(inputs: list[Input]) -> list["partial[bool]"]:
    """Warn if the observations or a forecast disagree with another input in units or coordinates.

    Checks that would compute a lazy coordinate are not made. Return those, for the caller to call.
    """
    with_metadata = [item for item in inputs if item.coords or item.unit is not None]
    with_metadata.sort(key=lambda item: not item.is_operand)
    later = []
    for at, b in enumerate(with_metadata):
        # Report each cause once, even if two operands both disagree with this input.
        warned: set[Hashable] = set()
        for a in (item for item in with_metadata[:at] if item.is_operand):
            measure = max(a.measure, b.measure, key=lambda measure: measure.value)
            # A dimensionless parameter is plausible with any data, as for a threshold after
            # Standardise.
            if not b.is_operand and b.unit == "1":
                measure = UnitKind.NONE
            if UnitKind not in warned and check_units(b.name, b.unit, a.name, a.unit, measure):
                warned.add(UnitKind)
            for name, check in coordinate_checks(a, b):
                if any(getattr(argument, "chunks", None) for argument in check.args):
                    later.append(check)
                elif name not in warned and check():
                    warned.add(name)
    return later


def _check_outer_product(inputs: list[Input], cases: Mapping[Hashable, int]) -> None:
    """Warn if two operands each have a dimension of cases that the other lacks.

    Broadcasting then pairs every case of one with every case of the other, which is rarely meant.
    The operands are the observations and the forecasts.
    """
    if len(cases) < 2:
        return
    operands = [item for item in inputs if item.is_operand and item.side is not None]
    sides: dict[str, list[Hashable]] = {}
    by_position = all(isinstance(dim, PositionalAxis) for dim in cases)
    for item in operands:
        own = [d for d, size in item.sizes.items() if d in cases and (size != 1 or not by_position)]
        sides.setdefault(item.name if by_position else str(item.side), []).extend(own)
    observed = {
        dim for item in operands if item.role is Role.OBS for dim in sides.get(item.name, ())
    }
    for (a, ours), (b, theirs) in itertools.combinations(sides.items(), 2):
        only_a, only_b = (
            [dim for dim in dict.fromkeys(one) if dim not in other]
            for one, other in ((ours, theirs), (theirs, ours))
        )
        # For positional axes, only those of equal length are suspect. If the lengths differ, the
        # user must have meant an outer product.
        alike = [{i, j} for i in only_a for j in only_b if cases[i] == cases[j]]
        if not by_position and only_a and only_b:
            warn_mismatch(
                f"Only {a} has the dimensions {only_a}, and only {b} has {only_b}, so every entry "
                "of the one is paired with every entry of the other. If they mean the same, rename "
                "one. For a forecast by start and lead, use at_valid_time(obs, forecast). If every "
                "pair is meant, broadcast one against the other first."
            )
        elif any(_is_accidental_product(pair, sides, observed) for pair in alike):
            shapes = {item.name: item.values.shape for item in operands}
            warn_mismatch(
                f"{a} has shape {shapes[a]} and {b} has shape {shapes[b]}, so every case of the "
                f"one is paired with every case of the other, in shape {tuple(cases.values())}. "
                "Drop the axis of length 1 with np.squeeze; or, if every pair is meant, use "
                "np.broadcast_to."
            )
            return


def _is_accidental_product(
    pair: set[Hashable], sides: dict[str, list[Hashable]], observed: set[Hashable]
) -> bool:
    """Return whether two axes of cases seem to form an outer product by accident.

    `sides` lists the axes of each operand, and `observed` those of obs. The product is taken as
    intended if one operand has both axes. It is also taken as intended if obs is given and has
    neither axis, since a distribution's parameters may form a grid among themselves.
    """
    grid = "obs" in sides and not pair & observed
    return not grid and not any(pair <= set(own) for own in sides.values())


def _check_extra_dims(item: Input, inputs: list[Input]) -> None:
    """Warn if a parameter's extra dimension looks like one of the data's under another name.

    It does if the names are alike and the lengths equal, as with "lat" and "latitude", or if it
    has all the non-numeric labels of the data's dimension.
    """
    data = [other for other in inputs if other.is_operand]
    sizes = {dim: size for other in data for dim, size in other.sizes.items()}
    labels = {dim: index for other in data for dim, index in other.labels.items()}
    lacking = [dim for dim in sizes if dim not in item.dims and not isinstance(dim, Members)]
    for own, dim in itertools.product([d for d in item.dims if d not in sizes], lacking):
        short, long = sorted((str(own).casefold(), str(dim).casefold()), key=len)
        index = item.labels.get(own)
        names = (
            index is not None and index.dtype.kind not in "biuf" and dim in labels and sizes[dim]
        )
        longer = re.fullmatch(rf"{re.escape(short)}([a-z]*|_id|_name)", long)
        spelt_alike = len(short) > 2 and longer and sizes[dim] == item.sizes[own]
        if spelt_alike or (names and set(labels[dim]) <= set(index)):  # type: ignore[arg-type]
            warn_mismatch(
                f"{item.name} has the dimension {own!r}, which looks like the data's {dim!r}, so "
                f"each of its values meets every case. If they mean the same, rename it to {dim!r}."
            )


def _check_member_levels(item: Input) -> None:
    """Warn if a pandas ensemble's members span several MultiIndex levels, which will be pooled.

    Levels that only number the members, such as "chain" and "draw", give no warning.
    """
    for dim, index in item.labels.items() if item.source is LabelSource.PANDAS else ():
        if item.role is Role.ENSEMBLE and isinstance(dim, Members) and index.nlevels > 1:
            names = [n for at, n in enumerate(index.names) if len(index.unique(level=at)) > 1]
            if len(names) > 1 and not set(names) <= _MEMBER_LEVELS:
                warn_mismatch(
                    f"The members of {item.name} are labelled in the levels {names}, which are "
                    "pooled into one ensemble. Select one variable, as in forecast[name] or with "
                    "xs; or, if all are members, flatten the labels with to_flat_index."
                )


def check_forecasts_agree(inputs: list[Input]) -> None:
    """Warn if forecasts that are being compared disagree with each other in units or coordinates.

    Each forecast has been aligned with the observations, but not with the other forecasts. So only
    scalar coordinates and dimension coordinates are considered.
    """

    def with_comparable_coords(item: Input) -> Input:
        coords = {k: v for k, v in item.coords.items() if not v.ndim or v.dims == (k,)}
        return item._replace(coords=coords)

    for check in check_units_and_coords(
        [with_comparable_coords(item) for item in inputs if item.is_operand]
    ):
        check()


def without_scalars(item: Input) -> Input:
    """Return the input without its scalar coordinates."""
    return item._replace(coords={k: v for k, v in item.coords.items() if v.ndim})
