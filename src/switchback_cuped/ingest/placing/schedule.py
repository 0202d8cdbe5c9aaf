"""A schedule as the user gives it: which arm each cluster had, from when until when."""

from dataclasses import dataclass, replace
from datetime import timedelta, timezone

import numpy as np
import pandas as pd

from switchback_cuped.arrays import Bools, Ints
from switchback_cuped.assignment.design import Assignment
from switchback_cuped.clock import CENTURIES
from switchback_cuped.errors import InputError


@dataclass(frozen=True, eq=False)
class Schedule:
    """Its rows, in order of cluster and time. Times are in microseconds.

    Attributes:
        labels: The clusters' names, or None if every cluster follows the same rows.
        cluster: Each row's position in those.
        instants: Each row's start and end, if its times have a zone.
        local: The same on the schedule's own clock.
        period: The longest period of which every row is a whole number; 0 if nothing switches.
        treated: Each row's arm.
        arm_names: The labels of the control arm and of the treated arm.
        assignment: Of the rows.
    """

    labels: pd.Index | None
    cluster: Ints
    instants: Ints | None
    local: Ints
    period: int
    treated: Bools
    arm_names: tuple[str, str]
    assignment: Assignment

    def window(self) -> tuple[pd.Timestamp, pd.Timestamp | None]:
        """The first start and the last end, each with its offset if the times have a zone."""
        times = self.local if self.instants is None else self.instants
        ends = []
        for side, row in enumerate((times[0].argmin(), times[1].argmax())):
            local = pd.Timestamp(self.local[side, row], unit="us")
            ahead = timezone(timedelta(microseconds=int(self.local[side, row] - times[side, row])))
            ends.append(local if self.instants is None else local.tz_localize(ahead))
        return ends[0], None if times[1].max() >= CENTURIES else ends[1]

    def for_log(self, aware: bool, clusters: pd.Index, one_market: bool) -> "Schedule":
        """The schedule on the log's kind of clock, once its clusters are known to be the log's."""
        labels = self.labels
        if labels is not None and len(labels) == 1 and (one_market or labels[0] == "all"):
            labels = None
        if labels is not None and one_market:
            raise InputError(
                f"The schedule has {len(labels)} clusters, so name the log's column of them "
                "with cluster (--cluster)."
            )
        if labels is not None and not labels.astype(str).isin(clusters.astype(str)).any():
            raise InputError(
                f"The schedule's clusters, such as {labels.tolist()[0]!r}, are not the log's, such "
                f"as {clusters.tolist()[0]!r}. Check cluster (--cluster), or rename them."
            )
        return replace(self, labels=labels, instants=self.instants if aware else None)

    def rows_at(self, labels: pd.Index, cluster: Ints, time: Ints, local: Ints) -> Ints:
        """The row in force in each of the log's clusters at each time; −1 if there is none."""
        lane = np.zeros_like(cluster)
        if self.labels is not None:
            lane = self.labels.astype(str).get_indexer(labels.astype(str))[cluster]
        (starts, ends), at = (self.local, local) if self.instants is None else (self.instants, time)
        moments = np.unique(starts)
        width = len(moments) + 1
        place = self.cluster * width + np.searchsorted(moments, starts, side="right")
        order = np.argsort(place, kind="stable")
        wanted = lane * width + np.searchsorted(moments, at, side="right")
        row = order[np.searchsorted(place[order], wanted, side="right") - 1]
        return np.where(
            (self.cluster[row] == lane) & (starts[row] <= at) & (at < ends[row]), row, -1
        )
