"""The shared inference step, against statsmodels on individual rows and against dense algebra."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import switchback_cuped as sc
from switchback_cuped.inference.contrast import Clustering, Contrast
from switchback_cuped.methods.base import Covariate
from switchback_cuped.panel import History

# (what was randomised, what the SE is grouped by). The last two put both arms in a group.
DESIGNS = [
    ("cell", "cell"),
    ("cluster", "cluster"),
    ("period", "period"),
    ("cell", "cluster"),
    ("cell", "period"),
]


def experiment(unit="cell", seed=0, clusters=7, periods=6, level=50.0):
    """Individual rows of very unequal cells, and the panel that summarises them."""
    rng = np.random.default_rng(seed)
    cell = np.arange(clusters * periods)
    cluster, period = np.divmod(cell, periods)
    key = {"cell": cell, "cluster": cluster, "period": period}
    treated = (rng.permutation(key[unit].max() + 1) % 3 == 0)[key[unit]]
    count = 1 + rng.poisson(rng.lognormal(1.5, 1, clusters)[cluster])
    lag = rng.normal(level, 4, len(cell))
    cells = pd.DataFrame(key | {"treated": treated * 1.0, "lag": lag})
    rows = cells.loc[np.repeat(cell, count)].reset_index(drop=True)
    shock = rng.normal(0, 2, len(cell))[rows["cell"]]
    rows["y"] = rows["lag"] + 5 * rows["treated"] + shock + rng.normal(0, 3, len(rows))
    slope = rows["y"].cov(rows["lag"]) / rows["lag"].var()
    rows["adjusted"] = rows["y"] - slope * (rows["lag"] - rows["lag"].mean())
    panel = sc.Panel(
        layout="slots",
        series=cell,
        period=period,
        week=0 * cell,
        count=count * 1.0,
        mean=rows.groupby("cell")["y"].mean().to_numpy(),
        treated=treated,
        history=History(cluster, period, period * 1.0, np.ones((len(cell), 1)), lag[:, None]),
        rows=len(rows),
        unit=unit,
    )
    return rows, panel


def ols(rows, column, by=None):
    model = sm.OLS(rows[column].to_numpy(), sm.add_constant(rows["treated"].to_numpy()))
    if by is None:
        return model.fit()
    return model.fit(cov_type="cluster", cov_kwds={"groups": rows[by]}, use_t=True)


def jackknife_covariance(rows, column, by):
    """The covariance of (control mean, effect), from refitting without each group in turn."""
    refits = [ols(rows[rows[by] != group], column).params for group in rows[by].unique()]
    moves = np.array(refits) - ols(rows, column).params
    return (len(moves) - 1) / len(moves) * moves.T @ moves


def dense_df(panel, group):
    """Satterthwaite's degrees of freedom, from the linear map of cell means to jackknife moves."""
    design = np.column_stack([np.ones(len(panel)), panel.treated])

    def effect_weights(count):
        return np.linalg.solve(design.T * count @ design, design.T * count)[1]

    moves = np.array([effect_weights(panel.count * (group != g)) for g in np.unique(group)])
    spectrum = np.linalg.svd(moves - effect_weights(panel.count), compute_uv=False) ** 2
    return spectrum.sum() ** 2 / (spectrum**2).sum()


@pytest.mark.parametrize(("unit", "by"), DESIGNS)
@pytest.mark.parametrize(("method", "column"), [(sc.Unadjusted(), "y"), (sc.Basic(), "adjusted")])
def test_cr1_equals_statsmodels(unit, by, method, column):
    rows, panel = experiment(unit)
    ours, theirs = sc.estimate(panel, method, se=by, confidence=0.9), ols(rows, column, by)
    assert [ours.estimate, ours.se, ours.p_value, ours.ci_low, ours.ci_high] == pytest.approx(
        [theirs.params[1], theirs.bse[1], theirs.pvalues[1], *theirs.conf_int(0.1)[1]], rel=1e-8
    )


@pytest.mark.parametrize(("unit", "by"), DESIGNS)
@pytest.mark.parametrize(("method", "column"), [(sc.Unadjusted(), "y"), (sc.Basic(), "adjusted")])
def test_jackknife_equals_refitting_without_each_group(unit, by, method, column):
    rows, panel = experiment(unit)
    ours = sc.estimate(panel, method, se=by, correction="jackknife")
    se = np.sqrt(jackknife_covariance(rows, column, by)[1, 1])
    df = dense_df(panel, rows.groupby("cell")[by].first().to_numpy())
    interval = stats.t.interval(0.95, df, ols(rows, column).params[1], se)
    assert [ours.se, ours.df, ours.ci_low, ours.ci_high] == pytest.approx(
        [se, df, *interval], rel=1e-8
    )
    assert ours.p_value == pytest.approx(2 * stats.t.sf(abs(ours.estimate) / se, df), rel=1e-8)


@pytest.mark.parametrize("unit", ["cell", "cluster", "period"])
def test_the_default_is_the_jackknife_on_the_randomised_unit(unit):
    _, panel = experiment(unit)
    named = sc.estimate(panel, sc.Basic(), se=unit, correction="jackknife")
    assert sc.estimate(panel, sc.Basic()) == named


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10_000), st.sampled_from(DESIGNS[:4]), st.integers(5, 12), st.integers(5, 8))
def test_degrees_of_freedom_equal_dense_algebra(seed, design, clusters, periods):
    unit, by = design
    rows, panel = experiment(unit, seed, clusters, periods)
    contrast = Contrast(panel, panel.treated[:, None], Clustering.of(panel, by, "jackknife"))
    expected = dense_df(panel, rows.groupby("cell")[by].first().to_numpy())
    assert contrast.df.item() == pytest.approx(expected, rel=1e-7)


def test_equal_cells_in_equal_arms_have_the_degrees_of_freedom_of_a_t_test():
    _, panel = experiment()
    even = replace(panel, count=np.ones(42)).with_treatment(np.arange(42) % 2)
    assert sc.estimate(even, sc.Unadjusted()).df == pytest.approx(40)


def test_a_cell_that_is_nearly_a_whole_arm_leaves_one_degree_of_freedom():
    _, panel = experiment()
    panel.count[0] = 1e9
    result = sc.estimate(panel, sc.Unadjusted())
    assert result.df == 1 <= dense_df(panel, np.arange(len(panel)))
    assert np.isfinite(result.se)


@pytest.mark.parametrize(("unit", "by"), DESIGNS)
@pytest.mark.parametrize("correction", ["CR1", "jackknife"])
@pytest.mark.parametrize("level", [50.0, -50.0])
def test_at_the_ends_of_the_lifts_interval_a_t_test_just_rejects(unit, by, correction, level):
    rows, panel = experiment(unit, level=level)
    fit = ols(rows, "adjusted", by)
    covariance = fit.cov_params()
    if correction == "jackknife":
        covariance = jackknife_covariance(rows, "adjusted", by)

    ours = sc.estimate(panel, sc.Basic(), se=by, correction=correction)
    control, effect = fit.params
    assert ours.lift_ci_low < ours.lift == pytest.approx(effect / abs(control))
    assert ours.lift < ours.lift_ci_high
    for lift in (ours.lift_ci_low, ours.lift_ci_high):
        contrast = np.array([-lift * np.sign(control), 1])
        t = contrast @ fit.params / np.sqrt(contrast @ covariance @ contrast)
        assert abs(t) == pytest.approx(stats.t.ppf(0.975, ours.df), rel=1e-6)


def test_the_lift_of_a_rare_outcome_covers():
    """About eleven events in the control arm. The delta method falls below the lift in 7%."""
    rng, ends = np.random.default_rng(6), []
    for _ in range(1000):
        count, arms = np.full((1, 8, 42), 21), rng.random((8, 42)) < 0.5
        mean = rng.binomial(count, 0.003 * (1 + 0.5 * arms)) / count
        found = sc.estimate(sc.Panel.from_arrays(count, mean, arms), sc.Unadjusted())
        ends.append([found.lift_ci_high < 0.5, found.lift_ci_low > 0.5])
    assert (np.mean(ends, axis=0) < 0.025 + 3 * np.sqrt(0.025 / 1000)).all()


def test_there_is_no_lift_when_the_control_mean_may_be_zero():
    rows, panel = experiment()
    panel = replace(panel, mean=panel.mean - rows.loc[rows["treated"] == 0, "y"].mean())
    assert np.isnan(sc.estimate(panel, sc.Unadjusted()).lift)


@pytest.mark.parametrize("by", ["cell", "cluster"])
@pytest.mark.parametrize("correction", ["CR1", "jackknife"])
def test_a_batch_equals_its_draws_one_at_a_time(by, correction):
    _, panel = experiment()
    treated = np.random.default_rng(1).random((len(panel), 5)) < 0.4
    contrast = Contrast(panel, treated, Clustering.of(panel, by, correction))
    fit = contrast.fit(3.0 * treated, Covariate(np.zeros((len(panel), 1)), np.zeros(1)))
    for draw, arms in enumerate(treated.T):
        one = sc.estimate(
            panel.with_treatment(arms, 3.0), sc.Unadjusted(), se=by, correction=correction
        )
        batched = [fit.estimate[draw], fit.se()[draw], contrast.df[draw]]
        assert batched == pytest.approx([one.estimate, one.se, one.df], rel=1e-10)


def test_outcomes_far_from_zero_keep_their_precision():
    near, far = (sc.estimate(experiment(level=x)[1], sc.Basic()) for x in (0.0, 1e9))
    assert [far.estimate, far.se] == pytest.approx([near.estimate, near.se], rel=1e-6)


@pytest.mark.parametrize(
    ("unit", "options", "message"),
    [
        ("cluster", {"se": "cell"}, "assigned by cluster"),
        ("period", {"se": "cluster"}, "assigned by period"),
        ("cell", {"se": "zone"}, "se must be one of"),
        ("cell", {"correction": "CR2"}, "correction must be one of"),
    ],
)
def test_unusable_choices_are_refused(unit, options, message):
    with pytest.raises(sc.InputError, match=message):
        sc.estimate(experiment(unit)[1], sc.Basic(), **options)


def test_one_cluster_cannot_give_an_error_by_cluster():
    with pytest.raises(sc.InputError, match="at least two clusters"):
        sc.estimate(experiment(clusters=1)[1], sc.Basic(), se="cluster")
