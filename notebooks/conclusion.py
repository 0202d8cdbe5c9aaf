# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# (conclusion)=
# # Conclusion
#
# What should we now believe, and what should we do with the next experiment? This chapter
# corresponds to section 5 of the paper. You need only the idea of CUPED, from the
# {ref}`introduction <introduction>`.

# %% tags=["parameters"]
# fmt: off
replications: int = 100  # Simulated experiments for each history. Quick: 30
reading: str = "best"  # The simulator's settings: best, no-drift or literal.
history_weeks: int = 3  # The weeks of history.
history_rate: float = 0.02  # The thinner history's traffic, as a share of the experiment's.
seed: int = 0  # Seeds the simulations.
# fmt: on

# %%
import matplotlib.pyplot as plt
import pandas as pd
import seaborn as sns

import switchback_cuped as sc
from switchback_cuped import paper
from switchback_cuped.book import page
from switchback_cuped.paper.taxis import data_label, taxi_result

page.start(
    replications=(replications, 2), history_weeks=(history_weeks, 1), seed=(seed, 0)
)

# %% [markdown]
# ## The argument
#
# 1. A switchback's error comes from {ref}`shocks that whole cells share <variance>`, and most of
#    all from those of the largest cells.
# 2. History predicts much of those shocks, up to {ref}`a ceiling <ceilings>` set by what is new
#    each week and by the noise in the history.
# 3. Several weeks, combined by {ref}`a cross-fitted model <enriched-cuped>`, predict them better
#    than one.
#
# That argument held in {ref}`our simulations <regimes>`. Its practical meaning is time. Suppose that
# a plain comparison would need 100 days to reach some precision. How many would each method need?
# We try the paper's thin history, and one with all of the traffic. The third method, `Forecast`, is
# this book's own, and the subject of {ref}`the next chapter <shrinkage>`.

# %%
methods = {
    "Basic CUPED": sc.Basic(),
    "Enriched CUPED": sc.Enriched(),
    "Forecast": sc.Forecast(),
}
histories = {f"{100 * history_rate:g}% of the traffic": history_rate, "Full": 1.0}

rows = []
for history, rate in histories.items():
    design = paper.reading(reading, history_weeks=history_weeks, history_rate=rate)
    for number in range(replications):
        panel = sc.simulate(design, seed * 10**6 + number).panel
        for name, result in sc.compare(panel, methods).items():
            rows.append((history, name, 100 * (1 - result.se_reduction) ** 2))
days = pd.DataFrame(rows, columns=["history", "method", "days"])

# %% tags=["hide-input"]
fig, ax = plt.subplots(figsize=(7, 3.4))
sns.barplot(
    days,
    y="history",
    x="days",
    hue="method",
    palette=page.HUES,
    saturation=1,
    errorbar=("se", 2),
    ax=ax,
)
ax.set(xlabel="Days needed, if no adjustment needs 100", ylabel="History")
ax.legend(title=None)
page.figure(
    fig,
    caption="Figure 10.1. Enrichment shortens the experiment, and so does a full history. Forecast shortens it further with a thin history, and is about level with enriched CUPED with a full one. The regime is balanced, and the variance is taken to fall in proportion to the days.",
    alt="Bars of the days needed by basic CUPED, enriched CUPED and Forecast, with a thin history and with a full one.",
)
thin, full = (
    days[days["history"] == h].groupby("method")["days"].mean() for h in histories
)
page.finding(
    "Enrichment shortens the experiment",
    all(
        needed["Enriched CUPED"] < needed["Basic CUPED"] for needed in (thin, full)
    ),
)
page.finding("A full history shortens the experiment", (full < thin).all())
page.finding(
    "Forecast shortens it further with a thin history",
    thin["Forecast"] < 0.95 * thin["Enriched CUPED"],
)
page.finding(
    "With a full history, Forecast is about level with enriched CUPED",
    0.9 < full["Forecast"] / full["Enriched CUPED"] < 1.1,
)

# %% tags=["remove-cell"]
taxis = taxi_result(draws=100)
page.source([taxis])
page.quote("", taxis=data_label(taxis))
se = taxis.frame("summary")["SE by cell"]
page.finding(
    "On the taxis, enrichment beats basic CUPED", se[2:].max() < se["basic"]
)

# %% [markdown]
# ## What needs care
#
# - **Real data is less kind than the simulation.** Enrichment beats basic CUPED on
#   {glue:text}`taxis`. Under {ref}`the paper's protocol <nyc>` it also wins in most {ref}`other
#   months <many-months>`, but not in all. That protocol drops the sparse cells and weights the rest
#   by size. Without those two steps it loses more often.
# - **Advice about dummies does not travel.** Hour dummies help when hours drift, and cluster
#   dummies when clusters do. On {ref}`the flights <nyc>`, the dummies that hurt in the simulation
#   help the most.
# - **The attainable ceiling is a benchmark.** A transient with {ref}`a memory
#   <ceilings-innovation>` lets a method pass it.
# - **One staged experiment is one draw.** It cannot rank models that are a few per cent apart.
# - **A covariate removes noise, not bias.** Nothing so far deals with carry-over, with a treated
#   share that changes, or with a treatment that changes the traffic. Those are {ref}`matters of
#   design <designing>`. Nor have we let places {ref}`affect one another <interference>`.
#
# The {ref}`replication report <scorecard>` says which of the published numbers we could confirm.
#
# ## What to do
#
# 1. **Keep several weeks of history for each cell**, with the counts as well as the means.
# 2. **Backtest before you launch.** Re-randomising your own untreated history gives each method's
#    precision and coverage. No simulation can tell you those.
# 3. **Fix the method beforehand.** We recommend {ref}`Forecast <shrinkage>`, the package's default.
#    It has nothing to tune, and an effect that carries into later hours cannot enter its covariate.
#    If you prefer enriched CUPED, weight the cells by size, and let the backtest decide on the
#    dummies.
# 4. **Always cross-fit a ridge**, with folds whose arms are independent of one another. An
#    in-sample covariate {ref}`takes part of the effect with it <features-in-sample>`.
# 5. **Keep the schedule**, and make the analysis follow it.
#
# {ref}`your-own-experiment` goes through these steps on a real log.
#
# ## Exercises

# %% [markdown]
# ```{exercise} Review a plan · medium
# :label: conclusion-ex-covariates
#
# A colleague's plan reads: “Drop every cell with fewer than ten orders in the experiment. Predict
# each cell's mean from three lags and dummies, with one ridge fitted on all the cells, and use that
# as the covariate. Compute the standard error as if the orders were independent. We tried the
# covariate on a week with no treatment, and the estimate was near zero.” Find three faults. Which
# would that trial have revealed?
# ```

# %% [markdown]
# ```{solution-start} conclusion-ex-covariates
# :class: dropdown
# ```
#
# The filter changes the estimand, and if the treatment changes demand it also selects different
# cells in the two arms. The ridge is not cross-fitted, so the covariate absorbs part of the effect.
# And the orders of a cell share their arm and their shocks, so the standard error is far too small.

# %% [markdown]
# The trial would have revealed none of them. With no effect there is nothing for the filter to
# select on and nothing for the covariate to absorb, and one estimate near zero says little about an
# interval. A backtest with many assignments and an added effect would expose the last two.
#
# ```{solution-end}
# ```

# %% [markdown]
# ```{exercise} A promise to a manager · easy
# :label: conclusion-ex-promise
#
# A manager has seen Figure 10.1, and wants to cut every four-week experiment to a few days. Give
# two reasons to backtest first.
# ```

# %% [markdown]
# ```{solution-start} conclusion-ex-promise
# :class: dropdown
# ```

# %% [markdown]
# The figure describes a model in which most macro shocks repeat every week, and a real outcome may
# repeat far less, as flight delays do. And an experiment shorter than a week does not see every
# weekday, so it estimates the effect on other trips.
#
# ```{solution-end}
# ```
