"""The book builds on the paper's own trips, which no record was made from, and without them."""

import matplotlib
import pandas as pd
import pytest
import yaml

from switchback_cuped.book import AS_WRITTEN
from switchback_cuped.book.chapters import configure, load
from switchback_cuped.cli import main
from switchback_cuped.paper import records
from switchback_cuped.resources import book_root

pytestmark = pytest.mark.slow


@pytest.fixture
def shown(monkeypatch, capsys):
    """A chapter's prose and outputs, from a quick run in which the findings bind."""
    matplotlib.use("Agg")
    monkeypatch.setenv(AS_WRITTEN, "1")

    def run(name):
        monkeypatch.setattr(records, "UNSEEN", set())  # each chapter has its own process
        (chapter,) = configure(load(book_root(), name), True, {})
        names = {}
        for cell in chapter.notebook().cells:
            if cell.cell_type == "code":
                exec(cell.source, names)
            else:
                print(cell.source)
        return capsys.readouterr().out

    return run


def test_a_finding_that_fails_on_a_full_month_gives_a_note(folder, make_trips, shown):
    """The trips are generated. Their last week has slow odd hours, so that time dummies help."""
    trips = make_trips(2_964_624, colour="yellow", zones=263)
    time = trips["tpep_pickup_datetime"].dt
    delay = 60 * ((time.day >= 22) & (time.hour % 2 == 1))
    trips["tpep_dropoff_datetime"] += pd.to_timedelta(delay, "s")
    trips.to_parquet(folder / "yellow_tripdata_2024-01.parquet")

    for name, failed in {
        "nyc": "“Time dummies do not help”",
        "index": "time dummies do not",
    }.items():
        page = shown(name)
        assert any("In this run" in line and failed in line for line in page.splitlines())
        assert "all the yellow trips of 2024-01" in page
        assert "sample" not in page.lower()


def test_a_failed_download_leaves_the_records_to_publish_from(folder, server, shown):
    server.faults += ["cut"] * 4
    server.files["yellow_tripdata_2024-01.parquet"] = bytes(1000)
    assert main(["fetch", "yellow", "2024-01"]) == 1
    page = shown("index")
    assert "a 10% sample of the yellow trips" in page
    assert "In this run" not in page


def test_the_pages_workflow_outlives_only_a_failed_download(request):
    workflow = request.config.rootpath / ".github" / "workflows" / "pages.yml"
    steps = yaml.safe_load(workflow.read_text("utf-8"))["jobs"]["build"]["steps"]
    optional = [step["run"] for step in steps if step.get("continue-on-error")]
    assert optional == ["switchback-cuped fetch yellow 2024-01"]
    assert {"run": "switchback-cuped book"} in steps
