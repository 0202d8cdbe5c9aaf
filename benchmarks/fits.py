"""One replication, the cross-fitted ridge and a backtest, against the same work done by peers."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.linear_model import Ridge
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.preprocessing import scale

import switchback_cuped as sc
from benchmarks.rows import cluster_experiments_ols, clustered_ols
from benchmarks.timing import Row, agree, in_turn, race, timed
from switchback_cuped.datasets.folder import find_file
from switchback_cuped.datasets.months import load_month
from switchback_cuped.methods.enriched.ridge import CrossFittedRidge
from switchback_cuped.methods.features import filled_lags

BOTH = sc.Enriched(cluster_effects=True)


def replication() -> Iterator[Row]:
    design, methods = sc.Design(), [sc.Unadjusted(), sc.Basic(), BOTH]
    seconds, ours = timed(lambda: sc.compare(sc.simulate(design).panel, methods, se="cluster"), 50)
    panel = sc.simulate(design).panel
    cell = np.repeat(np.arange(len(panel)), panel.count.astype(int))
    noise = np.random.default_rng(0).normal(0, 800, len(cell))
    y = noise + (panel.mean - np.bincount(cell, noise) / panel.count)[cell]
    rows = pd.DataFrame({"y": y, "arm": panel.treated[cell] * 1, "zone": panel.cluster[cell]})
    theirs, found = timed(lambda: cluster_experiments_ols(rows, "zone"), 2)
    agree("cluster-experiments", [ours["unadjusted"].estimate, ours["unadjusted"].se], found)
    work = "One replication at the paper's size: simulate, then three estimators"
    yield race(work, seconds, "cluster-experiments, one estimator on ready rows", theirs, 200)


def features(panel: sc.Panel, *, clusters: bool) -> sparse.csr_array:
    means, angle = panel.history.cluster_means(3), panel.clock * np.pi / 12
    numeric = [filled_lags(panel, 3, means)[0], means[panel.cluster], np.sin(angle), np.cos(angle)]
    groups = [panel.clock.astype(int) % 24, *[panel.cluster] * clusters]
    dummies = [sparse.eye_array(group.max() + 1, format="csr")[group] for group in groups]
    return sparse.hstack([sparse.csr_array(scale(np.column_stack(numeric))), *dummies], "csr")


def ridge() -> Iterator[Row]:
    panel = sc.simulate().panel
    thin, split = features(panel, clusters=True), PredefinedSplit(BOTH.fold_numbers(panel))
    forms = {"dense": thin.toarray(), "sparse": thin}
    for name, x in forms.items():
        # On sparse input scikit-learn iterates. It is timed stopping early, and checked converged.
        converged = cross_val_predict(Ridge(tol=1e-13), x, panel.mean, cv=split)
        agree(name, BOTH.covariate(panel), converged)
    peers = [partial(cross_val_predict, Ridge(), x, panel.mean, cv=split) for x in forms.values()]
    numeric, fold = forms["dense"][:, :6].copy(), BOTH.fold_numbers(panel)

    def ours() -> np.ndarray:
        fit = CrossFittedRidge(numeric, np.ones(len(panel)), fold, 1.0, panel.period, panel.cluster)
        return fit.predict(panel.mean[:, None])[:, 0]

    agree("the ridge alone", ours(), converged)
    alone, whole, *others = in_turn(ours, lambda: BOTH.covariate(panel), *peers, repeats=5)
    theirs, faster = min(zip(others, forms, strict=True))
    work = "Cross-fitted ridge with both dummies, from ready features and folds"
    yield race(work, alone, f"`cross_val_predict`, {faster} (the faster form)", theirs, 10)
    yield race("The same, with ours also making the features and folds", whole, "that", theirs)


def backtest(draws: int = 1000, effect: float = -3.0) -> Iterator[Row]:
    source = ("green", "2024-01") if find_file("green", "2024-01") else ("flights", "2013-01")
    month = load_month(*source)
    panel, rows = month.panel(), month.rows[month.rows["time"] >= month.start]
    cell = rows.groupby([rows["cluster"].astype(object), rows["time"].dt.hour]).ngroup().to_numpy()
    outcome, lag = rows[month.outcome].to_numpy(float), sc.Basic().covariate(panel)[cell]
    x, split = (
        features(panel, clusters=False).toarray(),
        PredefinedSplit(sc.Enriched().fold_numbers(panel)),
    )

    def one_draw(arms: np.ndarray) -> list[tuple[float, float]]:
        y = outcome + effect * arms[cell]
        fitted = cross_val_predict(Ridge(), x, np.bincount(cell, y) / panel.count, cv=split)[cell]
        adjusted = [y - np.cov(c, y)[0, 1] / c.var(ddof=1) * (c - c.mean()) for c in (lag, fitted)]
        return [clustered_ols(values, arms[cell], cell) for values in (y, *adjusted)]

    methods = [sc.Unadjusted(), sc.Basic(), sc.Enriched()]
    seconds, ours = timed(
        lambda: sc.backtest(panel, methods, draws=draws, effect=effect, se="cell")
    )
    flips = np.random.default_rng(0).random((draws, len(panel))) < 0.5
    theirs, found = timed(lambda: np.array([one_draw(arms) for arms in flips]), 1)
    agree("backtest", np.dstack([ours.estimates, ours.standard_errors]), found, 1e-6)
    work = f"`backtest`, {draws:,} draws on {' '.join(source)}, the paper's three estimators"
    yield race(work, seconds, "a statsmodels and scikit-learn loop on the rows", theirs, 100)
    seconds, _ = timed(lambda: sc.backtest(panel, draws=draws, effect=effect))
    yield race(
        "The same at its defaults, which add Shrinkage, Forecast and the jackknife",
        seconds,
        "that loop",
        theirs,
    )


def benchmark() -> Iterator[Row]:
    yield from replication()
    yield from ridge()
    yield from backtest()
