"""
A hindcast in a netCDF file
===========================

Read this when your forecasts are by start and lead, and your observations by time. We write a
simulated hindcast of temperature to a file, with a fill value where a run failed, and then go from
that file to the skill for hot days at each lead. :doc:`/labelled` is the reference.
"""

# %%
# Simulated files
# ---------------
# The weather remembers 85% of yesterday's anomaly. Each of 20 members starts from the truth and
# meets its own noise, so the hindcast is calibrated, and loses skill with lead. One member failed
# in every tenth run, and the station was down for a week.
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.signal import lfilter

import kernscore as ks

rng = np.random.default_rng(2)
days, leads = xr.date_range("2001-01-01", periods=4000), np.arange(1, 15)
anomaly = lfilter([2], [1, -0.85], rng.normal(size=len(days)))
noise = lfilter([2], [1, -0.85], rng.normal(size=(len(days), len(leads), 20)), axis=1)
runs = 295 + anomaly[:, None, None] * 0.85 ** leads[:, None] + noise
runs[::10, :, -1] = anomaly[1001:1008] = np.nan

folder = tempfile.TemporaryDirectory()
files = {name: Path(folder.name) / f"{name}.nc" for name in ("hindcast", "station")}
coords = {"init": days, "lead": ("lead", leads, {"units": "days"}), "member": range(20)}
packing = {"t2m": {"dtype": "float32", "_FillValue": -999}}
for name, array in (
    ("hindcast", xr.DataArray(runs, coords, list(coords))),
    ("station", xr.DataArray(295 + anomaly, {"time": days})),
):
    array.rename("t2m").assign_attrs(units="K").to_netcdf(files[name], encoding=packing)

# %%
# From the files to a score by lead
# ---------------------------------
# `~kernscore.at_valid_time` puts the observations on the hindcast's starts and leads. The fill
# value is missing data, and ``"omit"`` scores those runs by their other members. The fair
# estimator removes the cost of having few of them.
hindcast = xr.load_dataarray(files["hindcast"], decode_timedelta=False)
station = xr.load_dataarray(files["station"])

obs = ks.at_valid_time(station, hindcast)
hot = ks.ThresholdWeighted(ks.CRPS(), weight=ks.Above(300))
by_lead = hot(obs, hindcast, nan_policy="omit", estimator="fair").mean("init")
print(by_lead.to_series().round(3).head())

# %%
# Beside two simple forecasts
# ---------------------------
# Climatology is the same ensemble for every case. Persistence, the weather of the start, is a
# `~kernscore.Point`. It is far worse than climatology within days, as it has no spread.
quantiles = np.nanquantile(station, (np.arange(50) + 0.5) / 50)
start = station.sel(time=hindcast.init).drop_vars("time")
rivals = {"climatology": ks.Ensemble(quantiles), "persistence": ks.Point(start)}

fig, ax = plt.subplots(figsize=(6, 3.4), layout="constrained")
by_lead.plot(ax=ax, marker=".", label="hindcast")
for name, forecast in rivals.items():
    hot(obs, forecast).mean("init").plot(ax=ax, marker=".", label=name)
ax.set(xlabel="Lead (days)", ylabel="Mean twCRPS above 300 K", ylim=(0, None))
_ = ax.legend(frameon=False)

# %%
# A scorecard says at which leads the gain is more than chance. Successive starts share their
# weather, hence ``horizon="auto"``.
climate = ks.Normal(float(station.mean()), float(station.std()))
forecasts = {"climatology": climate, "hindcast": hindcast}
scores = {"CRPS": ks.CRPS(), "twCRPS": hot}
options = {"nan_policy": "omit", "estimator": "fair", "horizon": "auto"}
_ = ks.plot_scorecard(ks.scorecard(obs, forecasts, scores, by="lead", **options))

# %%
# What goes wrong otherwise
# -------------------------
# Without `~kernscore.at_valid_time`, every day would be paired with every forecast; and a station
# in °C would be compared with kelvins. Both calls are legal, so they run, with a
# `~kernscore.MismatchWarning`.
import warnings

celsius = (station[:30] - 273.15).assign_attrs(units="degC")
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    hot(celsius, hindcast[:6])
print(str(caught[0].message).replace(". ", ".\n"))

folder.cleanup()
plt.show()
