"""Totals count only the clusters that occur, and have a history on their own scale."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import switchback_cuped as sc

FIRST = pd.Timestamp("2024-05-06")
START = FIRST + pd.Timedelta("21D")
COLUMNS = {"cluster": "zone", "time": "ts", "outcome": "y", "total": True}


def steady(zones, times):
    """Zone z logs z at every time."""
    log = pd.DataFrame([(z, t) for z in zones for t in times], columns=["zone", "ts"])
    return log.assign(y=log["zone"] * 1.0)


@pytest.mark.parametrize(
    "table",
    [
        lambda log: log,
        lambda log: log.astype({"zone": "int16"}),
        lambda log: log.astype({"zone": pd.CategoricalDtype(range(300))}),
        lambda log: pd.concat([log, steady([9], [FIRST - pd.Timedelta("3D")])]),
        pl.from_pandas,
    ],
)
def test_only_clusters_that_occur_get_zeros(table):
    log = steady([4, 54, 204], pd.date_range(FIRST, periods=28 * 24, freq="h"))
    panel = sc.build_panel(table(log), **COLUMNS, start=START)
    assert list(panel.cluster_labels) == [4, 54, 204]
    assert panel.mean.min() == 4


@pytest.mark.parametrize("layout", ["clusters", "hour-of-day"])
@pytest.mark.parametrize(("days_before", "days"), [(21, 28), (21, 3), (17, 14), (21, 7)])
def test_each_lag_is_a_total_over_as_long_as_the_window(layout, days_before, days):
    times = START + pd.to_timedelta(np.arange(-4 * days_before, 4 * days) * 6, "h")
    log = steady([1, 2, 5], times)
    cells = sc.build_panel(log, **COLUMNS, start=START, layout=layout, period="6h").to_frame()
    for lag in ("lag1", "lag2", "lag3"):
        assert cells[lag].tolist() == pytest.approx(cells["mean"].tolist())


@pytest.mark.parametrize("days", [2, 14])
def test_periods_that_do_not_divide_a_week_too(days):
    log = steady([1, 2], pd.date_range(FIRST, periods=21 + 28))
    cells = sc.build_panel(log, **COLUMNS, start=START, period=f"{days}d").to_frame()
    assert cells["lag1"].tolist() == pytest.approx(cells["mean"].tolist())


@pytest.mark.parametrize("step", ["7D", "MS"])
def test_weekly_and_monthly_rows_too(step):
    times = pd.date_range("2024-01-01", periods=7, freq=step)
    panel = sc.build_panel(steady([1, 2], times), **COLUMNS, start=times[3], layout="clusters")
    assert panel.history.mean.tolist() == [[4, 4, 4], [8, 8, 8]]


def test_a_four_week_geo_test_is_as_precise_as_with_basic_cuped():
    rng, log = np.random.default_rng(0), steady(range(100), pd.date_range(FIRST, periods=49))
    log["y"] = rng.lognormal(5.5, 1.2, 100)[log["zone"]] * rng.normal(1, 0.15, len(log))
    panel = sc.build_panel(log, **COLUMNS, start=START, layout="clusters")
    spread = sc.backtest(panel, draws=500).to_frame()["sd"]
    assert spread["forecast"] < 1.1 * spread["basic"]
