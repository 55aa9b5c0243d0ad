"""
Compound events in several dimensions
=====================================

Read this when the damage comes from several things at once, none of which need be extreme: heat
with humidity, or rain on successive days. Scores for one variable at a time cannot see whether a
forecast gets that coincidence right. Here a simulated estuary floods when a storm surge meets a
high river, and we look for the scores that notice.
"""

# %%
# Three forecasts with the same margins
# -------------------------------------
# Surge and river flow are correlated in truth. One forecast is *ideal*, and one treats them as
# *independent*. The third is *right in floods*: it has the ideal members wherever either variable
# is high, and shuffles the flows of the rest. Vectors go on the last axis, after the members.
import matplotlib.pyplot as plt
import numpy as np

import kernscore as ks

rng = np.random.default_rng(3)
CASES, MEMBERS = 4000, 50
MEAN, SD = np.array([0.5, 800]), np.array([0.3, 200])  # metres, and cubic metres a second
LIMITS = MEAN + SD


def draw(shape, correlation):
    return MEAN + SD * rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], shape)


obs, ideal = draw(CASES, 0.8), draw((CASES, MEMBERS), 0.8)
calm = (ideal < LIMITS).all(axis=-1)
shuffled = ideal.copy()
shuffled[calm, 1] = rng.permutation(ideal[calm, 1])
forecasts = {"ideal": ideal, "independent": draw((CASES, MEMBERS), 0), "right in floods": shuffled}

fig, axes = plt.subplots(1, 3, figsize=(9, 3.2), sharex=True, sharey=True, layout="constrained")
for ax, (name, forecast) in zip(axes, forecasts.items(), strict=True):
    ax.add_patch(plt.Rectangle(LIMITS, *3 * SD, color="C0", alpha=0.15, linewidth=0))
    ax.plot(*forecast[:40].reshape(-1, 2).T, ".", color="0.3", markersize=2)
    ax.set(title=name, xlabel="Surge (m)", xlim=(-0.6, 1.6), ylim=(100, 1500))
_ = axes[0].set_ylabel("River flow (m³/s)")

# %%
# Put the variables in one unit
# -----------------------------
# A distance that mixes metres with cubic metres a second sees only the river, so the plain energy
# score is just the CRPS of the flow, and differs between these forecasts only by chance.
# `~kernscore.Standardise` is a chain that mends this inside the kernel, so that regions can still
# be written in the data's own units.
kernel = ks.Energy() @ ks.Standardise(MEAN, SD)

print(f"{'':<17}{'CRPS of flow':>14}{'ES':>10}{'standardised ES':>18}")
for name, forecast in forecasts.items():
    flow = ks.CRPS()(obs[:, 1], forecast[..., 1]).mean()
    plain, scaled = (ks.KernelScore(k)(obs, forecast).mean() for k in (ks.Energy(), kernel))
    print(f"{name:<17}{flow:14.2f}{plain:10.2f}{scaled:18.4f}")

# %%
# Describe the event
# ------------------
# A weight on vectors is a region, or a smooth version of one. Here they are in standard units:
# both variables high, either one high, their total high, and both high with a soft edge.
weights = {
    "Orthant(1)": ks.Orthant(1),
    "~Box(-inf, 1)": ~ks.Box(-np.inf, 1),
    "HalfSpace(2)": ks.HalfSpace(2),
    "GaussianCDF(1, 0.5)": ks.GaussianCDF(1, 0.5),
}
fig, axes = plt.subplots(2, 2, figsize=(7, 5.5), layout="constrained")
for ax, (name, weight) in zip(axes.flat, weights.items(), strict=True):
    ks.plot_weight(weight, (-3, 3), (-3, 3), ax=ax).set_title(name, fontsize="medium")

# %%
# Choose a chain
# --------------
# On vectors a region has no single chain. *Projecting* moves each point to the nearest one in the
# region, so a high surge on a low river still counts. *Collapsing* sends the whole outside to one
# point, and only that is localising.
fig, axes = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
for ax, chain in zip(axes, [ks.OrthantProjection(1), ks.Collapse(ks.Orthant(1), 1)], strict=True):
    ks.plot_chain(chain, (-3, 3), (-3, 3), ax=ax)

# %%
# Which scores notice?
# --------------------
flood = ks.Orthant(LIMITS)
scores = {
    "ES": ks.KernelScore(kernel),
    "twES, projecting": ks.ThresholdWeighted(kernel, chain=ks.OrthantProjection(LIMITS)),
    "twES, collapsing": ks.ThresholdWeighted(kernel, chain=ks.Collapse(flood, centre=LIMITS)),
    "Brier": ks.Brier(flood),
    "VS": ks.KernelScore(ks.Variogram() @ ks.Standardise(MEAN, SD)),
}
result = ks.compare(obs, forecasts, scores, estimator="fair")
print(result)

# %%
# The energy score and the variogram score judge the dependence everywhere, so they mark down both
# wrong forecasts. The scores for the flood mark down only the one that gets floods wrong. Of those,
# projecting barely notices: it mostly judges each variable's own tail, and those are right.
#
# The variogram score is by far the most sensitive, but it is not strictly proper: it cannot see an
# error that shifts both variables alike. Report it beside another score, or add the two.
fig, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
rows = np.arange(len(scores))
for column, offset in (1, -0.2), (2, 0.2):
    bars = ax.barh(rows + offset, result.statistic[:, column], 0.4, label=result.forecasts[column])
    ax.bar_label(bars, fmt="%.1f", padding=3)
ax.set_yticks(rows, list(scores))
ax.invert_yaxis()
ax.margins(x=0.1)
ax.set_xlabel("Diebold–Mariano statistic against the ideal forecast (2 or more is significant)")
ax.legend(frameon=False)

plt.show()
