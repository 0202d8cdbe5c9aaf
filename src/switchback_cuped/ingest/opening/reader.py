"""Files as DuckDB tables, with one scan for all that are alike."""

import csv
import glob
import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from duckdb import DuckDBPyConnection

from switchback_cuped.errors import InputError
from switchback_cuped.ingest.opening.delimited import csv_scan, marked_encoding
from switchback_cuped.ingest.opening.formats import (
    Scan,
    Table,
    parquet_scan,
    quote,
    unpack,
    without_wide_decimals,
)
from switchback_cuped.ingest.settings import SAMPLE, Settings, find_columns, plain

JSON = Scan("read_json", header=("",))  # Its keys are found later, for all the files at once.


@dataclass
class Reader:
    """Opens files. If ``forgiving``, Python parses CSV: slower, but it names the row at fault."""

    connection: DuckDBPyConnection
    scratch: Path
    settings: Settings
    forgiving: bool
    notes: list[str] = field(default_factory=list)

    def read(self, paths: list[Path]) -> list[Table]:
        """The wanted columns under their plain names, in a table for each kind of file."""
        alike: dict[tuple[Scan, tuple[str, ...]], dict[Path, Path]] = defaultdict(dict)
        for number, path in enumerate(paths):
            scan, readable = self._open(path, self.scratch / f"{self.forgiving}-{number}")
            if scan.header:  # Else it has no rows.
                alike[scan, tuple(partitions(path))][path] = readable
        if not alike:
            raise InputError(f"{paths[0]} is empty or has no rows. It needs a header and rows.")
        alike = {
            (self._json_scan(files) if scan == JSON else scan, folders): files
            for (scan, folders), files in alike.items()
        }
        # Files of history may lack the arm, if another has it.
        names = {plain(name) for scan, folders in alike for name in (*scan.header, *folders)}
        optional = ["arm"] * (plain(self.settings.treatment) in names)
        return [self._table(scan, files, optional) for (scan, _), files in alike.items()]

    def _open(self, path: Path, copy: Path) -> tuple[Scan, Path]:
        """How to scan a file, and the file or the clean copy of it that is to be scanned."""
        try:
            source, head = unpack(path, copy.with_suffix(".unpacked"))
            if head.startswith(b"PAR1"):
                if "decimal256" in (scan := parquet_scan(source, self.settings)).types:
                    source = without_wide_decimals(source, copy, self.settings)
                    scan = parquet_scan(source, self.settings)._replace(zone=scan.zone)
                return scan, source
            if re.match(rb'\s*(\[\s*)?\{\s*["}]', head):
                return JSON, source
            if head.startswith(b"PK\x03\x04"):
                from switchback_cuped.ingest.opening.workbook import workbook_scan  # Slow to load.

                return workbook_scan(source, copy, self.settings), copy
            scan = self._csv_scan(path, source, copy, head)
            return scan, copy if copy.exists() else source
        except InputError:
            raise
        except csv.Error as error:  # Reading on would swallow the rows after an open quote.
            raise InputError(
                f"{path} is not valid CSV: {error}. Correct that row, or check its quotes."
            ) from None
        except UnicodeError as error:
            raise InputError(
                f"Cannot read {path} as CSV ({error}). Give its encoding (--encoding), or save "
                "it as CSV in UTF-8, as .xlsx or as Parquet."
            ) from None
        except Exception as error:  # Each library reports damage in ways of its own.
            zipped = path.suffix == ".zip"
            remedy = "Unzip it" if zipped else "If it is incomplete or damaged, export it again"
            raise InputError(f"Cannot read {path}: {error}. {remedy}.") from None

    def _csv_scan(self, path: Path, source: Path, copy: Path, head: bytes) -> Scan:
        known = marked_encoding(head, self.settings.encoding)
        try:
            return csv_scan(source, copy, self.settings, known or "utf-8", self.forgiving)
        except UnicodeDecodeError:
            if known:
                raise
        self.notes = self.notes or [
            f"{path.name} is not UTF-8, and was read as Windows-1252. If labels look wrong, "
            "give its encoding (--encoding)."
        ]
        return csv_scan(source, copy, self.settings, "cp1252", self.forgiving)

    def _json_scan(self, files: dict[Path, Path]) -> Scan:
        """Read values as text. A blank has no key, so a key may first occur late."""
        options = ", format='auto', compression='uncompressed'"
        objects = f"read_json_objects({_listed(files)}{options}, hive_partitioning=false)"
        needed = self.settings.wanted - set(map(plain, partitions(min(files))))
        for limit in (f"LIMIT {SAMPLE}", ""):
            query = f"SELECT unnest(json_keys(json)) AS k FROM (FROM {objects} {limit})"
            counts = dict(self.connection.sql(query).aggregate("k, count(*)", "k").fetchall())
            if needed <= set(map(plain, counts)):
                break
        if max(counts.values(), default=0) <= 1:
            raise InputError(
                f"{min(files)} is one JSON object. Save it as one object for each row."
            )
        header = tuple(sorted({plain(key): key for key in counts}.values()))
        columns = ", ".join(f"{quote(name)}: 'VARCHAR'" for name in header)
        return Scan("read_json", f"{options}, records=true, columns={{{columns}}}", header)

    def _table(self, scan: Scan, files: dict[Path, Path], optional: list[str]) -> Table:
        """Select the wanted columns: the files' own or, failing that, those of their folders."""
        own, folders = set(map(plain, scan.header)), [partitions(path) for path in files]
        outer = [name for name in folders[0] if plain(name) not in own]
        values = [dict(scan.values).get(i, f"#{i + 1}") for i in range(len(scan.header))]
        for name in outer:  # DuckDB numbers the files in file_index.
            texts = ("NULL" if (text := f[name]) is None else quote(text) for f in folders)
            values.append(f"([{', '.join(texts)}]::VARCHAR[])[file_index::INT + 1]")
        source = f"{scan.function}({_listed(files)}{scan.options}, hive_partitioning=false)"
        rest, header = f"FROM {source} WHERE {scan.where}", (*scan.header, *outer)
        if self.settings.whole:
            every = ", ".join(f"{value} AS v{i}" for i, value in enumerate(values))
            return Table(self.connection.sql(f"SELECT {every} {rest}"), scan.zone, names=header)
        found = find_columns(self.settings, header, str(min(files)), optional)
        if "file_index" in own and max(found.values()) >= len(scan.header):
            raise InputError("A column called file_index hides the folders' columns. Rename it.")
        columns = [
            f"{values[found[alias]] if alias in found else 'NULL::VARCHAR'} AS {alias}"
            for alias in self.settings.columns
        ]
        rows = self.connection.sql(f"SELECT {', '.join(columns)} {rest}")
        return Table(rows, scan.zone, scan.comma_likely)


def partitions(path: Path) -> dict[str, str | None]:
    """The columns and values that ``name=value`` folders give a file."""
    pairs = (unquote(part).split("=", 1) for part in path.parts[:-1] if "=" in part)
    return {n: None if v in ("NULL", "__HIVE_DEFAULT_PARTITION__") else v for n, v in pairs}


def _listed(files: dict[Path, Path]) -> str:
    return f"[{', '.join(quote(glob.escape(str(path))) for path in files.values())}]"
