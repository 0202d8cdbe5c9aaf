# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# (many-months)=
# # Many months
#
# Does enrichment win in other months, and on other data? The paper's real-data study, in its
# section 4.2, is one assignment in one week. Here we repeat it hundreds of times in each of many
# months. Then we test this book's own method on six months that played no part in making it. The
# chapter is this book's addition.
#
# You need {ref}`the taxi study <nyc>` and {ref}`Forecast <shrinkage>`. The outcomes are real, and
# **the treatments are made up**.

# %% tags=["parameters"]
# fmt: off
colour: str = "green"  # The taxis: green or yellow.
first_month: str = "2023-01"  # The first month of trips, as YYYY-MM.
last_month: str = "2024-01"  # The last month of trips.
outcome: str = "duration"  # What is measured: duration (seconds) or fare (dollars).
flight_months: int = 6  # The months of flights, counted from January 2013. Quick: 2
effect_percent: float = -3.0  # The true effect, as a percentage of the mean outcome.
min_count: int = 10  # The fewest observations that a cell needs in each week.
draws: int = 500  # Re-randomisations of each panel. Quick: 100
seed: int = 0  # Seeds the assignments.
# fmt: on

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from scipy import stats

import switchback_cuped as sc
from switchback_cuped.book import page
from switchback_cuped.datasets.folder import HELD_OUT_MONTHS
from switchback_cuped.datasets.months import month_panel, require_source
from switchback_cuped.paper import records
from switchback_cuped.paper.many_months import (
    METHODS,
    four_kinds,
    monthly_backtests,
)

page.start(
    flight_months=(flight_months, 1),
    min_count=(min_count, 0),
    draws=(draws, 10),
    seed=(seed, 0),
)
for month in (first_month, last_month):
    require_source(colour, month, outcome)

# %% [markdown]
# ## A backtest
#
# We have used backtests since the introduction, and now write one out. In an untreated week we know
# every cell's potential outcomes, because we supply the effect ourselves. The spread of its
# estimates is the method's true standard deviation (SD) on that data, with no model assumed.
#
# Here is one, on minutes in the air for January's flights. A cell is a destination at one hour of
# the day, as in the paper's layout.

# %%
panel = month_panel("flights", "2013-01", "air_time")
rng, rows = np.random.default_rng(seed), []
for _ in range(draws):
    staged = panel.with_treatment(rng.random(len(panel)) < 0.5, effect=-1.0)
    result = sc.estimate(staged, sc.Basic())
    rows.append(
        (result.estimate, result.se, result.ci_low <= -1.0 <= result.ci_high)
    )

estimates, errors, covered = np.transpose(rows)
print(
    f"SD {estimates.std(ddof=1):.2f}, mean SE {errors.mean():.2f}, coverage {covered.mean():.1%}"
)

# %% [markdown]
# `sc.backtest` is this loop, made fast by treating many assignments at once. It gives every method
# the same ones. The method `weighted` is enriched CUPED with each cell weighted by its size in
# the ridge.

# %%
methods = METHODS | {"forecast": sc.Forecast()}
test = sc.backtest(panel, methods, draws=draws, effect=-1.0, seed=seed)
test

# %% tags=["remove-cell"]
page.check(
    "The loop and the package give the same SD",
    estimates.std(ddof=1),
    test.to_frame()["sd"]["basic"],
    1e-8,
    True,
)
page.finding(
    "Forecast does badly on this panel",
    test.to_frame()["sd"].idxmin() != "forecast",
)

# %% [markdown]
# A sound method has no bias, a mean SE near its true SD, and a coverage near 95%. The *detectable
# effect* is the smallest that the test finds four times in five. Forecast does badly on this panel,
# for a reason that we come to below. The SDs have Monte Carlo errors of a few per cent.
#
# ## Every month
#
# Each month gives four panels. Its cells are either the paper's, a zone at one hour of the day, or
# *hourly*, a zone in one hour of one day. And we either keep them all, or apply the paper's filter,
# which keeps those with enough observations in every week. Days 1 to 21 are the history, and days
# 22 to 28 the experiment.
#
# **We saw the default months while we developed Forecast and Shrinkage.** They are a fair test of
# the paper's method, but not of ours. That must wait for {ref}`the hold-out <many-months-hold-out>`.

# %%
data_sets = {
    f"{colour.capitalize()} taxis": (
        colour,
        outcome,
        pd.period_range(first_month, last_month, freq="M"),
    ),
    "Yellow taxis (sample)": (
        "yellow-sample",
        "duration",
        ["2024-01", "2024-02", "2024-03"],
    ),
    "Yellow fares": ("yellow-summary", "fare", ["2024-01"]),
    "Flight times": (
        "flights",
        "air_time",
        pd.period_range("2013-01", "2013-12", freq="M")[:flight_months],
    ),
}
settings = {
    "effect_percent": effect_percent,
    "min_count": min_count,
    "draws": draws,
    "seed": seed,
}
results = {
    (name, str(month)): records.result(
        monthly_backtests, source, str(month), outcome=measured, **settings
    )
    for name, (source, measured, months) in data_sets.items()
    for month in months
}

# %% tags=["hide-input"]
page.source(results.values())
PANELS = {
    "hour-of-day, filtered": "Hour of day, filtered",
    "hour-of-day, all": "Hour of day, all cells",
    "slots, filtered": "Slots, filtered",
    "slots, all": "Slots, all cells",
}
study = pd.DataFrame(
    {
        "data": name,
        "month": month,
        "status": found.status,
        "panel": label,
        "cells": found[key]["cells"],
        "draws": found.settings["draws"],
        "effect": found["effect"],
        "method": method,
        **measures,
    }
    for (name, month), found in results.items()
    if found
    for key, label in PANELS.items()
    for method, measures in (
        found[key].get("methods", {}) | found[key].get("further", {})
    ).items()
)
NAMES = {
    "enriched": "Enriched, unweighted",
    "weighted": "Enriched, weighted",
    "forecast": "Forecast",
    "shrinkage": "Shrinkage",
}

# %% [markdown]
# The taxi files are large, so where they are absent their results come from the book's records. The
# yellow durations are those of a 10% sample. We divide each method's true SD by that of basic CUPED
# on the same panel.

# %%
sd = study.pivot(index=["data", "panel", "month"], columns="method", values="sd")
relative = sd.div(sd["basic"], axis="index")


def geometric_mean(ratios):
    return np.exp(np.log(ratios).mean())


def summary(ratios):
    found = {"geometric mean": geometric_mean(ratios), "worst": ratios.max()}
    return pd.DataFrame(
        found | {f"losses in {len(ratios)} panels": (ratios > 1).sum()}
    ).round(3)


# %% [markdown]
# ## The paper's own protocol
#
# A method should first be judged as its authors ran it. On the taxis they used cells by hour of the
# day, filtered them, and fitted the ridge to single trips, which weights the cells by size. That is
# `weighted`, which has hour dummies. Their best model there, `temporal`, has weekday dummies too.

# %%
kind = relative.index.get_level_values("panel")
protocol = relative[kind == "Hour of day, filtered"].reindex(
    columns=["weighted", "temporal"]
)
summary(protocol)

# %% tags=["remove-cell"]
lost, mean = (protocol > 1).sum(), geometric_mean(protocol)
page.quote(
    "d",
    own_panels=len(protocol),
    own_lost=lost["weighted"],
    best_lost=lost["temporal"],
)
page.quote(
    ".3f",
    own_mean=mean["weighted"],
    own_worst=protocol["weighted"].max(),
    best_worst=protocol["temporal"].max(),
)
page.finding(
    "Run as in the paper, enrichment usually wins",
    (mean < 1).all() and (lost < len(protocol) / 2).all(),
)
page.finding(
    "Weekday dummies change little", abs(mean["temporal"] - mean["weighted"]) < 0.03
)

# %% [markdown]
# Run as in the paper, enrichment usually wins. Its SD is typically {glue:text}`own_mean` times basic
# CUPED's. It loses on {glue:text}`own_lost` of the {glue:text}`own_panels` panels, and its worst
# ratio is {glue:text}`own_worst`. Weekday dummies change little: with them it loses on
# {glue:text}`best_lost`, and its worst ratio is {glue:text}`best_worst`.
#
# ## Beyond that protocol
#
# A reader may well keep every cell, use hourly cells, or count every cell once in the ridge, as our
# simulations do. The paper's taxi study does none of these. Here are all the panels.

# %%
ratios = relative[["enriched", "weighted", "forecast", "shrinkage"]]
summary(ratios)

# %% tags=["hide-input"]
points = ratios.rename(columns=NAMES).stack().rename("ratio").reset_index()
fig, ax = plt.subplots(figsize=(7, 4.2))
colours = [
    page.COLOURS[name] for name in ("enriched", "oracle", "forecast", "shrinkage")
]
sns.swarmplot(
    points,
    x="ratio",
    y="method",
    hue="method",
    palette=colours,
    size=3.2,
    log_scale=True,
    warn_thresh=1,
    ax=ax,
)
ax.axvline(1, color="black", linewidth=1)
ax.set(xlabel="True SD over that of basic CUPED", ylabel="")
ticks = [
    t
    for t in (0.125, 0.25, 0.5, 1, 2, 4)
    if points["ratio"].min() / 1.3 < t < points["ratio"].max() * 1.3
]
ax.set_xticks(ticks, [f"{t:g}" for t in ticks])
ax.minorticks_off()
losses, typical = (ratios > 1).sum(), geometric_mean(ratios)
noise = study.loc[study["method"].isin(NAMES), "log_ratio_mc_se"].mean()
page.finding(
    "Unweighted enrichment often loses to basic CUPED",
    losses["enriched"] > len(ratios) / 5,
)
page.figure(
    fig,
    caption=f"Figure 12.1. Unweighted enrichment often loses to basic CUPED. Each dot is a panel seen during development, and those right of the line are losses. A dot's Monte Carlo error is about {noise:.0%} of its value.",
    alt="Four swarms of dots. Many of unweighted enriched CUPED's lie above 1, fewer of the weighted version's, and almost none of Forecast's or Shrinkage's.",
)
page.quote(
    "d",
    panels=len(ratios),
    months=len(study.groupby(["data", "month"])),
    lost=losses["enriched"],
    lost_weighted=losses["weighted"],
    lost_forecast=losses["forecast"],
    lost_shrinkage=losses["shrinkage"],
)
page.finding(
    "Weighting removes most of those losses",
    losses["weighted"] < losses["enriched"] / 2,
)
page.finding(
    "Forecast is typically more precise than either ridge, and Shrinkage more precise still",
    typical["shrinkage"]
    < typical["forecast"]
    < typical[["enriched", "weighted"]].min(),
)

# %% [markdown]
# The unweighted ridge does worse than basic CUPED on {glue:text}`lost` of the {glue:text}`panels`
# panels. Weighting removes most of those losses, and leaves {glue:text}`lost_weighted`. The count is
# {glue:text}`lost_forecast` for Forecast, and {glue:text}`lost_shrinkage` for Shrinkage. These are
# not independent trials, since the panels come from only {glue:text}`months` months of data.
#
# Forecast is typically more precise than either ridge, and Shrinkage more precise still. But a
# backtest has no interference, so it shows what Shrinkage's assumption gains and never
# {ref}`what it costs <interference>`.
#
# ## Why the ridge can lose
#
# The estimate counts every observation once, so its variance comes mostly from the large cells. The
# unweighted ridge counts every *cell* once. Where most cells are tiny, their lags are mostly noise,
# and it learns to distrust lags. It then applies that distrust to the large cells, whose lags are
# good. Basic CUPED's slope is fitted on observations, and makes no such mistake.
#
# If that is the cause, the losses should fall where the tiny cells are kept.

# %%
by_panel = ratios.groupby(["data", "panel"]).agg(geometric_mean)

# %% tags=["hide-input"]
shown = by_panel.rename(columns=NAMES).rename(
    lambda label: label.replace("Slots", "Hourly"), level=1
)
page.table(
    shown.rename_axis(index=["Data", "Cells"], columns=None),
    ".2f",
    "Table 12.1. The true SD over that of basic CUPED, as a geometric mean over months seen during development. Below 1, the method wins. A panel with fewer than 20 cells is left out.",
)
gain, all_kept = (
    np.log(ratios["enriched"] / ratios["weighted"]),
    kind.str.contains("all"),
)
page.finding(
    "Weighting gains most where all cells are kept",
    gain[all_kept].mean() > gain[~all_kept].mean(),
)
flown = by_panel.loc["Flight times"].loc["Hour of day, all cells"]
page.finding(
    "On the flights by hour of the day, the weighted ridge beats Forecast",
    flown["weighted"] < flown["forecast"],
)

# %% [markdown]
# Weighting does gain most where all cells are kept. So the paper's filter protects the ridge, and
# so does fitting it to single trips, as {ref}`the taxi study <nyc>` does. A reader who drops the
# filter needs the weights. The filter has a price of its own: it narrows the estimand to the busy
# cells.
#
# The table also shows where Forecast is weak. With cells by hour of the day, the weighted ridge often
# beats it, and most clearly on the flights. Such a cell runs all week, so no other cell is in its past. Forecast is left with the
# history and a little of the present, while the ridge learns from this week's other cells.
#
# ## Do the intervals hold?
#
# A smaller SD is worth having only if the reported interval is still honest.

# %%
honesty = study.assign(se_over_sd=study["mean_se"] / study["sd"]).groupby(
    "method", sort=False
)
honesty[["coverage", "se_over_sd"]].agg(["mean", "min"]).round(3)

# %% tags=["remove-cell"]
page.finding(
    "On average every method covers about 95% of the time, with a standard error close to its true SD",
    honesty["coverage"].mean().between(0.94, 0.97).all()
    and honesty["se_over_sd"].mean().between(0.95, 1.05).all(),
)

# %% [markdown]
# On average every method covers about 95% of the time, with a standard error close to its true SD.
# The minimum is over many panels, each with its own Monte Carlo error, so it is bound to be
# lower. The file has every measure for every panel.

# %% tags=["hide-input"]
page.attach(
    "many-months.csv",
    study.drop(columns="log_ratio_mc_se").to_csv(index=False, float_format="%.5g"),
)

# %% [markdown]
# To run the study on all the yellow trips, fetch the months that you want and name them:
#
# ```console
# switchback-cuped fetch yellow 2024-01 2024-02 2024-03
# switchback-cuped run many-months -p colour yellow \
#     -p first_month 2024-01 -p last_month 2024-03
# ```
#
# (many-months-hold-out)=
# ## Six months that we had not seen
#
# A method tends to look better on the data that shaped it. The cure is a *hold-out*: data that stays
# closed until the method is final, and is then used once. Ours is the green taxis of February to
# July 2024. Before opening them we fixed Forecast, the study below, and a target: a geometric mean
# of 0.80 or less for Forecast's SD over basic CUPED's.
#
# Each month gives four kinds of panel, as a team might run them, with a coin for each cell and no
# filter. The SDs of trip duration come from 2,000 assignments, or for zones by hour from
# {ref}`the first-order formula <shrinkage-real>`. The months of 2023 are there for comparison. The
# chapter's parameters do not change this study.

# %%
stages = {
    "Seen (2023)": pd.period_range("2023-01", "2023-12", freq="M").astype(str),
    "Held out": HELD_OUT_MONTHS,
}
runs = {
    (stage, month): records.result(four_kinds, "green", month, draws=2000, seed=0)
    for stage, months in stages.items()
    for month in months
}
frames = {key: pd.DataFrame(run.values).T for key, run in runs.items()}
scores = pd.concat(frames, names=["stage", "month", "kind"])
held_out = scores.loc["Held out"]
summary(held_out)

# %% tags=["hide-input"]
page.source(runs.values())
fig, ax = plt.subplots(figsize=(7, 3.8))
shades = [page.COLOURS["unadjusted"], page.COLOURS["forecast"]]
sns.swarmplot(
    scores.reset_index(),
    x="forecast",
    y="kind",
    hue="stage",
    palette=shades,
    dodge=True,
    size=4.5,
    warn_thresh=1,
    ax=ax,
)
ax.axvline(1, color="black", linewidth=1)
ax.set(xlabel="Forecast's true SD over that of basic CUPED", ylabel="")
sns.move_legend(ax, "lower center", bbox_to_anchor=(0.5, 1), ncols=2, title=None)
page.figure(
    fig,
    caption="Figure 12.2. Forecast on the held-out months, beneath the months that shaped it. Each dot is one month, and any right of the line is a loss.",
    alt="For four kinds of panel, a row of twelve grey dots for the months seen and a row of six green dots for those held out.",
)


def by_kind(part):
    means = part.groupby("kind", sort=False).agg(geometric_mean)
    return pd.concat([means, geometric_mean(part).to_frame("All four").T])


seen = scores.loc["Seen (2023)"]
shown = by_kind(held_out)[["weighted", "shrinkage", "forecast"]].rename(
    columns=NAMES
)
shown["Forecast in 2023 (seen)"] = by_kind(seen)["forecast"]
page.table(
    shown.rename_axis("Panel"),
    ".3f",
    "Table 12.2. The hold-out. Each method's SD over that of basic CUPED, as a geometric mean over six months. The last column is not held out.",
)
monthly = np.log(held_out["forecast"]).groupby("month").mean()
low, high = np.exp(
    stats.t.interval(0.95, len(monthly) - 1, monthly.mean(), monthly.sem())
)
page.quote(
    ".3f",
    held=geometric_mean(held_out["forecast"]),
    held_low=low,
    held_high=high,
    held_worst=held_out["forecast"].max(),
    seen=geometric_mean(seen["forecast"]),
)
page.quote(
    "d", held_panels=len(held_out), held_lost=(held_out["forecast"] > 1).sum()
)
page.finding(
    "The target is met, but only just: the interval lies on both sides of it",
    geometric_mean(held_out["forecast"]) <= 0.8 < high,
)
beaten = held_out.index[held_out["forecast"] > 1]
page.finding(
    "The losses are in July, on a single market",
    len(beaten)
    and all(month == "2024-07" and "market" in name for month, name in beaten),
)

# %% [markdown]
# On the hold-out, Forecast's geometric mean is {glue:text}`held`, against the target of 0.80 and
# {glue:text}`seen` on the months that we had seen. The spread between the six months gives it a 95%
# interval of {glue:text}`held_low` to {glue:text}`held_high`. So the target is met, but only just:
# the interval lies on both sides of it.
#
# Forecast loses to basic CUPED on {glue:text}`held_lost` of the {glue:text}`held_panels` panels, and
# its worst ratio is {glue:text}`held_worst`. The losses are in July, on a single market.
#
# This tests new months, not a new market. The fleet and the city are the same, and we had seen the
# yellow taxis of February and March.
#
# ## What we learned
#
# - A backtest measures a method on your own data, without a model.
# - Run as in the paper, with a filter and weights, enrichment usually beats basic CUPED. With
#   neither, it is no sure gain.
# - Data that shaped a method cannot test it. Set a target, keep some data closed, and open it once.
# - The gain depends on the outcome, the cells and the month, so no published percentage will be
#   yours.
# - A backtest assumes that the treatment adds a known amount and does nothing else. It cannot
#   reveal {ref}`interference <interference>` or {ref}`a shift in volume <designing>`.
#
# ## Exercises

# %% tags=["remove-cell"]
answers = {"mde": 2.80, "unit": pd.Interval(2, 8)}

# %% [markdown]
# ```{exercise} The detectable effect · easy
# :label: many-months-ex-mde
#
# An estimate is normal and unbiased, with a known SD $s$. What multiple of $s$ does a two-sided
# test at the 5% level detect with 80% power? Compare it with the first backtest.
# ```

# %% tags=["starter"]
multiple = ...  # from stats.norm.ppf

page.self_check(multiple, answers["mde"])

# %% [markdown]
# ```{solution-start} many-months-ex-mde
# :class: dropdown
# ```
#
# The test rejects when the estimate exceeds $1.96\,s$, and the other tail is negligible. With a
# true effect $\tau$ that has probability $\Phi(\tau/s - 1.96)$, where $\Phi$ is the normal
# distribution function.

# %%
multiple = stats.norm.ppf(0.975) + stats.norm.ppf(0.8)
print((test.to_frame()["mde"] / test.to_frame()["sd"]).round(2))

page.self_check(multiple, answers["mde"])

# %% [markdown]
# ```{solution-end}
# ```

# %% [markdown]
# ```{exercise} A coarser design · medium
# :label: many-months-ex-unit
#
# Your platform cannot switch by the hour, so each destination must keep one arm all week. Backtest
# that with `layout="clusters"`. Can Forecast make up for the coarser design?
# ```

# %% tags=["starter"]
coarse = month_panel("flights", "2013-01", "air_time", layout="clusters")
growth = ...  # Forecast's true SD there, over that in `test`

page.self_check(growth, answers["unit"])

# %% [markdown]
# ```{solution-start} many-months-ex-unit
# :class: dropdown
# ```

# %%
coarse = month_panel("flights", "2013-01", "air_time", layout="clusters")
by_cluster = sc.backtest(coarse, draws=draws, effect=-1.0, seed=seed)
growth = by_cluster.to_frame()["sd"]["forecast"] / test.to_frame()["sd"]["forecast"]
print(f"The SD is {growth:.1f} times as large.")

page.self_check(growth, answers["unit"])

# %% [markdown]
# No. The lags still remove the lasting differences between destinations. But a week of head winds
# on one route now falls entirely in one arm, and no history can foretell it.
#
# ```{solution-end}
# ```
