# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# (your-own-experiment)=
# # Your own experiment
#
# What do you actually do, from the first idea to the number that you report? This chapter runs one
# switchback from plan to schedule to report. The subject of {cite:t}`pankratev2026cuped` is the
# estimator alone, so the steps around it are this book's.
#
# You need the idea of a covariate from {ref}`enriched CUPED <enriched-cuped>`, and {ref}`the
# chapters on design <designing>` and {ref}`interference <interference>` help. The plan and the schedule use an example. From {ref}`the log
# <your-own-experiment-panel>` on, the page is also a template, and analyses any file that you give
# it:
#
# ```console
# switchback-cuped example flights.csv
# switchback-cuped run your-own-experiment -p path flights.csv -p cluster destination \
#     -p time scheduled -p outcome dep_delay -p treatment made_up_arm
# ```
#
# The parameters from `cluster` to `sheet` describe the file, and have the meanings given under
# {ref}`commands`.

# %% tags=["parameters"]
# fmt: off
path: str = ""  # Your log: a file or a glob. Empty for the example.
cluster: str = ""  # The column of clusters. Empty for one market.
time: str = ""  # The column of times.
outcome: str = ""  # The column to analyse.
treatment: str = ""  # The column of arms.
schedule: str = ""  # A file that says how the arms were assigned.
total: bool = False  # Analyse each cell's sum, not its mean.
count: str = ""  # If rows are summaries, the column of their sizes.
denominator: str = ""  # For a ratio, the column to divide by.
covariates: list[str] = []  # Numeric columns that were fixed before the experiment.
start: str = ""  # When the experiment started. Empty for the first period with an arm.
end: str = ""  # When it ended. Empty for the end of the data.
layout: str = "slots"  # What a cell is: slots, hour-of-day or clusters.
period: str = "1h"  # The time between possible switches, unless a schedule gives it.
unit: str = "auto"  # What was randomised: auto, cell, cluster or period.
washout: str = ""  # How much to leave out at the beginning of a period, such as 10min.
washout_after: str = "period"  # In every period, or only after a switch.
lags: int = 3  # The weeks of history to keep.
min_count: int = 0  # The fewest observations that a cell needs in each week.
control: str = ""  # The control arm's label, if it is not a usual one.
treated: str = ""  # The treated arm's label, likewise.
timezone: str = ""  # The local clock, such as Europe/Paris.
dayfirst: str = ""  # Whether 01/02/2024 is in February: yes or no.
encoding: str = ""  # A text file's encoding.
separator: str = ""  # Its separator.
decimal: str = ""  # Its decimal mark.
sheet: str = ""  # The sheet of a workbook.
treated_share: float = 0.5  # The share of units that was meant to be treated.
draws: int = 1000  # Re-randomisations of the history. Quick: 100
seed: int = 0  # Seeds the re-randomisations, and the example's arms.
# fmt: on

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import switchback_cuped as sc
from switchback_cuped.analysis.planning import Plan
from switchback_cuped.book import page
from switchback_cuped.datasets.flights import load_flights

page.start(draws=(draws, 2), seed=(seed, 0))

# %% tags=["hide-input"]
if dayfirst not in ("", "yes", "no"):
    raise sc.InputError(f"dayfirst must be yes or no, not {dayfirst!r}.")
if path and not (time and (outcome or total) and (treatment or schedule)):
    raise sc.InputError(
        "With a path, name its columns too: -p time NAME -p outcome NAME -p treatment NAME (or -p schedule FILE), and -p cluster NAME unless there is one market."
    )
names = "time treatment schedule total count denominator covariates start end layout period unit "
names += "washout washout_after lags min_count control treated timezone encoding separator decimal sheet"
your_options = {
    name: globals()[name] for name in names.split() if globals()[name] != ""
}
your_options |= {
    "cluster": cluster or None,
    "outcome": outcome or None,
    "dayfirst": {"yes": True, "no": False}.get(dayfirst),
}
if schedule and period == "1h":
    del your_options["period"]  # the schedule has its own

# %% [markdown]
# ## Plan
#
# An airline hopes that a new way of choosing routes will save a minute and a half in the air. It
# can switch each destination every day. How long must the experiment run?
#
# The history can answer, because nothing was done then. We take real flights from New York, treat
# the last two weeks before the start as a rehearsal, and backtest each scheme on them. (One week
# would leave a day without its pair.)

# %%
flights = load_flights().query("'2013-03-25' <= scheduled < '2013-05-27'").dropna()
columns = {"cluster": "destination", "time": "scheduled", "outcome": "air_time"}
rehearsal = sc.build_panel(
    flights, **columns, period="1d", start="2013-04-15", end="2013-04-29"
)

detectable = pd.DataFrame(
    {
        scheme: sc.backtest(
            rehearsal, scheme=scheme, draws=draws, seed=seed
        ).to_frame()["mde"]
        for scheme in ("coin", "paired")
    }
)
detectable.round(2)

# %% [markdown]
# Each number is a *detectable effect* $d$, in minutes: the smallest that two weeks would find four
# times in five. If later weeks are like these, the variance falls as $1/T$ with the number of weeks
# $T$. To detect an effect $\tau$ we therefore need
#
# $$
# T = 2 \left(\frac{d}{\tau}\right)^2 .
# $$ (your-own-experiment-eq-weeks)

# %%
weeks = 2 * (detectable / 1.5) ** 2
weeks.round(1)

# %% tags=["remove-cell"]
page.quote(
    ",.0f",
    weeks_raw=weeks["coin"]["unadjusted"],
    weeks_basic=weeks["coin"]["basic"],
    weeks_ours=weeks["coin"]["forecast"],
)
page.finding(
    "Forecast needs fewer weeks than the paper's methods",
    weeks["coin"].drop("shrinkage").idxmin() == "forecast",
)

page.finding(
    "Pairs need fewer weeks than coins here, and four weeks leave a margin",
    weeks["paired"]["forecast"] < min(4, weeks["coin"]["forecast"]),
)

# %% [markdown]
# With coins and no covariate the experiment would take {glue:text}`weeks_raw` weeks. Basic CUPED
# needs {glue:text}`weeks_basic`, and Forecast {glue:text}`weeks_ours`. The gain is this large
# because the destination all but fixes a flight's time in the air, so do not expect it of every
# outcome.
#
# This is an extrapolation from two weeks. Other weeks may be noisier, and the lags grow stale. The
# `backtest` command gives a range for that reason, and recommends a scheme.
#
# ## Schedule
#
# To leave a margin we take four weeks. Pairs need fewer weeks than coins here. They would be
# biased by half of any carry-over, but a day's routing does not linger into the next, so we take
# pairs. Fix the schedule before the start, and keep it with the results. It is what tells the analysis which cells were randomised together.

# %%
plan = sc.make_schedule(
    flights["destination"].unique(),
    start="2013-04-29",
    end="2013-05-27",
    period="1d",
    scheme="paired",
    seed=seed,
)
plan.head(4)

# %% [markdown]
# Now the experiment would run. **Ours is made up**: we take a minute and a half off every real
# flight that the schedule treats. So the noise is real, and the true effect is known.

# %%
treated_days = (
    plan.query("arm == 'treatment'").set_index(["cluster", "start"]).index
)
flight_days = pd.MultiIndex.from_arrays(
    [flights["destination"], flights["scheduled"].dt.floor("D")]
)
example = flights.assign(
    air_time=flights["air_time"] - 1.5 * flight_days.isin(treated_days)
)

# %% [markdown]
# (your-own-experiment-panel)=
# ## From the log to a panel
#
# A log has a row for each event, with its time, its cluster and its outcome. It should reach back a
# few weeks before the experiment, since those weeks supply the lags. The arms come from the
# schedule, or from a column of the log. If there are both, they are compared.
#
# `build_panel` reads the rows once, and keeps a count and a mean for each cell and each of its
# lags. These give exactly the estimate and the standard error that the rows would.

# %%
if path:
    panel = sc.build_panel(path, **your_options)
else:
    panel = sc.build_panel(example, **columns, schedule=plan)

print(f"{panel}\nRandomised by {panel.assignment.describe()}.")
panel.to_frame().nlargest(3, "count").iloc[:, :7].round({"mean": 1, "lag1": 1})

# %% [markdown]
# Check that the second line names the design that you ran. Cells that share a coin are not
# independent evidence, and a standard error that took them to be so would be too small.
#
# ## Analyse
#
# One call runs the five methods, checks the experiment, and opens with its verdict.

# %%
analysis = sc.analyze(panel, treated_share=treated_share)
analysis

# %% tags=["hide-input"]
fig, ax = plt.subplots(figsize=(7, 2.8))
ax.axvline(0, color="black", linewidth=0.8)
for name, row in analysis.to_frame().iterrows():
    margin = row["ci_high"] - row["estimate"]
    ax.errorbar(
        row["estimate"],
        page.LABELS[name],
        xerr=margin,
        fmt="o",
        color=page.COLOURS[name],
        capsize=4,
    )
ax.set(xlabel="Effect, in the outcome's units", ylim=(4.5, -0.5))
page.figure(
    fig,
    caption="Figure 16.1. Five estimates of one effect, with their 95% intervals. They differ because each removes a different part of the luck of the draw.",
    alt="Five horizontal intervals, one for each method, beside a vertical line at zero.",
)
if not path:
    page.check(
        "The estimate recovers the effect that we added",
        analysis.result.estimate,
        -1.5,
        4 * analysis.result.se,
        True,
    )

# %% [markdown]
# The *effect* is in the outcome's units, with every observation counting once. The *lift* is the
# effect as a share of the control mean. It is tempting to report whichever row looks best, but that
# is five tries at significance for the price of one. So the recommendation is made from the design
# and the history alone.
#
# The verdict gives `analysis.headline`. That is the like-for-like `result`, unless a check shows
# that the `overall` or the `sustained` effect differs from it. All three are in the first
# collapsed section. Those two are much noisier, so by chance they can lie far from the result.
#
# **Read any warning before the estimate.** An interval allows for chance, but not for an
# experiment that did not run as planned.
#
# | If this warns | Suspect |
# |:--|:--|
# | `schedule`, `split`, `balance`, `timezone` | A fault in the assignment or in the logging, or a wrong start |
# | `allocation`, `pattern` | A ramp, a pause, or arms that follow the clock |
# | `volume`, `mix`, `gaps` | A treatment that changes who is observed |
# | `carry-over`, `spillover` | An effect that outlasts its period, or that reaches other places |
# | `interim` | A look before the schedule ends |
# | `outliers`, `dominance`, `interval` | A result that rests on a few cells |
# | `history`, `left out`, `empty cells` | Missing data |
#
# Each warning states its remedy, and {ref}`the manual <commands>` gives every rule. The tests count
# randomised units and not rows, so a sound experiment seldom draws one.
#
# ## Report
#
# The report is one page to send to a colleague. It opens with the verdict and a picture of the
# outcome over time. Folded below are the checks, the assignment, and the panel's own {ref}`ceilings
# <ceilings>`. Write it with `analysis.save_report("report.html")`.

# %% tags=["hide-input"]
page.attach("experiment-report.html", analysis.to_html())

# %% [markdown]
# ## Plan the next one
#
# The log that you have just analysed holds a rehearsal for the next experiment: the week before its
# start. Here is the backtest of that week, with the weeks that each method would need to match the
# recommended one.

# %% tags=["hide-input"]
source, options = (
    (path, your_options) if path else (example, columns | {"period": "1d"})
)
untreated = {
    k: v
    for k, v in options.items()
    if k not in ("treatment", "schedule", "control", "treated")
}
began = options.get("start") or (
    panel.layout != "hour-of-day" and panel.period_labels.min()
)
untreated |= {
    "start": None,
    "end": began,
    "unit": panel.units.name,
    "washout_after": "period",
}
if panel.schedule is not None and panel.layout == "slots":
    untreated["period"] = pd.Timedelta(hours=panel.history.step)
try:
    if not panel.history.count.any():
        raise sc.InputError("the panel has no history")
    if not began:
        raise sc.InputError(
            "the `hour-of-day` layout needs `start` to tell where the history ends"
        )
    if panel.units.name not in ("cell", "cluster", "period"):
        raise sc.InputError(
            "arms were held for several periods; set `period` to that time"
        )
    before = sc.build_panel(source, **untreated)
    ahead = Plan(
        before,
        sc.backtest(before, draws=draws, treated_share=treated_share, seed=seed),
    )
    size = "weeks" if ahead.weeks else "units"
    headings = {
        "mde": "Detectable effect",
        f"{size}_needed": f"{size.capitalize()} needed to match the recommended method",
        f"{size}_low": "From",
        f"{size}_high": "To",
    }
    shown = ahead.to_frame()[list(headings)].rename(
        index=page.LABELS, columns=headings
    )
    page.table(
        shown.rename_axis("Method"),
        dict.fromkeys(shown, ",.1f") | {"Detectable effect": ".3g"},
        "Table 16.1. A plan from one week has a range, which 90% of such weeks would fall in.",
    )
except sc.InputError as obstacle:
    page.say(f"**No backtest was run for this file:** {obstacle}")

# %% [markdown]
# The plan, the schedule and the analysis are also one command each: see {ref}`get-started`.
#
# ## What we learned
#
# - Rehearse on history. A backtest gives the detectable effect, and so the length and the scheme.
# - Write the schedule first, and give it to the analysis.
# - Choose the method before you see the results, and read any warning before the estimate.
#
# ## Exercises
#
# These use the example, whatever file the page analyses.

# %% tags=["remove-cell"]
answers = {"best": pd.Interval(0.08, 0.2), "together": pd.Interval(2, 5)}

# %% [markdown]
# ```{exercise} The best of five · easy
# :label: your-own-experiment-ex-best
#
# An analyst runs all five methods and reports the smallest p-value. Use a backtest's `estimates`
# and `standard_errors` to find how often this analyst declares a discovery at the 5% level when
# there is no effect. Between which limits must the rate lie?
# ```

# %% tags=["starter"]
null = sc.backtest(rehearsal, draws=2000)
rate = ...

page.self_check(rate, answers["best"])

# %% [markdown]
# ```{solution-start} your-own-experiment-ex-best
# :class: dropdown
# ```

# %%
null = sc.backtest(rehearsal, draws=2000)
rate = ((null.estimates / null.standard_errors).abs() > 1.96).any(axis=1).mean()
print(f"{rate:.1%}")

page.self_check(rate, answers["best"])

# %% [markdown]
# The rate lies between 5%, if the five always agree, and 25%, if no two ever fire together. They
# remove different parts of the noise, so they often disagree.
#
# ```{solution-end}
# ```

# %% [markdown]
# ```{exercise} Switch together · medium
# :label: your-own-experiment-ex-together
#
# Your engineers would rather switch all destinations together, with one coin an hour. Backtest
# `dep_delay` with `unit="cell"` and with `unit="period"`. By what factor does the unadjusted SD
# grow? Why might you accept the cost?
# ```

# %% tags=["starter"]
growth = ...  # from sc.build_panel(..., unit=...) and sc.backtest

page.self_check(growth, answers["together"])

# %% [markdown]
# ```{solution-start} your-own-experiment-ex-together
# :class: dropdown
# ```


# %%
def unadjusted_sd(unit):
    delays = sc.build_panel(
        flights, **columns | {"outcome": "dep_delay"}, unit=unit
    )
    return sc.backtest(delays, sc.Unadjusted(), draws=draws).to_frame()["sd"].item()


growth = unadjusted_sd("period") / unadjusted_sd("cell")
print(f"{growth:.1f}")
page.self_check(growth, answers["together"])

# %% [markdown]
# By cell, a storm falls on both arms and mostly cancels. By period, it falls on one. The reason to
# pay is interference: flights in one hour share runways, so treating one destination may delay the
# others. A backtest cannot show that, because the effect that it adds never spills over.
#
# ```{solution-end}
# ```

# %% [markdown]
# ```{exercise} Test the extrapolation · medium
# :label: your-own-experiment-ex-weeks
#
# Predict from `detectable` what Forecast could detect with coins in the four weeks from 29 April.
# Then backtest those weeks, untreated. Was the plan too hopeful?
# ```

# %% tags=["starter"]
predicted = ...

page.self_check(predicted, detectable["coin"]["forecast"] / np.sqrt(2))

# %% [markdown]
# ```{solution-start} your-own-experiment-ex-weeks
# :class: dropdown
# ```

# %%
predicted = detectable["coin"]["forecast"] / np.sqrt(2)
month = sc.build_panel(flights, **columns, period="1d", start="2013-04-29")
found = sc.backtest(month, sc.Forecast(), draws=draws).to_frame()["mde"].item()
print(f"Predicted {predicted:.2f}, found {found:.2f}")

page.self_check(predicted, detectable["coin"]["forecast"] / np.sqrt(2))

# %% [markdown]
# A fortnight is a small sample of the weather, so the two need not agree. An error in $d$ is
# doubled in the weeks needed. Leave a margin, and backtest a window as long as the experiment when
# you have the history.
#
# ```{solution-end}
# ```
