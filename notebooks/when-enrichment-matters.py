# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# (when-enrichment-matters)=
# # When enrichment matters
#
# In what kind of marketplace are the extra lags worth having? Section 4.1.4 of the paper answers by
# varying how much of the interaction recurs. We rerun that study, and then pull apart the two quite
# different reasons why an older week can help.
#
# You need the recurring and transient shocks, and the BLUP, of {ref}`ceilings`.

# %% tags=["parameters"]
replications: int = 150  # Simulated experiments at each recurring share. Quick: 40
clusters: int = 200  # The number of clusters.
periods: int = 24  # The number of hourly periods in the experiment.
history_weeks: int = 3  # The number of weeks before the experiment.
history_rate: float = 0.02  # A past week's traffic, as a share of the experiment's.
reading: str = "best"  # The simulator's settings: best, no-drift or literal.
seed: int = 0  # Seeds all the simulations.

# %%
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acf

import switchback_cuped as sc
from switchback_cuped import paper
from switchback_cuped.book import page

page.start(
    replications=(replications, 2),
    clusters=(clusters, 8),
    periods=(periods, 4),
    seed=(seed, 0),
)

# %% tags=["remove-cell"]
if history_weeks < 2:
    raise sc.InputError(
        "This chapter asks what the weeks before last add, so history_weeks must be at least 2. "
        "To see enriched CUPED with one week of history, run the chapter regimes or features."
    )

# %% [markdown]
# (when-enrichment-matters-recurring)=
# ## How much of the interaction recurs?
#
# The recurring part is a cell's own weekly habit, such as one district's rush at six o'clock. We
# sweep its share $r$ in the interaction regime. This time we report standard errors in the
# outcome's own units, since a percentage hides the scale. To follow the published study, the
# enriched model has cluster dummies added.


# %%
def standard_errors(design, methods, times):
    rows = []
    for number in range(times):
        panel = sc.simulate(design, seed * 10**6 + number).panel
        results = sc.compare(panel, methods, se="cluster")
        rows.append({name: result.se for name, result in results.items()})
    return pd.DataFrame(rows)


size = {"clusters": clusters, "periods": periods, "history_weeks": history_weeks}
design = paper.reading(reading, **size, history_rate=history_rate).in_regime(
    "interaction"
)
methods = {
    "Unadjusted": sc.Unadjusted(),
    "Basic CUPED": sc.Basic(),
    "Enriched + cluster dummies": sc.Enriched(cluster_effects=True),
}

shares = [0.0, 0.2, 0.4, 0.6, 0.75, 0.9]
sweep = {
    r: standard_errors(replace(design, recurring=r), methods, replications)
    for r in shares
}
se = pd.concat(sweep, names=["r", "replication"])

# %% tags=["hide-input"]
fig, ax = plt.subplots()
long = se.melt(var_name="method", value_name="se", ignore_index=False).reset_index()
colours = [page.COLOURS[name] for name in ("unadjusted", "basic", "enriched")]
sns.lineplot(
    long,
    x="r",
    y="se",
    hue="method",
    palette=colours,
    errorbar=("se", 2),
    err_style="bars",
    ax=ax,
)
printed = paper.published_values().filter(regex=r"recurring.*(basic|enriched)_se")
ax.plot(
    np.repeat(shares, 2),
    printed,
    "D",
    color=page.COLOURS["paper"],
    label="The paper's Table 3",
)
ax.set(
    xlabel="Recurring share of the interaction, r",
    ylabel="Standard error (outcome units)",
    ylim=(0, None),
)
ax.legend()
page.figure(
    fig,
    caption="Figure 8.1. The more of the interaction that recurs, the smaller both adjusted standard errors, and the wider the gap between them. With no covariate the standard error hardly changes.",
    alt="A level line and two falling lines of the standard error against the recurring share, with the published values as diamonds.",
)
lines = se.groupby("r").mean()
raw, adjusted = lines["Unadjusted"], lines.drop(columns="Unadjusted")
page.finding(
    "The more that recurs, the smaller both adjusted standard errors, and the wider their gap",
    (adjusted.diff().iloc[1:] < 0).all(axis=None)
    and (adjusted.iloc[:, 0] - adjusted.iloc[:, 1]).is_monotonic_increasing,
)
page.finding(
    "With no covariate the standard error hardly changes",
    raw.max() < 1.1 * raw.min(),
)

# %%
gain = (se["Basic CUPED"] - se["Enriched + cluster dummies"]).groupby("r")

gain.agg(page.plus_minus).to_frame("gain in SE").T

# %% tags=["remove-cell"]
page.finding(
    "The gain grows with the recurring share", gain.mean().is_monotonic_increasing
)
page.finding(
    "The published values lie close to our lines",
    np.allclose(adjusted.to_numpy().ravel(), printed, rtol=0.1),
)
page.finding(
    "There is a gain even at r = 0", gain.mean()[0.0] > 2 * gain.sem()[0.0]
)
page.quote(".1f", first=gain.mean().iloc[0], last=gain.mean().iloc[-1])

# %% [markdown]
# The gain grows from {glue:text}`first` to {glue:text}`last`. Each earlier week measures the habit
# again with new noise, and the more that recurs, the more there is to measure. The published values
# lie close to our lines, though that is {ref}`partly by construction <scorecard-settings>`: the
# autoregression was fitted to them.
#
# But why is there any gain at $r = 0$, when there is no habit to measure?
#
# (when-enrichment-matters-ar1)=
# ## Two reasons why an old week helps
#
# An older week may *know* something that last week does not. That happens when the transient has a
# long memory. In an AR(1), this week's shock is a multiple of last week's plus an innovation, so
# once we know last week's, earlier weeks say nothing new. In an AR(3) they do.
#
# Or an older week may *measure* the same thing again. We never see last week's shock, only a noisy
# mean, and earlier weeks help us to see through the noise.
#
# The BLUP of {eq}`ceilings-eq-predictor` separates the two without any simulation. This function
# gives the error variance that is left when we predict a cell's interaction from a number of lags,
# each a mean of `count` observations.


# %%
def error_variance(lags, count, r, ar):
    rho = arma_acf([1, *np.negative(ar)], [1], lags=lags + 1)
    covariance = 0.25 * (r + (1 - r) * toeplitz(rho))
    of_lags = covariance[1:, 1:] + np.eye(lags) * 0.65 / count
    return covariance[0, 0] - covariance[0, 1:] @ np.linalg.solve(
        of_lags, covariance[1:, 0]
    )


def worth_of_three(count, r, ar):
    """By how many per cent three lags shrink the prediction error's SD, against one."""
    return 100 * (
        1
        - np.sqrt(error_variance(3, count, r, ar) / error_variance(1, count, r, ar))
    )


# %% [markdown]
# We compare three marketplaces. The AR(1) has the same correlation from one week to the next as our
# AR(3), so that a single lag is equally useful under both.

# %%
ar1 = [arma_acf([1, *np.negative(design.ar)], [1], lags=2)[1]]
markets = {
    "Short memory, no habit": (0.0, ar1),
    "Long memory, no habit": (0.0, design.ar),
    "Long memory and a habit": (0.85, design.ar),
}
counts = np.geomspace(1, 1000, 31)
worth = pd.DataFrame(
    {
        name: [worth_of_three(n, *market) for n in counts]
        for name, market in markets.items()
    },
    counts,
)

# %% tags=["hide-input"]
fig, ax = plt.subplots()
sns.lineplot(worth, palette=["#8c8c8c", "#56b4e9", "#33475b"], ax=ax)
ax.set(
    xscale="log",
    xlabel="Observations behind each lag",
    ylabel="Error removed by lags 2 and 3 (%)",
)
ax.xaxis.set_major_formatter("{x:g}")
page.figure(
    fig,
    caption="Figure 8.2. Extra lags are worth most when a cell has a habit and each lag is noisy, but not hopelessly so. With a short memory and no habit they are worth almost nothing.",
    alt="Three curves against the number of observations in a lag. The curve with a habit peaks at about ten observations.",
)
page.check(
    "With an exact AR(1) lag, older weeks add nothing",
    worth_of_three(1e12, 0, ar1),
    0,
    1e-6,
    True,
)
page.check(
    "Averaging three noisy lags of a pure habit",
    error_variance(3, 2.6, 1, ar1),
    0.25 / 4,
    1e-9,
    True,
)
page.quote(
    ".0f",
    short=worth.iloc[:, 0].max(),
    memory=worth.iloc[-1, 1],
    peak=worth.iloc[:, 2].max(),
)
page.finding(
    "Extra lags are worth most when a cell has a habit and each lag is noisy, but not hopelessly so",
    worth.max().is_monotonic_increasing and 3 < worth.iloc[:, 2].idxmax() < 30,
)
page.finding(
    "With a short memory and no habit they are worth almost nothing",
    worth.iloc[:, 0].max() < 5,
)

# %% [markdown]
# At the right of Figure 8.2 the lags are exact, so only *knowing* is left. It is worth nothing
# under an AR(1), and {glue:text}`memory`% under our AR(3).
#
# Towards the left, *measuring* takes over. With a habit it is worth up to {glue:text}`peak`%. With
# a short memory and no habit it peaks at {glue:text}`short`%, because the older weeks measure
# something that has mostly faded. That bears out a remark which the paper makes without a
# simulation: under an AR(1), extra lags add little.
#
# ## What we learned
#
# - An older week helps if it knows something that last week does not, or if it measures a lasting
#   level again.
# - The second reason is the stronger one. It needs no special dynamics, only cells with habits and
#   lags with few observations behind them.
# - So to judge whether extra lags will pay, look first at the counts behind your lags. Then
#   backtest one lag against three.
#
# ## Exercises

# %% tags=["remove-cell"]
answers = {"averaging": 0.4, "more-weeks": 0.82}

# %% [markdown]
# ```{exercise} Averaging noisy lags · medium
# :label: when-enrichment-matters-ex-averaging
#
# Let the whole interaction recur, with variance 1, and let each of $k$ lags measure it with
# independent noise of variance $v$. Find the error variance of the BLUP. For which $v$ is the
# difference between one lag and three the largest?
# ```


# %% tags=["starter"]
def left(k, v):
    return ...


page.self_check(left(3, v=2), answers["averaging"])

# %% [markdown]
# ```{solution-start} when-enrichment-matters-ex-averaging
# :class: dropdown
# ```
#
# By symmetry the BLUP is a multiple of the lags' mean, which has variance $1 + v/k$ and a
# covariance of 1 with the target. So it explains $1/(1 + v/k)$, and leaves $v/(v + k)$.


# %%
def left(k, v):
    return v / (v + k)


page.self_check(left(3, v=2), answers["averaging"])

# %% tags=["remove-cell"]
by_blup = error_variance(5, 2, 1, ar1) / 0.25
page.check(
    "The error left by k lags is the BLUP's",
    left(5, 0.65 / 2 / 0.25),
    by_blup,
    1e-9,
    True,
)
v = np.linspace(0, 10, 1001)
widest = v[np.argmax(left(1, v) - left(3, v))]
page.check(
    "The difference between one lag and three peaks at √3",
    widest,
    np.sqrt(3),
    0.01,
    True,
)

# %% [markdown]
# The difference between one lag and three is $2v/\big((v + 1)(v + 3)\big)$, which peaks at
# $v = \sqrt 3$. With no noise one lag is enough, and with overwhelming noise three are as useless
# as one.
#
# ```{solution-end}
# ```

# %% [markdown]
# ```{exercise} More than three weeks · easy
# :label: when-enrichment-matters-ex-more-weeks
#
# Why stop at three? Simulate 20 experiments with eight weeks of history, and find the ratio of
# enriched CUPED's mean standard error with eight lags to that with three. Why might real data
# reward the later lags less?
# ```

# %% tags=["starter"]
longer = paper.reading("best", history_weeks=8).in_regime("interaction")
by_lags = ...  # from standard_errors
ratio = ...

page.self_check(ratio, answers["more-weeks"], tolerance=0.07)

# %% [markdown]
# ```{solution-start} when-enrichment-matters-ex-more-weeks
# :class: dropdown
# ```

# %%
by_lags = standard_errors(
    longer, {"3": sc.Enriched(lags=3), "8": sc.Enriched(lags=8)}, 20
).mean()
ratio = by_lags["8"] / by_lags["3"]
print(f"{ratio:.2f}")

page.self_check(ratio, answers["more-weeks"], tolerance=0.07)

# %% tags=["remove-cell"]
page.finding("In the model the returns to more lags go on", ratio < 0.95)

# %% [markdown]
# The returns diminish, but in the model they go on, because a cell's habit is fixed for ever. Real
# habits change with the season and the city, so old weeks go stale.
#
# ```{solution-end}
# ```
