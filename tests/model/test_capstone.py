import itertools
import re

import pandas as pd
import pytest

import switchback_cuped as sc
from switchback_cuped.cli import main
from switchback_cuped.model.capstone import FLAWS, make_capstone


def analyse(log):
    columns = {"cluster": "zone", "time": "ordered", "outcome": "minutes", "treatment": "arm"}
    return sc.analyze(sc.build_panel(log, **columns, period="2h"))


@pytest.mark.parametrize("flaw", FLAWS)
def test_the_flaw_can_be_found_matters_and_yields_to_its_remedy(flaw):
    every = map(make_capstone, itertools.count())
    for capstone in itertools.islice((each for each in every if each.flaw == flaw), 3):
        analysis = analyse(capstone.log)
        assert flaw in [check.name for check in analysis.checks if check.status == "warning"]
        remedies = {"carry-over": analysis.sustained, "mix": analysis.overall}
        mended = remedies.get(flaw) or analyse(capstone.log.query("minutes < 240")).result
        assert mended.estimate == pytest.approx(capstone.effect, abs=3.5 * mended.se)
        if flaw == "outliers":
            assert analysis.result.se > 2 * mended.se
        else:
            naive = capstone.log.groupby("arm")["minutes"].mean().diff().iloc[1]
            naive = analysis.result.estimate if flaw in remedies else naive
            assert abs(naive - capstone.effect) > 3 * mended.se


def test_the_command_conceals_the_answer_until_asked(tmp_path, capsys):
    path, answer = tmp_path / "capstone.csv", make_capstone(7).answer
    assert main(["capstone", str(path), "--seed", "7"]) == 0
    shown = capsys.readouterr().out
    assert "SIMULATED" in shown
    assert not any(line in shown for line in answer.splitlines())
    described = re.findall(r"(?m)^  (\w+)  ", shown)
    assert list(pd.read_csv(path)) == described == ["zone", "ordered", "arm", "minutes"]
    assert main(["capstone", "--seed", "7", "--reveal"]) == 0
    assert capsys.readouterr().out.strip() == answer
    assert main(["capstone", "--seed", "7"]) != 0
