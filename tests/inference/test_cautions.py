"""A warning must come where coverage fails, and stay away from ordinary experiments."""

from dataclasses import replace

import numpy as np
import pytest

import switchback_cuped as sc
from switchback_cuped.datasets.months import month_panel
from switchback_cuped.inference.cautions import REASONS, doubts
from switchback_cuped.inference.contrast import Clustering, Contrast

METHODS = [sc.Unadjusted(), sc.Basic(), sc.Enriched(), sc.Shrinkage(), sc.Forecast()]


def untreated(unit="cell", seed=0, **settings):
    return replace(sc.simulate(sc.Design(**settings), seed).panel, treated=None, unit=unit)


def rare_events(events=10):
    panel = untreated(clusters=20, cv=0.5, history_weeks=0)
    hits = np.random.default_rng(0).multinomial(events, panel.count / panel.count.sum())
    return replace(panel, mean=hits / panel.count)


def redraw(panel, method, effect=0.0, share=0.5, draws=1000):
    """Over many assignments: the coverage, and how often each reason is given."""
    flips = np.random.default_rng(1).random((len(panel.units), draws)) < share
    treated = flips[panel.units.group]
    effects = np.broadcast_to(effect, panel.count.shape)
    shift, prepared = treated * effects[:, None], method._prepare(panel)
    contrast = Contrast(panel, treated, Clustering.of(panel, "auto", None))
    fit = contrast.fit(shift, prepared.fit(treated, shift))
    error = fit.estimate - np.average(effects, weights=panel.count)
    covered = np.abs(error) <= contrast.critical_value(0.95) * fit.se()
    found = doubts(contrast, fit, prepared, shift)
    found["any"] = np.any(list(found.values()), axis=0)
    return covered.mean(), {reason: holds.mean() for reason, holds in found.items()}


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_ordinary_panels_are_seldom_warned(method):
    for panel in (untreated(), month_panel("flights", "2013-01", layout="slots")):
        _, rates = redraw(panel, method, effect=0.02 * panel.mean.mean(), draws=100)
        assert rates["any"] <= 0.02


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_rare_events_fail_in_unequal_arms_and_are_warned(method):
    coverage, rates = redraw(rare_events(), method, share=0.2)
    assert coverage < 0.92
    assert rates["skewed errors"] > 0.95


def test_a_cluster_with_most_of_the_rows_is_named():
    panel = sc.simulate(sc.Design(clusters=10, cv=0)).panel
    panel = replace(panel, count=np.where(panel.cluster == 0, 27.0, 1.0))
    assert any("One cluster holds 75%" in text for text in sc.estimate(panel).warnings)


def test_rare_events_are_seldom_warned_in_equal_arms():
    coverage, rates = redraw(rare_events(40), sc.Unadjusted())
    assert coverage > 0.935
    assert rates["any"] < 0.02


def test_an_effect_confined_to_a_few_cells_is_warned_even_in_equal_arms():
    panel = untreated(clusters=10, cv=0.3)
    _, rates = redraw(panel, sc.Basic(), effect=20_000.0 * (np.arange(len(panel)) % 24 == 0))
    assert rates["skewed errors"] > 0.95


def test_an_effect_that_grows_with_uneven_clusters_fails_and_is_warned():
    panels = [untreated("cluster", seed, clusters=100, periods=4) for seed in range(10)]
    coverages, rates = zip(
        *(redraw(p, sc.Basic(), p.count, draws=200) for p in panels), strict=True
    )
    assert np.mean(coverages) < 0.92
    assert np.mean([rate["any"] for rate in rates]) > 0.5


def test_a_huge_effect_is_warned_only_for_a_method_that_it_disturbs():
    panel = untreated(clusters=6, cv=0.3)
    coverage, rates = redraw(panel, sc.Enriched(), effect=5000.0)
    assert coverage < 0.92
    assert rates["large effect"] > 0.95
    for method in (sc.Unadjusted(), sc.Shrinkage()):
        coverage, rates = redraw(panel, method, effect=5000.0)
        assert coverage > 0.935
        assert rates["large effect"] == 0


@pytest.mark.parametrize(("effect", "expected"), [(0.0, ()), (5000.0, (REASONS["large effect"],))])
def test_an_estimate_gives_the_reason_in_words(effect, expected):
    panel = sc.simulate(sc.Design(clusters=6, cv=0.3, effect=effect)).panel
    assert sc.estimate(panel, sc.Enriched()).warnings == expected


def test_few_units_are_counted_and_named():
    panel = untreated("cluster", clusters=6, cv=0)
    for result in sc.compare(panel.with_treatment(panel.cluster < 2)).values():
        assert "only 2 independent units (each a cluster)" in result.warnings[0]


def test_a_unit_that_holds_most_of_the_rows_is_warned():
    panel = sc.simulate(sc.Design(clusters=10)).panel
    count = panel.count.copy()
    count[0] = 9 * count[1:][panel.treated[1:] == panel.treated[0]].sum()
    warnings = sc.estimate(replace(panel, count=count), sc.Basic()).warnings
    assert "one cell holds 90% of its arm" in warnings[0]


@pytest.mark.parametrize("scale", [1e-12, -1.0, 1e12])
def test_warnings_do_not_depend_on_the_outcomes_units(scale):
    panel = rare_events()
    rescaled = replace(panel, mean=scale * panel.mean)
    assert redraw(rescaled, sc.Unadjusted(), share=0.3) == redraw(panel, sc.Unadjusted(), share=0.3)
