"""Rerun each chapter as a student would first try it, and see that its prose owns up."""

from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

from switchback_cuped.book import AS_WRITTEN
from switchback_cuped.book.chapters import configure, load

ROOT = Path(__file__).parents[2]
# The changes to the quick settings, and whether they must falsify one of the text's findings.
RERUNS = {
    "index": ("history_rate=1 replications=10", True),
    "introduction": ("history_weeks=1 history_rate=1", False),
    "variance": ("clusters=5 periods=4 seed=2 replications=2", True),
    "enriched-cuped": ("history_weeks=1", False),
    "ceilings": ("history_rate=1", True),
    "regimes": ("history_weeks=1 replications=12", True),
    "features": ("history_weeks=1 replications=10", True),
    "when-enrichment-matters": ("history_rate=1 replications=8", True),
    "nyc": ("colour=green draws=40", True),
    "conclusion": ("history_weeks=1 replications=10", True),
    "scorecard": ("reading=literal replications=4", True),
    "shrinkage": (
        "history_weeks=1 history_rate=1 clusters=10 periods=4 replications=2 flight_months=1",
        True,
    ),
    "many-months": ("min_count=500 flight_months=1 draws=20", True),
    "intervals": ("history_weeks=1 history_rate=1 clusters=12 draws=100 replications=2", True),
    "designing": ("fade_minutes=240", True),
    "interference": ("spillover=0 seed=1 refits=10 draws=100", True),
    "your-own-experiment": ("seed=3 draws=20", False),
    "capstone": ("seed=481516", False),
}


def test_every_chapter_is_rerun():
    assert {chapter.name for chapter in load(ROOT) if chapter.parameters} == set(RERUNS)


@pytest.mark.slow
@pytest.mark.parametrize("name", RERUNS)
def test_a_chapter_runs_with_other_parameters(name, capsys, monkeypatch, folder):
    matplotlib.use("Agg")
    monkeypatch.delenv(AS_WRITTEN, raising=False)
    changes, falsifies = RERUNS[name]
    (chapter,) = configure(load(ROOT, name), True, dict(c.split("=") for c in changes.split()))
    code = "\n".join(c.source for c in chapter.notebook().cells if c.cell_type == "code")
    exec(code, {"__name__": "__main__"})
    plt.close("all")
    assert "**In this run**" in capsys.readouterr().out or not falsifies
