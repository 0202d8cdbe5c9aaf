"""The capstone's worked answer finds each flaw, and its remedy recovers the effect of a launch."""

import itertools

import pytest

from switchback_cuped.model.capstone import FLAWS, make_capstone
from switchback_cuped.paper.chapter_code import defined_in

WORKED = defined_in("capstone")
FIRST_SEED = 5000  # far from the seeds on the page, and from those of its measured rates


@pytest.mark.parametrize("flaw", FLAWS)
def test_the_worked_answer_names_the_flaw_and_recovers_the_effect(flaw):
    every = map(make_capstone, itertools.count(FIRST_SEED))
    for capstone in itertools.islice((each for each in every if each.flaw == flaw), 2):
        cells = WORKED["to_cells"](capstone.log)
        assert WORKED["diagnose"](capstone.log, cells) == flaw
        estimate, margin = WORKED["with_margin"](cells, flaw)
        # Two margins are 4.3 SEs on 13 degrees of freedom, which one log in 1,200 exceeds.
        assert estimate == pytest.approx(capstone.effect, abs=2 * margin)
        if flaw in ("carry-over", "mix"):
            assert abs(WORKED["launch_effect"](cells, None) - capstone.effect) > 2 * margin


def test_a_cell_after_an_empty_one_is_not_given_an_older_arm():
    log = make_capstone(FIRST_SEED).log
    emptied = log["ordered"].dt.floor("2h").eq("2025-03-24 10:00") & log["zone"].eq(3)
    periods = WORKED["to_cells"](log[~emptied]).query("zone == 3")["period"]
    assert list(periods[:6]) == [0, 1, 2, 3, 4, 7]
