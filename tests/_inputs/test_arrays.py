from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from kernscore._inputs.containers.arrays import as_float, as_real

MASKED = np.ma.array([1, 2], mask=[False, True])


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (np.uint8([1, 255]), [1, 255]),
        (np.array([1, 2], ">f4"), [1, 2]),
        ([Decimal("0.5"), Fraction(1, 4), "2"], [0.5, 0.25, 2]),
        ([1, None, pd.NA, np.ma.masked], [1, np.nan, np.nan, np.nan]),
        (pd.array([1, None], "Int64"), [1, np.nan]),
        (MASKED, [1, np.nan]),
        (MASKED.astype(object), [1, np.nan]),
        ([[MASKED, [3, 4]]], [[[1, np.nan], [3, 4]]]),
    ],
)
def test_conversion(value, expected):
    np.testing.assert_array_equal(as_float(value, "obs"), np.array(expected, float), strict=True)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([1j], "real"),
        (np.array([np.complex64(1j)], object), "real"),
        (np.array(["2020-01-01"], "datetime64[D]"), "real"),
        ([1, "dry"], "'dry'"),
        ([[1], [1, 2]], "ragged"),
        ([10**400], "too large"),
        ({1, 2}, "not a real number"),
    ],
)
def test_what_is_not_a_real_array_raises(value, message):
    with pytest.raises((TypeError, ValueError), match=f"^obs .*{message}"):
        as_float(value, "obs")


def test_a_real_array_is_not_copied():
    array = np.zeros(3, np.float32)
    assert as_real(array, "obs") is array
