"""Where the columns of every engine become times and numbers, unless they are so already."""

import functools

import narwhals as nw
from duckdb import DuckDBPyRelation

from switchback_cuped.errors import InputError
from switchback_cuped.ingest.opening.formats import Table
from switchback_cuped.ingest.settings import Settings
from switchback_cuped.ingest.summing.lazy import lazy_source
from switchback_cuped.ingest.summing.numbers import read_numbers
from switchback_cuped.ingest.summing.pieces import Source
from switchback_cuped.ingest.summing.times import read_times

OFFSETS = "as written"  # Stands for the zone of times that each have their own offset.


def read_tables(tables: list[Table], settings: Settings, notes: list[str]) -> Source:
    """Read the tables and stack them. Those of the same types are read together, and alike."""
    alike: dict[tuple[str | None, ...], list[Table]] = {}
    for table in tables:
        kinds = dict(zip(table.rows.columns, map(str, table.rows.types), strict=True))
        table = table._replace(rows=_plain_labels(table.rows, kinds, settings, len(tables) > 1))
        key = (table.zone, *(kinds[alias] for alias in kinds if alias not in settings.labels))
        alike.setdefault(key, []).append(table)
    parts, zones = [], set()
    for group in alike.values():
        rows = _stacked([table.rows for table in group])
        rows = read_numbers(rows, settings, any(table.comma_likely for table in group), notes)
        rows, zone = read_times(rows, settings, group[0].zone)
        parts.append(rows)
        zones.add(zone or (OFFSETS if "offset" in rows.columns else None))
    if zone := _common_zone(zones, settings):  # It outranks any written offsets.
        parts = [rows.project("COLUMNS(lambda name: name <> 'offset')") for rows in parts]
    source = lazy_source(nw.from_native(_stacked(parts)), settings, zone)
    source.notes += dict.fromkeys(notes)
    return source


def _common_zone(zones: set[str | None], settings: Settings) -> str | None:
    """The one zone of the tables' times; None if they have none, or only written offsets."""
    if None in zones and len(zones) > 1:
        raise InputError("Only some files' times have a time zone. Store all with a zone, or none.")
    named = {settings.timezone} if settings.timezone and None not in zones else zones - {OFFSETS}
    if len(named) > 1:
        raise InputError(
            "The files differ in the time zone of their times. Set timezone (--timezone)."
        )
    return next(iter(named), None)


def _plain_labels(
    rows: DuckDBPyRelation, kinds: dict[str, str], settings: Settings, as_text: bool
) -> DuckDBPyRelation:
    """Refuse lists and records. Make text of labels that Arrow, or stacking, would change."""
    for alias, kind in kinds.items():
        if kind.endswith("]") or kind.startswith(("STRUCT", "MAP", "UNION")):
            raise InputError(
                f"Column {settings.columns[alias]!r} holds lists or records. Put the value that "
                "is meant in a column of its own."
            )
        if alias in settings.labels and (as_text or kind.endswith("HUGEINT")) and kind != "BLOB":
            rows = rows.project(f"* REPLACE ({alias}::VARCHAR AS {alias})")
    return rows


def _stacked(parts: list[DuckDBPyRelation]) -> DuckDBPyRelation:
    names = ", ".join(f'"{name}"' for name in parts[0].columns)
    return functools.reduce(lambda whole, part: whole.union(part.project(names)), parts)
