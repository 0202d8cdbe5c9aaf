"""The manual's SQL gives the panel that the rows give."""

import re
from pathlib import Path

import duckdb

PAGE = Path(__file__).parents[3] / "book" / "input-formats.md"


def test_the_query_summarises_without_loss(events, build, assert_same):
    (query,) = re.findall(r"```sql\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    events["y"] = events.y.mask(events.index % 9 == 0)
    with duckdb.connect() as warehouse:
        warehouse.register("events", events.rename(columns={"time": "picked_up", "y": "duration"}))
        summary = warehouse.sql(query).df()
    assert len(summary) < len(events)
    panel = build(summary, time="picked_up_hour", outcome="duration", count="trips")
    assert_same(panel, build(events))
