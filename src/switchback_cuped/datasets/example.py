"""An event log to try the package on: real flights, with a made-up experiment in the last week."""

import numpy as np
import pandas as pd

from switchback_cuped.assignment.schedules import make_schedule
from switchback_cuped.datasets.flights import load_flights

FIRST, START, END = "2013-04-01", "2013-04-29", "2013-05-06"
EFFECT, PLANNED_EFFECT = -1.0, -5.0
AIRPORTS = ("EWR", "JFK", "LGA")


def example_log(seed: int = 0) -> pd.DataFrame:
    """Five weeks of flights from New York, one a row. No experiment was really run on them.

    In the last week a coin flip gives each destination an arm in each hour: ``made_up_arm``, which
    is blank before. ``staged_air_time`` is the real ``air_time`` plus ``EFFECT`` minutes where
    that arm is the treatment. ``planned_delay`` is the real ``dep_delay`` plus ``PLANNED_EFFECT``
    where the default schedule for the three airports treats the flight. The other columns are real.
    """
    flights = load_flights()
    flights = flights[flights["scheduled"].between(FIRST, END, inclusive="left")]
    log = flights.sort_values("scheduled", kind="stable", ignore_index=True)
    running = log["scheduled"] >= START
    cell = log.groupby([log["scheduled"].dt.floor("h"), "destination"]).ngroup()
    treated = running & (np.random.default_rng(seed).random(cell.max() + 1) < 0.5)[cell]
    log["made_up_arm"] = treated.map({False: "control", True: "treatment"}).where(running)
    log["staged_air_time"] = log["air_time"] + EFFECT * treated
    plan = make_schedule(AIRPORTS, start=START, end=END, seed=seed).query("arm == 'treatment'")
    hours = pd.MultiIndex.from_arrays([log["origin"], log["scheduled"].dt.floor("h")])
    planned = hours.isin(pd.MultiIndex.from_frame(plan[["cluster", "start"]]))
    return log.assign(planned_delay=log["dep_delay"] + PLANNED_EFFECT * planned)
