"""
Gridded forecasts on xarray and dask
====================================

Read this when your forecasts are fields, and what counts as extreme differs from place to place: a
hot day in Oslo is a cool one in Seville. We score simulated temperatures against each grid point's
own 90th percentile, map the result, and then make the same call on data too large for memory.
:doc:`/labelled` is the reference.
"""

# %%
# Simulated fields
# ----------------
# Temperature is a climate, plus weather that can be forecast, plus noise that cannot. Forecast
# *A* is calibrated. *B* damps its warm anomalies, more and more towards the east.
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import kernscore as ks

rng = np.random.default_rng(5)
coords = {
    "time": xr.date_range("2020-01-01", periods=300),
    "lat": np.arange(36.0, 66, 1.5),
    "lon": np.arange(-10.0, 35, 1.5),
    "member": np.arange(15),
}


def field(*dims):
    """Noise of unit variance that is smooth in space."""
    dims = (*dims, "lat", "lon")
    white = rng.standard_normal([len(coords[dim]) for dim in dims])
    smooth = gaussian_filter(white, 2, mode="wrap", axes=(-2, -1))
    return xr.DataArray(smooth / smooth.std(), {dim: coords[dim] for dim in dims}, dims)


weather = 3 * field("time")
climate = 303 - 0.5 * (weather.lat - 36) + 1.5 * field()
obs = (weather + 1.5 * field("time")) + climate
anomaly = weather + 1.5 * field("time", "member")
damping = 0.6 * (weather.lon + 10) / 45
forecasts = {"A": anomaly + climate, "B": anomaly - damping * anomaly.clip(min=0) + climate}
print(dict(forecasts["A"].sizes))

# %%
# A threshold for each place
# --------------------------
# Any parameter can be a DataArray. It is matched to the data by its labels, whatever the order of
# the dimensions, and the scores keep their coordinates. Take the threshold from *other* years than
# those that you verify: one that depends on the outcomes can make a score improper.
past = np.hypot(3, 1.5) * field("time") + climate
threshold = past.quantile(0.9, "time").drop_vars("quantile")

twcrps = ks.ThresholdWeighted(ks.CRPS(), weight=ks.Above(threshold))
scores = {name: twcrps(obs, forecast, member_dim="member") for name, forecast in forecasts.items()}
print(dict(scores["A"].sizes))

# %%
# The scores are ordinary DataArrays, so a map is a mean over time. A `~kernscore.scorecard` also
# makes a test at each grid point, and allows for their number.
card = ks.scorecard(obs, forecasts, {"twCRPS": twcrps}, by=["lat", "lon"])

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
threshold.plot(ax=left, cmap="inferno", cbar_kwargs={"label": "K"})
ks.plot_scorecard(card, ax=right)
left.set(title="Threshold: the 90th percentile", xlabel="Longitude", ylabel="Latitude")
_ = right.set(xlabel="Longitude", ylabel="")

# %%
# One number for the domain
# -------------------------
# Weight each point by its area. `~kernscore.compare` treats each day as one piece of evidence, as
# neighbouring points share their weather.
area = np.cos(np.deg2rad(obs.lat))
print(ks.compare(obs, forecasts, {"CRPS": ks.CRPS(), "twCRPS": twcrps}, case_weights=area))

# %%
# The whole field as one outcome
# ------------------------------
# With several names in ``variable_dim``, each day's map is one vector of 600 components. This score
# judges the pattern of the heat above the thresholds, and gives one value a day.
twes = ks.ThresholdWeighted(ks.EnergyScore(), chain=ks.Clip(lower=threshold))

fig, ax = plt.subplots(figsize=(8, 3), layout="constrained")
for name, forecast in forecasts.items():
    daily = twes(obs, forecast, variable_dim=["lat", "lon"])
    daily.isel(time=slice(90)).plot(ax=ax, label=name)
ax.set(xlabel="", ylabel="twES of the field (K)", ylim=(0, None))
_ = ax.legend(frameon=False, ncols=2)

# %%
# The same call on dask
# ---------------------
# Data opened with ``xr.open_zarr`` or ``xr.open_mfdataset`` come in chunks, as these now do. The
# call returns at once, and nothing is read until you ask. With a ``dask.distributed.Client`` open,
# the same lines run on its cluster.
lazy = twcrps(obs.chunk(time=50), forecasts["A"].chunk(time=50))
print(f"Lazy, in {lazy.data.npartitions} chunk(s)")
print(f"dask:  {lazy.weighted(area).mean().compute().item():.6f}")
print(f"NumPy: {scores['A'].weighted(area).mean().item():.6f}")

plt.show()
