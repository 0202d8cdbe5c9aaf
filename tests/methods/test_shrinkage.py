"""What Shrinkage and Forecast have in common: the model, and so their precision."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import switchback_cuped as sc
from switchback_cuped.methods.simple import Given
from switchback_cuped.model.oracles import best_linear_predictor

seeds = st.integers(0, 10_000)


@pytest.fixture(scope="module", params=[sc.Shrinkage(), sc.Forecast()], ids=lambda m: m.name)
def method(request):
    return request.param


def se_ratio(method, design, rival, panels=10):
    ratios = []
    for seed in range(panels):
        panel = sc.simulate(design, seed).panel
        both = sc.compare(panel, {"ours": method, "rival": rival(panel)}, se="cell")
        ratios.append(both["ours"].se / both["rival"].se)
    return np.mean(ratios)


@pytest.mark.parametrize("regime", ["main_effects", "balanced", "interaction"])
def test_within_one_percent_of_the_best_linear_predictor(method, regime):
    design = sc.Design().in_regime(regime)
    assert (
        se_ratio(method, design, lambda panel: Given(best_linear_predictor(design, panel))) < 1.01
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"cluster_share": 0, "time_share": 0, "interaction_share": 0.35, "recurring": 0, "ar": ()},
        {"recurring": 0, "ar": (0.95,), "history_rate": 1},
        {"history_weeks": 1},
        {"history_weeks": 0},
        {"periods": 1, "clusters": 400},
        {"periods": 336, "clusters": 1},
        {"mean_size": 2, "history_rate": 1, "history_floor": 0},
    ],
)
def test_not_worse_than_basic(method, settings):
    assert (
        se_ratio(method, sc.Design(**{"clusters": 50} | settings), lambda panel: sc.Basic()) < 1.01
    )


def test_picks_up_what_is_new_in_the_experiment(method):
    design = sc.Design(clusters=50, cluster_drift=1, time_drift=1)
    assert se_ratio(method, design, lambda panel: Given(best_linear_predictor(design, panel))) < 0.6


@given(seed=seeds, effect=st.floats(-1e5, 1e5))
def test_an_effect_moves_the_estimate_and_nothing_else(method, seed, effect):
    design = sc.Design(clusters=8, periods=30)
    plain, moved = (
        sc.estimate(sc.simulate(replace(design, effect=e), seed).panel, method) for e in (0, effect)
    )
    assert moved.estimate - effect == pytest.approx(plain.estimate, abs=1e-5)
    assert moved.se == pytest.approx(plain.se, rel=1e-6)


@given(
    seed=seeds,
    clusters=st.integers(1, 5),
    periods=st.integers(1, 30),
    weeks=st.integers(0, 4),
    rate=st.sampled_from([0.0, 0.001, 0.02, 1.0]),
    rounded=st.booleans(),
)
def test_any_small_panel_gives_a_finite_covariate(
    method, seed, clusters, periods, weeks, rate, rounded
):
    design = sc.Design(
        clusters=clusters, periods=periods + 1, history_weeks=weeks, history_rate=rate, cv=0.3
    )
    panel = sc.simulate(replace(design, history_floor=0), seed).panel
    if rounded:
        panel = replace(panel, history=replace(panel.history, mean=panel.history.mean // 3000))
    with np.errstate(divide="raise", invalid="raise"):
        assert np.isfinite(method.covariate(panel)).all()


def test_neighbours_in_time_are_used(method):
    """A slow drift in each cluster, which no lag foretells, is what the process is for."""
    rng = np.random.default_rng(0)
    panel = sc.simulate(sc.Design(clusters=10, periods=168)).panel
    drift = lfilter([1], [1, -0.95], rng.normal(0, 400, (10, 168)))
    panel = replace(panel, mean=panel.mean + drift[panel.cluster, panel.period], treated=None)
    frame = sc.backtest(panel, [sc.Enriched(), method], draws=200).to_frame()
    assert frame.sd[method.name] < 0.6 * frame.sd["enriched"]
    assert frame.coverage[method.name] > 0.9


def test_one_wild_value_in_the_history_does_little_harm(method):
    panel = sc.simulate(sc.Design(clusters=30, history_rate=1)).panel
    wild = panel.history.mean.copy()
    wild[panel.series[panel.count.argmax()], 1] += 30_000
    spoilt = replace(panel, history=replace(panel.history, mean=wild))
    assert (
        sc.estimate(spoilt, method, se="cell").se < 1.15 * sc.estimate(panel, method, se="cell").se
    )
