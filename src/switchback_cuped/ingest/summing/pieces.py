"""What every engine returns: sums for each cluster and arm over short pieces of time.

Time is cut wherever a period, a day, a washout or the experiment could begin or end. So the rows
are read once, before the start is known, and every cell is a union of pieces.
"""

import math
import operator
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from decimal import Decimal
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from switchback_cuped.arrays import Bools, Floats, Ints
from switchback_cuped.clock import CENTURIES, DAY, MINUTE, Clock, micros, show_length
from switchback_cuped.errors import InputError
from switchback_cuped.ingest.settings import Settings

MAX_CELLS = 10_000_000  # Reading takes about 300 bytes for each.
UNDATED = np.iinfo(np.int64).min
GAPS = (
    *("", "na", "n/a", "<na>", "nan", "nat", "null", "none", "\\n", "-", "?", "."),
    *("#n/a", "#div/0!", "#value!", "#num!", "inf", "-inf", "+inf", "infinity", "-infinity"),
)

# Bits of ``faults``. Column i of ``Settings.numbers`` has ``NO_NUMBER << i``.
NO_COUNT, NEGATIVE_COUNT, NO_NUMBER = 1, 2, 4

T = TypeVar("T", bound=Any)


@dataclass(frozen=True)
class Grid:
    """Cuts in time that repeat every ``tick``; with ``span``, times are clipped to it first."""

    tick: int
    cuts: tuple[int, ...] = (0,)
    span: tuple[int, int] | None = None

    def piece(self, time: T, divide: Callable[[Any, int], Any] = operator.floordiv) -> T:
        """Number the pieces consecutively. ``time`` is an array or an engine's expression."""
        if self.span:
            time = time.clip(*self.span)
        first, *others = (divide(time - cut if cut else time, self.tick) for cut in self.cuts)
        return sum(others, first)  # type: ignore[no-any-return]

    def begins(self, piece: Ints) -> Ints:
        """When each piece begins."""
        ticks, cut = np.divmod(piece + len(self.cuts) - 1, len(self.cuts))
        return np.asarray(ticks * self.tick + np.array(self.cuts)[cut])

    def require_few_by_sample(self, count: Callable[[int], int]) -> None:
        """Refuse early, given ``count(n)``: how many groups have a hash that ``n`` divides."""
        every = max(1, MAX_CELLS // 10_000)  # At the limit, the count's error is then 1%.
        self.require_few(int(0.94 * every * count(every)))

    def require_few(self, pieces: int) -> None:
        """Refuse a result past the limit."""
        if pieces > MAX_CELLS:
            raise InputError(
                f"Cut every {show_length(self.tick)}, the data has more than {MAX_CELLS:,} cells, "
                "which is the limit. Check that period (--period) is the time between switches "
                "and that cluster is what was randomised, or pass fewer weeks of data."
            )


@dataclass(frozen=True)
class Sums:
    """An engine's answer, with an entry for each group of rows. Code -1 is a missing label.

    ``totals`` has a row for each of ``Settings.numbers``: the sum of count × (value − pivot),
    which has no meaning where that column's bit of ``faults`` is set.
    """

    cluster: Ints
    arm: Ints
    time: Ints
    offset: Ints
    faults: Ints
    rows: Ints
    count: Floats
    totals: Floats
    cluster_labels: pd.Index
    arm_labels: pd.Index

    def take(self, keep: Bools) -> "Sums":
        """Only the marked entries."""
        if keep.all():
            return self
        return self.select(np.flatnonzero(keep))

    def select(self, entries: Ints) -> "Sums":
        """These entries, in this order."""
        arrays = {name: a for name, a in vars(self).items() if isinstance(a, np.ndarray)}
        kept: dict[str, Any] = {name: a.take(entries, axis=-1) for name, a in arrays.items()}
        return replace(self, **kept)


@dataclass
class Source:
    """Data that is ready to be summed.

    Attributes:
        scan: Sums the rows over a grid.
        pivots: What ``scan`` subtracts from each number, to keep its precision.
        zone: The time zone, if the times are instants that carry one.
        offsets: Whether each time was written with its own offset from UTC.
    """

    scan: Callable[[Grid], Sums]
    pivots: list[float]
    zone: tzinfo | str | None = None
    offsets: bool = False
    notes: list[str] = field(default_factory=list)

    @property
    def aware(self) -> bool:
        """Whether the times are instants, rather than readings of an unknown clock."""
        return self.offsets or self.zone is not None


def choose_pivots(samples: list[Floats], settings: Settings) -> list[float]:
    """For each number, a typical value if it is large and the others crowd round it; else 0."""
    pivots = []
    for name, sample in zip(settings.numbers, samples, strict=True):
        values = np.sort(sample[np.isfinite(sample)])
        low, middle, high = (
            values[np.array([1, 5, 9]) * len(values) // 10] if len(values) else [0] * 3
        )
        crowded = abs(middle) > 1e3 * max(high - low, 1) and name != settings.denominator
        pivots.append(float(middle) if crowded else 0.0)
    return pivots


def read_pieces(source: Source, settings: Settings) -> tuple[Sums, Clock]:
    """Scan the source on the grid that the settings need, and work out the local clock."""
    zoned = any(at and at.tzinfo for at in (settings.start, settings.end))
    if zoned and not (source.aware or settings.scheduled):
        raise InputError("The data's times have no time zone, so give start and end none.")
    zone = (settings.timezone or source.zone) if source.aware else None
    clock = Clock() if zone is None else Clock.of_zone(zone)
    tick = math.gcd(DAY, settings.period, settings.grain)
    if settings.layout == "clusters" and settings.start is not None:
        tick = DAY
    if source.aware:  # Then a cut lies at the same point of a tick in UTC and on the local clock.
        tick = math.gcd(tick, 15 * MINUTE if zone is None else clock.step())
    anchor = settings.start or (settings.end if settings.treatment is None else None)
    origin, end = (
        micros(at if source.aware else at.tz_localize(None)) if at else 0
        for at in (anchor, settings.end or anchor)
    )
    cuts = {origin, origin + settings.washout, origin - settings.washout_end, end}
    sums = tidy(source.scan(Grid(tick, tuple(sorted({cut % tick for cut in cuts})))))
    if not len(sums.rows):
        raise InputError("The data has no rows.")
    sums = replace(sums, count=np.where(sums.faults & NO_COUNT, 0.0, sums.count))
    if (sums.faults & NEGATIVE_COUNT).any():
        raise InputError(f"Column {settings.count!r} has a negative count. Correct those rows.")
    dated = sums.time != UNDATED
    if source.aware and zone is None and dated.any():
        clock = Clock.as_written(sums.time[dated], sums.offset[dated])
    return sums, clock


def tidy(sums: Sums) -> Sums:
    """Number the clusters that occur by their labels, however the engine typed or met them."""
    occurring, cluster = group(np.append(0, sums.cluster + 1))
    labels = sums.cluster_labels[occurring[1:] - 1]
    if labels.dtype.kind not in "iu":
        labels = cluster_labels(labels.tolist())
    number, distinct = pd.factorize(labels, sort=True)
    dated = (sums.time > -CENTURIES) & (sums.time < CENTURIES)
    return replace(
        sums,
        cluster=np.append(-1, number)[cluster[1:]],
        cluster_labels=pd.Index(distinct),
        time=np.where(dated, sums.time, UNDATED),
    )


def join_labels(parts: list[tuple[Ints, pd.Index]], zeros: Ints) -> tuple[Ints, pd.Index]:
    """Codes and labels of clusters named by any number of columns, as in ``Paris / bikes``."""
    if len(parts) < 2:
        return parts[0] if parts else (zeros, pd.Index(["all"]))
    shape, columns = [len(labels) + 1 for _, labels in parts], []
    joint, code = group(np.ravel_multi_index([code + 1 for code, _ in parts], shape))
    for places, (_, labels) in zip(np.unravel_index(joint, shape), parts, strict=True):
        texts = ["", *("" if pd.isna(v) else str(v) for v in cluster_labels(labels.tolist()))]
        columns.append(
            [repr(texts[i]) if re.search("[/']", texts[i]) else texts[i] for i in places]
        )
    rows = zip(*columns, strict=True)
    return code, pd.Index([" / ".join(row) if all(row) else None for row in rows], dtype=object)


def cluster_labels(values: Sequence[object]) -> pd.Index:
    """Labels as trimmed text, or as integers if all are plainly that: 007 is not 7."""
    texts = [label_text(value) for value in values]
    whole = [re.fullmatch(r"(0|-?[1-9][0-9]{0,17})([.,]0)?", text) for text in texts]
    # Among integers NA is a gap, but among names it may be North America.
    if all(found or text.lower() in GAPS for found, text in zip(whole, texts, strict=True)):
        return pd.Index(pd.array([found and int(found[1]) for found in whole], dtype="Int64"))
    return pd.Index([text or None for text in texts], dtype=object)


def label_text(value: object) -> str:
    """A label as text, which is empty if the label is missing or infinite."""
    if isinstance(value, float | np.floating):
        return "" if not math.isfinite(value) else repr(float(value)).removesuffix(".0")
    if isinstance(value, Decimal):
        return re.sub(r"\.0*$", "", f"{value:f}")
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    return "" if value is None else unicodedata.normalize("NFC", str(value)).strip()


def group(key: Ints) -> tuple[Ints, Ints]:
    """The distinct values of a non-negative key, in order, and each entry's place among them."""
    if len(key) and key.max() < 8 * len(key):
        seen = np.bincount(key) > 0
        return np.flatnonzero(seen), (np.cumsum(seen) - 1)[key]
    return np.unique(key, return_inverse=True)
