"""Delimited text: its encoding, separator and header, and a clean copy where DuckDB needs one."""

import codecs
import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from switchback_cuped.errors import InputError
from switchback_cuped.ingest.opening.formats import Scan, quote
from switchback_cuped.ingest.settings import Settings, plain

TITLE_LINES = 50
GLANCE = 1 << 16  # Bytes at each end that show how a file is written.
SEPARATORS = ",;\t|\x01"
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def csv_scan(path: Path, copy: Path, settings: Settings, encoding: str, forgiving: bool) -> Scan:
    """Scan a clean file in place. Make ``copy`` of any other, or of all if ``forgiving``."""
    csv.field_size_limit(2**31 - 1)
    with path.open(encoding=encoding, newline="") as file:
        lines = list(itertools.islice(file, TITLE_LINES))
    mark, skip = _find_separator(lines, settings)
    if len(lines) > 1 and encoding.startswith("utf-8") and not skip and not forgiving:
        return _in_place(path, next(_fields(lines, mark)), mark, settings)
    with path.open(encoding=encoding, newline="") as file:
        try:
            scan = copy_rows(_fields(file, mark, strict=True), skip, copy, settings)
        except csv.Error:  # Spark and MySQL write a quote inside a field as \".
            file.seek(0)
            doubled = (re.sub(r'(\\\\)|\\"', lambda m: m[1] or '""', line) for line in file)
            scan = copy_rows(_fields(doubled, mark, strict=True), skip, copy, settings)
    return scan._replace(comma_likely=mark != ",")


def marked_encoding(head: bytes, given: str | None) -> str | None:
    """The encoding that is marked in a file's first bytes, given, or evidently UTF-16."""
    marked = next((e for bom, e in BYTE_ORDER_MARKS.items() if head.startswith(bom)), given)
    if marked is None and head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return marked


def find_header(rows: Iterable[Sequence[object]], settings: Settings) -> tuple[int, int, int]:
    """Of the early row most like the header: its wanted names, its filled cells, and −its place."""
    scores = (
        (len(settings.wanted & set(map(plain, row))), sum(v not in ("", None) for v in row), -i)
        for i, row in enumerate(itertools.islice(rows, TITLE_LINES))
    )
    return max(scores, default=(0, 0, 0))


def _find_separator(lines: list[str], settings: Settings) -> tuple[str, int]:
    """The separator, and the number of rows above the header."""
    marks = (settings.separator or "").replace("\\t", "\t")
    if len(marks) > 1:
        raise InputError(f"separator must be one character, not {marks!r}.")
    for early in (lines[:1], lines):  # The first line usually settles it, which saves time.
        scores = {m: find_header(_fields(early, m), settings) for m in marks or SEPARATORS}
        mark = max(scores, key=lambda m: scores[m])
        if scores[mark][0] == len(settings.wanted):
            break
    return mark, -scores[mark][2]


def _in_place(path: Path, header: list[str], mark: str, settings: Settings) -> Scan:
    with path.open("rb") as file:
        ends = file.read(GLANCE)
        file.seek(max(GLANCE, path.stat().st_size - GLANCE))
        ends += file.read()
    backslash = re.search(rb'\\"[^"\r\n%b]' % re.escape(mark).encode(), ends)
    wanted = [i for i, name in enumerate(header) if settings.keeps(name)]
    # The header may be repeated. Blank rows are slow to find, so look only if there are some.
    where = " OR ".join(f"c{i} IS DISTINCT FROM {quote(header[i])}" for i in wanted) or "true"
    if f"\n{mark * (len(header) - 1)}".encode() in ends and len(header) > 1:
        where = f"({where}) AND coalesce(c{', c'.join(map(str, range(len(header))))}) IS NOT NULL"
    options = _options(len(header), mark, "\\" if backslash else '"')
    return Scan("read_csv", options, tuple(header), where, comma_likely=mark != ",")


def copy_rows(
    rows: Iterator[list[str]], skip: int, copy: Path, settings: Settings, ragged: bool = False
) -> Scan:
    """Write the rows below the header as clean CSV, with the unwanted columns left blank."""
    header, filled = next(itertools.islice(rows, skip, None), []), False
    width = max((i + 1 for i, name in enumerate(header) if name.strip()), default=0)
    wanted = [settings.keeps(name) for name in header[:width]]
    with copy.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_ALL)
        writer.writerow(wanted)
        for line, row in enumerate(rows, skip + 2):
            if not "".join(row).strip(" \t\x1a\ufeff") or row == header:
                continue
            uneven = len(row) < width or "".join(row[len(header) :]).strip()
            if uneven and any(wanted) and not ragged:
                raise csv.Error(f"Row {line:,} has {len(row)} fields, but the header has {width}")
            writer.writerow([row[i] if w and i < len(row) else "" for i, w in enumerate(wanted)])
            filled = True
    empty = not filled and any(
        plain(name) in settings.wanted for name in header
    )  # A lone row of other words is no header.
    return Scan("read_csv", _options(width, ",", '"'), () if empty else tuple(header[:width]))


def _options(width: int, mark: str, escape: str) -> str:
    columns = {f"c{i}": "VARCHAR" for i in range(width)}
    return (
        f", columns={columns}, header=true, delim={quote(mark)}, quote='\"', escape='{escape}', "
        "auto_detect=false, compression='none'"
    )


def _fields(lines: Iterable[str], mark: str, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=mark, skipinitialspace=mark != " ", strict=strict)
