"""Which files a list of paths, globs and folders stands for: live data only, each file once."""

import glob
import json
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from switchback_cuped.errors import InputError

# By the entry that marks such a folder: what it is, and what can load it. A line of code would be
# wrong for some tables, as after a restore or with deletion vectors, so none is given.
TABLE_FORMATS = {
    "_delta_log": ("a Delta table", "deltalake or Spark"),
    "metadata/*.metadata.json*": ("an Iceberg table", "pyiceberg or Spark"),
    ".hoodie": ("a Hudi table", "hudi or Spark"),
    "_spark_metadata": ("a Spark stream's output", "Spark"),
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
        folders = {file.parent for file in files if "-tid-" in file.name}
        old, unfinished = (set().union(*map(find, folders)) for find in (_replaced, _uncommitted))
        skipped += sorted(unfinished.intersection(files))
        if not (files := [file for file in files if file not in old and file not in unfinished]):
            raise InputError(
                f"Every part in {min(folders)} was replaced, or was left by a Databricks job that "
                "never finished. Run that job again."
            )
    if notes is not None and (missed := [p for p in skipped if not MARKER.fullmatch(p.name)]):
        notes.append(
            f"Hidden, temporary, unfinished and other files are not read ({len(missed):,}, such as "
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


def _uncommitted(folder: Path) -> set[Path]:
    """The parts of Databricks jobs that started, and then failed or are still running."""
    jobs = (marker.name.removeprefix("_started_") for marker in folder.glob("_started_[0-9]*"))
    failed = (job for job in jobs if not (folder / f"_committed_{job}").exists())
    return {part for job in failed for part in folder.glob(f"*-tid-{job}[-.]*")}


def _require_no_table(folders: set[Path]) -> None:
    """Refuse folders that are, or lie in, one of a table format."""
    for folder in sorted(map(str, folders)):
        for marker, (kind, library) in TABLE_FORMATS.items():
            likely = os.access(f"{folder}/{marker.split('/')[0]}", os.F_OK)  # Quicker than a glob.
            if likely and glob.glob(f"{glob.escape(folder)}/{marker}"):  # noqa: PTH207
                raise InputError(
                    f"{folder} is {kind}, whose files may hold replaced rows. Load it through its "
                    f"catalog with {library}, and pass the table to build_panel or save it as "
                    "Parquet."
                )
    if above := {folder.parent for folder in folders} - folders:
        _require_no_table(above)
