"""Read a schedule from a table or a file. Its times and arms are read just as a log's are."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from switchback_cuped.arrays import Bools, Ints, codes, firsts, pair_codes
from switchback_cuped.assignment.design import Assignment, Units
from switchback_cuped.assignment.reading import read_assignment
from switchback_cuped.clock import CENTURIES
from switchback_cuped.errors import InputError
from switchback_cuped.ingest.opening.delimited import marked_encoding
from switchback_cuped.ingest.placing.schedule import Schedule
from switchback_cuped.ingest.settings import Settings, plain
from switchback_cuped.ingest.summing.arms import TREATED, read_arms
from switchback_cuped.ingest.summing.pieces import UNDATED, Sums, cluster_labels
from switchback_cuped.ingest.summing.sources import read_source


def read_schedule(schedule: object, settings: Settings) -> Schedule:
    """It needs ``start`` and ``arm``. The other columns of ``make_schedule`` are optional."""
    table = _table(schedule).rename(columns=plain).dropna(how="all").drop_duplicates()
    for ours, theirs in (("cluster", settings.cluster[:1]), ("arm", [settings.treatment])):
        if ours not in table:  # The log's own names for them will do.
            table = table.rename(columns={plain(name): ours for name in theirs})
    if missing := [name for name in ("start", "arm") if name not in table]:
        raise InputError(
            f"The schedule needs a column {missing[0]!r}. Its columns are {list(table.columns)}."
        )
    if table.empty:
        raise InputError("The schedule has no rows.")
    sums, start, local_start, aware = _times(table, "start", settings)
    treated, names = _arms(sums, settings)
    cluster, labels = np.zeros(len(table), dtype=np.intp), None
    if "cluster" in table:
        cluster, labels = pd.factorize(cluster_labels(table["cluster"].tolist()), sort=True)
        _require(cluster >= 0, "no cluster")
    order = np.lexsort((start, cluster))
    table, cluster, treated = table.iloc[order], cluster[order], treated[order]
    start, local_start = start[order], local_start[order]

    followed = np.append(np.diff(cluster) == 0, False)
    if "end" in table:
        _, end, local_end, _ = _times(table, "end", settings)
        period = max(_common(start, end), _common(local_start, local_end))
    else:  # A row lasts until its cluster's next one; the last, until a period after any start.
        period = max(_common(start), _common(local_start))
        end, local_end = (
            np.where(followed, np.roll(times, -1), times.max() + period if period else CENTURIES)
            for times in (start, local_start)
        )
    fits = (start < end) & ~(followed & (end > np.roll(start, -1)))
    _require(fits[np.argsort(order)], "a period that is empty, or overlaps another of its cluster")
    return Schedule(
        labels=None if labels is None else pd.Index(labels),
        cluster=cluster,
        instants=np.array([start, end]) if aware else None,
        local=np.array([local_start, local_end]),
        period=period * bool(np.ptp(start)),
        treated=treated,
        arm_names=names,
        assignment=replace(
            _assignment(table, cluster, start, end, treated, settings), scheduled=True
        ),
    )


def _table(schedule: Any) -> pd.DataFrame:
    if not isinstance(schedule, str | os.PathLike):
        frame = nw.from_native(schedule, pass_through=True)
        if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
            raise InputError("schedule must be a table, such as make_schedule gives, or a file.")
        return frame.lazy().collect().to_pandas().reset_index(drop=True)
    path = Path(schedule).expanduser()
    try:
        with path.open("rb") as file:
            head = file.read(4096)
        if head.startswith(b"PAR1"):
            return pd.read_parquet(path)
        if head.startswith(b"PK"):
            return pd.read_excel(path)
        text: dict[str, Any] = {"dtype": str, "keep_default_na": False, "na_values": [""]}
        text |= {"sep": None, "engine": "python"}  # detects the delimiter
        text["skiprows"] = int(b"sep=" in head[:8])  # Excel's hint at it
        encoding = marked_encoding(head, None) or "utf-8"
        try:
            return pd.DataFrame(pd.read_csv(path, encoding=encoding, **text))
        except UnicodeDecodeError:
            return pd.DataFrame(pd.read_csv(path, encoding="cp1252", **text))
    except Exception as error:  # Each library reports damage in ways of its own.
        raise InputError(
            f"Cannot read the schedule {path}: {error}. Give a CSV, Excel or Parquet file."
        ) from None


def _times(table: pd.DataFrame, name: str, settings: Settings) -> tuple[Sums, Ints, Ints, bool]:
    """Each row as a piece of its own, its time, its local time, and whether times have a zone."""
    rows = pd.DataFrame({name: table[name].array, "arm": table["arm"].array}).rename_axis("row")
    each_row = Settings.parse(
        cluster="row",
        time=name,
        treatment="arm",
        outcomes=[],
        total=True,
        period="1s",
        timezone=settings.timezone,
        dayfirst=settings.dayfirst,
    )
    try:
        with read_source(rows.reset_index(), each_row) as (source, sums, clock):
            sums = sums.select(np.argsort(sums.cluster))
    except InputError as error:
        raise InputError(f"In the schedule: {error}") from None
    _require(sums.time != UNDATED, f"no {name}")
    return sums, sums.time, sums.time + clock.offset(sums.time), source.aware


def _arms(sums: Sums, settings: Settings) -> tuple[Bools, tuple[str, str]]:
    every, named = (
        np.ones(len(sums.arm), dtype=bool),
        replace(settings, treatment="the schedule's arm"),
    )
    try:
        arms, names = read_arms(sums, every, named)
    except InputError:  # control and treated may be the log's labels, and the schedule's the usual.
        if settings.treatment is None or settings.control is settings.treated is None:
            raise
        arms, names = read_arms(sums, every, replace(named, control=None, treated=None))
    _require(arms[sums.arm] >= 0, "no arm, or a third one")
    return arms[sums.arm] == TREATED, names


def _assignment(
    table: pd.DataFrame, cluster: Ints, start: Ints, end: Ints, treated: Bools, settings: Settings
) -> Assignment:
    """What the columns state of the units and the strata. The rest is read from the arms."""
    time, rows = codes(start), Units("row of the schedule", np.arange(len(start)))
    staggered = not Units("", time).lie_within(codes(end))
    found = Assignment.plain(rows, treated.mean())
    if not staggered:
        found = read_assignment(
            settings.unit if np.ptp(time) else "cluster", cluster, time, treated
        )
    units = found.units
    if "unit" in table:
        group = _numbered(table["unit"])
        if not Units("", group).lie_within(treated.astype(np.intp)):
            raise InputError("A unit of the schedule has both arms. Give each unit its own name.")
        usual = {"cell": rows.group, "period": time} if np.ptp(time) else {}
        usual["cluster"] = cluster
        alike = (name for name, other in usual.items() if _same_groups(group, other))
        units = Units(next(alike, "unit of the schedule"), group)
    if "share" in table:
        table = table.assign(share=_shares(table["share"]))
    stated = [_numbered(table[name]) for name in ("stratum", "share") if name in table]
    if stated:
        stratum = pair_codes(stated[0], stated[-1])
        paired = np.median(np.bincount(stratum[firsts(units.group)])) == 2
        return Assignment.counted(units, Units("pair" if paired else "stratum", stratum), treated)
    return replace(found, units=units)


def _shares(column: "pd.Series[Any]") -> "pd.Series[float]":
    """As numbers, so that 0.5, "0,50" and "50%" are one share."""
    text = column.astype(str).str.strip().str.replace(",", ".")
    share = pd.to_numeric(text.str.rstrip("% "), errors="coerce") / np.where(
        text.str.endswith("%"), 100, 1
    )
    _require(share.between(0, 1).to_numpy(), "no share between 0 and 1")
    return share.round(9)


def _same_groups(first: Ints, second: Ints) -> bool:
    return bool(pair_codes(first, second).max() == first.max() == second.max())


def _numbered(column: "pd.Series[Any]") -> Ints:
    number = np.asarray(pd.factorize(column)[0], dtype=np.intp)
    _require(number >= 0, f"no {column.name}")
    return number


def _common(*times: Ints) -> int:
    every = np.concatenate(times)
    return int(np.gcd.reduce(every - every.min()))


def _require(good: Bools, fault: str) -> None:
    if not good.all():
        raise InputError(
            f"{np.sum(~good):,} of the schedule's {len(good):,} rows have {fault}. Correct them."
        )
