from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import switchback_cuped as sc


def trips_with_features(log):
    """The experiment's rows, with the paper's features worked out by pandas."""
    log = log.assign(week=(log["time"].dt.day - 1) // 7, hour=log["time"].dt.hour)
    past, now = log[log["week"] < 3], log[log["week"] == 3]
    lags = past.pivot_table(index="cell", columns="week", values="y").add_prefix("lag")
    return now.join(lags, on="cell").assign(
        zone_mean=now["zone"].map(past.groupby("zone")["y"].mean()),
        sin=np.sin(now["hour"] * np.pi / 12),
        cos=np.cos(now["hour"] * np.pi / 12),
        weekday=now["time"].dt.day_of_week,
    )


def ridge_predictions(rows, dummies, fold):
    numeric = rows[["lag0", "lag1", "lag2", "zone_mean", "sin", "cos"]]
    columns = [StandardScaler().fit_transform(numeric), *(pd.get_dummies(rows[d]) for d in dummies)]
    return cross_val_predict(Ridge(), np.hstack(columns), rows["y"], cv=PredefinedSplit(fold))


@pytest.mark.parametrize("dummies", [(), ("hour",), ("zone",), ("hour", "zone")])
def test_the_covariate_is_scikit_learns(event_log, log_panel, dummies):
    log = event_log()
    cells = trips_with_features(log).groupby("cell").mean(numeric_only=True)
    method = sc.Enriched(hour_effects="hour" in dummies, cluster_effects="zone" in dummies)
    panel = log_panel(log)
    expected = ridge_predictions(cells, dummies, method.fold_numbers(panel))
    np.testing.assert_allclose(method.covariate(panel), expected, rtol=1e-8)


def test_weekday_sums_give_the_per_trip_fit(event_log, log_panel):
    log = event_log()
    trips, panel = trips_with_features(log), log_panel(log)
    method = sc.Enriched(weekday_effects=True, cluster_effects=True, fold_by="cell")
    fold = method.fold_numbers(panel)[trips.groupby("cell").ngroup()]
    x = ridge_predictions(trips, ["hour", "weekday", "zone"], fold)
    adjusted = trips["y"] - np.polyfit(x, trips["y"], 1)[0] * (x - x.mean())
    fit = sm.OLS(adjusted, sm.add_constant(trips["arm"])).fit(
        cov_type="cluster", cov_kwds={"groups": trips["cell"]}
    )
    ours = sc.estimate(panel, method, se="cell")
    assert [ours.estimate, ours.se] == pytest.approx([fit.params["arm"], fit.bse["arm"]], rel=1e-8)


def test_basic_uses_the_latest_week(event_log, log_panel):
    log = event_log()
    expected = trips_with_features(log).groupby("cell")["lag2"].first()
    np.testing.assert_allclose(sc.Basic().covariate(log_panel(log)), expected)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("learner", [Ridge(), make_pipeline("passthrough", Ridge())])
def test_a_ridge_learner_repeats_the_built_in_fit(learner, weighted):
    panel = sc.simulate(sc.Design(clusters=12)).panel
    options = {"cluster_effects": True, "weighted": weighted}
    theirs = sc.Enriched(learner=learner, **options).covariate(panel)
    np.testing.assert_allclose(theirs, sc.Enriched(**options).covariate(panel), rtol=1e-8)


def test_a_random_learner_is_cloned_and_seeded():
    panel, forest = sc.simulate(sc.Design(clusters=8)).panel, RandomForestRegressor(3)
    first, second = (sc.estimate(panel, sc.Enriched(learner=forest)) for _ in range(2))
    assert first.estimate == second.estimate
    assert not hasattr(forest, "estimators_")


def test_a_learner_that_wants_the_treatment_is_refused():
    panel = sc.simulate(sc.Design(clusters=8)).panel

    class Peeks(RegressorMixin, BaseEstimator):
        def fit(self, x, y):
            return self

        def predict(self, x):
            return panel.treated[x.index] * 1.0

    selects = make_pipeline(make_column_transformer(("passthrough", ["treated"])), Ridge())
    for learner in (Peeks(), selects):
        with pytest.raises(sc.InputError, match="treatment"):
            sc.estimate(panel, sc.Enriched(learner=learner))


def test_folds_keep_their_groups_whole():
    panel = sc.simulate(sc.Design(clusters=6, periods=168 * 3, cv=0)).panel
    for by, group in (("cluster", panel.cluster), ("week", panel.week)):
        fold = pd.Series(sc.Enriched(fold_by=by).fold_numbers(panel))
        assert (fold.groupby(group).nunique() == 1).all()
        assert fold.nunique() == min(5, len(set(group)))
    assert np.ptp(np.bincount(sc.Enriched().fold_numbers(panel))) <= 1
    with pytest.raises(sc.InputError, match="one week"):
        sc.Enriched(fold_by="week").fold_numbers(sc.simulate().panel)


def test_an_in_sample_fit_carries_a_warning():
    result = sc.estimate(sc.simulate(sc.Design(clusters=20)).panel, sc.Enriched(folds=1))
    assert "in-sample" in result.warnings[0]


@pytest.mark.parametrize("bad", [{"lags": 0}, {"folds": 2.5}, {"penalty": -1}, {"fold_by": "day"}])
def test_bad_settings_are_named(bad):
    with pytest.raises(sc.InputError, match=next(iter(bad))):
        sc.Enriched(**bad)


def test_the_best_slope_is_least_squares_with_squared_sizes():
    panel = sc.simulate(sc.Design(clusters=30)).panel
    lag, n = sc.Basic().covariate(panel), panel.count
    x, y = (n * (values - np.average(values, weights=n)) for values in (lag, panel.mean))
    found = sc.estimate(panel, sc.Basic(slope="squared-sizes")).slope
    assert found == pytest.approx(np.linalg.lstsq(x[:, None], y)[0].item())


@pytest.mark.parametrize("scheduled", [True, False])
def test_cluster_dummies_do_not_read_the_arms_of_a_balanced_scheme(scheduled):
    """Folds within a cluster would inflate the effect by about 1 / (periods − 1)."""
    panel = replace(sc.simulate(sc.Design(cv=0.5), seed=1).panel, treated=None)
    method, rng = sc.Enriched(cluster_effects=True), np.random.default_rng(0)
    if scheduled:
        test = sc.backtest(panel, [method], scheme="balanced", effect=300, draws=100)
        estimates = test.estimates["enriched"]
    else:
        arms = (rng.permuted(np.tile(np.arange(24) % 2, (200, 1)), axis=1) for _ in range(30))
        panels = (panel.with_treatment(a[panel.cluster, panel.period], 300) for a in arms)
        estimates = np.array([sc.estimate(one, method).estimate for one in panels])
    assert abs(estimates.mean() - 300) < 3 * estimates.std() / np.sqrt(len(estimates)) < 300 / 23


def test_folds_that_split_a_balanced_cluster_are_warned_of():
    panel = sc.simulate(sc.Design(clusters=40, size_floor=1)).panel
    arms = np.random.default_rng(0).permuted(np.tile(np.arange(24) % 2, (40, 1)), axis=1)
    method = sc.Enriched(cluster_effects=True, fold_by="cell")
    assert "split strata" in sc.estimate(panel.with_treatment(arms.ravel()), method).warnings[0]
