"""Decide what a schedule's intended periods are. Each guess leaves a note.

People write a period's end as its last second, systems log a switch a little late, and a feature
flag keeps a row only where it changes. All of these stand for one regular grid.
"""

from dataclasses import dataclass, replace

import numpy as np

from switchback_cuped.arrays import Bools, Ints, firsts
from switchback_cuped.assignment.schedules import MOST_ROWS
from switchback_cuped.clock import DAY, HOUR, MINUTE, SECOND, occurs_twice, show, show_length
from switchback_cuped.errors import InputError
from switchback_cuped.ingest.placing.schedule_table import COLUMNS, OPEN, Rows
from switchback_cuped.ingest.settings import Settings

ROUND_TIMES = (HOUR, 30 * MINUTE, 15 * MINUTE, 10 * MINUTE, 5 * MINUTE, MINUTE, 30 * SECOND)
# A time may miss its boundary by this share of a period, and by no more than this.
SLACK, MOST_SLACK = 0.1, 5 * MINUTE
ON_TIME = 0.98  # of the switches; the rest may be as late as a quarter of the round time
ALTERNATING = 0.9  # of a flag's rows change its arm; a half do with coins, and 3/4 with pairs


@dataclass(frozen=True, eq=False)
class Periods:
    """The rows on their intended boundaries, and the grid that they lie on.

    Attributes:
        rows: The schedule.
        period: The grid's step; 0 if nothing switches.
        start: Its first boundary.
        grain: The step on which every row begins and ends.
    """

    rows: Rows
    period: int
    start: int
    grain: int


def intended_periods(rows: Rows, settings: Settings, given: bool, logged: Ints) -> Periods:
    """The periods. ``settings.period`` wins if it was ``given``. The log's times are ``logged``."""
    successive = rows.followed & (rows.end == OPEN)
    rows = replace(rows, end=np.where(successive, np.roll(rows.start, -1), rows.end))
    changes = (rows.arm != np.roll(rows.arm, -1))[rows.followed]
    of_a_flag = bool(len(changes)) and changes.mean() >= ALTERNATING and "unit" not in rows.table
    rows = _exclusive_ends(_without_opening(rows) if of_a_flag else rows)
    typical = settings.period if given else _typical(rows)
    rows = _without_overlaps(_on_round_times(rows, typical), settings)
    if not np.ptp(rows.start):
        return Periods(rows, 0, int(rows.start[0]), 0)
    found = _common_step(rows, rows.start[0])
    period, start = found, int(rows.start.min())
    if given:
        rows, period, start = _on_given_grid(rows, settings.period, found)
    lengths = (rows.end - rows.start)[rows.end < OPEN]
    # With fair coins half of a flag's rows last one period. Random lengths are no such history.
    if of_a_flag and (given or (np.mean(lengths <= period) > 0.25 and np.ptp(lengths) > HOUR / 2)):
        rows = _one_row_a_period(_closed(rows, period, _last_moment(rows, period, logged)), period)
    else:
        rows = _closed(rows, period, rows.start.max())
        if not given and np.mean(lengths > period + HOUR * (period >= DAY)) > 1 - ON_TIME:
            rows = rows.noting(
                f"The schedule's rows differ in length or leave gaps. Each is taken as one period, "
                f"and is cut into cells of {show_length(period)}; period (--period) sets another."
            )
    return Periods(rows, period, start, _common_step(rows, start))


def _typical(rows: Rows) -> int:
    """The median length of a row."""
    lengths = (rows.end - rows.start)[(rows.end < OPEN) & (rows.end > rows.start)]
    return int(np.median(lengths)) if len(lengths) else DAY


def _common_step(rows: Rows, origin: int) -> int:
    """The longest step on which all the boundaries lie, in elapsed time or on the clock."""
    times = np.concatenate([[origin], rows.start, rows.end[rows.end < OPEN]])
    return max(int(np.gcd.reduce(t - t[0])) for t in (times, rows.local(times)))


def _without_opening(rows: Rows) -> Rows:
    """A flag may have been off for months before its experiment. Start its rows with that."""
    first = np.append(True, ~rows.followed[:-1])
    lengths = np.where(rows.end < OPEN, rows.end - rows.start, 0)
    idle = first & (rows.arm == 0) & (lengths > 3 * lengths[~first].max())
    if not idle.any() or np.count_nonzero(lengths[~first]) < 10:
        return rows
    start = rows.start[~idle].min()
    rows = replace(rows, start=np.maximum(rows.start, start))
    when = show(rows.local(np.array([start]))[0])
    return rows.take(rows.start < rows.end).noting(
        f"The schedule's long opening in control counts as history, up to {when}."
    )


def _exclusive_ends(rows: Rows) -> Rows:
    """Where a row's end is its last second, minute or day, move it to the boundary after that."""
    ended, local_end = rows.end < OPEN, rows.local(rows.end)
    gaps = (np.roll(rows.local(rows.start), -1) - local_end)[rows.followed]
    for name, step in {"second": SECOND, "minute": MINUTE, "day": DAY}.items():
        last_day = step == DAY and np.mean(rows.start == rows.end) > 0.5
        inclusive = last_day or (len(gaps) and np.mean(gaps == step) > 0.5)
        if inclusive and not (local_end[ended] % step).any():
            later = _steps_later(rows, rows.end, 1, step)
            note = f"Each end in the schedule is taken to be the last {name} of its period."
            return replace(rows, end=np.where(ended, later, OPEN)).noting(note)
    return rows


def _steps_later(rows: Rows, times: Ints, count: int | Ints, step: int) -> Ints:
    """The times ``count`` steps on. Whole days follow the clock, so one may have 23 or 25 hours."""
    later: Ints = times + count * step
    if step % DAY:
        return later
    return later - (rows.local(later) - rows.local(times) - count * step)


def _misses(times: Ints, step: int) -> Ints:
    """How far each time lies after the nearest multiple of the step."""
    return (times + step // 2) % step - step // 2


def _on_round_times(rows: Rows, typical: int) -> Rows:
    """Move the boundaries to the roundest times of the clock that nearly all of them lie near."""
    times, slack = np.array([rows.start, rows.end]), min(SLACK * typical, MOST_SLACK)
    local, known = rows.local(times.ravel()).reshape(2, -1), times < OPEN
    # The experiment itself may begin and end at any odd moment.
    inner = known & np.array([np.append(False, rows.followed[:-1]), rows.followed])
    inner = inner if len(np.unique(times[inner])) >= 4 else known
    for step in ROUND_TIMES:
        miss = _misses(local, step)
        if not (np.ptp(miss[known]) or (local[known] % MINUTE).any()):
            return rows  # They are regular as they stand, even if not on the hour.
        size = np.abs(miss[inner])
        if size.max() < step / 4 and np.quantile(size, ON_TIME, method="lower") <= slack:
            odd = ~inner & (np.abs(miss) > max(slack, size.max()))  # and so are moved inwards
            return _moved(rows, np.where(odd, local % step - [[step], [0]], miss), step)
    step = MINUTE if slack >= MINUTE / 2 else SECOND
    return _moved(rows, _misses(local, step), step)


def _moved(rows: Rows, miss: Ints, step: int) -> Rows:
    """Take the misses off the starts and the ends. A row that lasted only a moment goes."""
    miss = miss * np.array([rows.start < OPEN, rows.end < OPEN])
    if not miss.any():
        return rows
    moved = replace(rows, start=rows.start - miss[0], end=rows.end - miss[1])
    moved = moved.take((moved.start < moved.end) | (rows.start >= rows.end)).in_order()
    return moved.noting(
        f"Times in the schedule are taken to mean the boundaries of {show_length(step)} beside "
        f"them, which they miss by up to {show_length(int(np.abs(miss).max()))}."
    )


def _without_overlaps(rows: Rows, settings: Settings) -> Rows:
    """Leave out the hour that occurs twice as the clocks go back, and refuse any other overlap."""
    empty, overlaps = rows.start >= rows.end, rows.followed & (rows.end > np.roll(rows.start, -1))
    if not (faulty := empty | overlaps).any():
        return rows
    hour = rows.start[faulty].min() // HOUR * HOUR
    twice: Bools = (rows.start >= hour) & (rows.start < hour + HOUR)
    if settings.timezone:
        twice = occurs_twice(rows.start, settings.timezone)
    at_night = settings.timezone or hour % DAY // HOUR in (23, 0, 1, 2, 3)
    if rows.clock is None and at_night and twice[faulty].all() and empty.any() and not twice.all():
        return rows.take(~twice).noting(
            f"The schedule repeats the hour from {show(hour)}, as when the clocks go back. Its "
            "rows that begin in that hour are left out."
        )
    row = int(np.argmax(faulty))
    if empty[row] and ("end" in rows.table or not rows.followed[row]):
        raise InputError(
            f"In the schedule, {rows.quote(row)} does not end after it starts. Correct that row."
        )
    first, second = (rows.table.iloc[rows.line[at]] for at in (row, row + 1))
    apart = [n for n in rows.table if n not in COLUMNS and str(first[n]) != str(second[n])]
    remedy = "A cluster has one arm at a time, so correct or delete one of them."
    if apart and rows.labels is None:
        remedy = f"If the column {apart[0]!r} names their clusters, rename it 'cluster'."
    raise InputError(f"In the schedule, {rows.quote(row)} overlaps {rows.quote(row + 1)}. {remedy}")


def _on_given_grid(rows: Rows, period: int, found: int) -> tuple[Rows, int, int]:
    """The rows on the boundaries of a given period, that period, and its first boundary."""
    times = np.array([rows.start, rows.end])
    switch = np.append(False, (rows.followed & (rows.arm != np.roll(rows.arm, -1)))[:-1])

    def misses(on_a_clock: Ints) -> Ints:
        # The grid passes through the first start, unless most switches are on another.
        phases, often = np.unique(on_a_clock[0, switch] % period, return_counts=True)
        first = on_a_clock[0].min() % period
        usual = not switch.any() or often[phases == first].sum() * 2 >= often.max()
        return _misses(on_a_clock - (first if usual else phases[often.argmax()]), period)

    clocks = (times, rows.local(times.ravel()).reshape(2, -1))
    miss = min(map(misses, clocks), key=lambda miss: np.abs(miss[0, switch]).sum())
    near = np.abs(miss) <= min(SLACK * period, MOST_SLACK)
    if near[0, switch].all():
        first = int(rows.start.argmin())
        start = rows.start[first] - (miss[0, first] if near[0, first] else miss[0, first] % period)
        return _moved(rows, miss * near, period), period, int(start)
    if period == HOUR:  # Programs pass on the default as if it were a choice.
        note = f"The schedule switches within the hour, so the period is {show_length(found)}."
        return rows.noting(note), found, int(rows.start.min())
    raise InputError(
        f"In the schedule, {rows.quote(int(np.argmax(switch & ~near[0])))} switches arms in the "
        f"middle of a period of {show_length(period)}. Leave out period (--period), and the "
        f"schedule's own step of {show_length(found)} will be used."
    )


def _last_moment(rows: Rows, period: int, logged: Ints) -> int:
    """A flag stays as it was last set: to the log's end, if chance allows so long a run."""
    last, longest = rows.start.max(), (rows.end - rows.start)[rows.end < OPEN].max()
    later = logged[logged > last] - last
    allowed = max(2 * longest, 10 * period)
    runs_on = ((later > allowed) & (later <= 2 * allowed + DAY)).any()
    return int(last if runs_on else last + later[later <= allowed].max(initial=0))


def _closed(rows: Rows, period: int, last: int) -> Rows:
    """End the rows that have no end, with the period that holds the moment ``last``."""
    latest = rows.start.max(keepdims=True)
    end = _steps_later(rows, latest, (last - latest) // period + 1, period)
    return replace(rows, end=np.where(rows.end < OPEN, rows.end, end))


def _one_row_a_period(rows: Rows, period: int) -> Rows:
    """Repeat each row of a flag's history for as many periods as it lasted."""
    count = np.maximum(np.round((rows.end - rows.start) / period), 1).astype(np.intp)
    if count.max() == 1 or count.sum() > MOST_ROWS:
        return rows
    row = np.arange(len(count)).repeat(count)
    step, each = np.arange(len(row)) - firsts(row)[row], rows.take(row)
    start = _steps_later(rows, each.start, step, period)
    end = np.where(step == count[row] - 1, each.end, np.roll(start, -1))
    return replace(each, start=start, end=end).noting(
        f"The schedule has a row only where an arm changes. Each period of {show_length(period)} "
        "is taken to have had its own coin, unless the arms show otherwise."
    )
