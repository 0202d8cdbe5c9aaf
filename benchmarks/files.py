"""CSV, folders of parts and the README's example, as whole processes beside a bare group-by."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import duckdb

from benchmarks.scale import EVENTS, ROWS
from benchmarks.timing import Row, agree, run, show

FLAGS = ["--cluster=zone", "--time=time", "--outcome=y", "--treatment=arm", "--json"]
# The command as its script runs it. The last line is its peak memory, where Linux reports it.
COMMAND = """
import pathlib, sys
from switchback_cuped.cli.console import run
assert run() == 0
status = pathlib.Path("/proc/self/status")
print(status.read_text().split("VmHWM:")[1].split()[0] if status.exists() else "nan")
"""
BARE = """
import duckdb, sys
duckdb.execute("SET enable_progress_bar = false")
cells = duckdb.execute('''
    SELECT zone, date_trunc('hour', time) AS hour, arm, count(*) AS n, sum(y) AS total
    FROM '%s' GROUP BY ALL''' % sys.argv[1]).df()
arms = cells.groupby("arm")[["total", "n"]].sum()
print((arms["total"] / arms["n"]).diff().iloc[1])
"""
# The command collects no garbage as it starts and ends, so nor may what is taken from its time.
START_UP = """
import gc
gc.disable()
import switchback_cuped.analysis, switchback_cuped.ingest.build, switchback_cuped.cli
gc.freeze()
"""
BARE_START_UP = "import duckdb, pandas"


def best(*commands: list[object], rounds: int = 5) -> list[tuple[float, str]]:
    """Each command's best time, and its output. They take turns, and may cache their bytecode."""
    env = {"PYTHONDONTWRITEBYTECODE": ""}
    runs = [[run(*command, env=env) for command in commands] for _ in range(rounds)]
    return [min(results) for results in zip(*runs, strict=True)]


def compare(path: Path, pattern: Path, rounds: int) -> tuple[float, float, float]:
    """The seconds of ``analyze`` and of the group-by, which must agree, and our peak in MB."""
    commands = ["-c", COMMAND, "analyze", path, *FLAGS], ["-c", BARE, pattern]
    (ours, output), (bare, estimate) = best(*commands, rounds=rounds)
    document, peak = output.strip().rsplit("\n", 1)
    found = json.loads(document)["methods"]["unadjusted"]["estimate"]
    agree("DuckDB", found, float(estimate), 1e-6)
    return ours, bare, float(peak) * 1024 / 1e6


def large_file(folder: Path, kind: str) -> Row:
    path = folder / f"events.{kind.lower()}"
    duckdb.execute(f"COPY ({EVENTS.format(rows=ROWS)}) TO '{path}'")
    ours, bare, peak = compare(path, path, rounds=3)
    path.unlink()
    return Row(
        f"`analyze` on 30 million rows of {kind}, as a whole process",
        f"{show(ours)}, {peak:.0f} MB",
        f"a bare DuckDB group-by, {show(bare)} (ours is {ours / bare:.2f} of it)",
        "1.5, and 1 GB",
        ours <= 1.5 * bare and peak < 1000,
    )


def in_parts(folder: Path, parts: int, rounds: int) -> tuple[float, float, float]:
    """Compare on 3 million rows in ``parts`` folders, each for a stretch of time."""
    path = folder / f"parts-{parts}"
    part = f"(epoch(time)::BIGINT - 1704067200) * {parts} // (28 * 86400) AS part"
    rows = f"SELECT *, {part} FROM ({EVENTS.format(rows=ROWS // 10)})"
    with duckdb.connect(config={"threads": 1}) as connection:  # One file for each folder.
        connection.execute(f"COPY ({rows}) TO '{path}' (FORMAT parquet, PARTITION_BY part)")
    return compare(path, path / "*" / "*.parquet", rounds)


def many_parts(folder: Path) -> Iterator[Row]:
    (start, _), (bare_start, _) = best(["-c", START_UP], ["-c", BARE_START_UP])
    ours, bare, _ = in_parts(folder, 672, rounds=5)
    slower = (ours - start) / (bare - bare_start)
    yield Row(
        "`analyze` on 3 million rows in 672 Parquet parts, as a whole process",
        f"{show(ours)}, of which {show(start)} is start-up",
        f"a bare DuckDB group-by, {show(bare)}, of which {show(bare_start)} is start-up "
        f"(ours is {ours / bare:.2f} of it, or {slower:.2f} with both start-ups aside)",
        "1.5, start-up aside",
        slower <= 1.5,
    )
    more, bare, peak = in_parts(folder, 10_000, rounds=2)
    growth = (more - start) / (ours - start)
    yield Row(
        "The same in 10,000 parts",
        f"{show(more)}, {peak:.0f} MB: {growth:.1f} times the work for 15 times the parts",
        f"a bare DuckDB group-by, {show(bare)}",
        "linear",
        growth <= 10_000 / 672,
    )


def readme_example(folder: Path) -> Row:
    path, command = folder / "flights.csv", ["-m", "switchback_cuped"]
    run(*command, "example", path)
    flags = ["--cluster=destination", "--time=scheduled", "--outcome=staged_air_time"]
    plain = [*command, "analyze", path, *flags, "--treatment=made_up_arm"]
    (ours, _), (reported, _), (floor, _) = best(
        plain,
        [*plain, f"--report={folder / 'report.html'}"],
        ["-c", f"{BARE_START_UP}, scipy.special"],
        rounds=9,
    )
    times = f"{show(ours)}, or {show(reported)} with a report"
    against = f"importing DuckDB, pandas and scipy.special, {show(floor)}"
    return Row("The README's example, as a whole process", times, against, "0.7 s", ours <= 0.7)


def benchmark() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        yield readme_example(Path(name))
        yield from many_parts(Path(name))
        yield from (large_file(Path(name), kind) for kind in ("Parquet", "CSV"))
