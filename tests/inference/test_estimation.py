from dataclasses import FrozenInstanceError, replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import switchback_cuped as sc

LAYOUTS = ["hour-of-day", "slots", "clusters"]
METHODS = {
    "unadjusted": sc.Unadjusted(),
    "basic": sc.Basic(),
    "enriched": sc.Enriched(cluster_effects=True),
    "by cluster": sc.Enriched(fold_by="cluster", weighted=True),
    "per trip": sc.Enriched(weekday_effects=True),
    "shrinkage": sc.Shrinkage(),
    "forecast": sc.Forecast(),
}
seeds = st.integers(0, 10_000)
CROSS_FITTED = [name for name in METHODS if name not in ("shrinkage", "forecast")]


def table(panel):
    return sc.compare(panel, METHODS).to_frame()


@pytest.mark.parametrize("layout", ["hour-of-day", "slots"])
@pytest.mark.parametrize("se", ["cell", "cluster"])
@pytest.mark.parametrize("name", ["unadjusted", "basic", "enriched", "by cluster"])
def test_equals_statsmodels_on_the_rows(event_log, log_panel, layout, se, name):
    log = event_log(layout=layout)
    panel, rows = log_panel(log, layout), log.dropna()
    cells = panel.to_frame()
    period = rows["time"].dt.hour if layout == "hour-of-day" else rows["time"].dt.floor("h")
    zone = cells["cluster"].astype(int)
    position = pd.MultiIndex.from_arrays([zone, cells["period"]]).get_indexer(
        pd.MultiIndex.from_arrays([rows["zone"], period])
    )
    assert (position >= 0).all()
    x, y = METHODS[name].covariate(panel)[position], rows["y"].to_numpy()
    if name != "unadjusted":
        y = y - sm.OLS(y, sm.add_constant(x)).fit().params[1] * (x - x.mean())
    groups = rows["cell" if se == "cell" else "zone"].to_numpy()
    fit = sm.OLS(y, sm.add_constant(rows["arm"].to_numpy())).fit(
        cov_type="cluster", cov_kwds={"groups": groups}, use_t=True
    )
    ours = sc.estimate(panel, METHODS[name], se=se)
    expected = [fit.params[1], fit.bse[1], fit.pvalues[1], *fit.conf_int()[1]]
    found = [ours.estimate, ours.se, ours.p_value, ours.ci_low, ours.ci_high]
    np.testing.assert_allclose(found, expected, rtol=1e-8)


@given(seed=seeds, layout=st.sampled_from(LAYOUTS))
def test_row_order_and_labels_do_not_matter(event_log, log_panel, seed, layout):
    log = event_log(seed, rows=2000, layout=layout)
    names = np.random.default_rng(seed).permutation(list("abcdefgh"))
    other = log.assign(zone=names[log["zone"]]).sample(frac=1, random_state=seed)
    expected = table(log_panel(log, layout))
    pd.testing.assert_frame_equal(table(log_panel(other, layout)), expected, rtol=1e-7)


@given(
    seed=seeds,
    layout=st.sampled_from(LAYOUTS),
    scale=st.sampled_from([1e-6, -1.0, 60.0, 1e7]),
    offset=st.sampled_from([0.0, -500.0, 1e7]),
)
def test_scales_with_the_outcome(event_log, log_panel, seed, layout, scale, offset):
    log = event_log(seed, rows=2000, layout=layout)
    plain = table(log_panel(log, layout))
    scaled = table(log_panel(log.assign(y=(log["y"] + offset) * scale), layout))
    np.testing.assert_allclose(scaled["estimate"] / scale, plain["estimate"], atol=1e-5)
    np.testing.assert_allclose(scaled["se"] / abs(scale), plain["se"], rtol=1e-5)


@given(seed=seeds, layout=st.sampled_from(LAYOUTS), name=st.sampled_from(CROSS_FITTED))
def test_a_cells_outcome_never_reaches_its_covariate(event_log, log_panel, seed, layout, name):
    log = event_log(seed, rows=2000, layout=layout)
    cell = log.dropna()["cell"].sample(random_state=seed).item()
    hit = (log["cell"] == cell) & log["arm"].notna()
    before, after = log_panel(log, layout), log_panel(log.assign(y=log["y"] + 500 * hit), layout)
    changed = np.argmax(np.abs(after.mean - before.mean))
    old, new = METHODS[name].covariate(before), METHODS[name].covariate(after)
    assert new[changed] == pytest.approx(old[changed], abs=1e-8)
    assert (name in ("unadjusted", "basic")) == np.allclose(old, new, atol=1e-9, rtol=0)


@pytest.mark.parametrize("layout", LAYOUTS[:2])
def test_shrinkage_sees_a_cells_outcome_only_through_its_few_parameters(
    event_log, log_panel, layout
):
    """The sum of each covariate's derivative by its own outcome counts the parameters fitted."""
    panel = log_panel(event_log(layout=layout), layout)
    covariate, rng = sc.Shrinkage().covariate(panel), np.random.default_rng(0)
    nudges = rng.choice([-0.01, 0.01], (30, len(panel)))
    moved = [sc.Shrinkage().covariate(replace(panel, mean=panel.mean + n)) for n in nudges]
    assert np.mean(np.sum((moved - covariate) / nudges, axis=1)) < 6


def test_the_frame_has_the_promised_shape():
    comparison = sc.compare(sc.simulate(sc.Design(clusters=20)).panel)
    frame = comparison.to_frame()
    assert list(frame.index) == ["unadjusted", "basic", "enriched", "shrinkage", "forecast"]
    assert " ".join(frame) == "estimate se ci_low ci_high p_value se_reduction variance_reduction"
    left = frame["se"] / frame.loc["unadjusted", "se"]
    np.testing.assert_allclose(frame["se_reduction"], 1 - left)
    np.testing.assert_allclose(frame["variance_reduction"], 1 - left**2)
    with pytest.raises(FrozenInstanceError):
        comparison["basic"].se = 0


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda p: replace(p, treated=None), {}, "no treatment"),
        (lambda p: p.with_treatment(np.ones(len(p))), {}, "one arm"),
        (lambda p: p.with_treatment(np.arange(len(p)) == 0), {}, "single cell"),
        (lambda p: replace(p, mean=p.mean * 0), {}, "0 in every cell"),
        (lambda p: p, {"se": "cluster"}, "at least two clusters"),
        (lambda p: p, {"se": "zone"}, "se must be one of"),
        (lambda p: p, {"confidence": 95}, "between 0 and 1"),
        (lambda p: p, {"methods": [sc.Basic]}, "such as Basic"),
        (lambda p: p, {"methods": [sc.Enriched(), sc.Enriched(lags=1)]}, "share a name"),
        (lambda p: p.to_frame(), {}, "build_panel first"),
    ],
)
def test_refusals(change, options, message):
    panel = sc.simulate(sc.Design(clusters=1)).panel
    with pytest.raises(sc.InputError, match=message):
        sc.compare(change(panel), **options)


@pytest.mark.parametrize("weeks", [0, 1, 2])
def test_a_short_history_is_used_and_noted(weeks):
    comparison = sc.compare(sc.simulate(sc.Design(clusters=20, history_weeks=weeks)).panel)
    assert np.isfinite(comparison.to_frame()).all(axis=None)
    assert ("no history" if weeks == 0 else f"Only {weeks}") in comparison["enriched"].notes[0]
    assert (comparison["basic"].se_reduction > 0.1) == (weeks > 0)


@pytest.mark.parametrize("method", [sc.Enriched(), sc.Shrinkage(), sc.Forecast()])
def test_constant_and_collinear_covariates_are_left_out(method):
    draw = sc.simulate(sc.Design(clusters=20))
    useful = {"shock": draw.recurring}
    padded = useful | {"flat": draw.recurring * 0 + 3, "twice": 2 * draw.recurring + 1}
    none, one, three = (
        sc.estimate(replace(draw.panel, covariates=extra), method) for extra in ({}, useful, padded)
    )
    assert three.se == one.se < 0.9 * none.se
    assert "'flat' is constant" in three.notes[0]
    assert "'twice' is collinear" in three.notes[1]
