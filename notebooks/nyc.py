# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# (nyc)=
# # New York's taxis
#
# Simulated shocks are normal, independent and well behaved. Does enrichment still pay on real
# trips? Section 4.2 of the paper stages an experiment on the yellow taxis of January 2024. We stage
# it too, and then repeat it many times, to see how much one experiment can show.
#
# You need {ref}`enriched CUPED <enriched-cuped>` and equation {eq}`variance-eq-coins`.

# %% tags=["parameters"]
colour: str = "yellow"  # The taxis: yellow or green.
month: str = "2024-01"  # The month of trips, as YYYY-MM.
outcome: str = "duration"  # What is measured: duration (seconds) or fare (dollars).
effect: float = -30.0  # The true effect, in the outcome's units.
min_count: int = 10  # The fewest trips that a cell needs in each week.
draws: int = 1000  # Random assignments. Quick: 200
seed: int = 0  # Seeds the assignments and the folds.

# %% tags=["study"]
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
import statsmodels.formula.api as smf

import switchback_cuped as sc
from switchback_cuped import paper
from switchback_cuped.book import page
from switchback_cuped.datasets.months import load_hours
from switchback_cuped.paper.taxis import data_label, sample_correction, taxi_result

# %% [markdown]
# ## From trips to cells
#
# The data is published by the city's Taxi and Limousine Commission. The paper's outcome is a trip's
# duration in seconds, and the cluster is its pickup zone. Days 1 to 21 are the history, and days 22
# to 28 are the experiment.
#
# The first two sections build the study, function by function, and {ref}`the third <nyc-results>`
# shows what it finds. `load_hours` reads a month and cleans it: it drops trips with no real zone,
# and those shorter than a minute or longer than two hours. It returns a row for each `zone` and
# clock hour (`time`), with the number of `trips` and their `mean` duration.
#
# A cell here is a zone at one hour of the day, pooled over a week: all pickups at the airport
# between 17:00 and 18:00, say, on all seven days. A mean of two or three trips makes a poor lag, so
# we keep only the cells with `min_count` trips in each of the four weeks. The paper asks for ten.


# %% tags=["study"]
def weekly_counts(hours):
    keys = [hours["zone"], hours["time"].dt.hour, (hours["time"].dt.day - 1) // 7]
    return hours.groupby(keys)["trips"].sum().unstack(fill_value=0)


def busy_panel(hours, busy, month):
    start = pd.Timestamp(month).replace(day=22)
    is_busy = pd.MultiIndex.from_arrays(
        [hours["zone"], hours["time"].dt.hour]
    ).isin(busy)
    rows = hours[is_busy | (hours["time"] < start)]
    columns = {
        "cluster": "zone",
        "time": "time",
        "outcome": "mean",
        "count": "trips",
    }
    return sc.build_panel(rows, **columns, start=start, layout="hour-of-day")


# %% [markdown]
# Three things about a panel decide what a covariate can gain. One is the cells' sizes. Another is
# why their means differ, which an analysis of variance tells us: we fit zone effects, then add hour
# effects, and call the rest interaction. The third is whether the large cells are also the unusual
# ones.


# %% tags=["study"]
def describe(counts, busy, panel):
    size, cells = counts.loc[busy, 3], panel.to_frame()
    zones = smf.ols("mean ~ C(cluster)", cells).fit().rsquared
    both = smf.ols("mean ~ C(cluster) + C(period)", cells).fit().rsquared
    weight = cells["count"] / cells["count"].sum()
    squares = (cells["mean"] - weight @ cells["mean"]) ** 2
    terms = weight**2 * squares  # as in equation 3.2
    return {
        "candidate_cells": (counts.min(axis="columns") > 0).sum(),
        "kept_cells": len(busy),
        "trips": size.sum(),
        "mean_cell_size": size.mean(),
        "cv": size.std(ddof=0) / size.mean(),
        "share_cluster": 100 * zones,
        "share_time": 100 * (both - zones),
        "share_interaction": 100 * (1 - both),
        "largest_zone": terms.groupby(cells["cluster"]).sum().max() / terms.sum(),
        "over_formula": terms.sum() / ((weight @ weight) * (weight @ squares)),
    }


# %% [markdown]
# For a ceiling we borrow nothing from the simulation. A perfect covariate would still leave
# whatever is new in a cell each week: its sampling noise and its transient shock. The change in a
# cell's mean between two weeks holds two weeks' worth of that, so half its square estimates one
# week's. We first take out the shifts of whole zones and hours, which dummies could learn.


# %% tags=["study"]
def own_ceiling(panel):
    cells = panel.to_frame().dropna(subset="lag1").eval("change = mean - lag1")
    weight = cells["count"] / cells["count"].sum()
    fit = smf.wls("change ~ C(cluster) + C(period)", cells, weights=weight).fit()
    new = fit.resid**2 / 2 * fit.nobs / fit.df_resid
    raw = (cells["mean"] - weight @ cells["mean"]) ** 2
    return 100 * (1 - np.sqrt((weight**2 @ new) / (weight**2 @ raw)))


# %% tags=["remove-cell"]
from switchback_cuped.model.theory import attainable_ceiling

page.start(min_count=(min_count, 0), draws=(draws, 2), seed=(seed, 0))
no_memory = paper.reading(ar=(0.0,), history_rate=1.0, clusters=40, cv=0.5)
found = pd.Series(
    own_ceiling(sc.simulate(no_memory, 100 * seed + k).panel) for k in range(20)
)
page.check(
    "In a simulation with no memory, `own_ceiling` finds the attainable ceiling",
    found.mean(),
    100 * attainable_ceiling(no_memory),
    4 * found.sem(),
    True,
)

# %% [markdown]
# ## Staging the experiment
#
# No experiment was run in that week, so we make one up. Each cell is treated on the toss of a coin,
# and `effect` is added to every trip in the treated cells. The paper takes off 30 seconds. Only the
# effect is artificial. The noise, the lags and the unequal cells are real.
#
# There are six estimators. The four enriched ones differ in their dummies: none, for time (the hour
# and the weekday), for the zone, or both. They are fitted to single trips, which is the same as
# weighting the cells by size.


# %% tags=["study"]
def estimators(seed):
    def enriched(time, zone):
        dummies = {
            "hour_effects": time,
            "weekday_effects": time,
            "cluster_effects": zone,
        }
        return sc.Enriched(**dummies, weighted=True, seed=seed)

    return {
        "unadjusted": sc.Unadjusted(),
        "basic": sc.Basic(),
        "none": enriched(time=False, zone=False),
        "temporal": enriched(time=True, zone=False),
        "spatial": enriched(time=False, zone=True),
        "both": enriched(time=True, zone=True),
    }


# %% [markdown]
# We call one assignment a *draw*. We make many, and use ten different splits into folds, so that
# nothing rests on one of those either. The standard error may group the trips by zone or by cell.
# Both are valid when no group carries much of the weight. We compute both.


# %% tags=["study"]
def stage(panel, se, effect, draws, seed):
    splits = {}
    for split in range(10 * seed, 10 * seed + 10):
        options = {
            "draws": max(2, draws // 10),
            "effect": effect,
            "se": se,
            "seed": split,
        }
        test = sc.backtest(panel, estimators(split), **options)
        errors = test.standard_errors
        reduction = 100 * (1 - errors.div(errors["unadjusted"], axis="index"))
        splits[split] = pd.concat(
            {"estimate": test.estimates, "se": errors, "vr": reduction}, axis=1
        )
    return pd.concat(splits)


# %% [markdown]
# One function runs it all, and keeps only summaries.


# %% tags=["study"]
def taxi_study(source, month, *, outcome, effect, min_count, draws, seed):
    hours, all_trips = load_hours(source, month, outcome)
    counts = weekly_counts(all_trips)
    busy = counts.index[counts.min(axis="columns") >= min_count]
    if len(busy) < 20:
        raise sc.InputError(
            f"Only {len(busy)} cells are busy enough. Lower min_count."
        )
    panel = busy_panel(hours, busy, month)
    by = {
        "zone": stage(panel, "cluster", effect, draws, seed),
        "cell": stage(panel, "cell", effect, draws, seed),
    }
    quantiles = pd.concat(by, axis=1).quantile(np.linspace(0, 1, 41).round(3))
    quantiles.columns = [
        f"{group}.{method}.{what}" for group, what, method in quantiles
    ]
    zone = by["zone"]
    summary = {
        "bias": zone["estimate"].mean() - effect,
        "true SD": zone["estimate"].std(),
    }
    return {
        "facts": describe(counts, busy, panel) | {"ceiling": own_ceiling(panel)},
        "summary": pd.DataFrame(
            summary | {f"SE by {k}": v["se"].mean() for k, v in by.items()}
        ),
        "quantiles": quantiles,
        "se_by_split": by["cell"]["se"].groupby(level=0).mean(),
    }


# %% [markdown]
# The trips do not come with this book. `taxi_result` runs `taxi_study` if their file is on your
# machine, and otherwise shows a record of what this same code gave on ours. `make paper` fetches
# the full month and builds the book with it.

# %%
settings = {
    "outcome": outcome,
    "effect": effect,
    "min_count": min_count,
    "draws": draws,
    "seed": seed,
}
taxis = taxi_result(taxi_study, colour, month, **settings)

# %% tags=["hide-input"]
facts, summary, quantiles = (
    taxis["facts"],
    taxis.frame("summary"),
    taxis.frame("quantiles"),
)
label, values = data_label(taxis), paper.published_values()
sampled = taxis.source == "yellow-sample"
unit = {"duration": "seconds", "fare": "dollars"}[taxis.settings["outcome"]]
page.source([taxis])
page.say(f"**The data on this page: {label}, {taxis.status}.**")
if sampled:
    page.say(
        "A third party drew the sample at random, kept the trips of 1 to 180 minutes, and summarised "
        "them by zone and hour. The cell filter and the sizes come from hourly counts of 98.7% of the trips."
    )
if (month, settings | {"draws": 0}) != (
    taxis.month,
    taxis.settings | {"draws": 0},
) or colour not in taxis.source:
    page.say(
        f"**Your parameters need a file**, so the taxi results are for the defaults. Run `switchback-cuped fetch {colour} {month}`."
    )

# %% [markdown]
# (nyc-results)=
# ## What the trips look like

# %% tags=["hide-input"]
HEADINGS = {
    "kept_cells": "Cells kept",
    "trips": "Their trips in the experiment",
    "mean_cell_size": "Mean cell size",
    "cv": "cv of the sizes",
    "share_cluster": "Variance between zones (%)",
    "share_time": "Between hours (%)",
    "share_interaction": "Interaction and sampling noise (%)",
}
rows = {
    text: {"Ours": facts[key], "The paper": values[f"nyc.{key}"]}
    for key, text in HEADINGS.items()
}
shown = pd.DataFrame(rows).T.map(lambda x: f"{x:,.0f}" if x > 100 else f"{x:.1f}")
origin = f"Ours is from {label}."
if sampled:
    origin = (
        "Our first four rows are from the hourly counts of nearly all the trips. The last three "
        f"are from {label}, whose noise counts as interaction."
    )
page.table(shown, caption=f"Table 9.1. The panel. {origin}")
page.quote(".0%", airport=facts["largest_zone"])
page.quote(".1f", over_formula=facts["over_formula"])
one_airport = facts["largest_zone"] > 0.5 and "yellow" in taxis.source
page.finding(
    "The zone explains most of the differences between cells",
    facts["share_cluster"] > 50,
)
page.finding("One airport gives most of the unadjusted variance", one_airport)
page.finding(
    "The true variance is above the planning formula's", facts["over_formula"] > 1
)

# %% [markdown]
# The zone explains most of the differences between cells, so this city resembles the regime in
# which main effects dominate.
#
# One zone, JFK airport, is both busy and far from everywhere. It alone gives most of the unadjusted
# estimate's variance: {glue:text}`airport`. So size and shock are {ref}`not independent
# <variance-independence>`, and the true variance is {glue:text}`over_formula` times what the
# planning formula would say.
#
# ## The six estimators

# %% tags=["hide-input"]
NAMES = {
    "unadjusted": "Unadjusted",
    "basic": "Basic CUPED",
    "none": "Enriched, no dummies",
    "temporal": "Enriched, time dummies",
    "spatial": "Enriched, zone dummies",
    "both": "Enriched, both dummies",
}
shown = summary.assign(
    **{"The paper's SE (s)": [values[f"nyc.{name}.se"] for name in summary.index]}
)
shown = shown.rename(index=NAMES, columns={"bias": "Bias", "true SD": "True SD"})
count = taxis.settings["draws"]
page.table(
    shown,
    ".1f",
    f"Table 9.2. Means over {count:,} draws, in {unit}, from {label}. A true SD is good to ±{np.sqrt(2 / count):.0%}, and a bias to ±{2 / np.sqrt(count):.0%} of the SD.",
)
se = summary["SE by cell"]
page.quote(
    ".0%",
    basic=1 - se["basic"] / se["unadjusted"],
    best=1 - se.min() / se["unadjusted"],
)
page.quote(
    ".0%",
    saving=1 - (se.min() / se["basic"]) ** 2,
    apart=se[2:].max() / se[2:].min() - 1,
)
page.quote(".0f", ceiling=facts["ceiling"])
one_lag, enrichment = se["basic"] < se["unadjusted"] / 2, se[2:].max() < se["basic"]
time_hurts = se["temporal"] > se["none"] and se["both"] > se["spatial"]
page.finding(
    "Grouped by cell, the standard errors are close to the true SDs",
    (se / summary["true SD"]).between(0.9, 1.1).all(),
)
page.finding("One lag removes most of the noise", one_lag)
page.finding("Every enriched model beats basic CUPED", enrichment)
page.finding("The dummies matter little", se[2:].max() < 1.05 * se[2:].min())
page.finding(
    "Zone dummies hurt", se["spatial"] > se["none"] and se["both"] > se["temporal"]
)
page.finding("Time dummies hurt", time_hurts)

# %% [markdown]
# Grouped by cell, the standard errors are close to the true SDs. By those, one lag removes most of
# the noise, with an SE reduction of {glue:text}`basic`. Every enriched model beats it. The best
# reaches {glue:text}`best`, which saves {glue:text}`saving` of the cells. Our estimate of this
# panel's own ceiling is {glue:text}`ceiling`%.
#
# The dummies matter little here: the four enriched standard errors lie within {glue:text}`apart` of
# one another. Zone dummies hurt, as they do in the paper. But time dummies hurt too, although they
# give the paper its best model and help in the simulation.

# %% tags=["hide-input"]
if sampled:
    full = sample_correction()
    page.source([full])
    basic, enriched = (
        "{estimate:.1f} s (95% interval {low:.1f} to {high:.1f})".format(**full[k])
        for k in ("basic", "enriched")
    )
    page.say(
        "A sample's cell means are noisier than the full data's, and no covariate can remove that "
        "noise, so our adjusted standard errors are larger than the published ones. Correcting for "
        f"the sampling, we estimate that all the trips would give {basic} with basic CUPED, and "
        f"{enriched} with three lags. So enrichment's gain above may come largely from averaging "
        "away the sample's own noise. The intervals are too wide to say how much of it would "
        "remain. The {ref}`replication report <scorecard-taxis>` explains the correction."
    )

# %% [markdown]
# ## How much does one draw show?
#
# The published results come from a single draw, as the authors point out. Figure 9.1 shows how far
# a standard error moves from one draw to the next.

# %% tags=["hide-input"]
fig, axes = plt.subplots(1, 2, figsize=(7, 3.4), sharey=True)
for ax, method in zip(axes, ["unadjusted", "basic"], strict=True):
    for group, dashes in {"zone": "-", "cell": "--"}.items():
        x, y = (
            quantiles[f"{group}.{method}.se"],
            100 * quantiles.index.astype(float),
        )
        sns.lineplot(
            x=x.to_numpy(),
            y=y,
            linestyle=dashes,
            color="#33475b",
            label=f"By {group}",
            legend=False,
            ax=ax,
        )
    ax.axvline(
        values[f"nyc.{method}.se"],
        color=page.COLOURS["paper"],
        label="The paper's draw",
    )
    ax.set(
        title=NAMES[method],
        xlabel=f"Standard error ({unit})",
        ylabel="Draws below it (%)",
        xlim=(0, None),
    )
fig.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
page.figure(
    fig,
    caption=f"Figure 9.1. Grouped by zone, the standard error depends heavily on the draw. Grouped by cell, it hardly moves. The data is {label}."
    + " A sample adds noise that shifts the curves on the right, but hardly those on the left."
    * sampled,
    alt="Cumulative distributions of the standard error over the draws: wide when grouped by zone, and nearly a vertical line when grouped by cell.",
)
spread, steady = quantiles["zone.unadjusted.se"], quantiles["cell.unadjusted.se"]
page.quote(".0f", low=spread["0.05"], high=spread["0.95"])
page.quote("", unit=unit)
page.finding(
    "Grouped by zone, the standard error depends heavily on the draw",
    spread["0.95"] > 2 * spread["0.05"],
)
page.finding(
    "Grouped by cell, it hardly moves", steady["0.95"] < 1.2 * steady["0.05"]
)
page.finding("The spread mostly reflects the airport's hours", one_airport)
page.finding(
    "The published 19.85 is an ordinary value by zone, and out of reach by cell",
    spread["0.025"]
    < values["nyc.unadjusted.se"]
    < min(spread["0.975"], steady.min()),
)

# %% [markdown]
# Grouped by zone, the unadjusted standard error runs from {glue:text}`low` to {glue:text}`high`
# {glue:text}`unit` in nine draws out of ten. It mostly reflects how evenly the airport's hours
# happened to split between the arms. The published 19.85 is an ordinary value on that curve and out
# of reach on the other, which is why we believe that the paper grouped by zone.
#
# So one draw tells us little about the size of an SE reduction, and less about the order of four
# models that are a few per cent apart. When each cell has its own coin, grouping by cell gives a
# far steadier standard error.
#
# ## The same code, live, on flights
#
# The package comes with every flight that left New York in 2013, so this last study runs wherever
# you are. The cluster is the destination, the outcome is minutes in the air, and the treatment
# saves half a minute.

# %%
flights = taxi_study(
    "flights",
    "2013-01",
    outcome="air_time",
    effect=-0.5,
    min_count=10,
    draws=draws,
    seed=seed,
)

flights["summary"].rename(index=NAMES).round(2)

# %% tags=["remove-cell"]
page.finding(
    "On the flights, the dummies for the destination help",
    flights["summary"]["SE by cell"].idxmin() in ("spatial", "both"),
)

# %% [markdown]
# Here the dummies for the destination *help*. A week's winds slow every flight on a route, no lag
# can know that, and a cross-fitted dummy learns it from the route's other hours. Advice about
# dummies is advice about a data set.
#
# ## What we learned

# %% tags=["remove-cell"]
page.quote("", label=label)
page.finding(
    "One lag removes most of the standard error, enrichment a little more, and time dummies hurt",
    one_lag and enrichment and time_hurts,
)
page.finding("One airport causes most of the unadjusted variance", one_airport)

# %% [markdown]
# - On {glue:text}`label`, one lag removes most of the standard error, and enrichment a little more.
#   Time dummies, the paper's best model, hurt. Where only some of the trips are used, enrichment's
#   lead may come largely from averaging away their extra noise.
# - Real panels break the model's assumptions. Here one airport causes most of the unadjusted
#   variance.
# - One staged experiment is one draw. Repeat it before you rank methods, and try {ref}`other months
#   <many-months>` too.
#
# ## Exercises

# %% tags=["remove-cell"]
answers = {"filter": 196, "delays": pd.Interval(-5, 20)}

# %% [markdown]
# ```{exercise} A filter that peeks · medium
# :label: nyc-ex-filter
#
# The filter also counts the trips in the experiment's own week. That is harmless here. Why might it
# not be in a real test of a price cut? Count the flight cells that pass a filter on the history
# alone.
# ```

# %% tags=["starter"]
counts = weekly_counts(
    load_hours("flights", "2013-01", "air_time")[1]
)  # weeks 0 to 2 are history
passing = ...

page.self_check(passing, answers["filter"], tolerance=0)

# %% [markdown]
# ```{solution-start} nyc-ex-filter
# :class: dropdown
# ```
#
# A price cut changes the number of trips. A quiet cell could then pass the filter when treated and
# fail it as a control, so the arms would hold different kinds of cell, and the comparison would no
# longer be a randomised one.

# %%
passing = (counts[[0, 1, 2]].min(axis="columns") >= 10).sum()

page.self_check(passing, answers["filter"], tolerance=0)

# %% [markdown]
# Filter on the history, or keep every cell. Any filter also narrows the estimand to the busy cells.
#
# ```{solution-end}
# ```

# %% [markdown]
# ```{exercise} An outcome that history cannot predict · easy
# :label: nyc-ex-delays
#
# Run `taxi_study` on the flights' departure delays, `"dep_delay"`, with 100 draws. What SE
# reduction does basic CUPED give, by cell? Why is it so different?
# ```

# %% tags=["starter"]
delays = ...
basic_reduction = ...  # in per cent

page.self_check(basic_reduction, answers["delays"])

# %% [markdown]
# ```{solution-start} nyc-ex-delays
# :class: dropdown
# ```

# %%
delays = taxi_study(
    "flights",
    "2013-01",
    outcome="dep_delay",
    effect=-0.5,
    min_count=10,
    draws=100,
    seed=seed,
)
errors = delays["summary"]["SE by cell"]
basic_reduction = 100 * (1 - errors["basic"] / errors["unadjusted"])
print(f"{basic_reduction:.0f}%")

page.self_check(basic_reduction, answers["delays"])

# %% [markdown]
# A route's air time is fixed by its length, but its delays come from the day's weather and from
# single late aircraft. CUPED can remove only what repeats.
#
# ```{solution-end}
# ```
