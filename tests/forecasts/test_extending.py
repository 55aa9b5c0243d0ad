"""A closed form and a kind of forecast, written as the guide to extending says."""

import math
from unittest import mock

import attrs
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import kernscore as ks
from kernscore._distributions.closed_form.family import CLOSED_FORMS, Standard, ValueWithError
from kernscore._forecast_base.protocol import Forecast
from kernscore._forecast_base.summary import UnitKind, open_summary
from kernscore._forecast_base.unsupported import PartialBlock


def test_a_closed_form_is_used_and_without_tails_leaves_weights_to_the_quadrature():
    dist, seen = stats.powerlaw(2), []
    with mock.patch.dict(CLOSED_FORMS):

        class Powerlaw(Standard, of="powerlaw"):
            def crps(self, z):  # on [0, 1], where F = zᵃ
                (a,) = self.shapes
                seen.append(a)
                return ValueWithError(
                    1 - z - 2 * (1 - z ** (a + 1)) / (a + 1) + 1 / (2 * a + 1), 4.0 + z
                )

        assert ks.CRPS()(1, dist) == pytest.approx(1 / 5)
        assert (ks.CRPS() @ ks.Clip(upper=0.5))(1, dist) == pytest.approx(1 / 160)
    assert seen == [2]


def test_a_closed_form_names_a_family_that_exists():
    with pytest.raises(ValueError, match='of="weibull_mn" is not in'):

        class Weibull(Standard, of="weibull_mn"):
            pass


@attrs.frozen(eq=False)
class Coin(Forecast):
    heads: object

    def _open(self, keywords):
        return open_summary(keywords, Coins, heads=(self.heads, UnitKind.NONE))


@attrs.frozen(eq=False)
class Coins(PartialBlock):
    _is, _cure = "a Coin", "Use Brier."
    points: np.ndarray
    heads: np.ndarray

    def event_probability(self, weight):
        one, zero = (weight(np.full_like(self.points, side))[:, 0] for side in (1, 0))
        chance = self.heads * one + (1 - self.heads) * zero
        return chance, 1 - chance


def test_a_kind_that_gives_chances_takes_both_binary_scores_on_labelled_lazy_data():
    obs = xr.DataArray([1, 0], {"day": [1, 2]}).chunk(day=1)
    forecast, event = Coin(xr.DataArray([0.5, 0.25], {"day": [2, 1]})), ks.Above(0.5)
    np.testing.assert_array_equal(ks.Brier(event)(obs, forecast), [9 / 16, 1 / 4])
    np.testing.assert_allclose(ks.BinaryLog(event)(obs, forecast), [math.log(4), math.log(2)])
    with pytest.raises(TypeError, match="a Coin, which does not determine the forecast behind"):
        (ks.Brier(event) @ ks.Clip(0))(obs, forecast)
