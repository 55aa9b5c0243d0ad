"""
What a score of a field can see
===============================

Use this when a forecast is a map, as from a machine-learned weather model. No single number judges
all of a map well. We give five scores a forecast with the right margins and the wrong dependence,
and then a storm in the wrong place. **All fields here are simulated.**
"""

# %%
# Right margins, wrong dependence
# -------------------------------
# The truth is a smooth random field. Each forecast is standard normal at every point, as the truth
# is. One has the truth's smoothness, one is too rough, and one is too smooth.
import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter

import kernscore as ks

rng = np.random.default_rng(0)
CASES, MEMBERS, GRID = 200, 12, (32, 32)
LAYOUT = {"member_axis": 1, "variable_axis": (2, 3), "estimator": "fair"}


def random_fields(length, *count):
    """Standard normal fields that wrap round, and vary over about this many grid points."""

    def smooth(values):
        return gaussian_filter(values, length, mode="wrap", axes=(-2, -1))

    spike = np.zeros(GRID)
    spike[0, 0] = 1
    return smooth(rng.normal(size=(*count, *GRID))) / np.linalg.norm(smooth(spike))


def show(fields, **colours):
    _, axes = plt.subplots(1, len(fields), figsize=(9, 2.5), layout="constrained")
    for ax, (name, field) in zip(axes, fields.items(), strict=True):
        ax.imshow(field, **colours)
        ax.set(title=name, xticks=[], yticks=[])


obs = random_fields(2, CASES)
lengths = {"Right": 2, "Too rough": 0.5, "Too smooth": 5}
forecasts = {name: random_fields(length, CASES, MEMBERS) for name, length in lengths.items()}
members = {f"{name}: a member": forecast[0, 0] for name, forecast in forecasts.items()}
show({"Observed": obs[0]} | members, cmap="RdBu_r", vmin=-3, vmax=3)

# %%
# Five scores
# -----------
# Each is a score that you know, with one wrapper. The bars show how much worse each wrong forecast
# scores than the right one, give or take two standard errors.
crps, windows = ks.CRPS(), {"shape": GRID, "periodic": True}
scores = {
    "Marginal CRPS": ks.Marginal(crps),
    "Energy, whole field": ks.EnergyScore(),
    "Energy, 3 × 3 patches": ks.Patched(ks.Energy(), size=3, **windows),
    "Variogram, 2 × 2 patches": ks.Patched(ks.Variogram(), size=2, **windows),
    "Max-pooled CRPS, 8 × 8": ks.Patched(crps @ ks.Maximum(), size=8, **windows),
}

fig, axes = plt.subplots(1, 2, figsize=(9, 3), sharey=True, layout="constrained")
for ax, name in zip(axes, ["Too rough", "Too smooth"], strict=True):
    for label, score in scores.items():
        right, wrong = (score(obs, forecasts[key], **LAYOUT) for key in ("Right", name))
        excess = 100 * (wrong - right) / right.mean()
        error = 2 * excess.std(ddof=1) / np.sqrt(CASES)
        ax.barh(label, excess.mean(), xerr=error, color="C0")
        print(f"{name:<12}{label:<26}{excess.mean():6.1f}% ± {error:.1f}")
    ax.axvline(0, color="k", linewidth=0.8)
    ax.set_xscale("symlog", linthresh=5)
    ax.minorticks_off()
    ax.set_xticks([0, 5, 20, 100], ["0", "5", "20", "100"])
    ax.set(title=name, xlabel="Worse than the right forecast, %", xlim=(-1.5, 500))
axes[0].invert_yaxis()

# %%
# The marginal CRPS sees nothing, and the energy score little, though patches help it to see
# roughness. The variogram and the maximum of a window see most. A score can tell you of its blind
# spot beforehand, with two forecasts that it cannot tell apart.
verdict = ks.Marginal(crps).properties(dim=2).strictly_proper
print(verdict.reason, verdict.counterexample, sep="\n")

# %%
# A displaced storm
# -----------------
# Now the truth is one storm. A forecast has the right storm some way to the east, or none at all.
row, column = np.indices(GRID)


def storm(shift):
    return 40 * np.exp(-((row - 16) ** 2 + (column - 8 - shift) ** 2) / (2 * 1.2**2))


maps = {"Observed": storm(0), "3 points east": storm(3), "12 points east": storm(12)}
show(maps | {"No storm": np.zeros(GRID)}, cmap="Blues", vmin=0, vmax=40)

# %%
# Point by point, a storm that is a little off is charged twice: once where it was missed, and once
# where it was forecast. It soon scores worse than no storm at all. Pooling forgives a displacement
# that is small beside the window. The largest value on the whole map forgives any.
scores = {
    "Marginal CRPS": ks.Marginal(crps),
    "Max-pooled, 4 × 4": ks.Patched(crps @ ks.Maximum(), size=4, **windows),
    "Max-pooled, 12 × 12": ks.Patched(crps @ ks.Maximum(), size=12, **windows),
    "CRPS of the maximum": crps @ ks.Maximum(),
}
shifts = np.arange(17)
displaced = np.array([storm(shift) for shift in shifts])

fig, ax = plt.subplots(figsize=(7.5, 3.8), layout="constrained")
for label, score in scores.items():
    values, no_storm = (
        score(storm(0), ks.Point(maps), variable_axis=(-2, -1))
        for maps in (displaced, np.zeros(GRID))
    )
    ax.plot(shifts, values / no_storm, marker=".", label=label)
ax.axhline(1, color="0.4", linestyle="--", linewidth=1, label="No storm")
ax.set(xlabel="Displacement, in grid points", ylabel="Score, relative to no storm")
ax.spines[["top", "right"]].set_visible(False)
fig.legend(frameon=False, loc="outside right center")

# %%
# So report a marginal score together with scores of windows of several sizes. Each is proper, and
# so is any sum of them.
plt.show()
