"""A folder, a glob or a list stands for its live data, and for nothing else."""

import json

import pyarrow as pa
import pytest

from switchback_cuped.errors import InputError


def write(frame, path):
    """Save a part in the format and the compression that its name gives."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if ".parquet" in path.name:
        frame.to_parquet(path, index=False)
        return
    lines = {"orient": "records", "lines": True, "date_format": "iso"}
    text = frame.to_json(**lines) if ".json" in path.name else frame.to_csv(index=False)
    with pa.output_stream(path) as file:
        file.write(text.encode())


def write_parts(frame, folder, name="part-{}.parquet", parts=3):
    for part in range(parts):
        write(frame[part::parts], folder / name.format(part))


NAMES = ["p{}.snappy.parquet", "p{}.csv", "p{}.CSV.gz", "p{}.csv.bz2", "p{}.csv.zst", "p{}.json.gz"]


@pytest.mark.parametrize("name", [*NAMES, "p{}.jsonl", "00000{}_0", "000{}_part_00.gz"])
def test_parts_beside_markers_and_empty_parts(name, events, build, tmp_path, assert_same):
    write_parts(events, tmp_path, name)
    write(events[:0], tmp_path / name.format(7))
    for marker in (name.format(8), "_SUCCESS", "_started_1", "a_$folder$"):
        (tmp_path / marker).touch()
    (tmp_path / f".{name.format(0)}.crc").write_bytes(b"crc\0")
    for data in (tmp_path, tmp_path / "*", list(tmp_path.iterdir())):
        panel = build(data)
        assert_same(panel, build(events))
        assert panel.notes == build(events).notes


@pytest.mark.parametrize(
    "leftover",
    [
        "_temporary/0/task_1/part-0.parquet",
        ".spark-staging-1/zone=1/part-0.parquet",
        ".hive-staging_1/-ext-10000/000000_0",
        "__MACOSX/part-0.parquet",
        "sub/_tmp/part-0.parquet",
        ".part-0.parquet",
        "part-4.parquet._COPYING_",
        "part-4.parquet.tmp",
        "summary.csv",
        "manifest.json",
    ],
)
def test_leftovers_are_not_read(leftover, events, build, tmp_path, assert_same):
    write_parts(events, tmp_path)
    write(events.assign(y=0.0), tmp_path / leftover)
    assert_same(build(tmp_path / "**" / "*.parquet"), build(events))
    assert_same(panel := build(tmp_path), build(events))
    assert "are not read (1, such as" in panel.notes[0]


def test_a_leftover_is_read_if_it_is_named(events, build, tmp_path, assert_same):
    write_parts(events, tmp_path / "_old", "_{}.csv")
    for data in (tmp_path / "_old" / "_*.csv", list((tmp_path / "_old").iterdir())):
        assert_same(build(data), build(events))
    with pytest.raises(InputError, match="No file matches"):
        build(tmp_path)


def test_parts_that_databricks_has_replaced(events, build, tmp_path, assert_same):
    write(events.assign(y=0.0), tmp_path / "part-tid-1.parquet")
    write(events, tmp_path / "part-tid-2.parquet")
    commit = {"added": ["part-tid-2.parquet"], "removed": ["part-tid-1.parquet"]}
    (tmp_path / "_committed_2").write_text(json.dumps(commit))
    for data in (tmp_path, tmp_path / "*.parquet", list(tmp_path.iterdir())):
        assert_same(build(data), build(events))


def test_parts_of_a_databricks_job_that_never_committed(events, build, tmp_path, assert_same):
    write(events.assign(y=0.0), tmp_path / "part-0-tid-11-a.parquet")
    (tmp_path / "_started_11").touch()
    with pytest.raises(InputError, match="never finished"):
        build(tmp_path)
    write(events, tmp_path / "part-0-tid-112-b.parquet")
    (tmp_path / "_started_112").touch()
    (tmp_path / "_committed_112").write_text("{}")
    for data in (tmp_path, tmp_path / "*.parquet"):
        assert_same(panel := build(data), build(events))
        assert "part-0-tid-11-a" in panel.notes[0]


@pytest.mark.parametrize(
    ("marker", "message"),
    [
        ("_delta_log/0.json", "Delta table.*its catalog with deltalake"),
        ("metadata/00001-a.metadata.json", "Iceberg table.*its catalog with pyiceberg"),
        (".hoodie/hoodie.properties", "Hudi table.*its catalog with hudi"),
        ("_spark_metadata/0", "Spark stream"),
    ],
)
def test_table_formats_are_refused_by_name(marker, message, events, build, tmp_path, assert_same):
    table = tmp_path / "table"
    write_parts(events, table / "data")
    (table / marker).parent.mkdir()
    (table / marker).write_text("{}")
    parts = sorted((table / "data").iterdir())
    for data in (table, tmp_path, table / "data", table / "*" / "*.parquet", parts):
        with pytest.raises(InputError, match=message):
            build(data)
    assert_same(build(parts[0]), build(events[::3]))


@pytest.mark.parametrize("name", ["a.parquet", "a.csv.gz", "a.jsonl"])
def test_columns_that_are_only_in_folder_names(name, events, build, tmp_path, assert_same):
    events = events.iloc[2100:2400].assign(zone=events.zone.map({0: "007", 1: "7", 2: "a/b=c"}))
    keys = [events.zone, events.arm.fillna(-1), events.time.dt.date, events.time.dt.hour]
    for (zone, arm, day, hour), part in events.groupby(keys):
        zone = zone.replace("/", "%2F").replace("=", "%3D")
        arm = "__HIVE_DEFAULT_PARTITION__" if arm < 0 else int(arm)
        write(part[["y"]], tmp_path / f"zone={zone}/arm={arm}/day={day}/hour={hour}" / name)
    assert_same(build(tmp_path, time=["day", "hour"]), build(events))


@pytest.mark.parametrize("name", ["a.parquet", "a.csv", "a.jsonl"])
def test_a_folder_name_does_not_replace_a_column(name, events, build, tmp_path, assert_same):
    write(events, path := tmp_path / "Y=5" / "zone=1" / name)
    for data in (path, tmp_path):
        assert_same(build(data), build(events))


@pytest.mark.parametrize("rows", [1, 50])
def test_a_part_with_no_header_is_named(rows, events, build, tmp_path):
    write(events[:-rows], tmp_path / "a.csv")
    events[-rows:].to_csv(tmp_path / "b.csv", index=False, header=False)
    with pytest.raises(InputError, match=r"b\.csv.* no header"):
        build(tmp_path)


def test_parts_whose_types_differ(events, build, tmp_path, assert_same):
    events.loc[:999, "y"] = events.y.round()
    write(events[:1000].astype({"y": int}).assign(arm=None), tmp_path / "a.parquet")
    write(events[1000:2000].drop(columns="arm").iloc[:, ::-1], tmp_path / "b.parquet")
    write(events[2000:2500].astype({"time": "datetime64[ns]"}), tmp_path / "c.parquet")
    write(events[2500:].astype(str), tmp_path / "d.parquet")
    assert_same(build(tmp_path), build(events))


def test_parts_whose_zones_differ(make_events, build, tmp_path, assert_same):
    events, paths = make_events(tz="Asia/Tokyo"), [tmp_path / "a.parquet", tmp_path / "b.parquet"]
    write(events[::2], paths[0])
    write(events[1::2].assign(time=events.time.dt.tz_convert("UTC")), paths[1])
    with pytest.raises(InputError, match="Set timezone"):
        build(paths)
    assert_same(build(paths, timezone="Asia/Tokyo"), build(events))
    write(events[1::2], tmp_path / "b.csv")
    assert_same(build([paths[0], tmp_path / "b.csv"]), build(events))
    write(events[1::2].assign(time=events.time.dt.tz_localize(None)), paths[1])
    with pytest.raises(InputError, match="all with a zone, or none"):
        build(paths)


@pytest.mark.parametrize("name", ["{}.parquet", "{}.csv"])
def test_more_parts_than_open_files(name, events, build, tmp_path, assert_same):
    resource = pytest.importorskip("resource")
    write_parts(events, tmp_path, name, parts=300)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (128, limits[1]))
    try:
        panel = build(tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert_same(panel, build(events))


def test_a_relative_glob_in_an_oddly_named_folder(
    events, build, tmp_path, monkeypatch, assert_same
):
    write_parts(events, tmp_path / "[1] .old")
    monkeypatch.chdir(tmp_path / "[1] .old")
    for data in ("*.parquet", ".", "../*/part-?.parquet"):
        assert_same(build(data), build(events))
