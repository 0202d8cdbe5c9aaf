"""Excel workbooks: choose the sheet, and copy its cells as text."""

import math
from datetime import datetime, time, timedelta
from pathlib import Path

import openpyxl
import pandas as pd

from switchback_cuped.errors import InputError
from switchback_cuped.ingest.opening.delimited import copy_rows, find_header
from switchback_cuped.ingest.opening.formats import Scan
from switchback_cuped.ingest.settings import Settings, plain


def workbook_scan(path: Path, copy: Path, settings: Settings) -> Scan:
    """Copy the one sheet that has the columns."""
    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # Some programs record a wrong size.
        heads = {name: find_header(sheet.values, settings) for name, sheet in sheets.items()}
        best = max(heads.values())[0]
        names = [name for name in sheets if heads[name][0] == best]
        if settings.sheet is not None:
            names = [name for name in sheets if name == settings.sheet]
        elif best < (2 if settings.whole else len(settings.wanted) - bool(settings.treatment)):
            names = names[:1]  # Its missing column will be named.
        if len(names) != 1:
            listed = ", ".join(map(repr, names or sheets))
            raise InputError(f"{path} has the sheets {listed}. Choose one: sheet (--sheet).")
        sheet, skip = sheets[names[0]], -heads[names[0]][2]
        header = next(sheet.iter_rows(skip + 1, values_only=True), ())
        numbers = {plain(settings.columns[alias]) for alias in settings.numeric}
        numeric = {i for i, name in enumerate(header) if plain(name) in numbers}
        rows = ([_text(cell, i in numeric) for i, cell in enumerate(row)] for row in sheet.values)
        return copy_rows(rows, skip, copy, settings, ragged=True)


def _text(cell: object, numeric: bool) -> str:
    if numeric and isinstance(cell, float) and math.isfinite(cell):
        digits, power = f"{cell:.16e}".replace(".", "").split("e")
        return f"{digits}e{int(power) - 16}"  # With no decimal mark to be mistaken.
    # Times are fractions of a day, so a column filled by adding hours drifts by milliseconds.
    if isinstance(cell, datetime) and cell.year < 9999:
        cell = (cell + timedelta(seconds=0.5)).replace(microsecond=0)
    elif isinstance(cell, time | timedelta) and not numeric:
        seconds = round(pd.Timedelta(str(cell)).total_seconds())
        cell = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "" if cell is None else str(cell)
