"""Number the cells and the series of a panel, and say which of them each piece belongs to."""

from dataclasses import dataclass, replace

import numpy as np

from switchback_cuped.arrays import Bools, Floats, Ints, total_by
from switchback_cuped.clock import HOUR, MONDAY
from switchback_cuped.errors import InputError
from switchback_cuped.ingest.placing.placement import Placement, Timetable
from switchback_cuped.ingest.summing.pieces import Sums, group

MAX_RUNNING = 4_000_000  # Cells of the experiment itself. The model takes about 1 kB for each.


@dataclass(frozen=True, eq=False)
class Grid:
    """The shape of a panel. A series is one cluster in one slot, followed through the weeks."""

    now: Ints  # the pieces of the experiment
    cell: Ints  # the cell of each of those
    past: Ints  # the pieces of the history
    entry: Ints  # the place of each of those in the table of series × weeks
    period: Ints  # by cell
    series: Ints  # by cell
    series_cluster: Ints
    series_slot: Ints
    series_clock: Floats
    clusters: Ints  # each cluster's number among the pieces
    weeks: Ints  # the weeks of history that have data; 0 is the latest

    def by_cell(self, values: Floats) -> Floats:
        """Sum the pieces' values in each cell of the experiment."""
        return total_by(self.cell, values[self.now], len(self.period))

    def by_week(self, values: Floats) -> Floats:
        """Sum the pieces' values in each series (rows) and week of history (columns)."""
        shape = len(self.series_slot), len(self.weeks)
        return total_by(self.entry, values[self.past], shape[0] * shape[1]).reshape(shape)

    def take(self, cells: Ints) -> "Grid":
        """Only these cells, in this order. The history stays whole."""
        number = np.full(len(self.period), -1)
        number[cells] = np.arange(len(cells))
        cell = number[self.cell]
        pieces = {"now": self.now[cell >= 0], "cell": cell[cell >= 0]}
        return replace(self, **pieces, period=self.period[cells], series=self.series[cells])


def lay_out(sums: Sums, plan: Placement, kept: Bools) -> Grid:
    """The grid of the ``kept`` pieces, with cells in order of cluster and then of time."""
    timetable = plan.timetable
    now, past = np.flatnonzero(kept & plan.running), np.flatnonzero(kept & ~plan.running)
    width = int(plan.period.max()) + 1
    places, cell = group(sums.cluster[now] * width + plan.period[now])
    if len(places) > MAX_RUNNING:
        raise InputError(
            f"The experiment has {len(places):,} cells, and the limit is {MAX_RUNNING:,}. Check "
            "that period (--period) is the time between switches and that cluster is what was "
            "randomised, or analyse fewer weeks (--start, --end)."
        )
    cluster, period = np.divmod(places, width)
    weeks, lag = group(plan.lag[past])

    # Series are the pairs of cluster and slot met in either part, in clock order.
    slots, slot = group(np.concatenate([_slots(timetable, period), plan.period[past]]))
    clocks = (timetable.origin - MONDAY + slots * timetable.settings.period) % timetable.cycle
    slot = np.argsort(np.argsort(clocks))[slot]
    clusters, member = group(np.concatenate([cluster, sums.cluster[past]]))
    pairs, series = group(member * len(slots) + slot)
    series_cluster, series_slot = np.divmod(pairs, len(slots))
    grid = Grid(
        now=now,
        cell=cell,
        past=past,
        entry=series[len(places) :] * len(weeks) + lag,
        period=period,
        series=series[: len(places)],
        series_cluster=series_cluster,
        series_slot=series_slot,
        series_clock=np.sort(clocks)[series_slot] / HOUR,
        clusters=clusters,
        weeks=weeks,
    )
    by_clock = timetable.settings.layout == "hour-of-day"
    return grid.take(np.argsort(grid.series)) if by_clock else grid


def _slots(timetable: Timetable, period: Ints) -> Ints:
    """The slot that holds the middle of each period of the experiment."""
    if timetable.settings.layout != "slots":
        return period
    length = timetable.settings.period
    return (timetable.begins(period) + length // 2 - timetable.origin) % timetable.cycle // length
