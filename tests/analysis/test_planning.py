"""Plans made from a backtest."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import switchback_cuped as sc
from switchback_cuped.analysis.planning import Plan


def untreated(weeks, **changes):
    design = sc.Design(clusters=6, periods=168 * weeks, cv=0, mean_size=20)
    return replace(sc.simulate(design).panel, treated=None, **changes)


def test_an_experiment_as_long_as_the_plan_says_has_the_planned_power():
    long = untreated(4)
    first = long.week == 0
    cells = {name: getattr(long, name)[first] for name in ("series", "period", "week", "count")}
    short = replace(long, mean=long.mean[first], **cells)
    effect = sc.backtest(short, sc.Basic(), draws=1000).to_frame().mde.item() / 2
    tried = sc.backtest(short, sc.Basic(), draws=1000, effect=effect)
    assert Plan(short, tried).to_frame().weeks_needed.item() == pytest.approx(4, rel=0.01)
    tried = sc.backtest(long, sc.Basic(), draws=1000, effect=effect)
    assert tried.to_frame().power.item() == pytest.approx(0.8, abs=0.06)
    assert Plan(long, tried).to_frame().weeks_needed.item() == pytest.approx(4, rel=0.2)


def test_a_plan_from_few_units_has_a_wide_range_and_a_warning():
    week = replace(sc.simulate(sc.Design(clusters=1, periods=7, cv=0)).panel, treated=None)
    rough, firm = (Plan(p, sc.backtest(p, draws=200)) for p in (week, untreated(1)))
    widths = [(f.weeks_high / f.weeks_low).min() for f in (rough.to_frame(), firm.to_frame())]
    assert widths[0] > 10 > 1.5 > widths[1]
    assert ["plan" in [check.name for check in p.checks] for p in (rough, firm)] == [True, False]


def test_without_an_effect_the_plan_is_to_match_the_recommended_method():
    panel = untreated(1)
    weeks = Plan(panel, sc.backtest(panel, draws=50)).to_frame().weeks_needed
    assert weeks["forecast"] == 1
    assert weeks["unadjusted"] > 2


@pytest.mark.parametrize("changes", [{"unit": "cluster"}, {"layout": "hour-of-day"}])
def test_where_weeks_add_no_units_the_plan_counts_units(changes):
    panel = untreated(1, **changes)
    plan = Plan(panel, sc.backtest(panel, draws=20, effect=50))
    basic = plan.to_dict()["methods"]["basic"]
    assert basic["weeks_needed"] is None
    np.testing.assert_allclose(basic["units_needed"], len(panel.units) * (basic["mde"] / 50) ** 2)
    assert "units needed" in repr(plan)


def test_the_power_curve_agrees_with_the_backtest_and_with_the_weeks_needed():
    panel = untreated(1)
    plan = Plan(panel, sc.backtest(panel, [sc.Unadjusted(), sc.Basic()], draws=1000, effect=80))
    frame = plan.to_frame()
    np.testing.assert_allclose(plan.power(80, 1), frame.power, atol=0.06)
    np.testing.assert_allclose(plan.power(0, 3), 0.05)
    assert "Plan for basic" in repr(plan)
    assert plan.power(80, frame.weeks_needed["basic"])["basic"] == pytest.approx(0.8, abs=1e-4)


@pytest.mark.parametrize(("effect", "scheme"), [(10, "paired"), (1000, "coin")])
def test_pairs_are_recommended_only_if_they_save_time_and_then_with_a_caution(effect, scheme):
    panel = untreated(1)
    drift = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(0, 300, (6, 168)))
    panel = replace(panel, mean=panel.mean + drift[panel.cluster, panel.period])
    coin, paired = (
        sc.backtest(panel, [sc.Forecast()], scheme=name, effect=effect, draws=300)
        for name in ("coin", "paired")
    )
    plan = Plan(panel, coin, (paired,))
    weeks = np.ceil((plan.schemes[scheme] / effect) ** 2)
    assert repr(plan).startswith(f"Run for {weeks:,.0f} week")
    assert f"the {scheme} scheme" in plan.verdict
    assert ("carries into the next period" in plan.verdict) == (scheme == "paired")
