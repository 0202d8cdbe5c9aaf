# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# (intervals)=
# # Can the intervals be trusted?
#
# A narrower interval is a gain only if it still contains the truth as often as it claims. That rate
# is its *coverage*. The paper's section 4 reports standard errors but not coverage, so this chapter
# tries to break the intervals. It finds where the usual formula is too narrow, repairs what can be
# repaired, and shows how the package warns of the rest.
#
# You need the cluster-robust standard error of {ref}`enriched CUPED <enriched-cuped>`, and
# {ref}`backtests <many-months>`.

# %% tags=["parameters"]
# fmt: off
draws: int = 2000  # Random assignments in each scenario, shared among its panels. Quick: 600
replications: int = 10  # Simulated panels in each scenario. Quick: 4
clusters: int = 50  # The number of clusters, where a scenario does not set it.
periods: int = 24  # The number of hourly periods, where a scenario does not set it.
history_weeks: int = 3  # The number of weeks before the experiment.
history_rate: float = 0.02  # A cell's traffic in the history, as a share of that in the experiment.
seed: int = 0  # Seeds the panels and the assignments.
# fmt: on

# %%
from dataclasses import replace
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from scipy import stats

import switchback_cuped as sc
from switchback_cuped.book import page
from switchback_cuped.datasets.flights import load_flights
from switchback_cuped.datasets.months import month_panel
from switchback_cuped.inference import cautions

page.start(
    draws=(draws, 2),
    replications=(replications, 2),
    clusters=(clusters, 6),
    periods=(periods, 8),
    history_weeks=(history_weeks, 1),
    seed=(seed, 0),
)
rng = np.random.default_rng(seed)
design = sc.Design(
    clusters=clusters,
    periods=periods,
    history_weeks=history_weeks,
    history_rate=history_rate,
)


def simulated(unit="cell", **changes):
    panel = sc.simulate(replace(design, **changes), int(rng.integers(2**32))).panel
    return replace(panel, treated=None, unit=unit)


# %% [markdown]
# ## What an interval promises
#
# Let cell $c$ hold $n_c$ observations, and let treating it raise their mean by $\tau_c$. The
# estimand is
#
# $$
# \tau = \frac{\sum_c n_c\, \tau_c}{\sum_c n_c},
# $$ (intervals-eq-estimand)
#
# the effect on the average *observation* in these clusters and these periods. The promise is about
# the coin. Keep the panel as it is and assign the arms afresh, again and again: 95% of the
# intervals should contain $\tau$. That is something we can count.
#
# ## Two intervals
#
# A *randomised unit* is a set of cells that share one coin. The usual cluster-robust standard
# error, CR1, adds up each unit's squared contribution to the error. It measures that contribution
# from the arm's mean, which the unit itself helped to make. A unit that holds a share $w$ of its
# arm has pulled the mean that far towards itself, so its contribution looks too small by the factor
# $1 - w$. The largest units, which matter most, are flattered most.
#
# The *jackknife* avoids this {cite:p}`mackinnon2022fast`. It leaves out each of the $G$ units in
# turn, and records how far the estimate moves:
#
# $$
# \mathrm{SE}^2 = \frac{G-1}{G} \sum_g \left(\hat\tau_{-g} - \hat\tau\right)^2 .
# $$
#
# Here it is on an experiment of ten cells.

# %%
tiny = simulated(clusters=5, periods=2)
tiny = tiny.with_treatment(rng.permutation(len(tiny)) % 2, effect=100.0)


def difference(n):
    return np.average(tiny.mean, weights=n * tiny.treated) - np.average(
        tiny.mean, weights=n * ~tiny.treated
    )


G = len(tiny)
moves = [
    difference(n) - difference(tiny.count) for n in tiny.count * (1 - np.eye(G))
]
jackknife = np.sqrt((G - 1) / G * np.sum(np.square(moves)))

# %% tags=["hide-input"]
default, cr1 = (
    sc.estimate(tiny, sc.Unadjusted(), correction=c) for c in (None, "CR1")
)
page.check(
    "The package's default SE is this jackknife", default.se, jackknife, 1e-8
)
shown = pd.DataFrame(
    [[r.estimate, r.se, r.df, r.ci_low, r.ci_high] for r in (cr1, default)],
    pd.Index(["CR1", "Jackknife"], name="Interval"),
    ["Estimate", "SE", "Degrees of freedom", "From", "To"],
)
page.table(
    shown,
    dict.fromkeys(shown, ",.0f") | {"Degrees of freedom": ".1f"},
    "Table 13.1. Two 95% intervals from the same ten simulated cells. The true effect is 100.",
)

# %% [markdown]
# The second repair is in the degrees of freedom. CR1 is usually paired with a t distribution on
# $G - 1$ of them. But when a few units supply most of the sum of squares, the SE is as unsteady as
# one from a much smaller sample. Following {cite:t}`bell2002bias`, the package finds the mean and
# variance that $\mathrm{SE}^2$ would have if the cell means were independent and equally noisy. It
# then takes the degrees of freedom of the chi-squared distribution that matches:
#
# $$
# \nu = \frac{2\,\left(\mathrm{E}[\mathrm{SE}^2]\right)^2}{\operatorname{Var}(\mathrm{SE}^2)} .
# $$
#
# This is Satterthwaite's approximation. The package's default is the jackknife with these degrees
# of freedom, applied to the adjusted outcome. The covariate is not refitted for each unit left out.
#
# ## Trying to break them
#
# Each scenario makes a panel and an effect, and sets the treated share. Most start from the paper's
# model, in which individual outcomes have an SD of 1,000. The last three combine difficulties, to
# strain any t interval.
#
# | Scenario | What is hard about it |
# |:--|:--|
# | Heavy tails | Each cell gets a shock of infinite variance |
# | 20% treated | One arm is small |
# | All switch together | One coin a period, so 72 units |
# | Six whole clusters; ten cells | Very few units |
# | Ten events | A yes-or-no outcome, with ten yeses expected in all |
# | Skewed means doubled | The cell means are lognormal, and the treatment doubles them |
# | Whole clusters, effect by size | One coin a cluster, and the largest have the largest effects |


# %%
def rewritten(panel, rule):
    """The panel with rule(means, counts) as its outcomes, in the history too."""
    past = replace(
        panel.history, mean=rule(panel.history.mean, panel.history.count)
    )
    return replace(panel, mean=rule(panel.mean, panel.count), history=past)


def rare_events():
    panel = simulated()
    return rewritten(
        panel, lambda y, n: rng.binomial(n.astype(int), 10 / panel.rows) / n
    )


def lognormal(**changes):
    return rewritten(simulated(**changes), lambda y, n: np.exp(y / 600))


# %%
def none(panel):
    return 0.0


scenarios = {  # how to make a panel, its effect, and the treated share
    "The plain case": (simulated, none, 0.5),
    "Heavy tails": (
        lambda: rewritten(
            simulated(), lambda y, n: y + 400 * rng.standard_t(2, y.shape)
        ),
        none,
        0.5,
    ),
    "20% treated": (simulated, none, 0.2),
    "All switch together": (
        lambda: simulated("period", clusters=16, periods=72),
        none,
        0.5,
    ),
    "Six whole clusters": (lambda: simulated("cluster", clusters=6), none, 0.5),
    "Ten cells": (lambda: simulated(clusters=5, periods=2), none, 0.5),
    "Ten events, 20% treated": (rare_events, none, 0.2),
    "Skewed means doubled, 20% treated": (lognormal, lambda panel: panel.mean, 0.2),
    "Whole clusters, effect by size": (
        lambda: simulated("cluster", clusters=100, periods=4),
        lambda panel: 200 * panel.count / panel.count.mean(),
        0.5,
    ),
}

# %% [markdown]
# One panel can be lucky, so each scenario has several. We backtest Forecast on each with both
# intervals. We also analyse a few single experiments, to see how often the result carries a
# warning.

# %%
rows, warned, each = [], [], max(draws // replications, 2)
for name, (make, effect, share) in scenarios.items():
    for number in range(replications):
        panel = make()
        for label, correction in {"CR1": "CR1", "Jackknife": None}.items():
            test = sc.backtest(
                panel,
                sc.Forecast(),
                draws=each,
                effect=effect(panel),
                treated_share=share,
                correction=correction,
                seed=seed + number,
            )
            rows.append((name, label, 100 * test.to_frame()["coverage"].item()))
        for _ in range(4):
            arms = rng.permutation(len(panel.units)) < share * len(panel.units)
            staged = panel.with_treatment(arms[panel.units.group], effect(panel))
            warned.append((name, bool(sc.estimate(staged).warnings)))

coverage = pd.DataFrame(rows, columns=["scenario", "interval", "coverage"])
warning_rate = pd.DataFrame(warned).groupby(0, sort=False)[1].mean()

# %% tags=["hide-input"]
fig, ax = plt.subplots(figsize=(7, 4.4))
look = {
    "palette": [page.COLOURS["paper"], "black"],
    "markers": ["s", "o"],
    "linestyle": "none",
    "dodge": 0.35,
    "markersize": 5,
    "err_kws": {"linewidth": 1.2},
}
sns.pointplot(
    coverage,
    x="coverage",
    y="scenario",
    hue="interval",
    errorbar=("se", 2),
    ax=ax,
    **look,
)
ax.axvline(95, color="black", linewidth=1)
ax.set(xlabel="Coverage of the 95% interval (%)", ylabel="")
rates = ax.secondary_yaxis("right", ylabel="Results with a warning")
rates.set_yticks(range(len(scenarios)), warning_rate.map("{:.0%}".format))
ax.legend(title=None, loc="upper left")
page.figure(
    fig,
    caption="Figure 13.1. The jackknife mends the coverage where units are few. Where it too falls clearly short, most results carry a warning. Bars are ± two Monte Carlo errors.",
    alt="Coverage in nine scenarios. CR1 falls below 95% in most, and the jackknife only in two of the last three.",
)
grouped = coverage.groupby(["interval", "scenario"], sort=False)["coverage"]
mean, error = (
    grouped.mean(),
    np.maximum(grouped.sem(), 100 * np.sqrt(0.05 * 0.95 / draws)),
)
page.quote(".0f", worst_cr1=mean["CR1"][4:6].min())
page.quote(
    ".1f", plain_cr1=mean["CR1"].iloc[0], plain_jackknife=mean["Jackknife"].iloc[0]
)
page.finding(
    "The jackknife holds where units are few",
    (mean + 2 * error)["Jackknife"][:6].min() > 94,
)
page.finding("With few units CR1 falls short", mean["CR1"][4:6].min() < 92)
page.finding(
    "In the plain case the two hardly differ",
    abs(mean["CR1"].iloc[0] - mean["Jackknife"].iloc[0]) < 1.5,
)
page.finding(
    "The jackknife is sometimes wider than it need be",
    mean["Jackknife"][:6].max() > 95.5,
)
page.finding(
    "Where the jackknife falls short, most results are warned",
    (warning_rate[(mean + 2 * error)["Jackknife"] < 93.5] > 0.5).all(),
)
page.quote("d", few=cautions.FEW_GROUPS)
page.quote(".0%", dominant=cautions.DOMINANT_SHARE)

# %% [markdown]
# In the plain case the two hardly differ: CR1 covers {glue:text}`plain_cr1`% of the time and the
# jackknife {glue:text}`plain_jackknife`%. With few units CR1 falls as low as
# {glue:text}`worst_cr1`%, while the jackknife holds, and is sometimes wider than it need be. What
# counts is the number of units that carry weight, and not the number of rows.
#
# ## What the warnings mean
#
# A t interval assumes that the estimate is nearly normal, and that its SE is not tied to its value.
# The package looks for five ways in which that fails.
#
# | Warning | When | Why it matters |
# |:--|:--|:--|
# | Few units | The arms have fewer than {glue:text}`few` each on average, or one has under ten | The interval leans on their means being well behaved, which so few cannot show |
# | Uneven sizes | One unit holds over {glue:text}`dominant` of its arm, or few degrees of freedom remain | If a giant unit lands in control, its effect is never seen, and no formula can recover it |
# | Dominant cluster | One of several holds over half of the observations | Its cells are in effect the whole sample |
# | Skewed errors | A few extreme units meet arms of unequal size | A small arm that catches none of them looks both low and steady. A skewness $s$ costs about $25 s^2$ points of coverage {cite:p}`hall1992bootstrap` |
# | Large effect | Taking the effect out would shrink the SE | The paper's ridge is fitted to outcomes that contain the effect, so a very large one becomes noise in the covariate. Forecast keeps it out |
#
# A warning says that the usual argument for the interval is weak, and not that this interval has
# missed. Nor is silence a proof. An effect confined to a few cells, all of which fell in control,
# leaves no trace.
#
# ## A test that needs no approximation
#
# Suppose that the treatment does nothing to anyone. Then the outcomes would have been the same
# under any other assignment, so we can compute the statistic that each would have given. The real
# assignment was drawn at random from among them, and so it is among the most extreme 5% at most 5%
# of the time. That is the *randomisation test*. It needs neither many units nor normal outcomes.
#
# We can verify it without Monte Carlo error. Take twelve cells with lognormal means and no effect,
# and let each of the 220 ways to treat three of them be the real one in turn. The statistic is the
# estimate over its SE {cite:p}`chung2013exact`.

# %%
small = lognormal(clusters=6, periods=2)
cell = np.arange(len(small))
experiments = [
    small.with_treatment(np.isin(cell, three)) for three in combinations(cell, 3)
]
results = [sc.estimate(one, sc.Basic(), correction="CR1") for one in experiments]

size = np.array([abs(result.estimate / result.se) for result in results])
p_values = pd.DataFrame(
    {
        "t test with CR1": [result.p_value for result in results],
        "Randomisation test": (size >= size[:, None]).mean(axis=1),
    }
)
(p_values <= 0.05).mean().round(3).to_frame("false alarms")

# %% tags=["remove-cell"]
page.check(
    "The package's randomisation test is this one",
    sc.randomisation_test(experiments[7], sc.Basic()).p_value,
    p_values["Randomisation test"][7],
    1e-9,
    True,
)
page.finding(
    "The t test raises too many false alarms",
    (p_values["t test with CR1"] <= 0.05).mean() > 0.07,
)

# %% [markdown]
# The t test raises too many false alarms, and the randomisation test cannot.
# `sc.randomisation_test` does this for any experiment, shuffling the units within their strata and
# sampling the assignments when they are too many.
#
# The guarantee has limits. It is for a *sharp* null, the same effect on every observation, so it
# does not rescue an interval for an average of very unequal effects. And it assumes no carry-over,
# which keeps every method from the sustained effect and is the subject of
# {ref}`the next chapter <designing>`.
#
# (intervals-early)=
# ## Looking early
#
# An interval's promise is for one look at the data. A team that looks every day, and stops at the
# first interval that excludes zero, gives chance many tries.
#
# With no effect, the sum of the daily errors is a random walk. The statistic $z$, the estimate over
# its SE, is that sum over the root of the number of days. We simulate a fortnight of looks, under
# two rules. The second is strict while the share $t$ of the experiment that has passed is small, in
# the manner of {cite:t}`obrien1979multiple`. Before the end it asks for $|z| > 2.81/\sqrt t$, where
# 2.81 is the usual bar for a level of 0.5%.

# %%
day = np.arange(1, 15)
z = rng.standard_normal((50_000, 14)).cumsum(axis=1) / np.sqrt(day)


def bar(t, df=np.inf):
    early = stats.t.ppf(1 - 0.005 / 2, df) / np.sqrt(t)
    return np.where(t < 1, early, stats.t.ppf(1 - 0.05 / 2, df))


rules = {"1.96 every day": 1.96, "Stricter before the end": bar(day / 14)}
alarms = pd.Series(
    {name: (abs(z) > c).any(axis=1).mean() for name, c in rules.items()}
)
alarms.round(3).to_frame("false alarms")

# %% tags=["remove-cell"]
page.check(
    "The stricter rule keeps false alarms near 5%",
    alarms.iloc[1],
    0.05,
    0.005,
    True,
)
page.finding(
    "Daily looks raise a false alarm about one time in five",
    0.18 < alarms.iloc[0] < 0.24,
)

# %% [markdown]
# Daily looks at the usual interval raise a false alarm about one time in five. The stricter rule
# stays near 5%, and leaves the last interval as it was. That is because a walk that passes so high
# a bar nearly always ends beyond 1.96 anyway. In return, only a large effect can stop the
# experiment early.
#
# The package applies this rule when a log ends before its schedule, and its `interim` check says
# so. Here is a real log of flights, halfway through a made-up schedule.

# %%
plan = sc.make_schedule(start="2013-04-22", end="2013-05-06", seed=seed)
log = load_flights().query("'2013-04-01' <= scheduled < '2013-04-29'")
halfway = sc.build_panel(
    log, cluster=None, time="scheduled", outcome="dep_delay", schedule=plan
)
look = sc.estimate(halfway)

reach = (look.ci_high - look.estimate) / look.se
page.check(
    "The interval's reach, in SEs, is our bar",
    reach,
    float(bar(0.5, look.df)),
    0.01,
)

# %% [markdown]
# Without a schedule the package cannot know that you are early, and gives the usual interval.
#
# ## What we learned
#
# - An interval is for the effect on the average observation, over the assignments that the coin
#   could have made.
# - CR1 is too narrow when few units carry the weight. The jackknife with Satterthwaite's degrees of
#   freedom allows for that.
# - No t interval is safe with skewed errors in unequal arms, or with giant units whose effects
#   differ. Split evenly, and split the giants.
# - A randomisation test is exact for a sharp null.
# - Looking every day needs wider intervals until the end. Fix the end in a schedule beforehand.
#
# ## Exercises

# %% tags=["remove-cell"]
answers = {"backtest": pd.Interval(0, 0.1)}

# %% [markdown]
# ```{exercise} Why an even split helps · hard
# :label: intervals-ex-skew
#
# With no effect, the estimate's error is nearly $\sum_g a_g (W_g - p)$, where $p$ is the chance of
# treatment and $a_g$ is proportional to unit $g$'s total residual. Find its skewness. How many
# points of coverage are lost with ten equal, rare events and 20% treated? And with 50%?
# ```

# %% [markdown]
# ```{solution-start} intervals-ex-skew
# :class: dropdown
# ```

# %% [markdown]
# The terms are independent, so their variances and third moments add. For a coin, these are
# $p(1-p)$ and $p(1-p)(1-2p)$. Hence
#
# $$
# s = \frac{1 - 2p}{\sqrt{p(1-p)}} \; \frac{\sum_g a_g^3}{\left(\sum_g a_g^2\right)^{3/2}} .
# $$
#
# With ten equal events the second factor is $1/\sqrt{10}$. At $p = 0.2$ the first is 1.5, so
# $s \approx 0.47$ and about $25 s^2 \approx 6$ points are lost. At $p = 0.5$ the first factor is
# zero, however skewed the outcomes are.
#
# ```{solution-end}
# ```

# %% [markdown]
# ```{exercise} Your own design · easy
# :label: intervals-ex-backtest
#
# You plan to randomise whole destinations, and to measure departure delays. Find the coverage of
# both intervals for Forecast on January 2013.
# ```

# %% tags=["starter"]
destinations = month_panel("flights", "2013-01", "dep_delay", layout="clusters")
gain = (
    ...
)  # the jackknife's coverage less CR1's, from sc.backtest(..., correction=...)

page.self_check(gain, answers["backtest"])

# %% [markdown]
# ```{solution-start} intervals-ex-backtest
# :class: dropdown
# ```

# %%
destinations = month_panel("flights", "2013-01", "dep_delay", layout="clusters")
with_cr1, with_jackknife = (
    sc.backtest(destinations, sc.Forecast(), draws=draws, correction=correction)
    .to_frame()["coverage"]
    .item()
    for correction in ("CR1", "jackknife")
)
print(f"CR1 {with_cr1:.1%}, jackknife {with_jackknife:.1%}")

gain = with_jackknife - with_cr1
page.self_check(gain, answers["backtest"])

# %% [markdown]
# When the panel is your own, this is more to the point than any scenario above.
#
# ```{solution-end}
# ```

# %% [markdown]
# ```{exercise} Six clusters · medium
# :label: intervals-ex-six
#
# A team randomises six whole clusters, three to each arm. How small can the p-value of its
# two-sided randomisation test be?
# ```

# %% [markdown]
# ```{solution-start} intervals-ex-six
# :class: dropdown
# ```

# %% [markdown]
# There are only $\binom{6}{3} = 20$ assignments. Each has a mirror image, with the arms exchanged,
# that is just as extreme. So the smallest p-value is $2/20 = 0.1$, however large the effect. Any
# smaller one from a t test comes from assuming normality, and not from the coin.
#
# ```{solution-end}
# ```
