"""The engine for polars, DuckDB and Spark: one group-by, of which only the sums come back."""

import functools
import operator
from datetime import tzinfo
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from switchback_cuped.arrays import Floats, Ints
from switchback_cuped.clock import MINUTE
from switchback_cuped.ingest.settings import SAMPLE, Settings
from switchback_cuped.ingest.summing import pieces
from switchback_cuped.ingest.summing.pieces import (
    NEGATIVE_COUNT,
    NO_COUNT,
    NO_NUMBER,
    Grid,
    Source,
    Sums,
)

LARGEST = float(np.finfo(float).max)
GLANCE = 50_000  # Rows that show whether the groups may be very many.


def unread(frame: nw.LazyFrame[Any], settings: Settings) -> list[str]:
    """The columns that do not yet hold times, numbers or labels."""
    schema = frame.collect_schema()
    numbers = [a for a in settings.numeric if schema[a].is_numeric() or schema[a] == nw.Boolean]
    labels = [alias for alias in settings.labels if not schema[alias].is_nested()]
    times = ["time"] * (schema["time"] in (nw.Datetime, nw.Date))
    return [alias for alias in schema if alias not in numbers + labels + times]


def lazy_source(frame: nw.LazyFrame[Any], settings: Settings, zone: tzinfo | str | None) -> Source:
    """Prepare a frame with plain column names, numbers, and times in microseconds."""
    frame = frame.with_columns(
        "time", *(nw.col(alias).cast(nw.Float64) for alias in settings.numeric)
    )
    numbers = [alias for alias in settings.numeric if alias != "count"]
    sample = frame.select(numbers or "time").head(SAMPLE).collect("pyarrow").to_native()
    pivots = pieces.choose_pivots([_floats(sample[alias]) for alias in numbers], settings)
    names = frame.collect_schema().names()
    keys = [alias for alias in (*settings.labels, "offset") if alias in names]

    marks = {NO_NUMBER << i: _unusable(nw.col(alias)) for i, alias in enumerate(numbers)}
    terms = {a: nw.col(a) - p if p else nw.col(a) for a, p in zip(numbers, pivots, strict=True)}
    if settings.count is not None:
        count = nw.col("count")
        marks |= {NO_COUNT: _unusable(count) | (count == 0), NEGATIVE_COUNT: count < 0}
        terms = {alias: term * count for alias, term in terms.items()} | {"count": count}
    word = nw.Int8 if sum(marks) < 128 else nw.Int64  # A narrow key is quicker to group by.
    bits = [nw.when(marked).then(bit).otherwise(0).cast(word) for bit, marked in marks.items()]
    faults = functools.reduce(operator.add, bits) if bits else nw.lit(0, word)

    def scan(grid: Grid) -> Sums:
        in_duckdb = frame.implementation.is_duckdb()
        piece = grid.piece(nw.col("time"), _floor_of_quotient if in_duckdb else operator.floordiv)
        rows = frame.select(*keys, piece=piece, faults=faults, **terms)
        if in_duckdb:
            _require_few_in_duckdb(rows.select(*keys, "piece").to_native(), grid)
        table = (
            rows.group_by(*keys, "piece", "faults")
            .agg(nw.len().alias("rows"), *(nw.col(term).sum() for term in terms))
            .head(pieces.MAX_CELLS + 1)
            .collect("pyarrow")
            .to_native()
        )
        grid.require_few(len(table))
        zeros = np.zeros(len(table), np.intp)
        cluster = pieces.join_labels([_labels(table[a]) for a in keys if "cluster" in a], zeros)
        arm = _labels(table["arm"]) if "arm" in keys else (zeros - 1, pd.Index([]))
        undated = table["piece"].is_null().to_numpy()
        return Sums(
            cluster=cluster[0],
            arm=arm[0],
            time=np.where(undated, pieces.UNDATED, grid.begins(_ints(table["piece"]))),
            offset=_ints(table["offset"]) if "offset" in keys else zeros,
            faults=_ints(table["faults"]),
            rows=_ints(table["rows"]),
            count=_floats(table["rows" if settings.count is None else "count"]),
            totals=np.reshape(
                [_floats(table[name]) for name in numbers], (len(numbers), len(table))
            ),
            cluster_labels=cluster[1],
            arm_labels=arm[1],
        )

    return Source(scan, pivots, zone=zone, offsets="offset" in keys)


def _floor_of_quotient(time: nw.Expr, tick: int) -> nw.Expr:
    """Faster in DuckDB than ``//``, and as exact: a double holds every microsecond until 2255."""
    return (time / tick).floor()


def _require_few_in_duckdb(keys: Any, grid: Grid) -> None:
    """Count a sample of the groups first. That is one more pass, so only if there is a reason."""
    hashes = keys.project("hash(*COLUMNS(*)) AS h")

    def distinct(rows: Any) -> int:
        return int(rows.aggregate("count(DISTINCT h)").fetchall()[0][0])

    if grid.tick < 5 * MINUTE or distinct(hashes.limit(GLANCE)) > 0.98 * GLANCE:
        grid.require_few_by_sample(lambda n: distinct(hashes.filter(f"hash(h) % {n} = 0")))


def _unusable(number: nw.Expr) -> nw.Expr:
    return number.is_null() | ~(number.abs() <= LARGEST)


def _floats(column: Any) -> Floats:
    return np.asarray(column.to_numpy(), dtype=float)


def _ints(column: Any, missing: int = 0) -> Ints:
    return np.asarray(column.fill_null(missing).to_numpy(), dtype=np.intp)


def _labels(column: Any) -> tuple[Ints, pd.Index]:
    if pa.types.is_dictionary(column.type) or pa.types.is_null(column.type):
        column = column.cast(pa.large_string())
    distinct = column.unique().drop_null()
    return _ints(pc.index_in(column, distinct), -1), pd.Index(distinct.to_pylist())
