"""Arms, the start and end, the clock, washouts, and designs that the data contradicts."""

import numpy as np
import pandas as pd
import pytest

from switchback_cuped.errors import InputError

START = pd.Timestamp("2024-01-22")


@pytest.mark.parametrize(
    "labels",
    [
        (False, True),
        ("FALSE", "true"),
        ("A", " b"),
        ("Control ", "TREATMENT"),
        ("off", "On"),
        ("0.0", "1"),
    ],
)
def test_usual_labels(labels, events, build, assert_same):
    panel = build(events.assign(arm=events.arm.map(dict(enumerate(labels)))))
    assert_same(panel, build(events))
    assert str(labels[0]).casefold().startswith(panel.arms[0].casefold())


def test_other_labels_are_asked_about(events, build, assert_same):
    named = events.assign(arm=events.arm.map({0: "none", 1: "=1+1<b>"}))
    with pytest.raises(InputError, match="--control and --treated"):
        build(named)
    with pytest.raises(InputError, match="but not 'old'"):
        build(named, control="old")
    panel = build(named, control="None")
    assert_same(panel, build(events))
    assert panel.arms == ("none", "=1+1<b>")
    np.testing.assert_array_equal(build(events, control=1).treated, ~panel.treated)


def test_a_third_arm(events, build):
    events["arm"] += (events.zone == 2) * events.arm
    with pytest.raises(InputError, match="--control and --treated"):
        build(events)
    panel = build(events, control="0", treated=1, start=START)
    assert panel.left_out == {"another arm": (events.arm == 2).sum()}


def test_history_labelled_as_control(make_events, build, assert_same):
    events = make_events(rows=20_000, zones=12, share=0.2)
    panel = build(events.fillna({"arm": 0}))
    assert_same(panel, build(events))
    assert "2024-01-22 00:00" in panel.notes[0]
    assert "count as history" in panel.notes[0]


def test_an_experiment_may_open_with_control(make_events, build):
    events = make_events(zones=1)
    events.loc[events.time.between(START, START + pd.Timedelta("5h"), "left"), "arm"] = 0
    for data in (events, events.dropna()):
        assert build(data, cluster=None).period_labels[0] == START


def test_labels_before_a_given_start_are_history(events, build, assert_same):
    named = events.assign(arm=events.arm.map({0: "A", 1: "B"}).fillna("before"))
    assert_same(build(named, start="2024-01-22"), build(events))
    assert "carry the treated label" in build(events, start="2024-01-23").notes[0]


@pytest.mark.parametrize("treatment", ["arm", None])
@pytest.mark.parametrize("when", ["1970-01-01", "2009-01-01", "2098-06-01"])
def test_a_stray_date_is_left_out(when, treatment, events, build, assert_same):
    stray = events.tail(1).assign(time=pd.Timestamp(when), arm=1.0)
    panel = build(pd.concat([events, stray]), treatment=treatment)
    assert_same(panel, build(events, treatment=treatment))
    assert sum(panel.left_out.values()) == 1


def test_untreated_data_uses_its_last_week(events, build):
    spill = events.tail(1).assign(time=pd.Timestamp("2024-01-30 00:01"))
    assert build(pd.concat([events, spill]), treatment=None).left_out == {"after the end": 1}
    for end, data in (
        ("2024-01-20 06:30", events),
        (None, events[events.time < "2024-01-20 12:00"]),
    ):
        panel = build(data, treatment=None, end=end)
        last = pd.Timestamp(end or data.time.max().ceil("h"))
        assert panel.rows == data.time.between(last - pd.Timedelta("7D"), last, "left").sum()


@pytest.mark.parametrize("period", ["7min", "5h", "2D"])
def test_periods_with_no_place_on_the_clock(period, make_events, build, assert_same):
    events = make_events(
        period=period, first="2024-01-01 08:00" if period != "2D" else "2024-01-01"
    )
    start = events.dropna().time.min()
    assert_same(build(events, period=period), build(events, period=period, start=start))


@pytest.mark.parametrize("written", [False, True])
@pytest.mark.parametrize("history", [1, 2, 3])
@pytest.mark.parametrize("first", ["2024-02-22", "2024-10-17"])
def test_both_changes_of_the_clocks(first, history, written, make_events, build):
    events = make_events(rows=8000, zones=1, history=history, first=first, tz="America/New_York")
    events["y"] = 24.0 * events.time.dt.day_of_week + events.time.dt.hour
    hours = events.dropna().time.dt.tz_convert("UTC").dt.floor("h")
    panel = build(events.astype({"time": str}) if written else events, lags=history + 1)
    np.testing.assert_array_equal(panel.count, hours.value_counts().sort_index())
    np.testing.assert_array_equal(panel.period, np.arange(len(panel)))
    np.testing.assert_array_equal(panel.mean, panel.clock)
    np.testing.assert_array_equal(np.nanmean(panel.history.mean[panel.series], axis=1), panel.mean)
    assert panel.left_out == {}


def test_long_periods_follow_the_clock_or_elapsed_time(make_events, build):
    events = make_events(weeks=1, history=0, period="2h", first="2024-10-31", tz="America/New_York")
    assert any("elapsed time" in note for note in build(events, period="2h").notes)
    panel = build(events.assign(arm=events.time.dt.day % 2), period="1d")
    np.testing.assert_array_equal(panel.count, events.groupby(["zone", events.time.dt.date]).size())


def test_timezone_sets_the_clock_of_instants(make_events, build, assert_same):
    events = make_events(first="2024-03-14", tz="Europe/Paris")
    utc = events.time.dt.tz_convert("UTC")
    for time in (utc, utc.astype(str), utc.dt.as_unit("s").astype("int64")):
        assert_same(build(events.assign(time=time), timezone="Europe/Paris"), build(events))
    assert_same(build(events, start="2024-04-03T23:00Z"), build(events))
    mixed = events.assign(time=events.time.astype(str).where(events.zone > 0, utc.astype(str)))
    with pytest.raises(InputError, match="--timezone"):
        build(mixed)
    assert_same(build(mixed, timezone="Europe/Paris"), build(events))


def test_washout_only_after_a_switch(build):
    times = START + pd.to_timedelta(np.arange(-2, 10) * 30, unit="min")
    arm = np.repeat([np.nan, 0, 0, 1, 1, 0], 2)
    events = pd.DataFrame({"zone": 1, "time": times, "y": 1.0, "arm": arm})
    assert list(build(events, washout="10min").count) == [1] * 5
    panel = build(events, washout="10min", washout_after="switch")
    assert list(panel.count) == [1, 2, 1, 2, 1]
    assert (panel.history.count.sum(), panel.left_out) == (2, {"washout": 3})


def test_a_washout_hides_a_late_switch(events, build, assert_same):
    late = events.assign(arm=events.arm.mask(events.time.dt.minute < 2, 1 - events.arm))
    with pytest.raises(InputError, match="washout"):
        build(late)
    assert_same(build(late, washout="2min"), build(events, washout="2min"))


@pytest.mark.parametrize(
    ("period", "first", "remedy"),
    [
        ("30min", "2024-01-01", "--period 30min"),
        ("1h", "2024-01-01 00:20", "--period 1h.*start='2024-01-22 00:20'"),
    ],
)
def test_both_arms_in_a_cell(period, first, remedy, make_events, build):
    with pytest.raises(InputError, match=f"has both arms in the period of 1h from .*{remedy}"):
        build(make_events(rows=20_000, period=period, first=first))


@pytest.mark.parametrize("layout", ["hour-of-day", "clusters"])
def test_a_switchback_in_a_pooled_layout(layout, events, build):
    with pytest.raises(InputError, match="--layout slots"):
        build(events, layout=layout)


def test_a_declared_unit_must_agree_with_the_arms(events, build):
    together = events.assign(arm=events.groupby(events.time.dt.floor("h")).arm.transform("first"))
    assert build(together, unit="period").units.name == "period"
    for data, unit in ((events, "period"), (together, "cluster"), (together, "cell")):
        with pytest.raises(InputError, match="--unit"):
            build(data, unit=unit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": "60"}, "with its unit"),
        ({"period": 60}, "with its unit"),
        ({"period": "1M"}, "with its unit"),
        ({"period": "0h"}, "at least a second"),
        ({"washout": "1h"}, "leaves nothing"),
        ({"layout": "hours"}, "layout must be"),
        ({"lags": -1}, "lags must be"),
        ({"timezone": "Paris"}, "timezone must be"),
        ({"start": "01/02/2024"}, "year first"),
        ({"start": "2024-01-22T00:00Z"}, "no time zone"),
        ({"start": "2025-01-01"}, "runs from 2024-01-01"),
        ({"start": "2024-01-25", "end": "2024-01-23"}, "in that order"),
        ({"end": "2024-01-20"}, "no arm"),
        ({"cluster": "arm"}, "one role"),
        ({"cluster": ["zone", 3]}, "name of a column"),
    ],
)
def test_bad_options(options, message, events, build):
    with pytest.raises(InputError, match=message):
        build(events, **options)


@pytest.mark.parametrize("arm", [0.0, 1.0])
@pytest.mark.parametrize("zones", [1, 6])
def test_a_log_that_runs_on_in_one_arm_needs_its_end(arm, zones, make_events, build, assert_same):
    events = make_events(rows=20_000, zones=zones)
    over = events.time >= "2024-01-27"
    log = events.assign(arm=events.arm.mask(over, arm))
    with pytest.raises(InputError, match=r"until 2024-01-29 00:00 every row .*--end\): '2024-01-2"):
        build(log, start=START)
    assert_same(build(log, end="2024-01-27"), build(events[~over]))
    assert build(log, end="2024-01-29").rows == build(events).rows


def test_a_trial_row_in_control_history_does_not_move_the_start(make_events, build):
    events = make_events(rows=20_000, zones=6).fillna({"arm": 0.0})
    trial = events.head(1).assign(zone=9, time=pd.Timestamp("2024-01-10"), arm=1.0)
    with pytest.raises(InputError, match=r"start is unclear.*--start\): '2024-01-22 00:00'"):
        build(pd.concat([events, trial]))


@pytest.mark.parametrize(
    ("zones", "period", "share"), [(1, "1h", 0.1), (1, "1D", 0.5), (3, "1D", 0.5)]
)
def test_chance_stretches_of_one_arm_are_accepted(zones, period, share, make_events, build):
    for seed in range(25):
        events = make_events(zones=zones, period=period, share=share, seed=seed)
        assert build(events, start=START).rows == events.arm.count()


def test_history_with_a_label_of_its_own(events, build, assert_same):
    log = events.assign(arm=events.arm.map({0: "control", 1: "treatment"}).fillna("pre"))
    assert_same(build(log), build(events))
    log.loc[log.index[-1], "arm"] = "pre"
    with pytest.raises(InputError, match="--control and --treated"):
        build(log)


def test_local_times_with_no_offset_as_the_clocks_go_back(make_events, build, assert_same):
    events = make_events(rows=20_000, zones=6, first="2024-10-10", tz="America/New_York")
    events["time"] = events.time.dt.tz_localize(None)
    twice = events.time.dt.floor("h") == "2024-11-03 01:00"
    with pytest.raises(InputError, match=r"2024-11-03 01:00.*--timezone"):
        build(events)
    panel = build(events, timezone="America/New_York")
    assert panel.left_out["hour that occurs twice"] == twice.sum()
    assert_same(panel, build(events[~twice]))


@pytest.mark.parametrize("label", ["treatment", "v2", 1])
def test_a_control_arm_logged_as_blank_is_named(label, events, build):
    with pytest.raises(InputError, match=r"is blank in .* 2024-01-22"):
        build(events.assign(arm=events["arm"].map({1: label})))


def test_a_long_run_in_a_short_market_wide_experiment_is_only_chance(build):
    arms = np.array([*[1] * 10, 0, 0, 1, *[0] * 11])
    zone, hour = np.divmod(np.arange(72), 24)
    time = pd.Timestamp("2024-01-22") + pd.to_timedelta(hour, "h")
    log = pd.DataFrame({"zone": zone, "time": time, "y": 1.0, "arm": arms[hour]})
    assert len(build(log, start="2024-01-22")) == 72
