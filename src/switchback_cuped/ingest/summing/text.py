"""SQL for columns of text.

A sample shows how a column is written. Every row is then held to that reading, so one that is
written otherwise stops the run rather than being misread.
"""

from duckdb import DuckDBPyRelation

from switchback_cuped.ingest.opening.formats import quote
from switchback_cuped.ingest.settings import SAMPLE
from switchback_cuped.ingest.summing.pieces import GAPS

MARK = "§"  # Brackets our own message inside DuckDB's.


def trimmed(column: str) -> str:
    """A column as text with plain spaces and none round it, and NULL where it marks a gap."""
    text = f"trim(replace(replace({column}::VARCHAR, '\u00a0', ' '), '\u202f', ' '), ' \t\r\n')"
    return f"CASE WHEN lower({text}) NOT IN ({', '.join(map(quote, GAPS))}) THEN {text} END"


def sample_of(rows: DuckDBPyRelation, alias: str, where: str = "true") -> list[str]:
    """The first values of a column that are not gaps, trimmed."""
    found = rows.filter(where).project(f"{trimmed(alias)} AS v").filter("v IS NOT NULL")
    return [value for (value,) in found.limit(SAMPLE).fetchall()]


def or_refuse(value: str, column: str, problem: str) -> str:
    """``value``, unless it is NULL though ``text`` is not: then stop, with the SQL ``problem``."""
    message = f"{quote(f'{MARK}Column {column!r} holds ')} || '''' || left(text, 60)"
    message += f" || ''', which ' || {problem} || '{MARK}'"
    return f"CASE WHEN text IS NOT NULL THEN coalesce({value}, error({message})) END"


def converted(rows: DuckDBPyRelation, alias: str, quick: str, slow: str) -> DuckDBPyRelation:
    """Replace a column by ``quick`` or, only where that is NULL, by ``slow`` of its ``text``."""
    rows = rows.project(f"*, {quick} AS quick")
    rows = rows.project(f"*, CASE WHEN quick IS NULL THEN {trimmed(alias)} END AS text")
    return rows.project(f"* EXCLUDE (quick, text) REPLACE (coalesce(quick, {slow}) AS {alias})")
