"""What every built-in method must pass, in every kind of experiment.

A method must be unbiased and cover, or else its fault must be named. ``make test-slow`` tries a
sample of the kinds, in which every two levels meet. ``make test-battery`` tries them all.
"""

import runpy
from pathlib import Path

import pytest
from scipy import stats

from switchback_cuped.inference.estimation import named

kinds = runpy.run_path(str(Path(__file__).with_name("experiments.py")))
EVERY, SAMPLE, INDIRECT = kinds["every_kind"](), kinds["covering_sample"](), kinds["INDIRECT"]
CHANCE = 0.01  # that a run of either size fails although every method is sound
# The share of an indirect effect that a method may lose with no word said.
ALLOWED = {"none": 0.0, "carry-over": 0.03, "spillover": 0.07}


def require_valid(kind, draws, kinds_tried):
    trials = kinds["trials"](kind, draws)
    assert set(named(None)) <= set(trials["method"])
    assert trials["method"].value_counts().min() >= 0.95 * draws, "too many draws are refused"
    level = CHANCE / (2 * kinds_tried * trials["method"].nunique())
    for method, runs in trials.groupby("method"):
        # Coins leave every method but one unbiased for the direct effect, so they excuse nothing.
        can_be_biased = method == "shrinkage" or kind.scheme == "paired" or kind.unit == "cluster"
        if can_be_biased and runs["interference named"].mean() >= 0.9:
            continue
        bias = max(abs(runs["error"].mean()) - ALLOWED[kind.interference] * INDIRECT, 0)
        assert bias < stats.t.isf(level / 2, len(runs) - 1) * runs["error"].sem(), (
            f"{method} is biased"
        )
        # With few units an interval is always doubted, and must still come near its level.
        miss_rate = 0.05 + 0.05 * runs["interval doubted"].mean()
        misses = (~runs["covers"]).sum()
        assert stats.binom.sf(misses - 1, len(runs), miss_rate) > level, (
            f"{method} misses too often"
        )


def test_the_sample_covers_every_pair_of_levels():
    met = [set().union(*map(kinds["pairs_in"], some)) for some in (SAMPLE, EVERY)]
    assert met[0] == met[1]
    assert len(SAMPLE) < len(EVERY) / 10


@pytest.mark.slow
@pytest.mark.parametrize("kind", SAMPLE, ids=str)
def test_a_sample_of_the_kinds(kind):
    require_valid(kind, draws=60, kinds_tried=len(SAMPLE))


@pytest.mark.battery
@pytest.mark.parametrize("kind", EVERY, ids=str)
def test_every_kind(kind):
    require_valid(kind, draws=100, kinds_tried=len(EVERY))


def test_the_battery_catches_a_method_that_looks_ahead(monkeypatch):
    monkeypatch.setitem(kinds["MORE_METHODS"], "looks ahead", named(None)["shrinkage"])
    kind = kinds["Kind"]("cell", "coin", "many", "mean", 0, "carry-over")
    with pytest.raises(AssertionError, match="looks ahead is biased"):
        require_valid(kind, draws=20, kinds_tried=len(SAMPLE))
