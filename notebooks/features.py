# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# (features)=
# # Cross-fitting and features
#
# Why must the prediction be cross-fitted, and which features deserve a place in it? The first
# question has a sharp answer, and a fault that is easy to miss. The second depends on the data.
# This chapter follows section 4.1.3 of the paper.
#
# You need {ref}`enriched CUPED <enriched-cuped>` and {ref}`the replication loop <regimes-study>`.

# %% tags=["parameters"]
# fmt: off
replications: int = 150  # Simulated experiments for each study. Quick: 50
clusters: int = 200  # The number of clusters in the study of features.
periods: int = 24  # The number of hourly periods in that study.
history_weeks: int = 3  # The number of weeks before the experiment in that study.
history_rate: float = 0.02  # A past week's traffic, as a share of the experiment's, in that study.
reading: str = "best"  # The simulator's settings: best, no-drift or literal.
seed: int = 0  # Seeds all the simulations.
# fmt: on

# %%
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns

import switchback_cuped as sc
from switchback_cuped import paper
from switchback_cuped.book import page
from switchback_cuped.methods import Given

page.start(
    replications=(replications, 10),
    clusters=(clusters, 8),
    periods=(periods, 4),
    history_weeks=(history_weeks, 1),
    seed=(seed, 0),
)

# %% [markdown]
# (features-noise)=
# ## Noise that passes for signal
#
# Overfitting shows best in a small experiment, so we take 20 clusters of similar size for 24 hours,
# which is 480 cells. The treatment has a large effect, 300. We predict the cell means by least
# squares, from the three lags and from $k$ features that are *pure noise*.

# %%
small = paper.reading(reading, clusters=20, cv=0.3, effect=300).in_regime(
    "interaction"
)


def feature_matrix(panel, k, rng):
    lags = panel.to_frame()[["lag1", "lag2", "lag3"]] - small.mean
    return np.column_stack(
        [np.ones(len(panel)), lags, rng.standard_normal((len(panel), k))]
    )


def least_squares(x, y):
    tie_break = 1e-6 * np.eye(x.shape[1])  # picks one solution if features overlap
    return np.linalg.solve(x.T @ x + tie_break, x.T @ y)


# %% [markdown]
# There are two ways to make the predictions. An *in-sample* prediction comes from a model that has
# seen the cell. A cross-fitted one comes from a model that has not.


# %%
def in_sample(x, y, fold):
    return x @ least_squares(x, y)


def cross_fitted(x, y, fold):
    prediction = np.empty(len(y))
    for held_out in (fold == k for k in range(5)):
        prediction[held_out] = x[held_out] @ least_squares(
            x[~held_out], y[~held_out]
        )
    return prediction


# %% [markdown]
# `Given` turns any such prediction into a CUPED method. For each one we record its $R^2$, the
# squared correlation with the cell means, and what it does to the estimate.

# %%
rows = []
for number in range(replications):
    rng = np.random.default_rng([seed, number])
    panel = sc.simulate(small, seed * 10**6 + number).panel
    for k in (0, 30, 60, 100):
        x, fold = feature_matrix(panel, k, rng), rng.permutation(len(panel)) % 5
        for fit, predict in {
            "In-sample": in_sample,
            "Cross-fitted": cross_fitted,
        }.items():
            covariate = predict(x, panel.mean, fold)
            result = sc.estimate(panel, Given(covariate), se="cell")
            r2 = np.corrcoef(covariate, panel.mean)[0, 1] ** 2
            covers = result.ci_low <= small.effect <= result.ci_high
            rows.append(
                (number, k, fit, 100 * r2, result.estimate, result.se, 100 * covers)
            )
trials = pd.DataFrame(
    rows, columns=["replication", "k", "fit", "r2", "estimate", "se", "coverage"]
)


# %% tags=["hide-input"]
def against_noise(column, label, ax):
    colours = {
        "In-sample": page.COLOURS["cupac"],
        "Cross-fitted": page.COLOURS["enriched"],
    }
    look = {
        "hue": "fit",
        "style": "fit",
        "palette": colours,
        "markers": True,
        "err_style": "bars",
    }
    sns.lineplot(trials, x="k", y=column, errorbar=("se", 2), ax=ax, **look)
    ax.set(xlabel="Features that are pure noise", ylabel=label)
    ax.legend(title=None)


fig, ax = plt.subplots(figsize=(7, 3.4))
against_noise("r2", "R² of the covariate (%)", ax)
page.figure(
    fig,
    caption="Figure 7.1. Noise features make an in-sample fit look better, while they make the real predictions worse.",
    alt="As noise features are added, the in-sample R squared rises and the cross-fitted one falls.",
)
means = trials.groupby(["fit", "k"]).mean()
page.finding(
    "Noise features make an in-sample fit look better, and the real predictions worse",
    means["r2"]["In-sample"].is_monotonic_increasing
    and means["r2"]["Cross-fitted"].is_monotonic_decreasing,
)

# %% [markdown]
# The rise is mechanical. A regression on $M$ cells with $p$ coefficients leaves residuals with
# $M - p$ degrees of freedom. Each noise feature uses up one of them, and on average an equal part
# of the residual sum of squares. So $k$ of them multiply $1 - R^2$ by
#
# $$
# 1 - \frac{k}{M - p}.
# $$ (features-eq-noise)
#
# (features-in-sample)=
# ## What that does to the estimate
#
# An inflated $R^2$ harms nobody until it reaches the estimate. But to a regression, the treatment
# is one more pattern in the outcome. The noise features absorb the same share of *any* pattern, and
# that includes the effect. Subtracting the covariate then subtracts that share of the effect.


# %%
def share_left(k, cells=480, coefficients=4):
    return 1 - k / (cells - coefficients)


at_100 = (
    trials[trials["k"] == 100].groupby("fit")[["estimate", "se", "coverage"]].mean()
)
print(f"{share_left(100):.0%} of an effect of 300 is {300 * share_left(100):.0f}")
at_100.round(1)

# %% tags=["hide-input"]
fig, ax = plt.subplots(figsize=(7, 3.4))
against_noise("estimate", "Mean estimate", ax)
ax.axhline(small.effect, color="black", linewidth=1)
page.figure(
    fig,
    caption="Figure 7.2. An in-sample covariate takes part of the effect with it. The black line is the true effect.",
    alt="The mean in-sample estimate falls as noise features are added, while the cross-fitted one stays at the truth.",
)
inside = trials[trials["fit"] == "In-sample"].pivot(
    index="replication", columns="k"
)
for what, ratio in {
    "unexplained variance": (100 - inside["r2", 100]) / (100 - inside["r2", 0]),
    "estimate": inside["estimate", 100] / inside["estimate", 0],
}.items():
    page.check(
        f"Noise shrinks the {what} by equation 7.1",
        ratio.mean(),
        share_left(100),
        4 * ratio.sem(),
        True,
    )
page.quote(
    ".0f",
    bad=at_100["coverage"]["In-sample"],
    good=at_100["coverage"]["Cross-fitted"],
)
page.finding(
    "The in-sample fit reports the smaller standard error",
    at_100["se"].idxmin() == "In-sample",
)
page.finding(
    "Only the cross-fitted interval covers the true effect about as often as it should",
    at_100["coverage"]["In-sample"] < 75 < 85 < at_100["coverage"]["Cross-fitted"],
)

# %% [markdown]
# With 100 noise features the in-sample fit reports the smaller standard error, so it looks like the
# better method. Yet its interval covers the true effect {glue:text}`bad`% of the time, against
# {glue:text}`good`% with cross-fitting.
#
# What makes this fault dangerous is that shrinking an effect of zero does no harm. The usual test
# of a new method is an *A/A test*, in which both arms get the same treatment, and an in-sample fit
# passes it. Cross-fitting pays for useless features openly, with a wider interval.
#
# (features-folds)=
# ## When cross-fitting is not enough
#
# Cross-fitting hides a cell's own outcome from the model. That hides its arm only if the other
# folds' arms are independent of it. Many teams use a *balanced* schedule, which treats each cluster
# in exactly half of its $H$ periods. If a cell is treated, then $H/2 - 1$ of the cluster's other
# $H - 1$ cells are. If it is not, $H/2$ of them are.
#
# A cluster dummy learns the mean of those other cells. So it predicts less for a treated cell than
# for a control, by $\tau/(H - 1)$, and subtracting it *inflates* the estimate by that much times
# CUPED's slope. We try it on 60 clusters and 8 periods, with two kinds of fold.


# %%
def inflation(periods):
    return 1 / (periods - 1)


def with_dummies(panel, arms, fold):
    panel = panel.with_treatment(arms.ravel(), effect=300)
    x = np.column_stack([feature_matrix(panel, 0, rng), np.eye(60)[panel.cluster]])
    result = sc.estimate(
        panel, Given(cross_fitted(x, panel.mean, fold)), se="cluster"
    )
    return result.estimate, result.slope


# %%
short, rows = replace(small, clusters=60, periods=8, effect=0), []
for number in range(replications):
    panel = sc.simulate(short, seed * 10**6 + number).panel
    coins = rng.integers(2, size=(60, 8))
    balanced = rng.permuted(np.tile([0, 1], (60, 4)), axis=1)
    folds = {
        "Random cells": rng.permutation(480) % 5,
        "Whole clusters": panel.cluster % 5,
    }
    for schedule, arms in {
        "A coin for each cell": coins,
        "Balanced": balanced,
    }.items():
        rows += [
            (schedule, by, *with_dummies(panel, arms, folds[by])) for by in folds
        ]
folded = pd.DataFrame(rows, columns=["Schedule", "Folds", "estimate", "slope"])

# %% tags=["hide-input"]
cases = folded.groupby(["Schedule", "Folds"])
page.table(
    cases["estimate"].agg(page.plus_minus, places=0).unstack(),
    caption="Table 7.1. The mean estimate of an effect of 300, with cross-fitted cluster dummies.",
)
leaky = ("Balanced", "Random cells")
slopes, estimates = (cases.get_group(leaky)[name] for name in ("slope", "estimate"))
miss = estimates - 300 * (1 + slopes * inflation(8))
page.check(
    "Split clusters inflate the estimate as derived",
    miss.mean(),
    0,
    4 * miss.sem(),
    True,
)

# The fit is linear in the outcome, so fitting the arms themselves shows the leak with little noise.
gaps, arms = [], balanced.ravel()
for _ in range(100):
    learnt = cross_fitted(np.eye(60)[panel.cluster], arms, rng.permutation(480) % 5)
    gaps.append(learnt[arms == 0].mean() - learnt[arms == 1].mean())
gaps = pd.Series(gaps)
page.check(
    "The dummies' gap between the arms",
    gaps.mean(),
    inflation(8),
    4 * gaps.sem(),
    True,
)

bias = (cases["estimate"].mean() - 300) / cases["estimate"].sem()
page.finding(
    "Only a balanced schedule with random folds shows a clear bias",
    bias[leaky] > 3 > bias.drop(leaky).abs().max(),
)
page.quote(".0f", inflated=300 * (1 + slopes.mean() * inflation(8)))

# %% [markdown]
# Only a balanced schedule with random folds shows a clear bias, of more than three Monte Carlo
# standard errors. Our formula gives {glue:text}`inflated` for its estimate. The remedy is to keep
# together all cells whose arms depend on one another. The paper uses random cells in its
# simulation, where each has its own coin, and advises folds by cluster or by week in practice.
# Choose the one within which the schedule was balanced.
#
# `sc.Enriched` offers both, as `fold_by="cluster"` and `fold_by="week"`. Its default folds keep a
# cluster whole if the panel's schedule is balanced. A held-out cluster's dummy then learns nothing,
# so it may as well be left out.
#
# (features-sets)=
# ## Which features help?
#
# With sound folds, a poor feature from before the start can cost precision but not validity. So we
# can simply try them. We return to the full-sized design, in the interaction regime and with a coin
# for each cell, and change one thing about enriched CUPED at a time.

# %%
variants = {
    "Enriched CUPED": sc.Enriched(),
    "Only one lag": sc.Enriched(lags=1),
    "No hour dummies": sc.Enriched(hour_effects=False),
    "Cluster dummies added": sc.Enriched(cluster_effects=True),
    "Cells weighted by size": sc.Enriched(weighted=True),
    "The best slope": sc.Enriched(slope="squared-sizes"),
}


def reductions(design, methods):
    rows = []
    for number in range(replications):
        panel = sc.simulate(design, seed * 10**6 + number).panel
        results = sc.compare(panel, methods, se="cluster")
        rows.append(
            {name: 100 * result.se_reduction for name, result in results.items()}
        )
    return pd.DataFrame(rows)


def changes(design, names):
    """Each variant's SE reduction minus enriched CUPED's, in points."""
    found = reductions(
        design, {name: variants[name] for name in ["Enriched CUPED", *names]}
    )
    return found[names].sub(found["Enriched CUPED"], axis="index")


size = {"clusters": clusters, "periods": periods, "history_weeks": history_weeks}
design = paper.reading(reading, **size, history_rate=history_rate).in_regime(
    "interaction"
)
change = changes(design, list(variants)[1:])

# %% tags=["hide-input"]
fig, ax = plt.subplots(figsize=(7, 3.2))
sns.barplot(
    change,
    orient="h",
    errorbar=("se", 2),
    color=page.COLOURS["enriched"],
    saturation=1,
    ax=ax,
)
ax.axvline(0, color="black", linewidth=1)
ax.set(xlabel="Change in the SE reduction (points)")
page.figure(
    fig,
    caption="Figure 7.3. Of all the changes to enriched CUPED, giving up the older lags costs by far the most.",
    alt="Five bars, one for each change to enriched CUPED, of the points that it gains or loses.",
)
lags, hours, zones, weights, slope = change.mean()
page.finding(
    "Giving up the older lags costs by far the most",
    lags < 2 * min(hours, zones, 0),
)
page.quote(
    "+.1f", lags=lags, hours=hours, zones=zones, weights=weights, slope=slope
)
hour_dummies = min(periods, 24)
page.quote(
    ",.0f",
    hour_dummies=hour_dummies,
    per_hour=0.8 * clusters * periods / hour_dummies,
)
page.quote(",.0f", clusters=clusters, per_cluster=0.8 * periods)

# %% tags=["remove-cell"]
page.finding("The older lags help", lags < 0)
page.finding("Hour dummies help", hours < 0)
page.finding("Cluster dummies hurt", zones < 0)

# %% [markdown]
# A feature is worth what it knows that the others do not, less the noise of estimating its
# coefficient.
#
# **The older lags help.** Dropping them changes the SE reduction by {glue:text}`lags` points. Only
# a cell's own lags tell of its interaction, and each is noisy.
#
# **Hour dummies help.** Dropping them changes it by {glue:text}`hours` points. There are
# {glue:text}`hour_dummies` of them, each estimated from about {glue:text}`per_hour` cells.
#
# **Cluster dummies hurt.** Adding them changes it by {glue:text}`zones` points. There are
# {glue:text}`clusters`, each estimated from about {glue:text}`per_cluster` cells, and the cluster's
# mean in the history already knows what they know.

# %% tags=["remove-cell"]
page.finding(
    "Weighting by size helps, and by more than the best slope",
    weights > max(slope, 0),
)

# %% [markdown]
# Those three verdicts are the paper's, from its Table 1. The last two changes are ours. The ridge
# counts every cell once, although the estimate depends on the large ones. So **weighting by size
# helps**, and by more than the best slope: {glue:text}`weights` points against {glue:text}`slope`.
#
# (features-penalty)=
# ### Does the penalty hold the ridge back?
#
# In the paper's Table 1, enrichment with one lag and no dummies does a little worse than basic
# CUPED. The paper puts that down to the ridge's penalty, which shrinks the lag's coefficient. It
# does not state its penalty, but we can take ours away.

# %%
bare = {"lags": 1, "hour_effects": False}
one_lag = {
    "Basic CUPED": sc.Basic(),
    "Penalty of 1": sc.Enriched(**bare),
    "Penalty of 0": sc.Enriched(**bare, penalty=0),
}
by_penalty = reductions(design, one_lag)
by_penalty.agg(page.plus_minus).to_frame("SE reduction (%)")

# %% tags=["remove-cell"]
moved = by_penalty["Penalty of 0"] - by_penalty["Penalty of 1"]
page.finding("The penalty makes no difference", abs(moved.mean()) < 0.05)
lead = by_penalty["Penalty of 1"] - by_penalty["Basic CUPED"]
page.finding(
    "Enrichment with one lag is about level with basic CUPED", abs(lead.mean()) < 3
)
page.quote(",.0f", training=0.8 * clusters * periods)

# %% [markdown]
# The penalty makes no difference. A standardised feature's sum of squares is the number of cells in
# the fit, about {glue:text}`training`, and the penalty adds 1 to that. Besides, CUPED fits its own
# slope to the prediction, which undoes any shrinking that all the coefficients share. So a penalty
# of this size cannot explain a loss. Here enrichment with one lag is about level with basic CUPED.
#
# (features-drift)=
# ### A dummy pays for what is new
#
# If the lags already carry each hour's effect, what do hour dummies add? They are fitted to the
# experiment's other cells, so they learn the hour's *drift*, the part of its effect that is new
# this week. We can test that explanation by taking the drift away.

# %%
without_drift = changes(replace(design, time_drift=0), ["No hour dummies"])
value = -pd.concat({"With drift": change, "Without": without_drift})[
    "No hour dummies"
]

value.groupby(level=0).agg(page.plus_minus).to_frame(
    "points gained by hour dummies"
)

# %% tags=["remove-cell"]
page.finding(
    "Hour dummies gain with the drift, and without it their gain is gone",
    value["Without"].mean() < 0.5 < value["With drift"].mean(),
)

# %% [markdown]
# Hour dummies gain with the drift, and without it their gain is gone. So they are insurance against
# shocks that hit every cluster at once and that the history has not seen. Real cities have plenty
# of those.

# %% tags=["remove-cell"]
page.finding("Lags matter most", -lags > change.mean().iloc[1:].abs().max())
page.finding("A prediction should care most about the large cells", weights > 0)

# %% [markdown]
# ## What we learned
#
# - Fitted in-sample, a covariate absorbs a share of the effect, about the number of its
#   coefficients over the number of cells. It reports a small standard error too, and an A/A test
#   does not expose it.
# - So always cross-fit, in folds whose arms are independent of one another. Under a balanced
#   schedule, folds that split a cluster let its dummy inflate the effect.
# - Lags matter most. Dummies help when something is new in the experiment week, and otherwise only
#   add noise.
# - A prediction should care most about the large cells.
#
# ## Exercises

# %% tags=["remove-cell"]
answers = {"attenuation": [0.0469, 0.0422], "cluster-drift": pd.Interval(5, 100)}

# %% [markdown]
# ```{exercise} Would more clusters help? · medium
# :label: features-ex-attenuation
#
# An in-sample fit with $p$ coefficients on $M$ equal cells loses a share of about $(p - 1)/(M - 1)$
# of the effect. Take three lags, with dummies for 24 hours and $J$ clusters. What share is lost
# with 200 clusters, and with 2,000? What happens to coverage as $J$ grows?
# ```


# %% tags=["starter"]
def lost(J):
    return (
        ...
    )  # the two sets of dummies overlap once, since each adds up to a constant


page.self_check([lost(200), lost(2000)], answers["attenuation"])

# %% [markdown]
# ```{solution-start} features-ex-attenuation
# :class: dropdown
# ```


# %%
def lost(J):
    p = 3 + J + 24 - 1
    return (p - 1) / (24 * J - 1)


page.self_check([lost(200), lost(2000)], answers["attenuation"])

# %% tags=["remove-cell"]
panel = sc.simulate(small, seed).panel
dummies = [np.eye(20)[panel.cluster], np.eye(24)[panel.period]]
signs = rng.permuted(np.tile([-1, 1], (1000, 240)), axis=1).T
fitted = in_sample(
    np.column_stack([feature_matrix(panel, 0, rng), *dummies]), signs, None
)
absorbed = pd.Series((fitted * signs).mean(axis=0))
page.check(
    "The share of the arms that is absorbed",
    absorbed.mean(),
    lost(20),
    4 * absorbed.sem(),
    True,
)

# %% [markdown]
# More clusters hardly help. Each brings its own dummy, so the loss tends to $1/24$ while the
# standard error tends to zero. Coverage gets *worse*.
#
# ```{solution-end}
# ```

# %% [markdown]
# ```{exercise} Make cluster dummies pay · medium
# :label: features-ex-cluster-drift
#
# Change one setting of `design` so that cluster dummies gain more than five points, and confirm it.
# What real event does your design stand for?
# ```

# %% tags=["starter"]
shifting = ...  # replace(design, ...)
gain = ...  # the mean of changes(shifting, ["Cluster dummies added"])

page.self_check(gain, answers["cluster-drift"])

# %% [markdown]
# ```{solution-start} features-ex-cluster-drift
# :class: dropdown
# ```
#
# Cluster dummies are redundant only while the history knows each cluster's level. Let all of that
# level be new each week, as with roadworks or a local promotion.

# %%
shifting = replace(design, cluster_drift=1.0)
gain = changes(shifting, ["Cluster dummies added"]).mean().item()
print(f"{gain:.1f} points")

page.self_check(gain, answers["cluster-drift"])

# %% tags=["remove-cell"]
page.finding(
    "With a new level each week, cluster dummies gain more than five points",
    gain > 5,
)

# %% [markdown]
# The dummies learn the new level from the cluster's other hours, which no lag can do.
#
# ```{solution-end}
# ```
