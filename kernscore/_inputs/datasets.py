"""Split xarray Datasets into their variables, so that each variable is scored separately."""

import sys
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from kernscore._inputs.align.input import Input
from kernscore._inputs.containers.predicates import is_dataset


def variable_names(inputs: Iterable[Input]) -> list[Hashable] | None:
    """Return the names of the data variables to score, or None if no input is a Dataset.

    Raise unless all Datasets of observations and forecasts have the same variables. Other
    Datasets, such as weights, must have those variables and may have more.
    """
    if not (datasets := [item for item in inputs if is_dataset(item.values)]):
        return None
    first = datasets[0]
    if not first.is_operand:
        raise TypeError(
            f"{first.name} is a Dataset, but the data are not. Select the variable that is meant."
        )
    names = list(first.values.data_vars)
    if not names:
        raise ValueError(
            f"{first.name} is a Dataset with no variables, as the root of a DataTree may be. Give "
            "it one to score, or pass the node that holds the data."
        )
    for item in datasets[1:]:
        own = set(item.values.data_vars)
        if not (own == set(names) if item.is_operand else own >= set(names)):
            raise ValueError(
                f"{item.name} has the variables {list(item.values.data_vars)}, but {first.name} "
                f"has {names}. Select the same ones, as in dataset[names], or rename them."
            )
    return names


def variable_of(value: Any, name: Hashable) -> Any:
    """Return the variable `name` if `value` is a Dataset, and otherwise `value` unchanged."""
    return value[name] if is_dataset(value) else value


def as_dataset(arrays: Mapping[Hashable, Any]) -> Any:
    """Return an xarray Dataset that holds the given arrays, keyed by variable name."""
    return sys.modules["xarray"].Dataset(arrays)
