"""Labels that a spreadsheet would run, in the schedules that the command writes."""

import openpyxl
import pandas as pd
import pytest

import switchback_cuped as sc
from switchback_cuped.cli import main

WINDOW = ["--start", "2024-05-06", "--end", "2024-05-08"]


@pytest.mark.parametrize(("label", "warns"), [("=1+1", True), ("@A1", True), ("+7", False)])
@pytest.mark.parametrize("file", [[], ["plan.csv"]])
def test_csv_warns_of_a_formula(label, warns, file, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["schedule", *file, *WINDOW, "--clusters", "north", label]) == 0
    assert ("as a formula" in capsys.readouterr().err) == warns


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_a_workbook_keeps_a_formula_as_text_and_reads_back(zone, tmp_path):
    path, flags = tmp_path / "plan.xlsx", ["--timezone", zone] * bool(zone)
    assert main(["schedule", str(path), *WINDOW, *flags, "--clusters", "north", "=1+1"]) == 0
    cell = openpyxl.load_workbook(path)["schedule"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    plan = sc.make_schedule(["north", "=1+1"], start=WINDOW[1], end=WINDOW[3], timezone=zone)
    log = pd.DataFrame({"zone": plan["cluster"], "ts": plan["start"], "y": 1.0})
    panel = sc.build_panel(log, cluster="zone", time="ts", outcome="y", schedule=path)
    assert panel.treated.tolist() == (plan["arm"] == "treatment").tolist()
