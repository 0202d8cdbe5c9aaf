"""The data folder, and the names of the taxi files in it."""

import hashlib
import os
import re
from pathlib import Path

import platformdirs

from switchback_cuped.errors import InputError

COLOURS = ("yellow", "green")
SUMMARY = "yellow-summary"
SAMPLE = "yellow-sample"
SAMPLE_MONTHS = ("2024-01", "2024-02", "2024-03")  # all in one file
SCHOOLS = "school-trial"  # Angrist and Lavy's, whose "month" is the first of its year
GREEN_MONTHS = [f"2023-{month:02}" for month in range(1, 13)] + ["2024-01"]  # with records
HELD_OUT_MONTHS = [f"2024-{month:02}" for month in range(2, 8)]  # green; Forecast was final first
CHECKSUMS = {
    "yellow_tripdata_2024-01.parquet": (
        "c4d59da7bbc8abaeeeb1727947ee93d9891a71acb42854bd80db1571b2030510"
    )
}


def data_folder() -> Path:
    """``$SWITCHBACK_CUPED_DATA``, or else the user's cache folder. It may not exist yet."""
    if chosen := os.environ.get("SWITCHBACK_CUPED_DATA"):
        return Path(chosen).expanduser()
    return platformdirs.user_cache_path("switchback-cuped")


def require_month(month: object) -> None:
    """Refuse anything but a month such as ``2024-01``."""
    if not isinstance(month, str) or not re.fullmatch(r"20[0-9]{2}-(0[1-9]|1[0-2])", month):
        raise InputError(f"Write the month as YYYY-MM, such as 2024-01, not {month!r}.")


def file_name(source: str, month: str) -> str:
    """The name of a month's Parquet file, which for trips is the one that the TLC gives it."""
    require_month(month)
    if source == SAMPLE:
        return "yellow_sample_hourly_2024-q1.parquet"
    if source == SCHOOLS:
        return "achievement_awards.csv"
    stem = "yellow_hourly" if source == SUMMARY else f"{source}_tripdata"
    return f"{stem}_{month}.parquet"


def find_file(source: str, month: str) -> Path | None:
    """A month's file in the data folder, as Parquet or as the TLC's older CSV, if it is there."""
    parquet = data_folder() / file_name(source, month)
    return next((path for path in (parquet, parquet.with_suffix(".csv")) if path.is_file()), None)


def sha256(path: Path) -> str:
    """The file's checksum, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
