"""Which files a list of paths, globs and folders stands for: live data only, each file once."""

import glob
import json
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from switchback_cuped.errors import InputError

# By the entry that marks such a folder: what it is, and the lines that load its live rows.
TABLE_FORMATS = {
    "_delta_log": "a Delta table:\nimport deltalake\n"
    "data = deltalake.DeltaTable({folder!r}).to_pyarrow_table()",
    "metadata/*.metadata.json*": "an Iceberg table:\nfrom pyiceberg.table import StaticTable\n"
    "data = StaticTable.from_metadata({latest!r}).scan().to_arrow()",
    ".hoodie": "a Hudi table:\nimport hudi, pyarrow\n"
    "data = pyarrow.Table.from_batches(hudi.HudiTable({folder!r}).read_snapshot())",
    "_spark_metadata": "a Spark stream's output:\ndata = spark.read.parquet({folder!r})",
}
MARKER = re.compile(r"_(SUCCESS|(common_)?metadata|(start|committ)ed_.*)|.*(\.crc|_\$folder\$)")
LEFTOVER = re.compile(r"\..*|_[^=]*|~\$.*|.*\.(tmp|temp|inprogress|_COPYING_)|(.*[-_.])?manifest")
# A folder stands for the first of these kinds that it holds. Parts may be named by a number.
KINDS = [r".*\.(parquet|parq|pq)", r".*\.[ctp]sv", r"(?!.*manifest).*\.(json|jsonl|ndjson)"]
KINDS += [r"[^.]*\d[^.]*(\.c\d+)?", r".*\.(xlsx|txt|orc|avro)"]
PACKED = r"(\.(gz|gzip|bz2|xz|zstd?|lz4|snappy|deflate))?"


def find_files(names: Iterable[Any], notes: list[str] | None = None) -> list[Path]:
    """The files to read, by their full paths. Any that might be missed are named in ``notes``."""
    paths = [Path(name).expanduser() for name in names]
    skipped = [p for p in paths if MARKER.fullmatch(p.name) or p.name == "_temporary"]
    paths = [path for path in paths if path not in skipped] or paths  # As a shell's * names them.
    files = [file for path in paths for file in _expand(path, skipped)]
    if len(paths) > 1 or not paths[0].is_file():  # One file may be picked out of a table.
        _require_no_table({file.parent for file in files})
        old = set().union(*map(_replaced, {file.parent for file in files if "-tid-" in file.name}))
        files = [file for file in files if file not in old] or files
    if notes is not None and (missed := [p for p in skipped if not MARKER.fullmatch(p.name)]):
        notes.append(
            f"Hidden, temporary and other files are not read ({len(missed):,}, such as "
            f"{missed[0]}). To read one, name it."
        )
    states = {file: file.stat() for file in files}
    found = {(s.st_dev, s.st_ino or file): file for file, s in states.items() if s.st_size}
    return list(found.values()) or files[:1]


def _expand(path: Path, skipped: list[Path]) -> list[Path]:
    """The files of one path, glob or folder."""
    matches = [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
    named = {*path.parts, *(match.name for match in matches if path.name.startswith((".", "_")))}
    dead = {m for m in matches if any(map(LEFTOVER.fullmatch, set(m.parts) - named))}
    skipped += sorted(dead)
    matches = [match.resolve() for match in matches if match not in dead]
    if not (files := [match for match in matches if match.is_file()]):
        files = _parts([file for folder in matches for file in _walk(folder, skipped)], skipped)
    if not files:
        _require_no_table({path.resolve()})
        raise InputError(
            f"No file matches {str(path)!r}, hidden and temporary ones aside. Give the path of a "
            "local file, a folder of Parquet, CSV or JSON parts, or a glob such as 'logs/*.csv'."
        )
    return files


def _walk(folder: Path, skipped: list[Path]) -> Iterator[Path]:
    """Every file below a folder, leftovers aside."""
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"Cannot list {folder}: {error.strerror}.") from None
    for path in paths:
        if LEFTOVER.fullmatch(path.name):
            skipped.append(path)
        else:
            yield from [path] if path.is_file() else _walk(path, skipped)


def _parts(files: list[Path], skipped: list[Path]) -> list[Path]:
    """Those of a folder's files that are of the first of ``KINDS`` among them."""
    for kind in KINDS:
        if parts := [file for file in files if re.fullmatch(f"(?i){kind}{PACKED}", file.name)]:
            skipped += sorted(set(files) - set(parts))
            return parts
    return []


def _replaced(folder: Path) -> set[Path]:
    """Databricks leaves overwritten parts in place, and lists them in files beside them."""
    logs = (json.loads(log.read_bytes() or "{}") for log in folder.glob("_committed_[0-9]*"))
    return {folder / name for log in logs for name in log.get("removed", [])}


def _require_no_table(folders: set[Path]) -> None:
    """Refuse folders that are, or lie in, one of a table format."""
    for folder in sorted(map(str, folders)):
        for marker, table in TABLE_FORMATS.items():
            likely = os.access(f"{folder}/{marker.split('/')[0]}", os.F_OK)  # Quicker than a glob.
            if likely and (found := glob.glob(f"{glob.escape(folder)}/{marker}")):  # noqa: PTH207
                raise InputError(
                    f"{folder} may hold replaced rows. Load the live ones, and pass them to "
                    "build_panel or save them as Parquet. It is "
                    + table.format(folder=folder, latest=max(found, key=os.path.getmtime))
                )
    if above := {folder.parent for folder in folders} - folders:
        _require_no_table(above)
