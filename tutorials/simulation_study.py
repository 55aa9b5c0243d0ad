"""
The paper's simulation study
============================

Run a study like this when you must choose among weighted scores, and want to know which of them
can tell a forecast with the right tail from one with the wrong tail, at your sample size.

It is the simulation study of Allen, Ginsbourger and Ziegel, "Evaluating forecasts for high-impact
events using transformed kernel scores". Two simulated forecasts are equally good overall, but only
the first has the right upper tail. We count how often a Diebold–Mariano test notices.

By default the study is cut down to run in seconds, so its curves are rough. For the paper's size,
with a progress bar, run ``python tutorials/simulation_study.py --full``. :doc:`/simulation_study`
has the figures of that run, and checks each of the paper's findings.
"""

# %%
import argparse
import sys
import time
import warnings
from collections import defaultdict
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import ndtr

import kernscore as ks

parser = argparse.ArgumentParser(description="Reproduce the paper's simulation study.")
parser.add_argument("--full", action="store_true", help="1,000 repetitions, at every threshold")
parser.add_argument("--save", type=Path, metavar="DIR", help="write the figures and rates here")
# In a notebook, the command line is the kernel's.
args = parser.parse_args([] if "ipykernel" in sys.modules else None)

CASES, MEMBERS = 100, 100
REPETITIONS, BATCH, STEP = (1000, 100, 0.5) if args.full else (40, 40, 1.0)
rng = np.random.default_rng(2022)

# %%
# Two forecasts, each right in one tail
# -------------------------------------
# The observations come from a standard Gaussian, with density :math:`g`. The forecasts blend it
# with Student's t on four degrees of freedom, with density :math:`h`:
#
# .. math::
#
#     f_1 = a g + (1 - a) h, \qquad f_2 = (1 - a) g + a h, \qquad a(z) = \Phi(2 \Sigma_i z_i).
#
# The paper writes this with distribution functions in place of densities. In two dimensions that
# is not a distribution: some 6 to 10% of its mass is negative. So **we mix the densities**. They
# integrate to one, because :math:`g` and :math:`h` are symmetric and :math:`a(-z) = 1 - a(z)`. In
# one dimension the two readings give nearly the same rates.
#
# The symmetry also gives an exact sampler. A draw from :math:`g` that keeps its sign with
# probability :math:`a` has density :math:`2ag`, and :math:`f_2` is :math:`f_1` reflected.


def draw_f1(shape, d):
    """Draw points of shape (*shape, d) from the forecast that has the right upper tail."""
    z = rng.standard_normal((*shape, d))
    heavy = rng.random(shape) < 0.5
    z[heavy] /= np.sqrt(rng.chisquare(4, (heavy.sum(), 1)) / 4)
    keep = (rng.random(shape) < ndtr(2 * z.sum(axis=-1))) != heavy
    return np.where(keep[..., None], z, -z)


def draw_batch(d):
    """Draw observations (cases, repetitions, d), and a fresh ensemble for each from F1 and F2."""
    shape = (CASES, BATCH, MEMBERS)
    arrays = rng.standard_normal((CASES, BATCH, d)), draw_f1(shape, d), -draw_f1(shape, d)
    return [array[..., 0] if d == 1 else array for array in arrays]


# %%
# Every kernel in every weighting
# -------------------------------
# A region gives, for each threshold, a weight and the chains that stand for it. ``Collapse`` sends
# all that is outside the region to one point, so its score is localising. A projection keeps the
# differences along the region's edge, so its score is not.


def above(t):
    return ks.Above(t), {"tw": ks.Clip(lower=t)}


def orthant(t):
    weight = ks.Orthant([t, t])
    return weight, {"tw": ks.Collapse(weight, [t, t]), "tw (non)": ks.OrthantProjection([t, t])}


def half_space(t):
    weight = ks.HalfSpace(t)
    chains = {"tw": ks.Collapse(weight, [t / 2, t / 2]), "tw (non)": ks.HalfSpaceProjection(t)}
    return weight, chains


def up_to(limit, step):
    return np.arange(-limit, limit + step / 2, step).tolist()


BASES = {
    1: {"CRPS": ks.CRPS(), "IMS": ks.InverseMultiquadricScore()},
    2: {"ES": ks.EnergyScore(), "VS": ks.VariogramScore(), "IMS": ks.InverseMultiquadricScore()},
}
REGIONS = {
    1: {above: up_to(3, STEP)},
    2: {orthant: up_to(2, STEP), half_space: up_to(4, 2 * STEP)},
}

fig, axes = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
weight, chains = orthant(1)
ks.plot_weight(weight, (-3, 3), (-3, 3), ax=axes[0]).set_title("The orthant at t = 1")
ks.plot_chain(chains["tw"], (-3, 3), (-3, 3), ax=axes[1]).set_title("Localising chain")
ks.plot_chain(chains["tw (non)"], (-3, 3), (-3, 3), ax=axes[2]).set_title("Non-localising chain")

# %%
# An outcome-weighted score is undefined when the observation is in the region and no member is.
# The paper does not say what it does then. **We count such a case as a tie**: its outcome-weighted
# term is 0 for both forecasts, and the Brier term, where there is one, still counts. This spares a
# forecast its worst misses, so we record how often it happens. A repetition in which the two
# forecasts tie in every case has a p-value of 1, and is no rejection.


def score_all(bases, weight, chains, obs, *forecasts):
    """Yield (kernel, weighting, the scores of both forecasts, the undefined cases)."""

    def both(score):
        layout = {"variable_axis": None} if obs.ndim == 2 else {}
        return np.stack([score(obs, forecast, **layout) for forecast in forecasts])

    if weight is None:
        yield from ((name, "unweighted", both(base), 0) for name, base in bases.items())
        return
    brier = both(ks.Brier(weight))
    for name, base in bases.items():
        for weighting, chain in chains.items():
            yield name, weighting, both(ks.ThresholdWeighted(base, chain=chain)), 0
        yield name, "vr", both(ks.VerticallyRescaled(base, weight)), 0
        with warnings.catch_warnings(action="ignore", category=ks.UndefinedScoreWarning):
            outcome = both(ks.OutcomeWeighted(base, weight))
        undefined = np.isnan(outcome).any(axis=0)
        outcome[:, undefined] = 0
        yield name, "ow", outcome, undefined.sum()
        yield name, "ow + Brier", outcome + brier, undefined.sum()


# %%
# The experiment
# --------------
# One call scores a whole batch of repetitions, and one call tests them all: the cases lie along
# the first axis, and each repetition gets its own two-sided test at the 5% level.


def show_progress(done, total):
    bar = "#" * (40 * done // total)
    end = "\n" if done == total else ""
    print(f"\r[{bar:-<40}] {done / total:4.0%}", end=end, file=sys.stderr, flush=True)


def run_batch(d):
    """Yield, for each region and threshold, what `score_all` gives on one batch."""
    data = draw_batch(d)
    unweighted = list(score_all(BASES[d], None, None, *data))
    for region, thresholds in REGIONS[d].items():
        for t in thresholds:
            yield region.__name__, t, [*unweighted, *score_all(BASES[d], *region(t), *data)]


start = time.perf_counter()
counts = defaultdict(lambda: np.zeros(3))
batches = [d for _ in range(REPETITIONS // BATCH) for d in BASES]
total = sum(len(thresholds) for d in batches for thresholds in REGIONS[d].values())
for done, (region, t, results) in enumerate((x for d in batches for x in run_batch(d)), start=1):
    for kernel, weighting, (first, second), undefined in results:
        test = ks.diebold_mariano(first, second)
        winner = np.sign(test.statistic[test.pvalue < 0.05])
        tally = (winner < 0).sum(), (winner > 0).sum(), undefined / CASES
        counts[region, kernel, weighting, t] += tally
    if args.full:
        show_progress(done, total)

index = pd.MultiIndex.from_tuples(counts, names=["region", "kernel", "weighting", "t"])
rates = pd.DataFrame(counts.values(), index, ["F1", "F2", "undefined"]).sort_index() / REPETITIONS
print(f"{REPETITIONS:,} repetitions took {time.perf_counter() - start:.0f} s.")
print(f"The Monte Carlo standard error of a rate is at most {0.5 / REPETITIONS**0.5:.3f}.")
print(f"At most {rates['undefined'].max():.2%} of the cases were undefined under a weighting.")

# %%
# Rejection rate against threshold
# --------------------------------
# A score that looks at the upper tail should favour :math:`F_1` ever more often as the threshold
# rises (top row), and :math:`F_2` hardly ever (bottom row, on its own scale).

STYLES = {
    "unweighted": {"color": "0.3", "linestyle": ":"},
    "tw": {"color": "#0072B2", "marker": "o"},
    "tw (non)": {"color": "#56B4E9", "marker": "o", "linestyle": "--", "markerfacecolor": "white"},
    "vr": {"color": "#009E73", "marker": "s", "linestyle": "-."},
    "ow": {"color": "#E69F00", "marker": "v", "linestyle": "--"},
    "ow + Brier": {"color": "#D55E00", "marker": "^"},
}


def plot_rates(region, d, title):
    fig, axes = plt.subplots(
        2, len(BASES[d]), figsize=(9.5, 5.8), sharex=True, sharey="row", layout="constrained"
    )
    for column, kernel in zip(axes.T, BASES[d], strict=True):
        for ax, forecast in zip(column, ["F1", "F2"], strict=True):
            curves = rates.loc[region, kernel][forecast].unstack("weighting")
            for name in filter(curves.__contains__, STYLES):
                label = "tw (loc)" if name == "tw" and d > 1 else name
                ax.plot(curves[name], label=label, markersize=4, **STYLES[name])
            ax.grid(alpha=0.25)
        column[0].set(title=kernel, ylim=(-0.03, 1.03))
        column[1].set(xlabel="Threshold $t$")
    axes[0, 0].set_ylabel("Rejections in favour of $F_1$")
    axes[1, 0].set_ylabel("Rejections in favour of $F_2$")
    handles, labels = axes[0, 0].get_legend_handles_labels()
    fig.legend(handles, labels, loc="outside lower center", ncols=6, frameon=False)
    fig.suptitle(f"{title}, {REPETITIONS:,} repetitions")
    if args.save:
        args.save.mkdir(parents=True, exist_ok=True)
        fig.savefig(args.save / f"simulation_{region}.png", dpi=100)


plot_rates("above", 1, r"One dimension: $z \geq t$")

# %%
# In two dimensions, a localising chain does better than a projection on the orthant.

plot_rates("orthant", 2, r"Orthant: $z_1 \geq t$ and $z_2 \geq t$")

# %%
# On the half-space the projection is of little use: it spreads the many points outside the region
# along the edge, and their differences drown those in the tail.

plot_rates("half_space", 2, r"Half-space: $z_1 + z_2 \geq t$")

# %%
# The rates in favour of :math:`F_1`, at one high threshold for each region:

for region, t in [("above", 2), ("orthant", 1), ("half_space", 2)]:
    table = rates["F1"].loc[region].xs(t, level="t").unstack("weighting")
    print(f"\n{region}, t = {t}\n{table.round(2)}")
if args.save:
    rates.to_csv(args.save / "simulation_rates.csv")

plt.show()
