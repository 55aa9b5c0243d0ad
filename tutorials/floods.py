"""
Floods over three days
======================

Use this when the harm comes from several days together, so that a forecast must get right how the
days depend on each other. It follows the case study of Allen, Ginsbourger and Ziegel: calibrate
each day, join the days with a copula, and judge the result with an eye on floods.

The paper's COSMO-E forecasts are not public, so **the data here are simulated**, and the numbers
are not the paper's. By default there are 30 stations. ``python tutorials/floods.py --full`` runs
the paper's 245, which is about 100,000 cases.
"""

# %%
# Simulated rain
# --------------
# Rain is the square of a normal variable where that is positive, and zero elsewhere. The variable
# is a signal, which the ensemble knows, plus an error that grows with the lead time. Both persist
# from day to day. The 21 members have too little error of their own, and each station has a bias.

import argparse
import sys

import matplotlib.pyplot as plt
import numpy as np

import kernscore as ks
from kernscore import postprocessing as pp

parser = argparse.ArgumentParser(description="The flood case study, on simulated rain.")
parser.add_argument("--full", action="store_true", help="run at the paper's size")
# In a notebook, the command line is the kernel's.
full = parser.parse_args([] if "ipykernel" in sys.modules else None).full

DATES, STATIONS, MEMBERS = 408, 245 if full else 30, 21
rng = np.random.default_rng(2022)


def persistent(*shape):
    """Standard normals for three days, with a correlation of 0.6 from one to the next."""
    lag = np.abs(np.subtract.outer(range(3), range(3)))
    return rng.multivariate_normal(np.zeros(3), 0.6**lag, shape, method="cholesky")


error = np.array([0.35, 0.4, 0.45])
signal = np.sqrt(1 - error**2) * persistent(DATES, STATIONS, 1)
climate = rng.uniform(6, 12, (STATIONS, 1, 1))
bias = rng.lognormal(0, 0.25, (STATIONS, 1, 1))

truth = signal + error * persistent(DATES, STATIONS, 1)
members = signal + 0.45 * error * persistent(DATES, STATIONS, MEMBERS)
obs = (climate * np.maximum(truth, 0) ** 2)[:, :, 0].round(1)  # (date, station, day), in mm
raw = bias * climate * np.maximum(members, 0) ** 2  # (date, station, member, day)

(past_obs, obs), (past_raw, raw) = np.split(obs, 2), np.split(raw, 2)
print(f"{DATES * STATIONS:,} cases, half of them for training")
print(f"Dry days: {(obs == 0).mean():.0%}; 99th percentile: {np.quantile(obs, 0.99):.0f} mm")

# %%
# Calibrate each day, then join the days
# --------------------------------------
# Each station and lead time gets its own fit. The four copulas reorder the same 21 quantiles, so
# they differ in their dependence alone.

model = pp.CensoredGammaEMOS().fit(past_obs, past_raw, member_axis=-2, progress=full)
gaussian = pp.GaussianCopula.fit(past_obs, model.predict(past_raw), pool=True)
print(model, gaussian.correlation.round(2), sep="\n")

margins = model.predict(raw)
quantiles = margins.quantiles(MEMBERS, member_axis=-2)
forecasts = {
    "Raw": raw,
    "Independence": pp.independence_copula(quantiles, rng=rng),
    "ECC": pp.ensemble_copula_coupling(quantiles, raw, rng=rng),
    "Comonotonic": pp.comonotonic_copula(quantiles),
    "Gaussian": gaussian.sample(quantiles, rng=rng),
}

# %%
# Each day by itself
# ------------------
# The paper's table by lead time, from a `~kernscore.scorecard` along the axis of days. The copulas
# share their margins, so one column serves for all four. Standard errors are in brackets, and the
# inverse multiquadric score (IMS) is multiplied by 10. The simulated cases are independent, hence
# ``time_axis=None``; leave that out for real stations, which share their weather.

wet, daily = ks.Above(50), {}
for name, base in {"CRPS": ks.CRPS(), "IMS": 10 * ks.InverseMultiquadricScore()}.items():
    daily[name] = base
    daily[f"tw{name}"] = ks.ThresholdWeighted(base, weight=wet)
    daily[f"vr{name}"] = ks.VerticallyRescaled(base, wet)

marginal = {"Raw": raw, "Post proc.": quantiles}
card = ks.scorecard(obs, marginal, daily, by=2, member_axis=2, time_axis=None).to_pandas()
cells = card["mean"].map("{:.3f}".format) + card["standard_error"].map(" ({:.3f})".format)
columns = [(day, name) for day in range(3) for name in marginal]
table = cells.unstack([2, 1]).loc[list(daily), columns].rename_axis(index=None, columns=[None] * 2)
print(table.rename(columns={0: "1 day", 1: "2 days", 2: "3 days"}).to_string())

# %%
# Multivariate rank histograms
# ----------------------------
# The observation ranks high when it is above most members on all three days.

fig, axes = plt.subplots(1, 5, figsize=(11, 2.7), sharey=True, layout="constrained")
for ax, (name, forecast) in zip(axes, forecasts.items(), strict=True):
    histogram = ks.rank_histogram(obs, forecast, prerank="multivariate", rng=rng)
    ks.plot_rank_histogram(histogram, ax=ax, confidence_level=None)
    ax.set(title=name, xlabel="Multivariate rank", xticks=[1, 8, 15, 22])
    ax.label_outer()

# %%
# Five methods under three kinds of score
# ---------------------------------------
# A flood may come from 25 mm on each of three days, or from 75 mm in all. The localising chain
# ("loc") sends every outcome outside the event to one point on its edge. The other ("non") raises
# each day to 25 mm, and so also rewards getting one or two heavy days right. As in the paper, the
# IMS is now multiplied by 100.

bases = {
    "ES": ks.EnergyScore(),
    "VS": ks.VariogramScore(p=0.5),
    "IMS": 100 * ks.InverseMultiquadricScore(),
}
edge = [25, 25, 25]
successive, total = ks.Orthant(edge), ks.HalfSpace(75)


def weighted(weight, **other_chains):
    """The paper's rows for one event. Its vrVS would repeat its twVS (loc)."""
    chains = {**other_chains, "loc": ks.Collapse(weight, edge)}
    scores = {}
    for name, base in bases.items():
        for kind, chain in chains.items():
            scores[f"tw{name} ({kind})"] = ks.ThresholdWeighted(base, chain=chain)
        if name != "VS":
            scores[f"vr{name}"] = ks.VerticallyRescaled(base, weight)
    return scores


tables = {
    "Unweighted": bases,
    "Successive exceedance": weighted(successive, non=ks.OrthantProjection(edge)),
    "Total exceedance": weighted(total),
}
for title, scores in tables.items():
    print(title, ks.compare(obs, forecasts, scores, time_axis=None), sep="\n", end="\n\n")

# %%
# The three-day total itself
# --------------------------
# A river cares about the sum, and not about the day on which it fell. ``score @ ks.Total()`` adds
# up the days of each member and of the observation, and scores that. The four copulas have the same
# margins, so the mean of the daily CRPS cannot tell them apart. The total can.

heavy = ks.ThresholdWeighted(ks.CRPS(), weight=ks.Above(75))
scores = {
    "CRPS of each day": ks.Marginal(ks.CRPS()),
    "CRPS of the total": ks.CRPS() @ ks.Total(),
    "twCRPS of the total": heavy @ ks.Total(),
}
print(ks.compare(obs, forecasts, scores, time_axis=None))
print("Localising for a flood:", (heavy @ ks.Total()).properties(total, dim=3).localising.status)

# %%
# The trade-off
# -------------
# The energy score against its localising form for successive exceedance. The lower left is best.

pair = {"ES": bases["ES"], "twES (loc)": tables["Successive exceedance"]["twES (loc)"]}
fig, ax = plt.subplots(figsize=(5.5, 4), layout="constrained")
ks.plot_trade_off(ks.compare(obs, forecasts, pair, time_axis=None), ax=ax, confidence_level=None)

# %%
# Three ways to sample the Gaussian copula
# ----------------------------------------
# The paper's appendix draws at random; or in sequence from the grid of quantiles, using each once;
# or keeps all M³ points of that grid, with weights. Those are many, so we score a few dates at a
# time.

sizes = [3, 5, 8, 12, 16, 21]
variogram = bases["VS"]
batches = np.array_split(np.arange(len(obs)), obs.size // 600)


def mean_score(method, m):
    if method != "weighted":
        return variogram(obs, gaussian.sample(margins, m, method=method, rng=rng)).mean()
    scores = []
    for dates in batches:
        grid, weights = gaussian.sample(model.predict(raw[dates]), m, method=method)
        scores.append(variogram(obs[dates], grid, member_weights=weights))
    return np.concatenate(scores).mean()


fig, ax = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
print("M".ljust(10), *(f"{m:6}" for m in sizes))
for method, marker in {"random": "o", "sequential": "s", "weighted": "^"}.items():
    means = [mean_score(method, m) for m in sizes]
    print(method.ljust(10), *(f"{mean:6.2f}" for mean in means))
    ax.plot(sizes, means, marker=marker, label=method.capitalize())
ax.set(xlabel="Ensemble size M", ylabel="Mean variogram score", xticks=sizes)
ax.spines[["top", "right"]].set_visible(False)
ax.legend(frameon=False)
plt.show()
