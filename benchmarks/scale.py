"""A very large file, and panels with many cells."""

import contextlib
import io
import json
import resource
import sys
import tempfile
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

import switchback_cuped as sc
from benchmarks.timing import Row, agree, in_turn, run, show, timed
from switchback_cuped import cli

ROWS = 30_000_000
EVENTS = """
SELECT zone, make_timestamp(1704067200000000 + second * 1000000) AS time,
       zone + (hash(i, 1) % 100000) / 100.0 AS y,
       CASE WHEN second >= 21 * 86400
           THEN (hash(zone * 672 + second // 3600) % 2)::INT END AS arm
FROM (SELECT i, (hash(i) % 260)::INT AS zone, i * 28 * 86400 // {rows} AS second
      FROM range({rows}) AS numbers(i))
"""
GROUP_BY = """
SELECT zone, date_trunc('hour', time) AS hour, arm, count(*) AS n, sum(y) AS total
FROM read_parquet(?) GROUP BY ALL
"""


def peak_memory() -> int:
    """This process's peak in bytes. On Linux, ``getrusage`` would count its parent's too."""
    if sys.platform == "linux":
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(path: str) -> dict[str, float]:
    """Time the command and the bare query. This runs in a process of its own, for the memory."""

    def analyze() -> float:
        flags = ["--cluster=zone", "--time=time", "--outcome=y", "--treatment=arm", "--json"]
        with (
            contextlib.redirect_stdout(io.StringIO()) as out,
            contextlib.redirect_stderr(io.StringIO()),
        ):
            cli.main(["analyze", path, *flags])
        return json.loads(out.getvalue())["methods"]["unadjusted"]["estimate"]

    def group_by() -> pd.DataFrame:
        with duckdb.connect() as connection:  # a new one, as the command has to open
            return connection.execute(GROUP_BY, [path]).df()

    estimate, peak = analyze(), peak_memory()
    cells, (ours, bare) = group_by(), in_turn(analyze, group_by)
    arms = cells.groupby("arm")[["total", "n"]].sum()
    agree("DuckDB", estimate, np.diff(arms["total"] / arms["n"]).item(), 1e-6)
    return {"ours": ours, "bare": bare, "peak": peak}


def large_file() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "events.parquet"
        duckdb.execute(f"COPY ({EVENTS.format(rows=ROWS)}) TO '{path}'")
        found = json.loads(run("-m", "benchmarks.scale", path)[1].splitlines()[-1])
    slower = found["ours"] / found["bare"]
    yield Row(
        "`analyze` on 30 million rows of Parquet, start-up aside",
        f"{show(found['ours'])}, {found['peak'] / 1e6:.0f} MB",
        f"a bare DuckDB group-by, {show(found['bare'])} (ours is {slower:.2f} of it)",
        "1.5, and 1 GB",
        slower <= 1.5 and found["peak"] < 1e9,
    )


def many_cells() -> Iterator[Row]:
    sizes = ((200, 24), (2000, 24), (5000, 96))
    panels = [sc.simulate(sc.Design(clusters=j, periods=h)).panel for j, h in sizes]
    for name, method in (
        ("Forecast", sc.Forecast()),
        ("Enriched", sc.Enriched(cluster_effects=True)),
    ):
        times, peaks = [], []
        for panel in panels:
            times.append(timed(lambda p=panel, m=method: sc.estimate(p, m), 3)[0])
            tracemalloc.start()
            sc.estimate(panel, method)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        growth = max(times[-1] / times[0], peaks[-1] / peaks[0])
        yield Row(
            f"`{name}` on 4,800, 48,000 and 480,000 cells",
            ", ".join(map(show, times)),
            "memory: " + ", ".join(f"{peak / 1e6:.0f} MB" for peak in peaks),
            "within twice linear",
            growth <= 200,
        )


def benchmark() -> Iterator[Row]:
    yield from large_file()
    yield from many_cells()


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))
