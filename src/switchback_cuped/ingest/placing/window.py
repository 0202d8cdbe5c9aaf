"""When the experiment starts and ends, if the user has not said."""

import math

import numpy as np

from switchback_cuped.arrays import Bools, Ints
from switchback_cuped.clock import DAY, WEEK

STRAY_GAP = 4 * WEEK
STRAY_SHARE = 0.01


def usual_span(local: Ints, rows: Ints, gap: int) -> tuple[int, int]:
    """The first and last time, ignoring the odd rows that lie more than ``gap`` from the rest."""
    first = int(local.min())
    per_day = np.bincount((local - first) // DAY, rows)
    days = np.flatnonzero(per_day)
    breaks = np.flatnonzero(np.diff(days) * DAY > gap)
    before, total = np.cumsum(per_day[days])[breaks], per_day.sum()
    few = max(STRAY_SHARE * total, min(3, 0.1 * total))
    low = days[breaks[before <= few] + 1].max(initial=0)
    high = days[breaks[total - before <= few]].min(initial=days[-1])
    usual = local[(local >= first + low * DAY) & (local < first + (high + 1) * DAY)]
    return int(usual.min()), int(usual.max())


def end_of_data(local: Ints, rows: Ints, period: int) -> int:
    """The end of the last period that has data, for a backtest on the week up to it."""
    first, last = usual_span(local, rows, max(2 * DAY, 2 * period))
    usual = (local >= first) & (local <= last)
    per_day = np.bincount(local[usual] // DAY - first // DAY, rows[usual])
    # A monthly file often spills a few rows into the days that follow.
    full = np.flatnonzero(per_day >= STRAY_SHARE * np.median(per_day[per_day > 0]))
    midnight = (first // DAY + int(full[-1]) + 1) * DAY
    tick = math.gcd(period, DAY)
    end = (int(local[local < midnight].max()) // tick + 1) * tick
    week = (local >= end - WEEK) & (local < end)
    lost = rows[week & (local < midnight - WEEK)].sum()
    return midnight if lost <= STRAY_SHARE * rows[week].sum() else end


def first_assigned(local: Ints, treated: Bools, period: int, blank_history: bool) -> int:
    """The first of these labelled times that belongs to the experiment.

    Some logs label their history as control. An opening stretch of control alone is taken as
    such if it is far longer than any later wait for a treated period. The start is then the
    first treated time, or that day's midnight if the wait from then is an ordinary one.
    """
    first = int(local.min())
    if not treated.any():
        return first
    times = np.unique(local[treated])
    opening, wait = int(times[0]), max(period, int(np.diff(times).max(initial=0)))
    plausible = 3 * wait
    if not blank_history and period < WEEK:
        plausible = min(plausible, WEEK - DAY)
    if opening - first <= plausible:
        return first
    return opening - opening % DAY if opening % DAY < wait else opening
