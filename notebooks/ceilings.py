# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# (ceilings)=
# # Ceilings
#
# How much precision can any covariate buy? The answer tells us when to stop looking for a better
# one. Section 3 of the paper gives two ceilings. We derive them, see why the lower one can be
# passed, and derive two more that hold in the paper's model.
#
# You need {ref}`the variance formula <variance-formula>`. The last section uses the regression of
# one normal variable on several others.

# %% tags=["parameters"]
replications: int = 60  # Simulated panels for each design. Quick: 20
clusters: int = 200  # Clusters in a simulated panel.
periods: int = 24  # Periods in a simulated panel.
history_weeks: int = 3  # Weeks of history before a simulated experiment.
history_rate: float = 0.02  # A past week's traffic, as a share of the experiment's.
reading: str = "best"  # The simulator's settings: best, no-drift or literal.
seed: int = 0  # Seeds the simulations.

# %%
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from scipy import linalg, signal

import switchback_cuped as sc
from switchback_cuped import paper
from switchback_cuped.book import page
from switchback_cuped.model import oracles

page.start(
    replications=(replications, 2),
    clusters=(clusters, 10),
    periods=(periods, 4),
    history_weeks=(history_weeks, 1),
    seed=(seed, 0),
)
history = {"history_weeks": history_weeks, "history_rate": history_rate}
design = paper.reading(reading, clusters=clusters, periods=periods, **history)

# %% [markdown]
# (ceilings-scale)=
# ## What an SE reduction is worth
#
# A ceiling is a limit on the SE reduction, $R = 1 - \mathrm{SE}/\mathrm{SE}_0$, where
# $\mathrm{SE}_0$ is the standard error with no covariate. The paper writes VR for it and calls it a
# variance reduction, which undersells it. The variance that is left is $(1 - R)^2$, and the number
# of cells that an experiment needs is proportional to that.
#
# So an SE reduction of 50% is like having four times the cells, 75% is like sixteen times, and 90%
# like a hundred. A point is worth more the nearer it is to 100%.
#
# (ceilings-paper)=
# ## Two ceilings from the variance formula
#
# A covariate that is constant within each cell cannot touch the residual noise. It can only shrink
# the macro shocks. Suppose that what it leaves of them is a share $L$ of the outcome's variance.
# Then {eq}`variance-eq-formula` applies with $L$ in place of $S_\text{macro}$, and
#
# $$
# R(L) = 1 - \sqrt{\frac{S_\text{res}/\bar n + L\,\kappa}{S_\text{res}/\bar n + S_\text{macro}\,\kappa}} .
# $$ (ceilings-eq-general)
#
# Every closed-form ceiling is a choice of $L$. The **maximum** ceiling has $L = 0$: the covariate
# predicts every macro shock.
#
# But last week cannot foretell everything about this one. Split the interaction in two. A share $r$
# of its variance is *recurring*, like a weekly market. The rest is *transient*, like roadworks. If
# the covariate removes the main effects and the recurring part, and none of the transient, then
# $L = (1-r)\,S_\text{int}$. That is the **attainable** ceiling.
#
# We evaluate them in three *regimes*. All have a macro share of 0.35 and $r = 0.85$. They differ in
# how much of that share is interaction, and the rest is split evenly between the main effects.


# %%
def reduction(left, mean_size=180, cv=1.5):
    kappa, residual = 1 / mean_size + 1 + cv**2, 0.65 / mean_size
    return 1 - np.sqrt((residual + left * kappa) / (residual + 0.35 * kappa))


interaction = pd.Series(
    {"Main effects": 0.05, "Balanced": 0.15, "Interaction": 0.25}
)
ceilings = pd.DataFrame(
    {"Maximum": reduction(0), "Attainable": reduction(0.15 * interaction)}
)
(100 * ceilings).round(1)

# %% tags=["remove-cell"]
values = paper.published_values()
printed = values.filter(like="theory.vr_att").to_numpy()
gap = max(
    abs(100 * reduction(0) - values["theory.vr_max"]),
    *abs(100 * ceilings["Attainable"] - printed),
)
page.check(
    "The ceilings round to the published ones; the largest gap",
    gap,
    0,
    0.5,
    quiet=True,
)

# %% [markdown]
# These are the published ceilings, to the printed digit.
#
# (ceilings-innovation)=
# ## A transient with a memory
#
# Roadworks that were there last week are probably still there. In the simulation, a cell's
# transient shock $u_t$ in week $t$ follows an *autoregression* of order three, or AR(3):
#
# $$
# u_t = \phi_1 u_{t-1} + \phi_2 u_{t-2} + \phi_3 u_{t-3} + \eta_t .
# $$ (ceilings-eq-ar)
#
# Only the *innovation* $\eta_t$ is new. The rest can be predicted from the past, so a covariate can
# do better than the attainable ceiling.
#
# How much is new? We first need $\rho_k$, the correlation between shocks $k$ weeks apart. Multiply
# {eq}`ceilings-eq-ar` by $u_{t-k}$, take expectations, and divide by the variance of $u$. For
# $k \ge 1$ the innovation drops out, because it is independent of the past:
#
# $$
# \rho_k = \phi_1 \rho_{|k-1|} + \phi_2 \rho_{|k-2|} + \phi_3 \rho_{|k-3|}.
# $$
#
# These are the *Yule–Walker equations*. Since $\rho_0 = 1$, the cases $k = 1, 2, 3$ are three
# linear equations in three unknowns. For $k = 0$ the innovation stays in, and we get its share of
# the variance:
#
# $$
# q = 1 - \phi_1\rho_1 - \phi_2\rho_2 - \phi_3\rho_3 .
# $$


# %%
def correlations(phi):
    a, b, c = phi
    coefficients = [[1 - b, -c, 0], [-(a + c), 1, 0], [-b, -a, 1]]
    return np.array([1, *np.linalg.solve(coefficients, phi)])


def innovation_share(phi):
    return 1 - np.dot(phi, correlations(phi)[1:])


rho, q = correlations(design.ar), innovation_share(design.ar)
print(f"phi = {design.ar}, rho = {rho.round(3)}, q = {q:.3f}")

# %% [markdown]
# We can test that by running the autoregression itself, in many cells, until it has forgotten its
# start.

# %%
rng = np.random.default_rng(seed)
innovations = rng.standard_normal((20_000, 150))
shocks = signal.lfilter([1], [1, *np.negative(design.ar)], innovations)[
    :, :-5:-1
]  # latest first

print(
    f"rho = {np.corrcoef(shocks.T)[0].round(3)}, q = {1 / shocks[:, 0].var():.3f}"
)

# %% tags=["remove-cell"]
for k, found in enumerate(np.corrcoef(shocks.T)[0, 1:], start=1):
    error = (1 - found**2) / np.sqrt(len(shocks))
    page.check(
        f"The Yule–Walker correlation at lag {k}",
        rho[k],
        found,
        4 * error,
        quiet=True,
    )
page.check(
    "The innovation's share",
    q * shocks[:, 0].var(),
    1,
    4 * np.sqrt(2 / len(shocks)),
    True,
)
page.quote(".0%", q=q)

# %% [markdown]
# So only {glue:text}`q` of the transient is really new. No covariate can predict that part without
# looking at the cell's own outcome, which gives the **innovation** ceiling, with
# $L = q\,(1-r)\,S_\text{int}$. With no memory $q = 1$, and it is the attainable ceiling again.
#
# The difference is not a fine point. The paper's Table 3 reports standard errors for several values
# of $r$, and Figure 5.1 turns them into SE reductions.

# %% tags=["hide-input"]
r = np.linspace(0, 1, 101)
lines = {
    "Maximum": 0 * r,
    "Innovation": q * (1 - r) * 0.25,
    "Attainable": (1 - r) * 0.25,
}
se = {
    m: values.filter(regex=f"recurring.*{m}_se").to_numpy()
    for m in ("unadjusted", "enriched")
}
swept, reached = (
    np.array([0, 0.2, 0.4, 0.6, 0.75, 0.9]),
    1 - se["enriched"] / se["unadjusted"],
)
fig, ax = plt.subplots()
sns.lineplot(
    100 * reduction(pd.DataFrame(lines, r)),
    palette=["#8c8c8c", "#56b4e9", "#33475b"],
    ax=ax,
)
ax.plot(
    swept,
    100 * reached,
    "D",
    color=page.COLOURS["paper"],
    label="Published results",
)
ax.set(
    xlabel="Recurring share of the interaction, r",
    ylabel="SE reduction (%)",
    ylim=(0, 100),
)
ax.legend(loc="lower right")
page.figure(
    fig,
    caption="Figure 5.1. When little recurs, the published results pass the attainable ceiling, because the transient has a memory. The regime is interaction.",
    alt="Three ceilings against the recurring share. The published results lie above the attainable ceiling at low shares.",
)
page.quote(".0%", reached=reached[0], allowed=reduction(0.25))

# %% [markdown]
# With nothing recurring, enrichment reaches {glue:text}`reached` where the attainable ceiling
# allows {glue:text}`allowed`. Read that ceiling as a benchmark, then, and not as a bound: it is
# what we would gain by knowing the lasting pattern perfectly, and nothing else.
#
# ### Testing a ceiling with an oracle
#
# A simulation knows its own shocks, so for each ceiling we can build an *oracle*: a covariate that
# removes exactly what the ceiling says is removed. We test them on small cells, where every term of
# {eq}`ceilings-eq-general` matters.


# %%
def coin_variance(panel, covariate):
    weight, error = panel.count / panel.count.sum(), panel.mean - covariate
    return 4 * weight**2 @ (error - weight @ error) ** 2


shares = {"cluster_share": 0, "time_share": 0, "interaction_share": 0.35}
small_cells = sc.Design(mean_size=4, cv=0.5, recurring=0.3, ar=design.ar, **shares)
left = {"Maximum": 0, "Innovation": q * 0.7 * 0.35, "Attainable": 0.7 * 0.35}

rows = []
for number in range(max(replications, 20)):  # fewer would give no reliable margin
    draw = sc.simulate(small_cells, seed * 10**6 + number)
    everything = draw.recurring + draw.transient
    covariates = [everything, everything - draw.innovation, draw.recurring]
    variances = np.array([coin_variance(draw.panel, x) for x in covariates])
    rows.append(1 - np.sqrt(variances / coin_variance(draw.panel, 0)))
by_oracle = 100 * pd.DataFrame(rows, columns=list(left))
by_formula = 100 * reduction(pd.Series(left), mean_size=4, cv=0.5)

# %% tags=["hide-input"]
shown = pd.DataFrame(
    {"Formula": by_formula, "Oracle": by_oracle.agg(page.plus_minus)}
)
page.table(
    shown.rename_axis("Ceiling"),
    ".1f",
    "Table 5.1. SE reduction in per cent, in cells of 4.",
)
for name, found in by_oracle.items():
    what = f"The {name.lower()} ceiling is what its oracle reaches"
    page.check(what, by_formula[name], found.mean(), 4 * found.sem(), quiet=True)
page.quote(
    "g", traffic=100 * history_rate, lag_size=history_rate * design.mean_size
)

# %% [markdown]
# (ceilings-predictor)=
# ## What a noisy history allows
#
# An oracle knows the past shocks exactly. We see only past cell means, which are noisy. In our
# simulation a cell of the history has {glue:text}`traffic`% of the traffic of one in the
# experiment, or about {glue:text}`lag_size` observations, and never fewer than one. What is the
# best that we can do with them?
#
# By {eq}`variance-eq-coins`, the variance of the estimate is a weighted sum of squared prediction
# errors. No function of the history makes that sum smaller than the expected value of each cell's
# level $m$ given the history. The shocks are normal, so that is a regression. With $y$ for the
# vector of lags, each less its mean, the prediction is $b^\top y$, where
#
# $$
# \begin{gathered}
# b = \operatorname{Var}(y)^{-1} \operatorname{Cov}(y, m), \\
# \operatorname{Var}(m - b^\top y) = \operatorname{Var}(m) - b^\top \operatorname{Cov}(y, m).
# \end{gathered}
# $$ (ceilings-eq-predictor)
#
# This is the *best linear unbiased predictor*, or BLUP {cite:p}`henderson1975best`. The second line
# is the variance of its error. It follows because that error is uncorrelated with the prediction,
# so the two variances add up to that of $m$.
#
# Take one cell whose main effects are known, so that $m$ is its interaction. Two of its weeks, $k$
# apart, have a covariance of $S_\text{int}\,(r + (1-r)\rho_k)$ in units of $\sigma^2$. A lag from
# $n$ observations also has its own noise, $S_\text{res}/n$, which is how the counts come in.


# %%
def blup(counts, r=0.85):
    covariance = 0.25 * (
        r + (1 - r) * linalg.toeplitz(rho)
    )  # this week, then three lags
    of_lags = covariance[1:, 1:] + np.diag(0.65 / np.array(counts))
    weights = np.linalg.solve(of_lags, covariance[1:, 0])
    return weights, covariance[0, 0] - weights @ covariance[1:, 0]


examples = [(1, 1, 1), (4, 4, 4), (1, 20, 1), (180, 180, 180)]
rows = {str(counts): np.append(*blup(counts)) for counts in examples}
pd.DataFrame(rows, index=["lag 1", "lag 2", "lag 3", "error variance"]).T.round(3)

# %% tags=["remove-cell"]
level = np.sqrt(0.25 * 0.5) * (
    rng.standard_normal((len(shocks), 1)) + shocks / shocks.std()
)
seen = level[:, 1:] + rng.normal(
    0, np.sqrt(0.65 / np.array([2, 20, 5])), (len(shocks), 3)
)
weights, promised = blup((2, 20, 5), r=0.5)
squares = pd.Series((level[:, 0] - seen @ weights) ** 2)
page.check(
    "The BLUP's error has the variance promised",
    squares.mean(),
    promised,
    4 * squares.sem(),
    True,
)
page.finding(
    "Thin lags have weights that sum to well under 1",
    blup((1, 1, 1))[0].sum() < 0.7,
)
page.finding(
    "A well-filled week outweighs a more recent sparse one",
    blup((1, 20, 1))[0].argmax() == 1,
)

# %% [markdown]
# The rows are the counts behind the three lags. When they are thin, the weights sum to well under
# 1, so the prediction is *shrunk* towards the main effects. And a well-filled week outweighs a more
# recent sparse one. A ridge with one coefficient for each lag must treat every cell alike, so it
# can fit neither to a cell's own counts. That is the opening for this book's own method,
# {ref}`Forecast <shrinkage>`.
#
# The package evaluates {eq}`ceilings-eq-predictor` for all the cells of a panel at once, and puts
# the error variances into {eq}`variance-eq-coins`. That bounds covariates made from the **history
# alone**, and no others. Enriched CUPED and Forecast also learn this week's main effects from the
# experiment's other cells. In the model, that is all that those cells can tell. So to bound such
# methods we hand the BLUP the true main effects, and call the result the **BLUP** ceiling.


# %%
def blup_ceiling(regime, known):
    setting = design.in_regime(regime)
    panels = [
        sc.simulate(setting, seed * 10**6 + i).panel
        for i in range(1 + replications // 12)
    ]
    found = [
        oracles.predictor_ceiling(setting, p, main_effects_known=known)
        for p in panels
    ]
    return np.mean(found)


ceilings["Innovation"] = reduction(q * 0.15 * interaction)
for name, known in {"BLUP": True, "History alone": False}.items():
    ceilings[name] = [blup_ceiling(regime, known) for regime in paper.REGIME_NAMES]

# %% tags=["hide-input"]
page.table(
    ceilings.rename_axis("Regime"),
    ".0%",
    "Table 5.2. The four ceilings on the SE reduction, and the best that the history alone can do.",
)
short = (ceilings["History alone"] < ceilings["BLUP"]).all()
page.check_that(
    "The history alone stops short of the BLUP ceiling", short, quiet=True
)
page.finding(
    "With so thin a history, the BLUP ceiling lies far below the innovation ceiling",
    (ceilings["Innovation"] - ceilings["BLUP"]).min() > 0.05,
)
ends = [blup([size] * 3, 0.5)[1] - 0.5 * 0.25 for size in (1, 1000)]
page.finding(
    "The attainable ceiling can fall on either side of the BLUP's",
    ends[0] > 0 > ends[1],
)

# %% [markdown]
# The history alone stops short of the BLUP ceiling, so that last column is no limit for a method
# that uses the other cells. The BLUP ceiling is the fair yardstick, and with so thin a history it
# lies far below the innovation ceiling. The attainable ceiling can fall on either side of it. It
# ignores memory, which makes it too low, and ignores the noise in the history, which makes it too
# high. The sliders show how the two pull against each other.

# %% tags=["hide-input"]
curves = []
for size, share in product([1, 2, 4, 10, 30, 180, 1000], np.linspace(0, 1, 21)):
    transient = (1 - share) * 0.25
    leaves = {
        "Innovation": q * transient,
        "BLUP": blup([size] * 3, share)[1],
        "Attainable": transient,
    }
    curves += [
        (size, share, name, reduction(value)) for name, value in leaves.items()
    ]
page.explorer(
    pd.DataFrame(
        curves,
        columns=[
            "Observations in a lag",
            "Recurring share, r",
            "ceiling",
            "SE reduction",
        ],
    ),
    x="Recurring share, r",
    y="SE reduction",
    series="ceiling",
    knobs={"Observations in a lag": 10},
    colours={"Innovation": "#56b4e9", "BLUP": "#cc79a7", "Attainable": "#33475b"},
    dashed=["Attainable"],
    y_format=".0%",
    y_range=(0, 1),
    caption="Figure 5.2. The BLUP ceiling lies under the innovation ceiling, and rises towards it as the lags fill up. The regime is interaction, and every lag has the same count.",
    alt="Three ceilings against the recurring share, with a slider for the number of observations in a lag.",
)

# %% [markdown]
# ## What we learned
#
# What a ceiling bounds depends on what it takes to be unpredictable.
#
# | Ceiling | Leaves, besides the residual noise | Bounds |
# |---|---|---|
# | Maximum | Nothing | Any covariate that does not use the cell's own outcome |
# | Innovation | The transient's innovation | The same, if nothing observed foretells the innovation |
# | Attainable | The whole transient | The same, but only if the transient has no memory |
# | BLUP | All of the interaction that the noisy history cannot predict | Covariates made from that history and the other cells |
#
# All four describe the model, on average over experiments. A single experiment can land on either
# side of any of them. And where neighbouring cells share their shocks, as in a real city, other
# cells can tell more than the model allows.
#
# ## Exercises

# %% tags=["remove-cell"]
answers = {"gap": 2.78, "memory": 0.554}

# %% [markdown]
# ```{exercise} What is the gap worth? · easy
# :label: ceilings-ex-gap
#
# With basic CUPED, a team needs six weeks to detect the effect that it cares about. A colleague
# reads that the SE reduction is 43.4% for basic CUPED and 61.5% with enrichment, and promises to
# save 18% of the time. How many weeks do those figures really imply?
# ```

# %% tags=["starter"]
weeks = ...

page.self_check(weeks, answers["gap"])

# %% [markdown]
# ```{solution-start} ceilings-ex-gap
# :class: dropdown
# ```
#
# The number of cells needed is proportional to the variance that is left, $(1 - R)^2$.

# %%
weeks = 6 * (1 - 0.615) ** 2 / (1 - 0.434) ** 2

page.self_check(weeks, answers["gap"])

# %% [markdown]
# The saving is more than half.
#
# ```{solution-end}
# ```

# %% [markdown]
# ```{exercise} How much memory do the results imply? · hard
# :label: ceilings-ex-memory
#
# At $r = 0$ in the interaction regime, the published standard error falls from 28.82 to 18.17.
# Invert {eq}`ceilings-eq-general` to find the largest $q$ that allows this. Could the coefficients
# have been $(0.3, 0.2, 0.1)$?
# ```

# %% tags=["starter"]
kappa, residual = 1 / 180 + 1 + 1.5**2, 0.65 / 180
largest_left = ...  # the L at which 1 - R(L) is 18.17 / 28.82
largest_q = ...

page.self_check(largest_q, answers["memory"])

# %% [markdown]
# ```{solution-start} ceilings-ex-memory
# :class: dropdown
# ```
#
# Square $1 - R(L)$, and solve for $L = q\,S_\text{int}$.

# %%
largest_left = ((18.17 / 28.82) ** 2 * (residual + 0.35 * kappa) - residual) / kappa
largest_q = largest_left / 0.25
print(f"These coefficients give q = {innovation_share((0.3, 0.2, 0.1)):.2f}")

page.self_check(largest_q, answers["memory"])

# %% tags=["remove-cell"]
page.check(
    "That L gives the published ratio",
    1 - reduction(largest_left),
    18.17 / 28.82,
    1e-9,
    True,
)

# %% [markdown]
# They could not, even with a noiseless history. Whatever coefficients the authors used, their
# transient had a strong memory.
#
# ```{solution-end}
# ```
