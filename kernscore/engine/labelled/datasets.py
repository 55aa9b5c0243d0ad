"""Score Datasets, a variable at a time."""

from typing import Any

import attrs

from kernscore.engine.labelled.by_name import run_by_name
from kernscore.engine.labelled.inputs import Input
from kernscore.engine.request import Outcome, Request
from kernscore.inputs.kinds import is_dataset


def run_datasets(request: Request, inputs: list[Input]) -> Outcome:
    """Pair the variables by name. An input that is not a Dataset serves for all of them."""
    import xarray as xr

    outcomes = {}
    for name in _variables([item for item in inputs if is_dataset(item.values)]):
        own = [
            attrs.evolve(item, values=item.values[name]) if is_dataset(item.values) else item
            for item in inputs
        ]
        try:
            outcomes[name] = run_by_name(request, own)
        except (TypeError, ValueError) as error:
            error.add_note(f"This arose in scoring the variable {name!r}.")
            raise
    datasets: Any = (
        xr.Dataset({name: outcome.arrays[output] for name, outcome in outcomes.items()})
        for output in range(request.outputs)
    )
    return Outcome(tuple(datasets), sum(outcome.undefined for outcome in outcomes.values()))


def _variables(datasets: list[Input]) -> list[Any]:
    first = datasets[0]
    if not first.is_operand:
        raise TypeError(
            f"{first.name} is a Dataset, but the data are not. Select the variable that is meant."
        )
    names = list(first.values.data_vars)
    if not names:
        raise ValueError(f"{first.name} is a Dataset with no variables. Give it one to score.")
    for item in datasets[1:]:
        if set(item.values.data_vars) != set(names):
            raise ValueError(
                f"{item.name} has the variables {list(item.values.data_vars)}, but {first.name} "
                f"has {names}. Select the same ones, as in dataset[names], or rename them."
            )
    return names
