"""What a file is, judging by its bytes, and how DuckDB is to scan it."""

import json
import lzma
import shutil
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from duckdb import DuckDBPyRelation

from switchback_cuped.errors import InputError
from switchback_cuped.ingest.settings import Settings, plain

CODECS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd"}
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted workbook",
    b"ARROW1": "an Arrow (Feather) file",
    b"SQLite format": "a database",
    b"Obj\x01": "an Avro file",
    b'\xef\xbb\xbf{"': "JSON with a byte-order mark",
    b"\xef\xbb\xbf[{": "JSON with a byte-order mark",
}
OTHER_SUFFIXES = {".orc": "an ORC file"}
OTHER_SUFFIXES |= {f".{c}": f"compressed with {c}" for c in ("snappy", "deflate", "lz4")}
TO_INTERVAL = {"s": "* 1000000", "ms": "* 1000", "us": "", "ns": "// 1000"}


class Scan(NamedTuple):
    """How to read a file. Files with equal scans are read together."""

    function: str
    options: str = ""
    header: tuple[str, ...] = ()
    where: str = "true"
    values: tuple[tuple[int, str], ...] = ()  # By position, SQL for a column that needs converting.
    types: str = ""  # DuckDB would cast every file to the types of the first.
    zone: str | None = None
    comma_likely: bool = False


class Table(NamedTuple):
    """The columns of ``Settings.columns``, and what their types do not tell."""

    rows: DuckDBPyRelation
    zone: str | None = None
    comma_likely: bool = False
    names: tuple[str, ...] = ()  # of all the columns, if the table was read whole


def quote(text: str) -> str:
    """Text as an SQL string."""
    return "'" + text.replace("'", "''") + "'"


def unpack(path: Path, copy: Path) -> tuple[Path, bytes]:
    """The file or, if it is compressed, a checked and plain copy; and its first bytes."""
    with path.open("rb") as file:
        head = file.read(4096)
    if codec := next((name for magic, name in CODECS.items() if head.startswith(magic)), None):
        opened = lzma.open if codec == "xz" else partial(pa.input_stream, compression=codec)
        with opened(path) as packed, copy.open("wb") as file:
            shutil.copyfileobj(packed, file, 1 << 20)
        return unpack(copy, copy.with_name(f"{copy.name}-again"))
    other = next((kind for magic, kind in OTHER_FORMATS.items() if head.startswith(magic)), None)
    if other := other or OTHER_SUFFIXES.get(path.suffix):
        raise InputError(f"{path} is {other}. Save it as .xlsx or CSV, or as Parquet.")
    return path, head


def without_wide_decimals(path: Path, copy: Path, settings: Settings) -> Path:
    """A copy of a Parquet file, since DuckDB garbles decimals of over 38 digits."""
    with pq.ParquetFile(path) as file:
        numeric = {plain(settings.columns[alias]) for alias in settings.numeric}
        numbers = [name for name in file.schema_arrow.names if plain(name) in numeric]
        schema = narrowed(file.schema_arrow.empty_table(), numbers).schema
        with pq.ParquetWriter(copy, schema) as writer:
            for batch in file.iter_batches():
                writer.write_table(narrowed(pa.Table.from_batches([batch]), numbers))
    return copy


def narrowed(table: Any, numbers: Collection[str]) -> Any:
    """An Arrow table with doubles, or text for labels, in place of the types that DuckDB lacks."""
    for i, field in enumerate(table.schema):
        if pa.types.is_decimal256(field.type) or pa.types.is_float16(field.type):
            column = table[i].cast("float64" if field.name in numbers else "string")
            if field.name not in numbers:  # Arrow writes 7 as 7.000, and 0 as 0E-38 or 0.E-38.
                column = pc.replace_substring_regex(column, r"\.0*$|^(0)\.?E-\d+$", r"\1")
            table = table.set_column(i, field.name, column)
    return table


def parquet_scan(path: Path, settings: Settings) -> Scan:
    """Recover from the footer what DuckDB drops: a time's zone, and that a number is a duration."""
    footer = pq.read_metadata(path)
    schema, values, types, zone = footer.schema.to_arrow_schema(), {}, "", None
    spark = (footer.metadata or {}).get(b"org.apache.spark.sql.parquet.row.metadata", b"")
    fields = json.loads(spark)["fields"] if b'"interval ' in spark else []
    intervals = {f["name"] for f in fields if str(f["type"]).startswith("interval ")}
    for i, name in enumerate(schema.names):
        if not settings.keeps(name):
            continue
        kind = schema.field(i).type
        kind = pa.duration("us") if name in intervals and kind == pa.int64() else kind
        types += f"{kind};"
        if pa.types.is_duration(kind):
            values[i] = f"to_microseconds(#{i + 1} {TO_INTERVAL[kind.unit]})"
        elif pa.types.is_timestamp(kind) and plain(name) == plain(settings.times[0]):
            int96 = (c.path == name and c.physical_type == "INT96" for c in footer.schema)
            zone = "UTC" if kind.unit == "ns" and any(int96) else kind.tz
    header = tuple(schema.names) if footer.num_rows else ()
    return Scan("read_parquet", "", header, values=tuple(values.items()), types=types, zone=zone)
