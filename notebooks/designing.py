# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# (designing)=
# # Designing a switchback
#
# How should the arms be assigned? So far a fair coin has decided every cell, and the treatment has
# acted at once and only on the outcome. Real switchbacks linger, ramp up, and change the traffic. A
# covariate mends none of that, since it removes noise and not bias. This chapter, which goes beyond
# the paper, takes the decisions in the order that you will meet them.
#
# You need {ref}`the introduction <introduction>`, and to know what {ref}`Forecast <shrinkage>` is
# for. The data is five real weeks of flights from New York, which were seen while Forecast was
# developed. **The treatments are made up**, so that we know the truth, until the last section turns
# to a real trial.

# %% tags=["parameters"]
# fmt: off
draws: int = 1000  # Random assignments for each design. Quick: 300
effect: float = -15.0  # The change in delay, in minutes, if the treatment stays on.
fade_minutes: float = 30.0  # The time constant with which an arm's influence comes and goes.
seed: int = 0  # Seeds the assignments.
# fmt: on

# %% tags=["study"]
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from scipy.signal import lfilter

import switchback_cuped as sc
from switchback_cuped.book import page
from switchback_cuped.datasets.flights import load_flights
from switchback_cuped.datasets.folder import find_file
from switchback_cuped.paper import records

# %%
page.start(draws=(draws, 20), seed=(seed, 0))
rng = np.random.default_rng(seed)

flights = load_flights().query("'2013-04-01' <= scheduled < '2013-05-06'").dropna()
start = pd.Timestamp("2013-04-22")  # three weeks of history, then two of experiment
running = flights[flights["scheduled"] >= start]

# %% [markdown]
# (designing-period)=
# ## How long should a period be?
#
# Suppose that the city tries a new rule for sequencing departures. All flights share the runways,
# so the whole market must switch together. A queue takes time to build and to clear, so the
# previous arm lingers after each switch. That is *carry-over*, or interference across time. The
# estimand is the *sustained effect*: always on, against always off.
#
# We cut time into steps of ten minutes. The *dose* is the share of the effect that is at work in a
# step. It follows the arm with a delay.

# %%
step = (running["scheduled"] - start) // pd.Timedelta("10min")
STEPS = 14 * 24 * 6
count = np.bincount(step, minlength=STEPS)
total = np.bincount(step, running["dep_delay"], minlength=STEPS)


def dose(arms):
    kept = np.exp(-10 / fade_minutes)
    return lfilter([1 - kept], [1, -kept], arms)


def difference_in_means(total, count, arms):
    return (arms @ total) / (arms @ count) - (~arms @ total) / (~arms @ count)


# %% [markdown]
# Now toss a coin for each period, add the effect, and compare the arms. We do so for periods from
# ten minutes to a day.

# %%
rows = []
for minutes in (10, 30, 60, 120, 240, 480, 1440):
    period = np.arange(STEPS) // (minutes // 10)
    coins = rng.random((draws, period.max() + 1)) < 0.5
    for arms in coins[coins.any(axis=1) & ~coins.all(axis=1)][:, period]:
        estimate = difference_in_means(
            total + effect * count * dose(arms), count, arms
        )
        rows.append((minutes, estimate - effect))

errors = pd.DataFrame(rows, columns=["minutes", "error"]).groupby("minutes")[
    "error"
]
by_length = pd.DataFrame(
    {"Size of the bias": errors.mean().abs(), "SD": errors.std()}
)
by_length["Root mean square error"] = np.hypot(errors.mean(), by_length["SD"])

# %% tags=["hide-input"]
fig, ax = plt.subplots(figsize=(7, 3.6))
sns.lineplot(
    by_length,
    markers=True,
    palette=[page.COLOURS["paper"], page.COLOURS["oracle"], "black"],
    ax=ax,
)
ax.set(xscale="log", xlabel="Length of a period", ylabel="Minutes of delay")
ax.set_xticks(
    by_length.index, ["10 min", "30 min", "1 h", "2 h", "4 h", "8 h", "1 day"]
)
ax.minorticks_off()
page.figure(
    fig,
    caption="Figure 14.1. Short periods are biased and long ones are noisy, so the best length lies between. The Monte Carlo errors are about the size of the markers.",
    alt="As periods lengthen the bias falls and the SD rises, and the root mean square error is least in the middle.",
)
best = by_length["Root mean square error"].idxmin()
page.quote("d", best_minutes=best)
page.finding(
    "Short periods are biased and long ones are noisy, so the best length lies between",
    10 < best < 1440,
)
page.finding(
    "The best length is several times the time that the effect takes to fade",
    best >= 3 * fade_minutes,
)
kept = np.exp(-10 / fade_minutes)
page.check(
    "With ten-minute periods, the bias is the share of the dose that is carried",
    errors.mean()[10],
    -effect * kept,
    4 * errors.sem()[10] + 0.02 * abs(effect),
    True,
)

# %% [markdown]
# With short periods the dose never catches up with the arm. Treated and control flights then feel
# nearly the same mixture, and the estimate shrinks towards zero. With long periods there are few
# coins, and one storm can fall entirely in one arm. Here the best length is
# {glue:text}`best_minutes` minutes, several times the time that the effect takes to fade.
#
# Two things move that optimum. A good covariate lowers the SD and leaves the bias, so it calls for
# *longer* periods. A *washout* discards the start of each period, which removes most of the bias
# for a little more noise {cite:p}`hu2022switchback`.
#
# (designing-carry-over)=
# ## Estimating the sustained effect
#
# If carry-over outlasts a period, we can still recover the sustained effect, provided that it ends
# after $m$ periods. A period whose last $m + 1$ arms were all treated shows the outcome under
# "always on". One whose last $m + 1$ were all control shows "always off". The others are mixtures,
# and are dropped.
#
# Such runs are rare. If $k$ fair coins decided those $m + 1$ periods, each kind has a chance of
# $2^{-k}$. So weight each run by $2^k$, to stand for the times that it did not occur. That is the
# *Horvitz–Thompson estimator* of {cite:t}`bojinov2023design`:
#
# $$
# \hat\tau = \frac{1}{T - m} \sum_{t > m} 2^{k_t}\, Y_t \left( \mathbf 1[\text{all treated}] - \mathbf 1[\text{all control}] \right).
# $$ (designing-eq-ht)
#
# Each weighted indicator has an expectation of 1, so the estimator is unbiased whatever the
# outcomes are.


# %% tags=["study"]
def horvitz_thompson(y, arms, new_coin, m):
    """``new_coin`` marks the periods at whose start a coin was tossed."""
    windows = np.lib.stride_tricks.sliding_window_view
    recent = windows(arms, m + 1)
    coins = 1 + windows(new_coin, m + 1)[:, 1:].sum(axis=1)
    sign = recent.all(axis=1) * 1.0 - (~recent).all(axis=1)
    return np.mean(2.0**coins * sign * y[m:])


# %% [markdown]
# There is another way, which needs one more assumption: that the effects of successive periods add
# up. Then we can regress the outcome on the present arm and the $m$ before it, and sum the
# coefficients. No period is dropped. This is the package's `sustained`, which also adjusts with
# Forecast, made from the periods before any of those arms.
#
# We compare them on two-hour periods of the flying day. The treatment gives half of its effect at
# once, and the rest over the next two periods.

# %%
periods = running.groupby(running["scheduled"].dt.floor("2h"))["dep_delay"].mean()
untreated, every_period = periods.to_numpy(), np.ones(len(periods), dtype=bool)

rows = []
for arms in rng.random((draws, len(periods))) < 0.5:
    y = untreated + effect * lfilter([0.5, 0.3, 0.2], [1], arms)
    lagged = np.column_stack([np.ones(len(y) - 2), arms[2:], arms[1:-1], arms[:-2]])
    rows.append(
        {
            "Difference in means": y[arms].mean() - y[~arms].mean(),
            "Horvitz–Thompson": horvitz_thompson(y, arms, every_period, m=2),
            "Regression on earlier arms": np.linalg.lstsq(lagged, y[2:])[0][
                1:
            ].sum(),
        }
    )
sustained = pd.DataFrame(rows)
pd.DataFrame(
    {"mean": sustained.agg(page.plus_minus), "SD": sustained.std().round(1)}
)

# %% tags=["remove-cell"]
for name, share in zip(sustained, (0.5, 1, 1), strict=True):
    page.check(
        f"{name} recovers {share:.0%} of the effect",
        sustained[name].mean(),
        share * effect,
        4 * sustained[name].sem(),
        True,
    )
page.finding(
    "Both unbiased estimates pay with a larger SD, and the regression pays less",
    sustained.std().iloc[[0, 2, 1]].is_monotonic_increasing,
)
page.quote("g", truth=effect)

# %% [markdown]
# The truth is {glue:text}`truth`. The difference in means finds half of it. The other two are
# unbiased, and both pay for that with a larger SD. The regression pays less, because it assumes
# more.
#
# (designing-pairs)=
# ## Pairing
#
# Adjacent periods are alike, since they share their weather. So take them in pairs, and toss one
# coin to choose which of the two is treated. Whatever a pair shares then cancels. A *balanced*
# scheme is the weaker form of this idea, and only fixes the number treated in each cluster.
#
# A backtest compares the schemes.

# %%
market = sc.build_panel(
    flights,
    cluster=None,
    time="scheduled",
    outcome="dep_delay",
    period="2h",
    start=start,
)
schemes = {
    scheme: sc.backtest(
        market,
        [sc.Unadjusted(), sc.Forecast()],
        scheme=scheme,
        draws=draws,
        seed=seed,
    ).to_frame()
    for scheme in ("coin", "balanced", "paired")
}
by_scheme = pd.concat(schemes, names=["scheme"])[["sd", "mean_se", "coverage"]]
by_scheme.round(2)

# %% tags=["remove-cell"]
sd = by_scheme["sd"].unstack()
cut = 1 - sd.loc["paired"] / sd.loc["coin"]
page.quote(".0%", pair_raw=cut["unadjusted"], pair_adjusted=cut["forecast"])
page.finding(
    "Pairing cuts the unadjusted SD, and that of Forecast by less",
    cut["unadjusted"] > cut["forecast"] > 0,
)
page.finding("Each scheme's intervals cover", (by_scheme["coverage"] > 0.91).all())

# %% [markdown]
# Pairing cuts the unadjusted SD by {glue:text}`pair_raw`. It cuts that of Forecast by less,
# {glue:text}`pair_adjusted`, because the covariate had already removed much of what neighbours
# share. The standard error must know of the pairs, and counts each as one unit. Pairing also
# switches more often than coins do, which makes carry-over worse, as the first exercise shows.
#
# (designing-ramps)=
# ## Ramps
#
# A cautious team treats 20% of the cells in the first week and 60% in the second. The treated cells
# are then mostly late ones, so anything that differs between the weeks passes for an effect. In
# this fortnight the first week was the stormier. Here is the result of a treatment that does
# nothing, with a coin for each destination in each hour.

# %%
cells = sc.build_panel(
    flights,
    cluster="destination",
    time="scheduled",
    outcome="dep_delay",
    start=start,
)
n, totals, late = cells.count, cells.count * cells.mean, cells.week == 1

rows = []
for arms in rng.random((draws, len(cells))) < np.where(late, 0.6, 0.2):
    weekly = [
        difference_in_means(totals[week], n[week], arms[week])
        for week in (~late, late)
    ]
    rows.append(
        {
            "Pooled": difference_in_means(totals, n, arms),
            "Within each week": np.average(
                weekly, weights=[n[~late].sum(), n[late].sum()]
            ),
        }
    )
ramped = pd.DataFrame(rows)

# %% tags=["hide-input"]
fig, ax = plt.subplots(figsize=(7, 3.2))
sns.histplot(
    ramped,
    element="step",
    stat="density",
    common_norm=False,
    palette=[page.COLOURS["paper"], page.COLOURS["oracle"]],
    ax=ax,
)
ax.axvline(0, color="black", linewidth=1)
ax.set(xlabel="Estimated effect (minutes)", ylabel="", yticks=[])
page.figure(
    fig,
    caption="Figure 14.2. Under a ramp, the pooled comparison finds an effect where there is none. Comparing within each week does not.",
    alt="Two histograms of estimates. The pooled one lies far below zero, and the one within weeks is centred on zero.",
)
gap = totals[late].sum() / n[late].sum() - totals[~late].sum() / n[~late].sum()
late_in = [
    p * n[late].sum() / (p * n[late].sum() + q * n[~late].sum())
    for p, q in ((0.6, 0.2), (0.4, 0.8))
]
page.check(
    "The pooled bias is the gap between the weeks times the arms' difference in mix",
    ramped["Pooled"].mean(),
    gap * (late_in[0] - late_in[1]),
    4 * ramped["Pooled"].sem(),
    True,
)
page.finding("The first week was the stormier", gap < -5)
page.finding(
    "The pooled comparison finds an effect where there is none, and that within each week does not",
    list(ramped.mean().abs() > 4 * ramped.sem()) == [True, False],
)

# %% [markdown]
# The remedy is to compare only cells that had the same chance of treatment. Each such set is a
# *stratum*, and the estimate averages the strata's differences by their sizes. A pair is a small
# stratum. A pause is a stratum with no treated cells, and is set aside. So every design here is one
# idea: **units within strata, each stratum with a treated share**.
#
# The package takes these from your schedule. With none, it looks for them in the arms, as it does
# here for the last assignment above.

# %%
ramp = cells.with_treatment(arms)
print(ramp.assignment.describe(), ramp.assignment.share.round(2))
sc.estimate(ramp, sc.Unadjusted())

# %% tags=["remove-cell"]
found = sc.estimate(ramp, sc.Unadjusted())
page.check(
    "The package finds no effect under the ramp",
    found.estimate,
    0,
    4 * found.se,
    True,
)
page.finding(
    "It finds the step, and cuts each side of it further",
    len(ramp.assignment.share) > 2,
)

# %% [markdown]
# It finds the step, and cuts each side of it further in case the ramp was gradual. A schedule would
# leave nothing to guess.
#
# (designing-volume)=
# ## When the treatment moves volume
#
# Suppose that a new fee draws traffic towards long routes: 5% more of it there, and 5% less on
# short ones. No flight takes any longer than it did. But the mean time in the air rises, because
# the mix has changed. Did the treatment have an effect?
#
# It depends on the question. CUPED compares like with like, so it removes the change in mix along
# with the noise. From the total of a cell with $n$ observations it subtracts
# $\theta\, n\,(X - \bar X)$, and the treatment has moved that $n$. To keep the change in mix,
# subtract only what was known beforehand,
#
# $$
# \theta\, \hat n\,(X - \bar X),
# $$
#
# where $\hat n$ is the count that the cell's history foretells. The package reports this as
# `overall`, and the like-for-like estimate as `result`.

# %%
routes = sc.build_panel(
    flights,
    cluster="destination",
    time="scheduled",
    outcome="air_time",
    start=start,
    period="1d",
)
is_long = routes.history.pooled_means()[routes.series] > 150
moved = routes.count * np.where(is_long, 1.05, 0.95)
true_change = np.average(routes.mean, weights=moved) - np.average(
    routes.mean, weights=routes.count
)

rows = []
for arms in rng.random((20, len(routes))) < 0.5:
    shifted = replace(
        routes, count=np.where(arms, moved, routes.count), treated=arms
    )
    analysis = sc.analyze(shifted)
    three = analysis.methods["unadjusted"], analysis.result, analysis.overall
    rows.append([one.estimate for one in three])
mixed = pd.DataFrame(rows, columns=["unadjusted", "result", "overall"])

# %% tags=["hide-input"]
truths = pd.Series([true_change, 0, true_change], mixed.columns)
shown = pd.DataFrame(
    {"Truth": truths, "Mean": mixed.agg(page.plus_minus), "SD": mixed.std()}
)
shown.index = pd.Index(
    ["Unadjusted", "Like for like (`result`)", "With the mix (`overall`)"],
    name="Estimate",
)
page.table(
    shown,
    ".1f",
    f"Table 14.1. Two questions have two answers. These are minutes in the air, over {len(mixed)} assignments.",
)
for name, what in {
    "result": "no change in a flight",
    "overall": "the change in the metric",
}.items():
    page.check(
        f"`{name}` finds {what}",
        mixed[name].mean(),
        truths[name],
        4 * mixed[name].sem(),
        True,
    )
page.finding(
    "Two questions have two answers",
    true_change > 8 * mixed[["result", "overall"]].sem().max(),
)
page.finding(
    "The unadjusted estimate is far too noisy to be of use",
    mixed["unadjusted"].std() > true_change,
)

# %% [markdown]
# `result` answers "does a given flight take longer?", and `overall` answers "does the metric
# rise?". The unadjusted estimate answers the second too, but far too noisily to be of use. When the
# two differ, the `mix` check warns, and you must choose by the decision that you face.
#
# If volume is itself what you care about, such as orders an hour, analyse each cell's total with
# `total=True`. An hour with no orders has no row in a log, but it is a zero and must count. Only
# the schedule knows that the hour existed.
#
# One decision remains: whether places get their own coins or share one. It is the subject of
# {ref}`the next chapter <interference>`.
#
# (designing-schools)=
# ## A real experiment
#
# No real switchback that we know of is public with its history. But a cluster-randomised trial is
# the limit of a switchback with one long period. {cite:t}`angrist2009effects` offered cash awards
# to pupils in some Israeli high schools for passing their matriculation exam in 2001. The 39
# schools were randomised within matched pairs, one of which is a triple, and the pass rates of 1999
# and 2000 are the lags.


# %% tags=["study"]
def school_trial(source, month):
    pupils = pd.read_csv(find_file(source, month)).query("year <= 2001")
    schools = (
        pupils.query("year == 2001")
        .groupby("school_id")[["treated", "pair"]]
        .first()
    )
    schedule = pd.DataFrame(
        {
            "cluster": schools.index,
            "start": 2001,
            "arm": schools["treated"],
            "stratum": schools["pair"],
        }
    )
    panel = sc.build_panel(
        pupils,
        cluster="school_id",
        time="year",
        outcome="Bagrut_status",
        schedule=schedule,
    )
    return {"pupils": panel.rows, "estimates": sc.compare(panel).to_frame()}


# %% tags=["hide-input"]
trial = records.result(school_trial, "school-trial", "2001-01")
page.source([trial])
found = trial.frame("estimates")
shown = 100 * found[
    ["estimate", "se", "ci_low", "ci_high", "se_reduction"]
].set_axis(["Effect", "SE", "From", "To", "SE reduction (%)"], axis="columns")
page.table(
    shown.rename(page.LABELS).rename_axis("Method"),
    ".1f",
    f"Table 14.2. One lag gives nearly all the gain in the school trial. Effects on the pass rate of {trial['pupils']:,} pupils are in percentage points, with 95% intervals. The result is {trial.status}.",
)
page.finding(
    "Every interval of the school trial includes zero",
    (found["ci_low"] * found["ci_high"] < 0).all(),
)
page.finding(
    "One lag gives nearly all the gain, about a third of the standard error",
    0.28 < found["se_reduction"]["basic"] > 0.9 * found["se_reduction"].max(),
)
page.finding(
    "Forecast does a little worse than basic CUPED, and Shrinkage a little better",
    found["se"]["shrinkage"] < found["se"]["basic"] < found["se"]["forecast"],
)
page.finding(
    "Enrichment does not beat basic CUPED there",
    found["se"]["enriched"] >= found["se"]["basic"],
)
page.quote(
    ".1f",
    raw_points=shown["Effect"]["unadjusted"],
    adjusted_points=shown["Effect"]["forecast"],
)

# %% [markdown]
# Adjustment removes about a third of the standard error. It also moves the estimate, from
# {glue:text}`raw_points` points to Forecast's {glue:text}`adjusted_points`, because the treated
# schools were already ahead the year before. Enrichment gains nothing over basic CUPED here: 39
# cells leave little to learn from, and the older lag adds little. Forecast does a little worse than
# basic CUPED, and Shrinkage a little better. With one period there are no earlier cells to predict
# from, and one trial of this size cannot rank the methods. Nor is it a test of our two, since we
# saw it while developing both.
#
# Every interval includes zero. This is an exercise in method, and no verdict on the study, whose
# own analysis goes much further.
#
# ## What we learned
#
# - Make periods several times as long as the effect takes to fade, and wash out their beginnings.
# - Carry-over that outlasts a period can be estimated from the earlier arms, at a price in
#   precision.
# - Pairing adjacent periods is cheap precision, if carry-over is short.
# - Compare only units that had the same chance of treatment. Keep the schedule.
# - If the treatment moves volume, decide whether you want like for like or the metric itself.
#
# ## Exercises

# %% tags=["remove-cell"]
arrived = 1 - np.mean(
    kept ** np.arange(4, 13)
)  # the mean dose in the last nine steps of a period
answers = {"pairs": 0.7, "washout": pd.Interval(arrived - 0.06, arrived + 0.06)}

# %% [markdown]
# ```{exercise} Pairs and carry-over · medium
# :label: designing-ex-pairs
#
# A treatment adds $a$ in its own period and $b$ in the next. With coins, the difference in means
# estimates $a$. Show that with pairs it estimates $a - b/2$. Confirm it for $a = 1$ and $b = 0.6$,
# with no noise.
# ```

# %% tags=["starter"]
plan = sc.make_schedule(start="2025-01-01", end="2026-01-01", scheme="paired")
arms = (plan["arm"] == "treatment").to_numpy()
estimate = ...

page.self_check(estimate, answers["pairs"], tolerance=0.03)

# %% [markdown]
# ```{solution-start} designing-ex-pairs
# :class: dropdown
# ```
#
# The second period of a pair always follows the opposite arm, and the first follows an independent
# one. So a treated period follows a treated one a quarter of the time, and a control period does so
# three quarters of the time. The carried part adds $b\,(1/4 - 3/4)$.

# %%
plan = sc.make_schedule(start="2025-01-01", end="2026-01-01", scheme="paired")
arms = (plan["arm"] == "treatment").to_numpy()
y = lfilter([1, 0.6], [1], arms)
estimate = y[arms].mean() - y[~arms].mean()

page.self_check(estimate, answers["pairs"], tolerance=0.03)

# %% [markdown]
# ```{solution-end}
# ```

# %% [markdown]
# ```{exercise} Add a washout · medium
# :label: designing-ex-washout
#
# Take two-hour periods in the first simulation, and leave out the first half hour of each. What
# share of the effect does the difference in means then recover? You can leave out the real delays,
# which add only noise.
# ```

# %% tags=["starter"]
period, used = np.arange(STEPS) // 12, np.arange(STEPS) % 12 >= 3
arms = (np.random.default_rng(0).random(168) < 0.5)[period]
share_recovered = (
    ...
)  # difference_in_means of the dose, with count * used as the counts

page.self_check(share_recovered, answers["washout"])

# %% [markdown]
# ```{solution-start} designing-ex-washout
# :class: dropdown
# ```

# %%
period, used = np.arange(STEPS) // 12, np.arange(STEPS) % 12 >= 3
arms = (np.random.default_rng(0).random(168) < 0.5)[period]
without, share_recovered = (
    difference_in_means(n * dose(arms), n, arms) for n in (count, count * used)
)
print(f"{share_recovered:.0%}, against {without:.0%} with no washout")

page.self_check(share_recovered, answers["washout"])

# %% tags=["remove-cell"]
page.finding(
    "Dropping a quarter of the flights removes about half of the bias",
    0.35 * (1 - without) < 1 - share_recovered < 0.65 * (1 - without),
)

# %% [markdown]
# Dropping a quarter of the flights removes about half of the bias, since the first steps of a
# period hold most of it.
#
# ```{solution-end}
# ```

# %% [markdown]
# ```{exercise} A rollout is not a ramp · easy
# :label: designing-ex-rollout
#
# A company turns a feature on in its largest cities in week 1, its middling ones in week 2 and the
# rest in week 3, and never turns it off. Which weeks allow a comparison? Why is it still not an
# experiment?
# ```

# %% [markdown]
# ```{solution-start} designing-ex-rollout
# :class: dropdown
# ```

# %% [markdown]
# Only weeks 1 and 2 have both arms. But no coin chose the order, so the treated cities are the
# larger ones, and any trend that depends on size passes for an effect. Had the order been drawn at
# random, the comparison would be valid, with the city as the unit.
#
# ```{solution-end}
# ```
