"""Times and numbers as databases and dashboards write them give the right values."""

import pandas as pd
import pytest

from switchback_cuped.errors import InputError

ZONE = "America/New_York"
LOCAL = {
    "an hour alone": "%Y-%m-%d %H",
    "an hour after a dash": "%Y-%m-%d-%H",
    "SQL Server": "%Y-%m-%d %H:%M:%S.9999999",
    "SQL Server, style 109": "%b %d %Y  %I:%M:%S:000%p",
    "Oracle": "%d-%b-%y %I.%M.%S.000000000 %p",
    "Db2": "%Y-%m-%d-%H.%M.%S.000000",
    "SAS": "%d%b%Y:%H:%M:%S",
    "Unix": "%a %b %d %H:%M:%S %Y",
    "Kibana": "%b %d, %Y @ %H:%M:%S.000",
    "Looker Studio": "%b %d, %Y, %I %p",
    "an ordinal": "%A, %B %dth %Y, %I:%M %p",
    "a weekday and digits": "%a %d/%m/%Y %H:%M",
    "compact": "%Y%m%dT%H%M%S",
}
ZONED = {
    "Postgres": lambda t: t.dt.strftime("%Y-%m-%d %H:%M:%S.5%z").str[:-2],
    "Postgres, with letters": lambda t: t.dt.strftime("%a %b %d %H:%M:%S %Y %Z"),
    "Snowflake": lambda t: t.dt.strftime("%Y-%m-%d %H:%M:%S.000 %z"),
    "BigQuery": lambda t: t.dt.tz_convert("UTC").dt.strftime("%Y-%m-%d %H:%M:%S.%f UTC"),
    "SQL Server": lambda t: t.dt.tz_convert("Asia/Kolkata").dt.strftime("%F %T.1234567 +05:30"),
    "Oracle": lambda t: t.dt.strftime(f"%d-%b-%y %I.%M.%S.000000 %p {ZONE}").str.upper(),
    "Trino": lambda t: t.dt.strftime(f"%Y-%m-%d %H:%M:%S.000 {ZONE}"),
    "Java": lambda t: t.dt.strftime(f"%Y-%m-%dT%H:%M%z[{ZONE}]"),
    "Go": lambda t: t.dt.strftime("%Y-%m-%d %H:%M:%S %z %Z"),
    "JavaScript": lambda t: t.dt.strftime("%a %b %d %Y %H:%M:%S GMT%z (Eastern Time)"),
    "Apache": lambda t: t.dt.strftime("%d/%b/%Y:%H:%M:%S %z"),
    "a short offset": lambda t: t.dt.tz_convert("Asia/Tokyo").dt.strftime("%F %T GMT+9"),
}


@pytest.mark.parametrize("kind", LOCAL)
def test_local_times(kind, events, build, assert_same):
    assert_same(build(events.assign(time=events.time.dt.strftime(LOCAL[kind]))), build(events))


@pytest.mark.parametrize("kind", ZONED)
def test_times_with_zones(kind, make_events, build, assert_same):
    events = make_events(tz=ZONE, first="2024-02-15")  # The clocks go forward in the last week.
    written = events.assign(time=ZONED[kind](events.time))
    assert_same(build(written, timezone=ZONE), build(events))
    if kind not in ("BigQuery", "SQL Server", "a short offset"):
        assert_same(build(written), build(events))


@pytest.mark.parametrize(
    "split",
    [
        lambda t: [t.dt.date, t.dt.hour],
        lambda t: [t.dt.normalize(), t.dt.hour.astype(float)],
        lambda t: [t.dt.normalize().dt.tz_localize("Asia/Tokyo"), t.dt.hour],
        lambda t: [t.dt.normalize(), t - t.dt.normalize()],
        lambda t: [t.dt.date, t.dt.time],
        lambda t: [t.dt.strftime("%d/%m/%Y"), t.dt.strftime("%I:%M %p")],
        lambda t: [t.dt.strftime("%Y%m%d").astype(int), t.dt.strftime("%H")],
        lambda t: [t.dt.date, t.dt.hour, t.dt.minute],
        lambda t: [t.dt.year, t.dt.month, t.dt.day, t.dt.hour],
    ],
)
def test_a_time_in_several_columns(split, events, build, assert_same, tmp_path):
    parts = {f"t{i}": part for i, part in enumerate(split(events.time))}
    events.assign(**parts).to_csv(tmp_path / "log.csv")
    events.assign(**parts).to_parquet(tmp_path / "log.parquet")
    for data in (events.assign(**parts), *tmp_path.iterdir()):
        assert_same(build(data, time=list(parts)), build(events))


@pytest.mark.parametrize(
    "split",
    [
        lambda t: [t, t.dt.hour],
        lambda t: [t.dt.hour, t.dt.date],
        lambda t: [t.dt.date, t.dt.hour + 0.25],
        lambda t: [t.dt.date, t.dt.hour * 100 + t.dt.minute],
    ],
)
def test_columns_that_make_no_time(split, events, build):
    first, second = split(events.time)
    with pytest.raises(InputError, match=r"'a, b' holds .* not a time"):
        build(events.assign(a=first, b=second), time=["a", "b"])


def read(texts, build, **options):
    """A panel with one cell for each text."""
    log = pd.DataFrame({"zone": range(len(texts)), "time": pd.Timestamp("2024-01-01"), "y": texts})
    return build(log, treatment=None, start="2024-01-01", **options)


@pytest.mark.parametrize(
    ("values", "note"),
    [
        ({"£21.71": 21.71, "-£3": -3, "£-4": -4, "£1,234.50": 1234.5, "0": 0}, None),
        ({"($5.25)": -5.25, "$ (1,000.00)": -1000, " $ -   ": 0, "$.50": 0.5}, None),
        ({"1.234,50 €": 1234.5, "-2,5\u00a0€": -2.5, "1\u202f000,25 €": 1000.25}, None),
        ({"USD 3.5": 3.5, "4.25 USD": 4.25, "-USD 1": -1}, None),
        ({"R$ 1.000,10": 1000.1, "R$ -3,00": -3}, None),
        ({"₹12,34,567.80": 1234567.8}, None),
        ({"5.5-": -5.5, "<2.5>": -2.5, "−7": -7, "(1e-2)": -0.01, "+1.5E+03": 1500}, None),
        ({"12.5%": 0.125, "-3 %": -0.03, "(4%)": -0.04, "1,200.0%": 12, "0": 0}, "shares"),
        ({"12,5%": 0.125}, "shares"),
        ({"t": 1, "f": 0}, None),
        ({"Y": 1, "N": 0, "TRUE": 1, "off": 0}, None),
        ({"00:12:34": 754, "100:00:00.5": 360_000.5, "-0:00:30": -30}, "seconds"),
        ({"1 day 02:00:00": 93_600, "3 days": 259_200, "-1 days -01:00:00": -90_000}, "seconds"),
        ({"0 days 00:01:00": 60, "-1 days +23:59:00": -60, "1 day, 0:00:01": 86_401}, "seconds"),
        ({"+01 00:00:01.000000": 86_401, "-00 00:01:00.000000": -60}, "seconds"),
        ({"0-0 0 0:12:34": 754, "0-0 0 -0:0:5": -5, "1.00:00:01": 86_401}, "seconds"),
        ({"INTERVAL '0 00:12:34' DAY TO SECOND": 754}, "seconds"),
        ({"PT12M34S": 754, "P1DT0H0M0.5S": 86_400.5}, "seconds"),
        ({"1h 2m 3s": 3723, "5m": 300, "12 min": 720, "250ms": 0.25, "0": 0}, "seconds"),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_numbers(values, note, build):
    panel = read(list(values), build)
    assert list(panel.mean) == pytest.approx(list(values.values()), rel=1e-12)
    assert [n.split("read as ")[1].split(":")[0].rstrip(".") for n in panel.notes[:-1]] == (
        [note] if note else []
    )


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["$1.50", "$2.50", "€3.50"], r"'€3.50', which is not in the others' unit \(\$\)"),
        (["12%", "13%", "0.5"], "'0.5', which is not a percentage"),
        (["1.5", "2.5", "3,5"], "'3,5', which .* decimal mark. Write all alike"),
        (["1.5", "F"], "'F', which is not a number"),
        (["1.2K", "3.4M"], "unformatted"),
        (["5m", "7m"], "unformatted"),
        (["<5", "7"], "unformatted"),
        (["12:34"], "hours or in minutes"),
        (["0:01:00", "0:02:00", "17"], "'17', which is not a duration"),
    ],
)
def test_a_refusal_suggests_only_what_applies(texts, message, build):
    with pytest.raises(InputError, match=message) as error:
        read(texts, build)
    assert "--decimal" not in str(error.value)


def test_the_decimal_mark_is_suggested_where_it_helps(build):
    texts = ["1"] * 2000 + ["2,5"]
    with pytest.raises(InputError, match="--decimal"):
        read(texts, build)
    assert read(texts, build, decimal=",").mean[-1] == 2.5


@pytest.mark.parametrize(
    "written",
    [
        lambda day, hour: {"day": day, "hour": hour},
        lambda day, hour: {"day": day, "hour": [f"{h:02}:00" for h in hour]},
        lambda day, hour: {"time": [f"{d} {h}:00:00" for d, h in zip(day, hour, strict=True)]},
        lambda day, hour: {
            "time": [f"{d:%d/%m/%Y} {h:02}:00" for d, h in zip(day, hour, strict=True)]
        },
        lambda day, hour: {"time": [f"{d:%Y%m%d}{h:02}" for d, h in zip(day, hour, strict=True)]},
    ],
)
def test_hours_from_1_to_24_are_refused_by_name(written, build):
    begins = pd.date_range("2024-05-06", periods=240, freq="h").repeat(100)
    options = {"cluster": None, "treatment": None}
    for first in (1, 0):
        times = written(begins.date, begins.hour + first)
        log = pd.DataFrame(times).assign(y=1.0)
        if first:
            with pytest.raises(InputError, match=r"24.*0 to 23|0 to 23.*24"):
                build(log, time=list(times), **options)
        else:
            assert build(log, time=list(times), **options).rows == 168 * 100
