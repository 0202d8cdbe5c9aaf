# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# (shrinkage)=
# # Forecast and Shrinkage
#
# How good can a covariate be? Enriched CUPED wastes two things. It has one coefficient for each
# lag, so it believes a lag made of one trip as much as a lag made of five hundred. And it ignores
# a good clue to how this hour will go, which is how the last few hours went. This chapter writes
# down one model that uses both, builds it by hand, and sets it against strong rivals. It gives two
# methods: `Forecast`, which we recommend, and its variant `Shrinkage`. **Both are this book's own:
# nothing here is claimed by {cite:t}`pankratev2026cuped`.**
#
# You need {ref}`the best linear predictor <ceilings>` and {ref}`cross-fitting <features>`.

# %% tags=["parameters"]
# fmt: off
replications: int = 30  # Simulated panels for each regime. Quick: 8
clusters: int = 200  # Clusters in a simulated panel.
periods: int = 24  # Periods in a simulated panel.
history_weeks: int = 3  # Weeks of history before a simulated experiment.
history_rate: float = 0.02  # A simulated history cell's size, over an experiment cell's.
flight_months: int = 6  # The months of flights in the contest, counted from January 2013. Quick: 2
seed: int = 0  # Seeds the simulations.
# fmt: on

# %%
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from scipy import linalg, optimize, stats

import switchback_cuped as sc
from switchback_cuped import paper
from switchback_cuped.book import page
from switchback_cuped.datasets.flights import load_flights
from switchback_cuped.methods import Given
from switchback_cuped.model.oracles import best_linear_predictor, expected_variances
from switchback_cuped.paper import contest, records

page.start(
    replications=(replications, 2),
    clusters=(clusters, 10),
    periods=(periods, 4),
    history_weeks=(history_weeks, 1),
    flight_months=(flight_months, 1),
    seed=(seed, 0),
)

# %% [markdown]
# (shrinkage-idea)=
# ## How far to believe a mean
#
# Take one airport on Mondays at 9:00. Suppose that its long-run mean lies at a distance $\delta$
# from the usual level, and that such distances have variance $s^2$. We have seen it in $k$ earlier
# weeks. Each week's mean misses $\delta$ by that week's shock, with variance $v$, and by the noise
# of averaging $n$ observations, with variance $\sigma^2/n$. So the average $\bar d$ of the weeks
# has an error variance of $u = (v + \sigma^2/n)/k$.
#
# Predict $\delta$ by a multiple $b\,\bar d$. The mean squared error is $(1-b)^2 s^2 + b^2 u$, and
# it is least at
#
# $$
# b = \frac{s^2}{s^2 + u}.
# $$ (shrinkage-eq-weight)
#
# This is *shrinkage*: a mean with little evidence is pulled towards the usual level, and one with
# much speaks for itself. With no evidence $b = 0$, so no cell need be dropped. Treating $\delta$ as
# drawn from a distribution makes it a *random effect*, and $b\,\bar d$ is the simplest case of
# {ref}`the BLUP <ceilings>` {cite:p}`efron1975data,fay1979estimates`.


# %%
def own_weight(count, weeks, lasting, shock, individual):
    error = (shock + individual / count) / weeks
    return lasting / (lasting + error)


# %% [markdown]
# To check it, we draw many airports, each seen five times a week for three weeks. The best multiple
# is the slope of the true distance on the average.

# %% tags=["hide-input"]
rng = np.random.default_rng(seed)
distance = rng.normal(0, np.sqrt(0.2), 50_000)
shocks = rng.normal(0, np.sqrt(0.1), (50_000, 3, 1))
noise = rng.normal(0, np.sqrt(0.7), (50_000, 3, 5))
best = stats.linregress(distance + (shocks + noise).mean(axis=(1, 2)), distance)

weight = own_weight(count=5, weeks=3, lasting=0.2, shock=0.1, individual=0.7)
page.check("The weight is the best multiple", weight, best.slope, 4 * best.stderr)

# %% tags=["hide-input"]
columns = [
    "Observations a week",
    "Weight on the cell's own history",
    "Weeks",
    "Interaction's share of the variance",
    "Part of it that recurs",
]
counts = np.unique(np.geomspace(1, 1000, 30).round())
grid = product(
    counts,
    (1, 3, 8),
    (0.01, 0.05, 0.15, 0.25, 0.35),
    (0.1, 0.3, 0.5, 0.7, 0.85, 1.0),
)
curves = [
    (
        n,
        own_weight(n, L, r * s, (1 - r) * s, 0.65),
        f"{L} week{'s' * (L > 1)}",
        s,
        r,
    )
    for n, L, s, r in grid
]
page.explorer(
    pd.DataFrame(curves, columns=columns),
    x=columns[0],
    y=columns[1],
    series="Weeks",
    knobs={columns[3]: 0.15, columns[4]: 0.85},
    log_x=True,
    y_format=".0%",
    y_range=(0, 1),
    caption="Figure 11.1. The right weight rises steeply with the count. A regression on the lags must use one weight for all cells, whatever their counts. Individual noise is 65% of the variance.",
    alt="Three rising curves: the weight on a cell's own history grows with its count and with the number of weeks.",
)

# %% [markdown]
# (shrinkage-forecast)=
# ## The model
#
# Now let every part of a cell's mean be a random effect. For cluster $j$ at time $t$, with $n$
# observations,
#
# $$
# Y_{jt} = \mu + M(t) + C_j(t) + e_{jt}.
# $$ (shrinkage-eq-model)
#
# The *market* $M$ moves all clusters together, and $C_j$ is cluster $j$'s own departure from it.
# Each of the two is a sum of three parts, with variances of its own:
#
# | Part | Two values share it if | Example |
# |:--|:--|:--|
# | A pattern that repeats | they fall at the same hour of the day, or of the week | The evening rush |
# | A process that fades | they are close in time | A storm |
# | A shock | they are in the same period | A closed runway |
#
# The process is autoregressive, AR(1): two values that are $\Delta$ hours apart have covariance
# $\omega^2 e^{-\Delta/\ell}$, where $\ell$ is the length of its memory. A cluster also has a
# lasting level, and the noise $e$ has variance $\sigma^2/n$.
#
# ## By hand
#
# Our small panel is real. It holds the mean departure delay at New York's three airports, every
# three hours for three weeks. The last week stands for the experiment. We keep the cells in
# order of time.

# %%
flights = load_flights().query("'2013-04-01' <= scheduled < '2013-04-22'").dropna()
period = flights["scheduled"].dt.floor("3h")
cells = (
    flights.groupby([period, "origin"])["dep_delay"]
    .agg(n="size", y="mean")
    .reset_index()
)

hour = (
    cells["scheduled"] - pd.Timestamp("2013-04-01")
).dt.total_seconds().to_numpy() / 3600
airport, n = cells["origin"].factorize()[0], cells["n"].to_numpy()
y, running = cells["y"].to_numpy() - flights["dep_delay"].mean(), hour >= 2 * 168

# %% [markdown]
# The model is a statement about the covariance $K$ of every pair of cells. Independent parts add
# their covariances, so the code is the table above, read twice.

# %%
apart, same_airport = abs(hour[:, None] - hour), airport[:, None] == airport
same_hour, same_hour_of_week, same_period = (
    apart % 24 == 0,
    apart % 168 == 0,
    apart == 0,
)


def series(daily, weekly, process, memory, shock):
    pattern = daily * same_hour + weekly * same_hour_of_week
    return pattern + process * np.exp(-apart / memory) + shock * same_period


def covariance(values):
    market, own, (level, individual) = values[:5], values[5:10], values[10:]
    return (
        series(*market)
        + same_airport * (level + series(*own))
        + np.diag(individual / n)
    )


# %% [markdown]
# There are twelve numbers to choose: five for each series, the variance of an airport's level, and
# $\sigma^2$. We treat the centred means $y$ as normal, and maximise their likelihood. That is the
# same as minimising the *deviance*,
#
# $$
# \log \det K + y^\top K^{-1} y .
# $$
#
# A Cholesky factor of $K$ gives both terms. The numbers must be positive, so we search over their
# logarithms.


# %%
def deviance(logs):
    root = linalg.cholesky(covariance(np.exp(logs)), lower=True)
    return 2 * np.log(root.diagonal()).sum() + np.sum(
        linalg.solve_triangular(root, y, lower=True) ** 2
    )


guess = np.log([50, 5, 200, 10, 10, 5, 5, 50, 10, 10, 10, 500])
fitted = np.exp(optimize.minimize(deviance, guess, method="L-BFGS-B", tol=1e-4).x)
print(f"level {fitted[10]:.1f}, individual {fitted[11]:.0f}")
parts = ["daily", "weekly", "process", "memory (hours)", "shock"]
pd.DataFrame(fitted[:10].reshape(2, 5), ["market", "airport"], parts).round(1)

# %% tags=["remove-cell"]
page.finding(
    "The market's process is the largest part of the delays",
    fitted[:10].argmax() == 2,
)
page.quote(".0f", memory=fitted[3])

# %% [markdown]
# The largest variance, in squared minutes, is that of the market's process, with a memory of about
# {glue:text}`memory` hours. Delays come from weather, and last week's lag knows nothing of this
# week's weather.
#
# (shrinkage-update)=
# ### Predict each cell from the past
#
# Which cells may a covariate use? CUPED needs it to be unrelated to the cell's own arm. So the
# arms of those cells must be independent of that arm, **and that arm must not move their
# outcomes**. A later hour can fail the second condition, and so can another place. The safe rule
# is to predict a cell only from what was known before its coin was tossed.
#
# The Cholesky factor makes all those predictions at once. Write $K = RR^\top$, where $R$ is lower
# triangular, and let $z = R^{-1}y$. Then
#
# $$
# y_i = R_{i1} z_1 + R_{i2} z_2 + \dots + R_{ii} z_i .
# $$ (shrinkage-eq-news)
#
# The $z_k$ are uncorrelated, with mean 0, and each is made from the cells up to $k$. So $z_k$ is
# the *news* in cell $k$: what the cells before it could not foretell. When a period begins we know
# the news of the earlier periods, and our best guess at the rest is 0. So we keep only the terms
# from earlier periods.


# %%
def from_the_past(K):
    root = linalg.cholesky(K, lower=True)
    news = linalg.solve_triangular(root, y, lower=True)
    earlier = hour < hour[:, None]  # row i marks the periods before cell i's
    return (root * earlier) @ news


K = covariance(fitted)
past = from_the_past(K)

# %% [markdown]
# That should equal the slow way, which is one regression for each cell on the cells before it.

# %% tags=["hide-input"]
gaps = []
for i in np.flatnonzero(running):
    known = hour < hour[i]
    slopes = np.linalg.solve(K[known][:, known], K[known, i])
    gaps.append(abs(past[i] - slopes @ y[known]))
page.check(
    "One factor gives every cell's regression on its past", max(gaps), 0, 1e-6
)

# %% [markdown]
# ### Or from all the others
#
# Suppose we are sure that no arm moves the outcome of another cell. That is the assumption of *no
# interference*. With a coin for each cell, we may then use every other cell, the later ones too.
# This is cross-fitting with one cell in each fold {cite:p}`wu2018loop`. With $P = K^{-1}$, the error
# of that prediction is $(Py)_i / P_{ii}$, as the second exercise shows.

# %%
precision = np.linalg.inv(K)
others = y - precision @ y / precision.diagonal()

# %% [markdown]
# The package's `Forecast` predicts from the past, and its `Shrinkage` from all the others. We put
# our two predictions in the order of the package's panel, and backtest them all.

# %%
columns = {"cluster": "origin", "time": "scheduled", "outcome": "dep_delay"}
panel = sc.build_panel(flights, **columns, period="3h", lags=2)
key = pd.MultiIndex.from_frame(panel.to_frame()[["period", "cluster"]])
hand = (
    cells.assign(past=past, others=others)
    .set_index(["scheduled", "origin"])
    .loc[key]
)

# %%
methods = {
    "basic": sc.Basic(),
    "enriched": sc.Enriched(),
    "the past, by hand": Given(hand["past"].to_numpy()),
    "forecast": sc.Forecast(),
    "the others, by hand": Given(hand["others"].to_numpy()),
    "shrinkage": sc.Shrinkage(),
}
test = sc.backtest(panel, methods, draws=2000, seed=seed)
test.to_frame()[["sd", "mean_se", "coverage"]].round(2)

# %% tags=["remove-cell"]
page.check(
    "The prediction from the past and Forecast's covariate have a correlation near 1",
    np.corrcoef(hand["past"], sc.Forecast().covariate(panel))[0, 1],
    1,
    0.1,
)
page.check(
    "The prediction from the others and Shrinkage's covariate have a correlation near 1",
    np.corrcoef(hand["others"], sc.Shrinkage().covariate(panel))[0, 1],
    1,
    0.02,
)
sd = test.to_frame()["sd"] / test.to_frame()["sd"]["basic"]
page.quote(
    ".2f",
    past_sd=sd["the past, by hand"],
    forecast_sd=sd["forecast"],
    others_sd=sd["shrinkage"],
)
page.quote(
    ".2f",
    correlation=np.corrcoef(hand["past"], sc.Forecast().covariate(panel))[0, 1],
)
page.finding(
    "The past alone beats basic CUPED, Forecast does better, and Shrinkage better still",
    1 > sd["the past, by hand"] > sd["forecast"] > sd["shrinkage"],
)

# %% [markdown]
# The column `sd` is the true spread of the estimate over 2,000 assignments. The past alone beats
# basic CUPED, with {glue:text}`past_sd` times its SD. Forecast does better, at
# {glue:text}`forecast_sd`, and Shrinkage better still, at {glue:text}`others_sd`. That last step is
# what the assumption of no interference buys.

# %% tags=["hide-input"]
cell = panel.to_frame().assign(
    hand=hand["past"].to_numpy() + flights["dep_delay"].mean()
)
cell["lags"] = panel.history.pooled_means()[panel.series]
shown = cell[cell["cluster"] == "EWR"].assign(
    day=lambda c: (c["period"] - c["period"].min().floor("D")) / pd.Timedelta("1D")
)
fig, ax = plt.subplots(figsize=(7, 3.6))
sns.scatterplot(
    shown, x="day", y="mean", color="black", label="What happened", zorder=3, ax=ax
)
sns.lineplot(
    shown,
    x="day",
    y="lags",
    color=page.COLOURS["basic"],
    linestyle="--",
    label="Mean of the lags",
    ax=ax,
)
sns.lineplot(
    shown,
    x="day",
    y="hand",
    color=page.COLOURS["forecast"],
    label="From the past",
    ax=ax,
)
ax.set(
    xlabel="Days into the week of 15 April 2013",
    ylabel="Mean delay at Newark (minutes)",
)
page.figure(
    fig,
    caption="Figure 11.2. The prediction from the past follows this week's storms, a step behind. The lags repeat the storms of earlier weeks.",
    alt="Newark's mean delays over a week. The prediction from the past rises and falls just after them, and the mean of the lags is far away.",
)

# %% [markdown]
# ## What the package adds
#
# Our prediction from the past and Forecast's have a correlation of {glue:text}`correlation`, so the
# two are close but not identical. Our matrix has a row for each cell, and factoring it takes time
# cubic in their number. The package never forms it. It fits the patterns and the processes in turn,
# in time linear in the cells. Forecast also adds three things.
#
# - **A richer model.** Weekends differ from weekdays. Noisy clusters, and wild values in the
#   history, are believed less.
# - **A hedge against a wrong model.** It believes the model's pattern and the cell's own earlier
#   weeks by half each. Cross-fitted slopes then correct the weights of the prediction, of those
#   weeks, and of two recent cells: the cluster's last one, and yesterday's at the same hour.
# - **A little of the present.** The other places in the same period reveal the market's shock,
#   which no past can foretell. They are the one exception to the rule, so none gets a weight above
#   1/20. At most a twentieth of an effect that spills over to them is then subtracted.
#
# The variances and the slopes are estimated with the experiment's cells too, later ones included.
# They are a few numbers that many cells share, so one cell's arm moves them little.
#
# Two more things matter for validity.
#
# **It keeps the effect out.** An earlier cell that was treated contains the effect, which would
# enter the covariate as noise. So the package first takes a rough estimate of the effect out of the
# treated cells. Adding a constant effect then moves the estimate by just that much, and changes
# nothing else.

# %% tags=["remove-cell"]
arms = np.random.default_rng(seed).random(len(panel)) < 0.5
none, large = (
    sc.estimate(panel.with_treatment(arms, size), sc.Forecast())
    for size in (0, 500)
)
moved = large.estimate - none.estimate
page.check(
    "An effect of 500 moves the estimate of Forecast by 500", moved, 500, 1e-5, True
)
page.check("It leaves the SE unchanged", large.se, none.se, 1e-5, True)

# %% [markdown]
# **It leaves out whatever would reveal a cell's arm.** If periods are paired, with one treated in
# each pair, one coin decides both. A prediction of the second from the first would depend on the
# second's own arm, and bias the estimate. So for both, the past ends where the pair begins.
#
# (shrinkage-simulated)=
# ## How near the limit?
#
# In {ref}`our reading of the paper's simulation <regimes>` we know the true covariances, and so the
# true BLUP from the history. That is not the limit for every covariate, since the experiment's own
# cells also reveal this week's cluster and hour effects. The limit is the error of {ref}`a BLUP
# that is told those effects <ceilings>`. We measure how far above it each method's standard error
# lies, with errors grouped by cell. Each week of history has
# {glue:text}`rate` of the experiment's traffic.

# %%
sizes = {"clusters": clusters, "periods": periods}
design = paper.reading(
    **sizes, history_weeks=history_weeks, history_rate=history_rate
)
rivals = {"Basic": sc.Basic(), "Enriched": sc.Enriched(lags=min(3, history_weeks))}
rivals |= {"Forecast": sc.Forecast(), "Shrinkage": sc.Shrinkage()}

# %%
rows = []
for (regime, name), number in product(
    paper.REGIME_NAMES.items(), range(replications)
):
    setting = design.in_regime(regime)
    simulated = sc.simulate(setting, seed * 10**6 + number).panel
    blup = {"BLUP of the history": Given(best_linear_predictor(setting, simulated))}
    se = sc.compare(simulated, blup | rivals, se="cell").to_frame()["se"]
    _, least_variance = expected_variances(
        setting, simulated, main_effects_known=True
    )
    rows.append({"Regime": name, **100 * (se / np.sqrt(least_variance) - 1)})
excess = pd.DataFrame(rows).groupby("Regime", sort=False)

# %% tags=["hide-input"]
above = excess.mean()
page.finding(
    "Forecast comes within about 2% of the limit",
    (above["Forecast"] < 2 + 2 * excess.sem()["Forecast"]).all(),
)
page.table(
    excess.agg(page.plus_minus),
    caption="Table 11.1. Forecast comes within about 2% of the limit, without knowing any variance. Each SE's excess over the limit, in %, ± two Monte Carlo errors.",
)
needed = ((100 + above["Forecast"]) / (100 + above["Enriched"])) ** 2
page.quote(".0%", least_needed=needed.min(), most_needed=needed.max())
page.quote(".1%", rate=history_rate)
page.finding(
    "Forecast beats the true BLUP of the history",
    (above["Forecast"] < above["BLUP of the history"]).all(),
)
page.finding(
    "Shrinkage's SE is within 2% of Forecast's",
    ((100 + above["Shrinkage"]) / (100 + above["Forecast"]))
    .between(0.98, 1.02)
    .all(),
)

# %% [markdown]
# Forecast beats the true BLUP of the history, because hour effects drift and it sees this week's.
# Shrinkage's SE is within 2% of Forecast's. Nothing in this simulation lingers from hour to hour,
# so the later cells have little to add.
#
# The number of cells that an experiment needs goes as the square of its standard error. So Forecast
# needs {glue:text}`least_needed` to {glue:text}`most_needed` as many as enriched CUPED. Much depends
# on the history. With a full one, `history_rate=1`, {ref}`the two are about level <conclusion>`.
#
# (shrinkage-real)=
# ## Against strong rivals
#
# A simulation flatters the model that resembles it. So we hold a contest on real months, in hourly
# cells, with three weeks of history and one of experiment. The rivals are the strongest that we
# could build:
#
# - *Two-way fixed effects*: least squares on the lags and on dummies for every cluster and every
#   period, weighted by size and cross-fitted.
# - *Boosted trees*, cross-fitted too, which correct a shrunken forecast. They see the history, the
#   counts, and means of the neighbouring cells at four scales of time. Their size and number are
#   tuned on each panel, by the very error that scores them, which flatters them.
#
# Both learn from later cells and from other places, so like Shrinkage they assume no interference.
#
# Each panel is scored with its clusters apart, and pooled into one market. The score is the
# estimate's SD over coin flips with no effect, which to first order is
# $2\sqrt{\sum n^2 e^2}/\sum n$ for the adjusted, centred cell means $e$.

# %%
data_sets = {
    "Green taxis": (
        "green",
        "duration",
        pd.period_range("2023-01", "2024-01", freq="M"),
    ),
    "Yellow taxis (sample)": (
        "yellow-sample",
        "duration",
        ["2024-01", "2024-02", "2024-03"],
    ),
    "Flight delays": (
        "flights",
        "dep_delay",
        pd.period_range("2013-01", "2013-12", freq="M")[:flight_months],
    ),
}
scores = {
    (name, one_market, str(month)): records.result(
        contest.hourly_contest,
        source,
        str(month),
        outcome=outcome,
        one_market=one_market,
    )
    for name, (source, outcome, months) in data_sets.items()
    for one_market, month in product((False, True), months)
}
sds = pd.DataFrame({key: score.values for key, score in scores.items()}).T
log_ratios = np.log(sds.div(sds["forecast"], axis="index"))
typical = np.exp(log_ratios.groupby(level=[0, 1], sort=False).mean())

# %% tags=["hide-input"]
page.source(scores.values())
headings = {
    "basic": "Basic",
    "weighted": "Enriched, weighted",
    "fixed effects": "Fixed effects",
    "trees": "Boosted trees",
    "shrinkage": "Shrinkage",
}
shown = (
    typical[list(headings)]
    .rename(columns=headings)
    .rename({False: "By cluster", True: "One market"})
)
shown.insert(
    0, "Months", log_ratios.groupby(level=[0, 1], sort=False).size().to_numpy()
)
page.table(
    shown.rename_axis(["Data", "Cells"]),
    dict.fromkeys(headings.values(), ".2f"),
    "Table 11.2. Each method's SD over that of Forecast, as a geometric mean over months. Above 1, Forecast wins. All these months were seen during development. Where their files are absent, the taxi rows come from the book's records.",
)
page.finding(
    "Forecast beats both CUPEDs and the fixed effects in every row",
    (typical[["basic", "weighted", "fixed effects"]] > 1).all(axis=None),
)
page.finding(
    "The tuned trees are within about 5% of Forecast",
    typical["trees"].between(0.94, 1.06).all(),
)
apart_and_pooled = typical["shrinkage"].unstack()
page.finding(
    "Shrinkage gains little with the clusters apart, and more on a single market",
    (apart_and_pooled[False] > 0.95).all()
    and (apart_and_pooled[True] < apart_and_pooled[False]).all(),
)

# %% [markdown]
# Forecast beats both CUPEDs and the fixed effects in every row. The tuned trees are within about 5%
# of it. Shrinkage gains little over Forecast with the clusters apart. It gains more on a
# single market, where the next hour is one of the few clues to this one.
#
# **This contest is not a test.** We chose the model's form while looking at green taxis from all
# through 2023, at flights, at the yellow taxis and at {ref}`a trial of 39 schools
# <designing-schools>`. That favours our two methods. {ref}`The next chapter <many-months-hold-out>`
# tries them on months that we had not opened.
#
# (shrinkage-limits)=
# ## Which to use, and where neither helps
#
# **Use Forecast.** People run switchbacks because hours and places affect one another. If a
# treatment lingers, a cell's arm changes the next cell's outcome. Shrinkage puts that outcome into
# the cell's covariate, and so subtracts part of the effect. {ref}`The chapter on interference
# <interference>` measures that bias. Keep Shrinkage for cases where you can rule interference out.
#
# **Few cells, or nothing to predict.** With a few dozen cells and one good lag, basic CUPED already
# has nearly all that there is. {ref}`The school trial <designing-schools>` is such a case. And no
# covariate removes the noise of individuals within a cell.
#
# ## What we learned
#
# - Believe a mean as far as its count deserves. A random-effects model does that for every part at
#   once.
# - On real data, the last few hours can say more than the earlier weeks do.
# - A cell may be predicted from cells whose arms are independent of its own, and whose outcomes its
#   arm cannot move. What was known before its coin was tossed is always safe.
# - Forecast has nothing to tune. Shrinkage is the same model with the later cells too, and is valid
#   only with no interference.
#
# ## Exercises

# %% tags=["remove-cell"]
answers = {"parts": pd.Interval(1.3, 1.55)}

# %% [markdown]
# ```{exercise} The error of a shrunken mean · easy
# :label: shrinkage-ex-error
#
# Show that with the weight of {eq}`shrinkage-eq-weight` the mean squared error is $bu$. Why is that
# below the error both of ignoring the history and of trusting it fully?
# ```

# %% [markdown]
# ```{solution-start} shrinkage-ex-error
# :class: dropdown
# ```

# %% [markdown]
# Since $(1 - b)\,s^2 = bu$, the error $(1-b)^2 s^2 + b^2 u$ is $(1-b)\,bu + b^2 u = bu$. Trusting
# the history fully costs $u$, which is larger because $b < 1$. Ignoring it costs $s^2$, and
# $bu = (1-b)\,s^2$ is smaller than that too.
#
# ```{solution-end}
# ```

# %% [markdown]
# ```{exercise} One inverse for every fold · hard
# :label: shrinkage-ex-leave-one-out
#
# For normal $y$ with mean 0, the log density is $-\tfrac12 y^\top P y$ plus a constant. Use it to
# show that $y_i$ minus its mean given the others is $(Py)_i/P_{ii}$. Then confirm it for the last
# cell, by regressing it on the others with `K`.
# ```

# %% tags=["starter"]
prediction = ...  # from K[-1, :-1], K[:-1, :-1] and y[:-1]

page.self_check(prediction, others[-1])

# %% [markdown]
# ```{solution-start} shrinkage-ex-leave-one-out
# :class: dropdown
# ```
#
# As a function of $y_i$ alone the log density is a parabola, which peaks at the conditional mean
# $m$. Its derivative is $-(Py)_i$, which is zero at $m$ and has slope $-P_{ii}$. So
# $(Py)_i = P_{ii}\,(y_i - m)$.

# %%
prediction = K[-1, :-1] @ np.linalg.solve(K[:-1, :-1], y[:-1])

page.self_check(prediction, others[-1])

# %% [markdown]
# ```{solution-end}
# ```

# %% [markdown]
# ```{exercise} Which part matters? · medium
# :label: shrinkage-ex-parts
#
# Set the variances of both processes (`fitted[2]` and `fitted[7]`) to zero, and predict from the
# past again. By what factor does the root mean square error in the experiment's week grow? Weight
# each cell by its count.
# ```

# %% tags=["starter"]
without = fitted * ~np.isin(np.arange(12), [2, 7])
growth = (
    ...
)  # the error with covariance(without), over that with covariance(fitted)

page.self_check(growth, answers["parts"])

# %% [markdown]
# ```{solution-start} shrinkage-ex-parts
# :class: dropdown
# ```


# %%
def error(values):
    missed = y - from_the_past(covariance(values))
    return np.sqrt(np.average(missed**2, weights=n * running))


without = fitted * ~np.isin(np.arange(12), [2, 7])
growth = error(without) / error(fitted)
print(f"{growth:.2f}")
page.self_check(growth, answers["parts"])

# %% [markdown]
# Most of the gain goes with the processes. Without them the model knows only the usual
# patterns, and nothing of today's weather.
#
# ```{solution-end}
# ```
