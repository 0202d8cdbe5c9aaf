"""Cells and lags against a direct pandas computation."""

import inspect

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from switchback_cuped import Unadjusted, build_panel, estimate
from switchback_cuped.errors import InputError
from switchback_cuped.ingest.settings import Settings

START, WEEK = pd.Timestamp("2024-01-22"), pd.Timedelta("7D")


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    minutes=st.sampled_from([7, 15, 60, 90, 300, 1440, 2880, 10080, 14400]),
    shift=st.integers(0, 3000),
    washout=st.integers(0, 6),
    length=st.integers(3000, 25_000),
    lags=st.integers(1, 3),
)
def test_slots_equal_a_group_by(make_events, build, minutes, shift, washout, length, lags):
    events = make_events(weeks=6)
    period, skip = pd.Timedelta(minutes=minutes), pd.Timedelta(minutes=washout)
    start = START + pd.Timedelta(minutes=shift)
    end = start + pd.Timedelta(minutes=length)
    options = {"start": start, "end": end, "period": period, "washout": skip, "lags": lags}
    panel = build(events, treatment=None, **options)
    since = events.time - start
    now = events[(events.time >= start) & (events.time < end) & (since % period >= skip)]
    cells = now.groupby(["zone", since // period]).y.agg(["size", "mean"])
    np.testing.assert_array_equal(panel.period, cells.index.get_level_values(1))
    np.testing.assert_array_equal(panel.week, panel.period * minutes // 10080)
    np.testing.assert_allclose(np.c_[panel.count, panel.mean], cells)
    slot = (panel.period * minutes + minutes / 2) % 10080 // minutes
    used = len(now)
    for lag in range(lags):
        past = events[(since // WEEK == -1 - lag) & (since % WEEK % period >= skip)]
        means = past.groupby(["zone", since % WEEK // period]).y.mean()
        expected = means.reindex(list(zip(panel.cluster, slot, strict=True)))
        np.testing.assert_allclose(panel.history.mean[panel.series, lag], expected)
        used += len(past)
    assert used + sum(panel.left_out.values()) == len(events)


def test_slots_are_in_clock_order_from_monday(make_events, build):
    panel = build(make_events(first="2024-01-04 05:00"))
    begins = panel.period_labels
    np.testing.assert_array_equal(panel.clock, 24 * begins.day_of_week + begins.hour)
    np.testing.assert_array_equal(panel.history.slot, panel.history.clock)


def test_hour_of_day_with_the_filter(events, build):
    start = START + pd.Timedelta("5h")
    panel = build(events, treatment=None, layout="hour-of-day", min_count=8, start=start)
    events["week"], events["hour"] = (events.time - start) // WEEK, events.time.dt.hour
    by_week = events[events.week >= -3].groupby(["zone", "hour", "week"]).y
    size, mean = by_week.size().unstack(), by_week.mean().unstack()
    stays = (size >= 8).all(axis=1)
    frame = panel.to_frame().set_index(["cluster", "period"])
    assert 0 < len(panel) < len(size) == len(panel.history.cluster)
    assert list(frame.index) == list(size.index[stays])
    np.testing.assert_array_equal(panel.period, panel.period_labels)
    np.testing.assert_allclose(frame[["lag3", "lag2", "lag1", "mean"]], mean[stays])
    assert panel.left_out["cell below min_count (8) in some week"] == size[0][~stays].sum()
    days = events[events.week == 0].groupby(["zone", "hour", events.time.dt.day_of_week]).y
    np.testing.assert_allclose(panel.weekday_mean, days.mean().unstack().loc[frame.index])
    np.testing.assert_allclose(panel.weekday_count.sum(axis=1), panel.count)
    with pytest.raises(InputError, match="min_count"):
        build(events, min_count=1000)


def test_a_cluster_trial(make_events, build):
    events = make_events(zones=12, weeks=5, period="14D")
    panel = build(events, layout="clusters")
    now = events[events.time >= START].groupby("zone")
    np.testing.assert_allclose(panel.mean, now.y.mean())
    np.testing.assert_array_equal(panel.treated, now.arm.max())
    past = events[events.time.between(START - WEEK, START, inclusive="left")]
    np.testing.assert_allclose(panel.to_frame().lag1, past.groupby("zone").y.mean())


@pytest.mark.parametrize("layout", ["slots", "hour-of-day", "clusters"])
def test_summaries_equal_rows(layout, events, build, assert_same):
    hours = events.groupby(["zone", events.time.dt.floor("h")]).y.agg(n="size", y="mean")
    options = {"treatment": None, "layout": layout, "min_count": 2}
    assert_same(build(hours, count="n", **options), build(events, **options))


def test_bad_counts(events, build):
    events["n"] = [0, np.nan, *[2] * 2998]
    assert build(events, count="n").left_out == {"missing or zero count": 2}
    with pytest.raises(InputError, match="negative count"):
        build(events.assign(n=events.n - 1), count="n")


def test_ids_that_would_collide_if_joined(build):
    times = START + pd.to_timedelta([11, 1], unit="h")
    rows = pd.DataFrame({"zone": [1, 11], "time": times, "y": [1.0, 2.0], "arm": [0, 1]})
    assert list(build(rows, start=START).mean) == [1, 2]
    assert len(build(rows.assign(zone=[2**62, 2**62 + 1], time=START))) == 2


@pytest.mark.parametrize("washout", [None, "10min"])
def test_row_order_does_not_matter(washout, events, build, assert_same):
    events["zone"] = events.zone.map({0: "north", 1: "east", 2: "west"})
    shuffled = events.sample(frac=1, random_state=0)
    assert_same(build(shuffled, washout=washout), build(events, washout=washout))


def test_no_lag_comes_from_a_treated_week(make_events, build):
    events = make_events(weeks=6)
    panel = build(events.assign(y=events.y.mask(events.time >= START, 1e6)))
    assert set(panel.week) == {0, 1, 2}
    assert np.nanmax(panel.history.mean) < 1e4


def test_missing_history_drops_no_row(events, build):
    rows = (events.time >= START).sum()
    new = build(events[(events.zone > 0) | (events.time >= START)])
    assert not new.history.count[new.series[new.cluster == 0]].any()
    short = build(events[(events.time - START) // WEEK != -2])
    assert short.history.weeks == 2
    assert "weeks back: 1, 3" in short.notes[-1]
    none = build(events[events.time >= START])
    assert none.history.count.shape == (len(none), 0)
    assert "no history" in none.notes[-1]
    assert new.rows == short.rows == none.rows == rows


def test_a_cluster_met_only_in_history_is_kept(events, build):
    panel = build(events[(events.zone != 1) | (events.time < START)])
    assert set(panel.cluster) == {0, 2}
    assert panel.history.count.sum() == (events.time < START).sum()


def test_a_ratio_is_a_ratio_of_sums(events, build):
    events["d"] = np.random.default_rng(0).integers(0, 4, len(events))
    events["y"] = events.d * 5 * (1 + 0.1 * events.arm.fillna(0))
    panel = build(events, denominator="d")
    np.testing.assert_allclose(panel.mean, np.where(panel.treated, 5.5, 5))
    assert panel.count.sum() == events.d[events.time >= START].sum()
    empty = events.groupby(["zone", events.time.dt.floor("h")]).d.transform("sum") == 0
    assert panel.left_out == {"cell whose denominator is not positive": empty.sum()}


def test_a_numerator_counts_even_in_a_cell_with_no_denominator(events, build):
    events["d"] = np.random.default_rng(0).integers(0, 2, len(events))
    sums = events.groupby("arm")[["y", "d"]].sum()
    found = estimate(build(events, denominator="d"), Unadjusted()).estimate
    assert found == pytest.approx((sums.y / sums.d).diff().iloc[1], rel=1e-6)


def test_covariates_are_cell_means(events, build):
    events["x"] = np.where(events.index % 5, events.index, np.nan)
    panel, now = build(events, covariates=["x"]), events[events.time >= START]
    means = now.groupby(["zone", now.time.dt.floor("h")]).x.mean()
    np.testing.assert_allclose(panel.covariates["x"], means.fillna(now.x.mean()))
    assert f"missing in {means.isna().sum()} cells" in panel.notes[-1]


@pytest.mark.parametrize("name", ["y", "arm", "minutes", "is_control"])
def test_covariates_that_leak_are_refused(name, events, build):
    events = events.assign(minutes=events.y / 60 + 1, is_control=1 - events.arm)
    with pytest.raises(InputError, match="fixed before the experiment"):
        build(events, covariates=[name])


def test_one_panel_and_several_have_the_same_defaults():
    parameters = inspect.signature(build_panel).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
    del defaults["schedule"]
    columns = {"cluster": "zone", "time": "time", "outcomes": ["y"]}
    assert Settings.parse(**columns) == Settings.parse(**columns, **defaults)
