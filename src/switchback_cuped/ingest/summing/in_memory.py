"""The engine for pandas: one integer key a row, and ``bincount`` for the sums."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from switchback_cuped.arrays import Floats, Ints, total_by
from switchback_cuped.ingest.settings import SAMPLE, Settings
from switchback_cuped.ingest.summing import pieces
from switchback_cuped.ingest.summing.pieces import (
    NEGATIVE_COUNT,
    NO_COUNT,
    NO_NUMBER,
    Grid,
    Source,
    Sums,
)


class Key(NamedTuple):
    """A column as small integers: ``labels[code - low]``, with ``low - 1`` for a gap."""

    code: NDArray[np.integer]
    labels: pd.Index
    low: int = 0


def pandas_source(columns: "dict[str, pd.Series[Any]]", settings: Settings) -> Source:
    """Prepare columns that already hold times and numbers."""
    stamps = pd.DatetimeIndex(columns["time"])
    raw = (stamps.tz_convert(None) if stamps.tz else stamps).to_numpy().view(np.intp)
    scale = {"s": 1_000_000, "ms": 1000}.get(stamps.unit)
    time = raw // 1000 if stamps.unit == "ns" else raw * scale if scale else raw
    numbers = {alias: columns[alias].to_numpy(float, na_value=np.nan) for alias in settings.numeric}
    count = numbers.pop("count", None)
    pivots = pieces.choose_pivots([x[:SAMPLE] for x in numbers.values()], settings)

    def scan(grid: Grid) -> Sums:
        piece = grid.piece(time)
        if raw.min() == pieces.UNDATED:
            piece[raw == pieces.UNDATED] = pieces.UNDATED
        keys = {"time": _whole_numbers(piece)}
        keys |= {alias: _key(columns[alias]) for alias in settings.labels}
        if (faults := _faults(list(numbers.values()), count)) is not None:
            keys["faults"] = _whole_numbers(faults)
        shape = [len(key.labels) + 1 for key in keys.values()]
        grid.require_few(math.prod(shape) >> 38)  # The joint key must fit in 63 bits.
        joint, sparse = _join(list(keys.values())), None
        if min(math.prod(shape), len(joint)) > pieces.MAX_CELLS:
            grid.require_few_by_sample(lambda n: _hashed_groups(joint, n))
        if math.prod(shape) > 4 * len(joint):
            joint, sparse = pd.factorize(joint)
        rows = np.bincount(joint)
        used = np.flatnonzero(rows)
        grid.require_few(len(used))
        places = np.unravel_index(used if sparse is None else np.asarray(sparse), shape)
        code = {name: place - 1 for name, place in zip(keys, places, strict=True)}
        totals = []
        for values, pivot in zip(numbers.values(), pivots, strict=True):
            values = values - pivot if pivot else values
            with np.errstate(invalid="ignore"):
                totals.append(total_by(joint, values if count is None else values * count)[used])
        piece, zeros = keys["time"].labels.to_numpy()[code["time"]], np.zeros_like(used)
        parts = [(code[alias], keys[alias].labels) for alias in keys if "cluster" in alias]
        cluster, cluster_labels = pieces.join_labels(parts, zeros)
        return Sums(
            cluster=cluster,
            arm=code.get("arm", zeros - 1),
            time=np.where(piece == pieces.UNDATED, piece, grid.begins(piece)),
            offset=zeros,
            faults=zeros if faults is None else keys["faults"].labels.to_numpy()[code["faults"]],
            rows=rows[used],
            count=(rows.astype(float) if count is None else total_by(joint, count))[used],
            totals=np.reshape(totals, (len(totals), len(used))),
            cluster_labels=cluster_labels,
            arm_labels=keys["arm"].labels if "arm" in keys else pd.Index([]),
        )

    return Source(scan, pivots, zone=stamps.tz)


def _hashed_groups(joint: Ints, every: int) -> int:
    parts = np.array_split(joint, len(joint) // 50_000 + 1)  # Each fits in the processor's cache.
    return len(np.unique(np.concatenate([p[pd.util.hash_array(p) % every == 0] for p in parts])))


def _faults(numbers: list[Floats], count: Floats | None) -> Ints | None:
    marks = {NO_NUMBER << i: ~np.isfinite(values) for i, values in enumerate(numbers)}
    if count is not None:
        marks |= {NO_COUNT: ~np.isfinite(count) | (count == 0), NEGATIVE_COUNT: count < 0}
    found = [bit * marked for bit, marked in marks.items() if marked.any()]
    return np.sum(found, axis=0) if found else None


def _whole_numbers(values: Ints) -> Key:
    low, high = int(values.min()), int(values.max())
    if high - low < len(values) and low > pieces.UNDATED:
        return Key(values, pd.RangeIndex(low, high + 1), low)
    code, labels = pd.factorize(values)
    return Key(code, pd.Index(np.asarray(labels)))


def _key(column: "pd.Series[Any]") -> Key:
    """Number a column's values, without hashing if they are small integers or 0, 1 and NaN."""
    kind = column.dtype.kind if isinstance(column.dtype, np.dtype) else "O"
    if kind == "i":
        return _whole_numbers(column.to_numpy(np.intp))
    if kind in "bf":
        values = column.to_numpy()
        one, gap = values == 1, np.isnan(values)
        if (one | gap | (values == 0)).all():
            labels = pd.Index(np.array([0, 1], values.dtype))
            return Key(one.view(np.int8) - gap.view(np.int8), labels)
    code, distinct = column.factorize()
    return Key(code, pd.Index(distinct))


def _join(keys: list[Key]) -> Ints:
    """Mix the keys into one, overwriting the first: new arrays would cost more than the sums."""
    joint, shift = np.asarray(keys[0].code, np.intp), 1 - keys[0].low
    for code, labels, low in keys[1:]:
        joint *= len(labels) + 1
        joint += code
        shift = shift * (len(labels) + 1) + 1 - low
    joint += np.uint64(shift % 2**64).view(np.intp)  # Any overflow above cancels here.
    return joint
