# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# (regimes)=
# # A simulation study
#
# How much better is enriched CUPED than basic CUPED, and can we trust its intervals? One experiment
# cannot say. This chapter writes a simulator, runs it hundreds of times, and reruns the first
# study of the paper (its sections 4.1.1 and 4.1.2).
#
# You need {ref}`the model <variance-model>`, {ref}`the estimator <enriched-cuped>`, and the
# recurring and transient shocks of {ref}`the last chapter <ceilings-paper>`. You can also run this
# study with nothing installed, in the {ref}`laboratory <laboratory>`.

# %% tags=["parameters"]
replications: int = 300  # Simulated experiments in each regime. Quick: 60
clusters: int = 200  # The number of clusters.
periods: int = 24  # The number of hourly periods in the experiment.
history_weeks: int = 3  # The number of weeks before the experiment.
history_rate: float = 0.02  # A past week's traffic, as a share of the experiment's.
reading: str = "best"  # The simulator's settings: best, no-drift or literal.
seed: int = 0  # Seeds all the simulations.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from scipy.linalg import cholesky, toeplitz
from statsmodels.tsa.arima_process import arma_acf

import switchback_cuped as sc
from switchback_cuped import paper
from switchback_cuped.book import page

page.start(
    replications=(replications, 2),
    clusters=(clusters, 8),
    periods=(periods, 4),
    history_weeks=(history_weeks, 1),
    seed=(seed, 0),
)

# %% [markdown]
# (regimes-simulator)=
# ## The simulator
#
# A `Design` holds the settings of a simulated experiment. The outcome has a mean of 2,000 and an SD
# of 1,000, and we give the treatment an effect of 30, or 1.5%.

# %%
size = {"clusters": clusters, "periods": periods, "history_weeks": history_weeks}
design = paper.reading(reading, **size, history_rate=history_rate, effect=30)

# %% [markdown]
# The paper does not state every setting. `reading` chooses how the gaps are filled, and its default
# is the choice that comes {ref}`nearest to the published tables <scorecard-settings>`.
#
# All our arrays will have the axes (week, cluster, hour). Week 0 is the experiment, week 1 the week
# before it, and so on. We start with the main effects. Each has a lasting part, and may have a part
# that is new each week, which we call its *drift*. By default a fifth of the hour effect's variance
# drifts, as it would with the weather, and the cluster effect does not.


# %%
def main_effect(d, rng, share, drift, size):
    z = d.sd * np.sqrt(share) * rng.standard_normal((d.history_weeks + 2, size))
    return np.sqrt(1 - drift) * z[0] + np.sqrt(drift) * z[1:]


# %% [markdown]
# The interaction is a recurring part plus an autoregressive transient. To give independent normals
# the right correlations between weeks, we multiply them by a square root of the correlation matrix.


# %%
def transient(d, rng):
    weeks = max(d.history_weeks, len(d.ar)) + 1  # at least the whole memory
    rho = arma_acf([1, *np.negative(d.ar)], [1], lags=weeks)
    z = rng.standard_normal((weeks, d.clusters * d.periods))
    shocks = cholesky(toeplitz(rho), lower=True) @ z
    return shocks.reshape(weeks, d.clusters, d.periods)[: d.history_weeks + 1]


# %% [markdown]
# Each cluster has one lognormal rate, and its cells' sizes are Poisson around that. The history's
# cells get a share `history_rate` of the traffic, but at least one observation. The default is the
# paper's 2%, which is a thin history.


# %%
def cell_sizes(d, rng, rate):
    past_rate = d.history_rate * (
        rate if d.history_sizes == "cluster" else d.mean_size
    )
    now = rng.poisson(rate, (1, d.clusters, d.periods))
    past = rng.poisson(past_rate, (d.history_weeks, d.clusters, d.periods))
    return np.concatenate([now, np.maximum(past, d.history_floor)])


# %% [markdown]
# Now we put the model together. We never make individual rows. The mean of $n$ normal residuals is
# itself normal, with $1/n$ of their variance, so we draw it directly.


# %%
def simulate(d, rng):
    grid, spread = (d.clusters, d.periods), np.sqrt(np.log1p(d.cv**2))
    rate = d.mean_size * rng.lognormal(-(spread**2) / 2, spread, (d.clusters, 1))
    treated = rng.random(grid) < d.treated_share
    cluster = main_effect(d, rng, d.cluster_share, d.cluster_drift, d.clusters)
    hour = main_effect(d, rng, d.time_share, d.time_drift, d.periods)
    recurring = np.sqrt(d.recurring) * rng.standard_normal(grid)
    residual = (
        d.sd * np.sqrt(d.residual_share) * rng.standard_normal((len(hour), *grid))
    )
    interaction = recurring + np.sqrt(1 - d.recurring) * transient(d, rng)
    count = cell_sizes(d, rng, rate)

    mean = d.mean + cluster[:, :, None] + hour[:, None, :]
    mean += d.sd * np.sqrt(d.interaction_share) * interaction
    mean += residual / np.sqrt(np.maximum(count, 1))
    mean[0] += d.effect * treated
    return sc.Panel.from_arrays(count, mean, treated)


panel = simulate(design, np.random.default_rng(seed))
panel.to_frame().iloc[:3, :7].round()

# %% tags=["remove-cell"]
numbers = [
    p.to_frame().to_numpy(float) for p in (panel, sc.simulate(design, seed).panel)
]
gap = (
    np.abs(numbers[0] - numbers[1]).max()
    if numbers[0].shape == numbers[1].shape
    else np.inf
)
page.finding("The package gives the same panel from the same seed", gap < 1e-8)

# %% [markdown]
# The package's `sc.simulate` gives the same panel from the same seed, and later chapters use it.
# This one uses the code above, so any change that you make there flows into every result below.
#
# (regimes-study)=
# ## The replication loop
#
# One *replication* simulates an experiment and analyses it with every method. Besides our three, we
# try basic CUPED with {ref}`the best slope <enriched-cuped-slope>`, and enriched CUPED with a dummy
# for each cluster added, which is the variant that the paper's first study uses.

# %%
methods = {
    "Unadjusted": sc.Unadjusted(),
    "Basic CUPED": sc.Basic(),
    "Basic, best slope": sc.Basic(slope="squared-sizes"),
    "Enriched CUPED": sc.Enriched(),
    "Enriched + cluster dummies": sc.Enriched(cluster_effects=True),
}


def replicate(d, methods, times):
    rows = []
    for number in range(times):
        panel = simulate(d, np.random.default_rng([seed, number]))
        for name, result in sc.compare(panel, methods, se="cluster").items():
            rows.append(
                {
                    "replication": number,
                    "method": name,
                    "error": result.estimate - d.effect,
                    "se": result.se,
                    "reduction": 100 * result.se_reduction,
                    "covers": 100 * (result.ci_low <= d.effect <= result.ci_high),
                    "detects": 100 * (result.p_value < 0.05),
                }
            )
    return pd.DataFrame(rows)


# %% [markdown]
# Each replication has a seed of its own, so we can reproduce any one of them. And every method sees
# the same panels, so luck largely cancels when we compare two of them.
#
# We run the loop in {ref}`the three regimes <ceilings-paper>`, which divide the macro variance
# differently between the main effects and the interaction.

# %%
studies = {
    label: replicate(design.in_regime(regime), methods, replications)
    for regime, label in paper.REGIME_NAMES.items()
}
trials = (
    pd.concat(studies, names=["regime"])
    .reset_index("regime")
    .reset_index(drop=True)
)

# %% tags=["hide-input"]
main = ["Basic CUPED", "Enriched CUPED"]
fig, ax = plt.subplots()
look = {"hue": "method", "hue_order": main, "palette": page.HUES, "saturation": 1}
sns.barplot(trials, x="regime", y="reduction", errorbar=("se", 2), ax=ax, **look)
ax.set(xlabel="Regime", ylabel="SE reduction (%)")
sns.move_legend(ax, "lower center", bbox_to_anchor=(0.5, 1), ncols=2, title=None)
page.figure(
    fig,
    caption="Figure 6.1. Enriched CUPED beats basic CUPED in every regime, and by most where the main effects dominate.",
    alt="Bars of the SE reduction of basic and enriched CUPED in three regimes.",
)
bars = trials.pivot_table("reduction", "regime", "method")
ahead = bars["Enriched CUPED"] - bars["Basic CUPED"]
page.finding("Enriched CUPED beats basic CUPED in every regime", ahead.min() > 0)
page.finding(
    "It does so by most where the main effects dominate",
    ahead.idxmax() == "Main effects",
)

# %% [markdown]
# Is a gap between two bars real? The whiskers overstate the doubt, since both bars come from the
# same panels. The right way is to take the difference within each replication. Its Monte Carlo
# standard error is then its SD over the square root of the number of replications.

# %%
reduction = trials.pivot(
    index=["regime", "replication"], columns="method", values="reduction"
)
reduction = reduction.loc[list(studies)]
lead = (reduction["Enriched CUPED"] - reduction["Basic CUPED"]).groupby(
    "regime", sort=False
)

pd.DataFrame(
    {"lead": lead.mean(), "±": 2 * lead.std() / np.sqrt(replications)}
).round(1)

# %% tags=["remove-cell"]
page.finding(
    "The lead is many times its margin", (lead.mean() > 3 * 2 * lead.sem()).all()
)
page.finding(
    "Main effects favour enrichment", lead.mean().idxmax() == "Main effects"
)
mean = reduction.groupby("regime").mean()
needed = ((100 - mean["Enriched CUPED"]) / (100 - mean["Basic CUPED"])) ** 2
page.quote(".0%", fewest=needed.min(), most=needed.max())

# %% [markdown]
# The lead is many times its margin. In terms of cells, enriched CUPED needs
# {glue:text}`fewest` to {glue:text}`most` of what basic CUPED needs for the same precision.
#
# Why do main effects favour enrichment? A cluster's effect is shared by all its hours, and an
# hour's by all clusters, so the model can average over many cells and learn them almost exactly. It
# even learns any drift in the hour, which no lag can know. An interaction belongs to one cell, and
# only that cell's own noisy lags tell of it.
#
# ### Beside the published results

# %% tags=["hide-input"]
values, columns, misses = paper.published_values(), {}, {}
for key, name in {
    "basic": "Basic CUPED",
    "enriched": "Enriched + cluster dummies",
}.items():
    misses[name] = {
        label: abs(mean[name][label] - values[f"regimes.{regime}.{key}"])
        for regime, label in paper.REGIME_NAMES.items()
    }
    ours = reduction[name].groupby("regime").agg(page.plus_minus)
    columns[name] = {
        label: f"{ours[label]} ({values[f'regimes.{regime}.{key}']})"
        for regime, label in paper.REGIME_NAMES.items()
    }
page.table(
    pd.DataFrame(columns).rename_axis("Regime"),
    caption="Table 6.1. SE reduction in per cent, with the value from the paper's Figure 1 in brackets.",
)
miss = pd.DataFrame(misses).max(axis="columns")
page.finding(
    "Two of the regimes agree to within a few points", miss.iloc[1:].max() < 5
)
page.finding("The first regime does not agree", miss["Main effects"] > 8)

# %% [markdown]
# Two of the regimes agree to within a few points. The first does not, and there the paper's own
# Figures 1 and 3 disagree with each other. The {ref}`replication report <scorecard-figure-1>` has
# the details.
#
# (regimes-validity)=
# ## Is the standard error true?
#
# A small standard error is good news only if it is honest. So a simulation study should always
# report four more things.
#
# - The *bias* is the mean of the estimate minus the true effect.
# - The *true SD* is the spread of the estimates, which the standard error is meant to measure.
# - The *coverage* is how often the 95% interval contains the true effect.
# - The *power* is how often that interval excludes zero.

# %%
balanced = studies["Balanced"].groupby("method", sort=False)
summary = balanced.agg(
    bias=("error", "mean"),
    true_sd=("error", "std"),
    mean_se=("se", "mean"),
    coverage=("covers", "mean"),
    power=("detects", "mean"),
)
summary.round(1)

# %% tags=["remove-cell"]
errors = balanced.get_group("Enriched CUPED")["error"]
basic, enriched = (summary.loc[name] for name in main)
page.finding(
    "For enriched CUPED there is no sign of a bias",
    abs(errors.mean()) < 3 * errors.sem(),
)
page.finding(
    "The true SD falls with the reported standard error",
    (enriched[["true_sd", "mean_se"]] < basic[["true_sd", "mean_se"]]).all(),
)
page.finding("The gain raises the power", enriched["power"] > basic["power"])
page.quote(".1f", bias=errors.mean(), bias_margin=2 * errors.sem())
page.quote(".0f", basic_power=basic["power"], enriched_power=enriched["power"])

# %% [markdown]
# That is the balanced regime. For enriched CUPED the bias is {glue:text}`bias` ±
# {glue:text}`bias_margin`, so there is no sign of one. The true SD falls with the reported
# standard error, so the gain is real, and it raises the power from {glue:text}`basic_power`% to
# {glue:text}`enriched_power`%.

# %% tags=["remove-cell"]
coverage, margin = summary["coverage"], 200 * np.sqrt(0.95 * 0.05 / replications)
page.finding(
    "The intervals look too narrow, with or without a covariate",
    coverage[["Unadjusted", "Enriched CUPED"]].max() < 95,
)
page.quote(
    ".1f", raw_coverage=coverage["Unadjusted"], coverage=enriched["coverage"]
)
page.quote(".1f", coverage_margin=margin)

# %% [markdown]
# But the intervals look too narrow, with or without a covariate. They promise 95%. The unadjusted
# one covers {glue:text}`raw_coverage`% of the time and the enriched one {glue:text}`coverage`%,
# each with a margin of ±{glue:text}`coverage_margin` points. That is a known weakness of CR1 when a
# few large clusters carry much of the weight. We use it here because the published study does, and
# {ref}`intervals` finds a better one. {ref}`The replication report <scorecard>` pools three regimes
# and more replications, so its figure for coverage is the more precise.
#
# (regimes-slope)=
# ## How much of the lead is just the slope?
#
# When the lags are noisy, basic CUPED's slope is too flat for the large cells. Some of enrichment's
# lead might be nothing more than a repair of that.

# %%
by_regime = reduction.groupby("regime", sort=False).mean()
points = by_regime["Basic, best slope"] - by_regime["Basic CUPED"]
variance = (trials["se"] ** 2).groupby([trials["method"], trials["regime"]]).mean()
saved = 1 - variance["Basic, best slope"] / variance["Basic CUPED"]

pd.DataFrame(
    {
        "points gained": points,
        "share of the lead": points / lead.mean(),
        "variance saved": saved,
    }
).loc[list(studies)].round(2)

# %% tags=["remove-cell"]
share = points / lead.mean()
page.quote(
    ".0%",
    low_share=share.min(),
    high_share=share.max(),
    low=saved.min(),
    high=saved.max(),
)
page.finding(
    "Changing one exponent removes some of basic CUPED's variance", saved.min() > 0
)
page.finding(
    "It takes back only a small part of the lead",
    lead.mean().min() > 0 and share.between(0, 0.3).all(),
)

# %% [markdown]
# Changing one exponent removes {glue:text}`low` to {glue:text}`high` of basic CUPED's variance, for
# nothing. But it takes back only {glue:text}`low_share` to {glue:text}`high_share` of the lead in
# SE reduction, so most of that is really due to the richer prediction. {ref}`The next chapter
# <features>` asks which features earn it.

# %% tags=["remove-cell"]
error = trials[trials["method"] == "Enriched CUPED"].groupby("regime")["error"]
page.finding(
    "Enriched CUPED beats basic CUPED in all three regimes, with no detectable bias",
    (lead.mean() > 2 * lead.sem()).all()
    and (error.mean().abs() < 3 * error.sem()).all(),
)

# %% [markdown]
# ## What we learned
#
# - A simulation study is a simulator, a loop, and a table with one row for each replication and
#   method. Compare methods within replications, and give every figure its margin.
# - Enriched CUPED beats basic CUPED in all three regimes, with no detectable bias.
# - A smaller standard error need not be an honest one, so report the coverage too.
# - The exact figures belong to this design, and above all to how much traffic its history has. They
#   are no promise for your marketplace.
#
# ## Exercises

# %% tags=["remove-cell"]
answers = {"replications": [2.517, 7600], "history": 59, "one-lag": 0.382}

# %% [markdown]
# ```{exercise} How many replications? · easy
# :label: regimes-ex-replications
#
# A colleague runs 300 replications, sees a coverage of 93%, and concludes that the interval is too
# narrow. Is that justified? How many replications would make the margin ±0.5 points?
# ```

# %% tags=["starter"]
margin = ...  # two Monte Carlo standard errors of a coverage of 95%, in points
enough = ...

page.self_check([margin, enough], answers["replications"])

# %% [markdown]
# ```{solution-start} regimes-ex-replications
# :class: dropdown
# ```
#
# Each replication covers or does not, so a coverage has a standard error of
# $\sqrt{0.95 \times 0.05 / M}$ in $M$ replications.

# %%
margin = 200 * np.sqrt(0.95 * 0.05 / 300)
enough = 300 * (margin / 0.5) ** 2

page.self_check([margin, enough], answers["replications"])

# %% [markdown]
# So 93% is within the margin, and shows nothing. A number of replications that pins down a mean
# standard error is far too small to certify coverage.
#
# ```{solution-end}
# ```

# %% [markdown]
# ```{exercise} A full history · medium
# :label: regimes-ex-history
#
# A real marketplace usually logged as much last week as this week. Rerun the default design 30
# times with `history_rate=1`. What happens to basic CUPED's SE reduction? Does enrichment still
# pay?
# ```

# %% tags=["starter"]
pair = {name: methods[name] for name in ("Basic CUPED", "Enriched CUPED")}
full = ...  # use paper.reading("best", ...) and replicate
basic_reduction = ...

page.self_check(basic_reduction, answers["history"], tolerance=0.1)

# %% [markdown]
# ```{solution-start} regimes-ex-history
# :class: dropdown
# ```

# %%
full = replicate(paper.reading("best", history_rate=1), pair, 30)
means = full.groupby("method")["reduction"].mean()
basic_reduction = means["Basic CUPED"]
print(means.round(1).to_dict())

page.self_check(basic_reduction, answers["history"], tolerance=0.1)

# %% tags=["remove-cell"]
page.finding(
    "Both methods gain a great deal on the study above",
    (means - mean.loc["Balanced", main]).min() > 8,
)
page.finding("Enrichment still pays", means["Enriched CUPED"] > basic_reduction)

# %% [markdown]
# Both methods gain a great deal on the study above, because these lags have little noise.
# Enrichment still pays, since it predicts the transient better and learns the hour's drift.
#
# ```{solution-end}
# ```

# %% [markdown]
# ```{exercise} What one lag can do · hard
# :label: regimes-ex-one-lag
#
# Suppose that experiment cells are so large that their residual noise is negligible, that nothing
# drifts, and that every lag is a mean of $m$ observations. Derive basic CUPED's SE reduction.
# Evaluate it in the interaction regime for $m = 3.6$, taking the transient's correlation from week
# to week to be 0.7.
# ```

# %% tags=["starter"]
m, macro, covariance = 3.6, 0.35, ...
r_squared = ...
predicted = ...  # the SE reduction, as a fraction

page.self_check(predicted, answers["one-lag"])

# %% [markdown]
# ```{solution-start} regimes-ex-one-lag
# :class: dropdown
# ```
#
# In units of the outcome's variance, the cell's mean has variance $S_\text{macro}$ and the lag has
# $S_\text{macro} + S_\text{res}/m$. They share everything but the part of the transient that has
# changed, so their covariance is $S_\text{macro} - (1 - r)(1 - \rho_1) S_\text{int}$. CUPED leaves
# a share $1 - \rho^2$ of the variance, where $\rho$ is their correlation.


# %%
def one_lag(m):
    covariance = macro - 0.15 * 0.3 * 0.25
    r_squared = covariance**2 / (macro * (macro + 0.65 / m))
    return 1 - np.sqrt(1 - r_squared)


predicted = one_lag(3.6)

page.self_check(predicted, answers["one-lag"])

# %% tags=["remove-cell"]
exact = sc.Design(
    periods=96, mean_size=1e5, cv=0, ar=(0.7,), history_rate=0, history_floor=4
)
found = []
for number in range(20):
    panel = simulate(
        exact.in_regime("interaction"), np.random.default_rng([seed, number])
    )
    found.append(
        1
        - np.sqrt(1 - np.corrcoef(panel.mean, panel.history.mean[:, 0])[0, 1] ** 2)
    )
found = pd.Series(found)
page.check(
    "What one lag of 4 observations can do",
    one_lag(4),
    found.mean(),
    4 * found.sem(),
    True,
)
page.finding(
    "The simulation does better than this, although its lags have 3.6 observations on average",
    mean["Basic CUPED"]["Interaction"] > 100 * predicted and history_rate == 0.02,
)

# %% [markdown]
# The simulation does better than this, although its lags have 3.6 observations on average. Cells
# count by the square of their size, and the large cells have the well-filled lags.
#
# ```{solution-end}
# ```
