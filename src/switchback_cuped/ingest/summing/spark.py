"""Spark's tables. Spark sums typed columns itself; text is brought back to be read."""

import re
from typing import Any

import narwhals as nw
import pyarrow as pa

from switchback_cuped.clock import DAY
from switchback_cuped.errors import InputError
from switchback_cuped.ingest.settings import Settings
from switchback_cuped.ingest.summing.lazy import lazy_source, unread
from switchback_cuped.ingest.summing.numbers import IN_SECONDS

MOST_ROWS = 2_000_000  # That are brought back.
SECONDS = "double(cast(cast(c{} AS INTERVAL SECOND) AS DECIMAL(24, 6)))"
MICROSECONDS = {
    "timestamp": "unix_micros(time)",
    # timestampdiff would pass through the session's zone, and move a time that the zone skips.
    "timestamp_ntz": (
        "bigint(cast(cast(time - TIMESTAMP_NTZ '1970-01-01 00:00:00' AS INTERVAL SECOND) "
        "AS DECIMAL(24, 6)) * 1000000)"
    ),
    "date": f"bigint(unix_date(time)) * {DAY}",
}


def spark_source(data: Any, found: dict[str, int], settings: Settings) -> Any:
    """A source or, if the columns need reading, an Arrow table of them."""
    kinds = {alias: data.dtypes[i][1] for alias, i in found.items()}
    zone = data.sparkSession.conf.get("spark.sql.session.timeZone")
    data = data.toDF(*(f"c{i}" for i in range(len(data.columns))))  # Dots would mean nesting.
    lengths = [a for a in settings.numeric if re.match("interval (day|hour|min|sec)", kinds[a])]
    rows = data.selectExpr(
        *((SECONDS if a in lengths else "c{}").format(i) + f" AS {a}" for a, i in found.items())
    )
    if not (text := unread(nw.from_native(rows), settings)):
        others = [alias for alias in found if alias != "time"]
        frame = nw.from_native(rows.selectExpr(*others, f"{MICROSECONDS[kinds['time']]} AS time"))
        source = lazy_source(frame, settings, zone if kinds["time"] == "timestamp" else None)
        source.notes += [IN_SECONDS.format(settings.columns[alias]) for alias in lengths]
        return source
    table = (
        data.selectExpr(*(f"c{i} AS {a}" for a, i in found.items())).limit(MOST_ROWS + 1).toArrow()
    )
    if len(table) > MOST_ROWS:
        raise InputError(
            f"In a Spark table of over {MOST_ROWS:,} rows, the time must be one timestamp or date, "
            f"and numbers must be numeric. Convert column {settings.columns[text[0]]!r} first."
        )
    if kinds["time"] == "timestamp":
        times = table["time"].cast(pa.timestamp("us", zone))
        table = table.set_column(list(found).index("time"), "time", times)
    return table
