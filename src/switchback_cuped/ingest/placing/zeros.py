"""For totals: give each cluster that occurs an empty piece in every period."""

from dataclasses import replace

import numpy as np
import pandas as pd

from switchback_cuped.clock import show
from switchback_cuped.errors import InputError
from switchback_cuped.ingest.placing.placement import AFTER, BEFORE, STRAY, Placement
from switchback_cuped.ingest.summing.pieces import MAX_CELLS, Sums


def with_zeros(sums: Sums, plan: Placement) -> tuple[Sums, list[str]]:
    """The pieces with the empty ones added, and notes. They cover only the time that was logged."""
    timetable, settings, notes = plan.timetable, plan.timetable.settings, []
    outside = (STRAY, AFTER, BEFORE)
    inside = ~np.any([plan.unused[reason] for reason in outside], axis=0)
    times = np.unique(sums.time[inside])
    step, end = settings.period, plan.end
    first, last = (times[[0, -1]] - timetable.start) // step
    if end is not None:
        if end - times[-1] <= 3 * max(np.diff(times).max(initial=0), step):
            last = (end - 1 - timetable.start) // step
        else:
            notes.append(
                f"The log stops at {show(timetable.clock.local(times[-1]))}, long before the end, "
                "so later periods are left out and not counted as zeros."
            )
    labels, present = sums.cluster_labels, np.unique(sums.cluster[inside])
    if plan.schedule is not None and plan.schedule.labels is not None:
        planned = plan.schedule.labels
        labels = pd.Index([*labels, *planned[~planned.astype(str).isin(labels.astype(str))]])
        present = np.union1d(present, np.flatnonzero(labels.astype(str).isin(planned.astype(str))))
    periods = np.arange(min(first, 0), last + 1)
    if len(periods) * len(present) > MAX_CELLS:
        raise InputError(
            f"With its empty cells the panel would have more than {MAX_CELLS:,}, which is the "
            "limit. Check period (--period) and cluster (--cluster)."
        )
    cluster, period = present.repeat(len(periods)), np.tile(periods, len(present))
    middle = (settings.washout + step - settings.washout_end) // 2
    nothing = np.zeros_like(cluster)
    return replace(
        sums,
        cluster=np.append(sums.cluster, cluster),
        arm=np.append(sums.arm, nothing - 1),
        time=np.append(sums.time, timetable.start + period * step + middle),
        offset=np.append(sums.offset, nothing),
        faults=np.append(sums.faults, nothing),
        rows=np.append(sums.rows, nothing),
        count=np.append(sums.count, nothing),
        totals=np.pad(sums.totals, ((0, 0), (0, len(cluster)))),
        cluster_labels=labels,
    ), notes
