import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kernscore as ks

NAN = np.nan
EXPECTED = {"A": 0.5**0.5, "B": 1, "C": 2**0.5}


@pytest.mark.parametrize(
    "held",
    [
        list,
        np.ma.masked_invalid,
        lambda v: pd.Series(v).dropna()[::-1],
        lambda v: xr.DataArray(pd.Series(v).dropna()),
    ],
)
def test_a_pair_that_shares_no_case_is_left_out(held):
    scores = {"A": held([1, NAN]), "B": held([2.0, 2]), "C": held([NAN, 4])}
    assert ks.relative_skill(scores) == pytest.approx(EXPECTED)


def test_the_literal_formula_with_weights():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.gamma(2, size=(40, 4))).mask(rng.random((40, 4)) < 0.3)
    weights = pd.Series(rng.random(40))

    def ratio(i, j):
        shared = weights * (table[i] + table[j]).notna()
        return (shared * table[i]).sum() / (shared * table[j]).sum()

    expected = {i: np.prod([ratio(i, j) for j in table]) ** 0.25 for i in table}
    assert ks.relative_skill(table, case_weights=weights[::-1]) == pytest.approx(expected)


def test_a_forecast_with_no_case_changes_no_other():
    skill = ks.relative_skill({"A": [1], "none": [NAN], "B": [4]})
    assert skill == pytest.approx({"A": 0.5, "none": NAN, "B": 2}, nan_ok=True)
    assert ks.relative_skill({"alone": [3]}) == {"alone": 1}


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        ({"a": [-1, -2], "b": [-2, -4]}, r"scores\['a'\] is negative"),
        ({"a": [1, NAN], "b": [0, 4]}, r"scores\['b'\] is 0"),
        ({"a": [1, 1], "b": [np.inf, 4]}, "infinite"),
        ({"a": [1, NAN], "b": [NAN, 4]}, "share no case"),
        ({"a": [NAN], "b": [NAN]}, "every case"),
        ({"a": [1, 2], "b": [[1], [2]]}, "do not pair up"),
        ({}, "empty"),
    ],
)
def test_what_cannot_be_ranked(scores, message):
    with pytest.raises(ValueError, match=message):
        ks.relative_skill(scores)


def test_levels_in_another_order_and_columns_that_are_left_out():
    table = pd.DataFrame([[1.0, 2], [3, 4]]).rename_axis(index="day", columns="site")
    long, expected = table.stack(), {"a": 0.5, "b": 2}
    assert ks.relative_skill({"a": long[1:], "b": 4 * long.swaplevel()}) == pytest.approx(expected)
    assert ks.relative_skill({"a": table[[1]], "b": 4 * table}) == pytest.approx(expected)
