"""However a file is saved, it gives the panel of the clean data or a message that says why not."""

import gzip
import sys
import threading
from zipfile import ZipFile

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from switchback_cuped import progress
from switchback_cuped.errors import InputError
from switchback_cuped.ingest.opening import delimited


@pytest.fixture
def save(tmp_path):
    def save(content, name="events.csv"):
        content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


SAVED = {
    "clean": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip of utf-16": lambda text: gzip.compress(text.encode("utf-16")),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "title": lambda text: "Export of zone, by time\n\n" + text,
    "separator line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "blank rows": lambda text: text.replace("\n", "\n\n,,,\n", 5) + "\n\n",
    "rows of spaces": lambda text: text.replace("\n", "\n  \n", 5),
    "mixed line ends": lambda text: text.replace("\n", "\r\n", 100),
    "padding": lambda text: text.replace(",", " , "),
    "header twice": lambda text: text + text.splitlines()[0] + "\n",
    "header in capitals": lambda text: text.replace("zone,time", "ZONE,Time"),
}


@pytest.mark.parametrize("kind", SAVED)
def test_ways_of_saving_a_csv(kind, events, build, save, assert_same):
    events["zone"] = events.zone.map({0: "Zürich", 1: "Genève", 2: "Bern"})
    path = save(SAVED[kind](events.to_csv(index=False, lineterminator="\n")))
    before = path.read_bytes()
    panel = build(path)
    assert_same(panel, build(events))
    assert panel.left_out == {}
    assert any("Windows-1252" in note for note in panel.notes) == (kind == "windows-1252")
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_named_encoding_and_separator(events, build, save, assert_same):
    events["zone"] = events.zone.map({0: "Київ", 1: "Львів", 2: "Одеса"})
    path = save(events.to_csv(index=False, sep="^").encode("cp1251"))
    assert_same(build(path, encoding="cp1251", separator="^"), build(events))
    with pytest.raises(InputError, match="encoding"):
        build(path, encoding="no-such-encoding")


def test_workbook_with_a_title_and_other_sheets(events, build, tmp_path, assert_same):
    events, path = events.iloc[::5], tmp_path / "log.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["A log"]}).to_excel(book, sheet_name="Read me")
        events.to_excel(book, sheet_name="Log", index=False, startrow=2, startcol=1)
    assert_same(build(path), build(events))
    book = openpyxl.load_workbook(path)
    book.copy_worksheet(book["Log"])
    book.save(path)
    with pytest.raises(InputError, match=r"'Log', 'Log Copy'.*--sheet"):
        build(path)
    assert_same(build(path, sheet="Log Copy"), build(events))


def test_several_files_of_several_formats(events, build, save, tmp_path, assert_same):
    past, now = events[events.arm.isna()], events[events.arm.notna()]
    past.drop(columns="arm").to_parquet(tmp_path / "it's [1].parquet")
    paths = [tmp_path / "it's [1].parquet", save(now[::2]), save(now.iloc[1::2, ::-1], "b.csv")]
    for data in (paths, paths + paths[:1], str(tmp_path / "*"), tmp_path.iterdir()):
        assert_same(build(data), build(events))
    with pytest.raises(InputError, match="No column 'group'"):
        build(paths, treatment="group")


def test_a_folder_of_partitions(events, build, tmp_path, assert_same):
    duckdb.from_df(events).to_parquet(str(tmp_path / "log"), partition_by=["zone"])
    assert_same(build(tmp_path / "log"), build(events))


def test_007_is_not_7(events, build, save):
    events["zone"] = events.zone.map({0: "007", 1: "7", 2: "NA"})
    panel = build(save(events))
    assert list(panel.cluster_labels) == ["007", "7", "NA"]
    assert any("'NA'" in note for note in panel.notes)


def test_names_that_look_alike(events, build, save):
    events["zone"] = events.zone.map({0: "Gen\u00e8ve", 1: "Gene\u0300ve ", 2: "GENÈVE"})
    panel = build(save(events), treatment=None)
    assert list(panel.cluster_labels) == ["GENÈVE", "Genève"]
    assert "differ only in case" in panel.notes[0]


TIMES = {
    "ISO with T": lambda t: t.dt.strftime("%Y-%m-%dT%H:%M:%S.250"),
    "Z": lambda t: t.dt.strftime("%Y-%m-%dT%H:%M:%SZ"),
    "UTC": lambda t: t.dt.strftime("%Y-%m-%d %H:%M:%S UTC"),
    "offset": lambda t: t.dt.strftime("%Y-%m-%d %H:%M:%S+05:45"),
    "slashes": lambda t: t.dt.strftime("%Y/%m/%d %H:%M"),
    "day first": lambda t: t.dt.strftime("%d/%m/%Y %H:%M"),
    "dots": lambda t: t.dt.strftime("%d.%m.%y %H:%M:%S"),
    "month first": lambda t: t.dt.strftime("%m/%d/%Y %I:%M:%S %p"),
    "month's name": lambda t: t.dt.strftime("%a, %d %b %Y %H:%M:%S"),
    "long": lambda t: t.dt.strftime("%B %d, %Y %I:%M %p"),
    "digits": lambda t: t.dt.strftime("%Y%m%d%H").astype(int),
    "seconds": lambda t: t.dt.as_unit("s").astype("int64"),
    "fractional seconds": lambda t: t.dt.as_unit("s").astype("int64") + 0.75,
    "milliseconds": lambda t: t.dt.as_unit("ms").astype("int64"),
    "nanoseconds": lambda t: t.dt.as_unit("ns").astype("int64"),
}


@pytest.mark.parametrize("kind", TIMES)
def test_ways_of_writing_a_time(kind, events, build, save, assert_same):
    written = events.assign(time=TIMES[kind](events.time))
    assert_same(build(save(written)), build(events))
    assert_same(build(written), build(events))


@pytest.mark.parametrize(
    ("form", "dayfirst"), [("%d/%m/%Y %H:%M", True), ("%m/%d/%y %H:%M", False)]
)
def test_ambiguous_dates_are_asked_about(form, dayfirst, make_events, build, save, assert_same):
    events = make_events(weeks=1, history=0, first="2024-02-01")
    path = save(events.assign(time=events.time.dt.strftime(form)))
    with pytest.raises(InputError, match="--dayfirst"):
        build(path)
    assert_same(build(path, dayfirst=dayfirst), build(events))


def test_a_short_year_in_front_is_not_taken_for_the_day(events, build):
    with pytest.raises(InputError, match="2024-01-31"):
        build(events.assign(time=events.time.dt.strftime("%y-%m-%d %H:%M")))


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("time", "yesterday"),
        ("time", "2024-02-30 10:00:00"),
        ("time", "2024-01-28 23:00:00+02:00"),
        ("time", "02/01/2024 10:00"),
        ("y", "12 min"),
        ("y", "12,5"),
    ],
)
def test_one_odd_value_late_in_a_file_is_named(column, value, events, build, save):
    events = events.astype({column: str})
    events.loc[2990, column] = value
    with pytest.raises(InputError) as error:
        build(save(events))
    assert str(error.value).startswith(f"Column '{column}' holds '{value}', which")


def test_thousands_marks(events, build, save, assert_same):
    english = events.y.map("{:,.2f}".format)
    for y in (english, english.str.translate(str.maketrans(",.", ".,"))):
        assert_same(build(save(events.assign(y=y))), build(events))


@pytest.mark.parametrize(("mark", "separator"), [(",", ","), (".", ";")])
def test_a_mark_that_may_be_either_is_asked_about(mark, separator, events, build, save):
    path = save(events.assign(y=f"1{mark}250").to_csv(index=False, sep=separator))
    with pytest.raises(InputError, match="--decimal"):
        build(path)
    np.testing.assert_allclose(build(path, decimal=mark).mean, 1.25)
    np.testing.assert_allclose(build(path, decimal=",.".replace(mark, "")).mean, 1250)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"zone,time,y,arm\n", "no rows"),
        (b"zone,time,y,arm\n1,2024-01-01,1,0\n1,2024-01-02,1,5,0\n", "Row 3 .* 5 fields"),
        (b"zone,time,y,arm\n1,2024-01-01,1,0\n1,2024-01\n", "Row 3 .* 2 fields"),
        (b'zone,time,y,arm,note\n1,2024-01-01,1,0,"a\n1,2024-01-02,1,1,b\n', "its quotes"),
        (b"zone,time,y,y,arm\n1,2024-01-01,1,2,0\n", "not unique"),
        (b"zone,time,y,arm\n1,45292.5,1,0\n", "not times since"),
        (b"zone,times,y,arm\n1,2024-01-01,1,0\n", "Did you mean 'times'"),
        (b"PAR1 cut short", "Cannot read"),
        (b"PK\x03\x04 cut short", "Cannot read"),
        (b"\xd0\xcf\x11\xe0", r"Save it as \.xlsx"),
        (gzip.compress(b"zone,time,y,arm\n" + b"1,2024-01-01,1,0\n" * 9999)[:-20], "Cannot read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_broken_files(content, message, build, save):
    with pytest.raises(InputError, match=message):
        build(save(content))


def test_a_missing_file(build, tmp_path):
    with pytest.raises(InputError, match="No file matches"):
        build(tmp_path / "*.csv")


@pytest.mark.parametrize("decimal", [None, ","])
def test_parquet_beside_decimal_commas(decimal, events, build, assert_same, tmp_path):
    past, paths = events.arm.isna(), [tmp_path / "past.parquet", tmp_path / "now.csv"]
    events[past].to_parquet(paths[0])
    events[~past].to_csv(paths[1], sep=";", decimal=",", index=False)
    assert_same(build(paths, decimal=decimal), build(events))


def test_a_workbooks_numbers_have_no_decimal_mark(events, build, assert_same, tmp_path):
    events = events.tail(900).assign(y=1.125 + events.zone)  # Not 1,125 and 2,125.
    events.to_excel(tmp_path / "log.xlsx", index=False)
    assert_same(build(tmp_path / "log.xlsx", decimal=","), build(events))


@pytest.mark.parametrize(
    ("name", "writer", "kind"),
    [("a", "to_json", "JSON"), ("a", "to_feather", "Feather"), ("a.orc", "to_orc", "ORC")],
)
def test_other_formats_are_named(name, writer, kind, events, build, tmp_path):
    getattr(events.astype(str), writer)(tmp_path / name)
    with pytest.raises(InputError, match=rf" is .*{kind}.*Save it as"):
        build(tmp_path / name)


@pytest.mark.parametrize("form", ["lines", "array", "spark"])
def test_json(form, events, build, save, assert_same):
    text = events.to_json(orient="records", lines=form != "array", date_format="iso")
    if form == "spark":  # It leaves blanks out, so the arm's key first occurs late.
        text = text.replace(',"arm":null', "")
    assert_same(build(save(text, "log.json"), outcome="Y"), build(events))
    with pytest.raises(InputError, match="Did you mean 'arm'"):
        build(save(text, "log.json"), treatment="arms")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "field",
    ["x" * 200_000, "x" * 3_000_000, r'"{\"a\": \"b,c\"}"', r'"12\""', '"C:\\"', '"a\n""b"""'],
    ids=["long", "very long", "backslashes", "inches", "a last backslash", "two lines"],
)
@pytest.mark.parametrize("row", [1, 1500])
def test_an_awkward_unused_field(row, field, encoding, events, build, save, assert_same):
    lines = events.assign(note="-" * 60).to_csv(index=False).splitlines()
    lines[row] = lines[row].replace("-" * 60, field)
    assert_same(build(save("\n".join(lines).encode(encoding))), build(events))


def test_a_windows_letter_late_in_a_file(events, build, save, assert_same):
    events["zone"] = events.zone.astype(str).mask(events.index == 2990, "Genève")
    events.loc[2990, "arm"] = 1
    assert_same(build(save(events.to_csv(index=False).encode("cp1252"))), build(events))


def test_a_clean_file_is_not_parsed_by_python(events, build, save, assert_same, monkeypatch):
    monkeypatch.delattr(delimited, "copy_rows")
    assert_same(build(save(events)), build(events))


def test_a_workbooks_hours_that_run_early(events, build, assert_same, tmp_path):
    events = events.tail(900).assign(time=events.time.dt.floor("h"))
    early = events.time - pd.Timedelta("4ms")
    events.assign(time=early).to_excel(tmp_path / "log.xlsx", index=False)
    assert_same(build(tmp_path / "log.xlsx"), build(events))


@pytest.mark.parametrize("member", ["xl/worksheets/sheet1.xml", "xl/workbook.xml", "xl/styles.xml"])
def test_a_damaged_workbook(member, events, build, tmp_path):
    events.tail(200).to_excel(tmp_path / "whole.xlsx", index=False)
    with ZipFile(tmp_path / "whole.xlsx") as whole, ZipFile(tmp_path / "log.xlsx", "w") as damaged:
        for name in whole.namelist():
            damaged.writestr(name, whole.read(name)[: -100 if name == member else None])
    with pytest.raises(InputError, match="damaged, export it again"):
        build(tmp_path / "log.xlsx")


def test_progress_shows_only_on_a_long_read(events, build, save, capsys, monkeypatch):
    build(save(events))
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(progress, "DELAY", 0)
    build(save(events))
    assert capsys.readouterr() == ("", "Reading the data...\n")


def test_progress_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    asked = threading.Event()
    with progress.progress("Reading the data", lambda: asked.set() or "42%"):
        asked.wait()
    assert "Reading the data: 42%" in capsys.readouterr().err


@pytest.mark.parametrize(("digits", "scale"), [(76, 38), (50, 2), (40, 0)])
def test_decimals_of_over_38_digits(digits, scale, events, build, assert_same, tmp_path):
    events = events.assign(zone=events["zone"] * (10**17 + 1), y=events["y"].round().astype(int))
    table = pa.table(events)
    for name in ("zone", "y"):
        wide = pa.array(events[name].tolist(), pa.decimal256(digits, scale))
        table = table.set_column(table.column_names.index(name), name, wide)
    pq.write_table(table, tmp_path / "log.parquet")
    assert_same(build(tmp_path / "log.parquet"), build(events))
