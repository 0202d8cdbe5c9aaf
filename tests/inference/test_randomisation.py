"""The randomisation test, against analysing every possible assignment one at a time."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

import switchback_cuped as sc

METHODS = [sc.Unadjusted(), sc.Basic(), sc.Enriched(), sc.Shrinkage(), sc.Forecast()]


def untreated(clusters, periods, unit="cell"):
    panel = sc.simulate(sc.Design(clusters=clusters, periods=periods), seed=3).panel
    return replace(panel, treated=None, unit=unit)


def every_assignment(panel, treated):
    """Each way to treat that many of the panel's units, as the arms of its cells."""
    group = panel.units.group
    return [np.isin(group, chosen) for chosen in combinations(range(group.max() + 1), treated)]


def t_statistic(panel, method):
    if method.name in (
        "shrinkage",
        "forecast",
    ):  # whose variances the test fits once, without the arms
        return sc.randomisation_test(panel, method, draws=1).statistic
    result = sc.estimate(panel, method, correction="CR1")
    return result.estimate / result.se


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
@pytest.mark.parametrize(
    ("clusters", "periods", "unit"), [(2, 4, "cell"), (7, 4, "cluster"), (3, 7, "period")]
)
def test_equals_complete_enumeration(method, clusters, periods, unit):
    panel = untreated(clusters, periods, unit)
    assignments = every_assignment(panel, 3)
    statistics = np.array([t_statistic(panel.with_treatment(a), method) for a in assignments])
    for real in (0, 11, 23):
        observed = panel.with_treatment(assignments[real], 250.0)
        result = sc.randomisation_test(observed, method, effect=250.0)
        assert result.statistic == pytest.approx(statistics[real], rel=1e-7)
        assert result.p_value == np.mean(np.abs(statistics) >= abs(statistics[real]))
        assert (result.draws, result.unit) == (len(assignments) - 1, unit)


def test_equals_scipys_permutation_test():
    panel = untreated(3, 3).with_treatment([1, 0, 0, 1, 0, 1, 0, 0, 1], 400.0)

    def studentised(*arms):
        means, variance = [], 0.0
        for cells in (arm.astype(int) for arm in arms):
            weight = panel.count[cells] / panel.count[cells].sum()
            means.append(weight @ panel.mean[cells])
            variance += np.sum((weight * (panel.mean[cells] - means[-1])) ** 2)
        return abs(means[0] - means[1]) / np.sqrt(variance)

    arms = np.flatnonzero(panel.treated), np.flatnonzero(~panel.treated)
    theirs = stats.permutation_test(arms, studentised, alternative="greater", vectorized=False)
    assert sc.randomisation_test(panel, sc.Unadjusted()).p_value == pytest.approx(theirs.pvalue)


def test_p_values_are_exactly_uniform_however_wild_the_outcomes():
    panel = untreated(2, 4)
    panel = replace(panel, mean=np.exp(panel.mean / 200))
    p = [
        sc.randomisation_test(panel.with_treatment(arms), sc.Basic()).p_value
        for arms in every_assignment(panel, 3)
    ]
    assert np.sort(p) == pytest.approx(np.arange(1, 57) / 56)


def test_an_even_split_ties_with_its_mirror_image():
    panel = untreated(6, 4, "cluster")
    result = sc.randomisation_test(panel.with_treatment(panel.cluster < 3, 1e6), sc.Unadjusted())
    assert result.p_value == 2 / 20


def test_random_shuffles_approach_the_exact_value_and_follow_the_seed():
    panel = untreated(4, 4).with_treatment(np.arange(16) % 3 == 0, 200.0)
    exact = sc.randomisation_test(panel, sc.Basic(), draws=10_000)
    first, again, other = (sc.randomisation_test(panel, sc.Basic(), seed=s) for s in (1, 1, 2))
    assert (exact.draws, first.draws) == (8007, 1999)
    assert first == again != other
    error = np.sqrt(exact.p_value * (1 - exact.p_value) / first.draws)
    assert first.p_value == pytest.approx(exact.p_value, abs=4 * error)


def test_the_real_assignment_counts_so_p_is_never_zero():
    panel = sc.simulate(sc.Design(clusters=10, effect=5000.0)).panel
    assert sc.randomisation_test(panel, draws=99).p_value == 1 / 100


def test_arms_that_do_not_overlap_or_vary_give_a_signed_infinite_statistic():
    arms = np.arange(8) < 4
    panel = replace(untreated(2, 4), count=np.ones(8), mean=np.zeros(8)).with_treatment(arms, -1.0)
    result = sc.randomisation_test(panel, sc.Unadjusted())
    assert (result.statistic, result.p_value) == (-np.inf, 2 / 70)
    assert sc.randomisation_test(panel, sc.Unadjusted(), effect=-1.0).p_value == 1


def test_a_unit_read_from_the_arms_is_shuffled_whole():
    panel = untreated(8, 12, "auto")
    arms = panel.cluster % 2 == 0
    result = sc.randomisation_test(panel.with_treatment(arms), sc.Basic())
    assert (result.unit, result.draws) == ("cluster", 69)


def test_a_unit_that_holds_both_arms_swaps_them_together():
    panel = untreated(40, 8, "auto")
    # Nearly all clusters follow each period's coin, and the first two do the opposite.
    arms = [a ^ (panel.cluster < 2) for a in every_assignment(replace(panel, unit="period"), 3)]
    statistics = np.abs([t_statistic(panel.with_treatment(a), sc.Basic()) for a in arms])
    result = sc.randomisation_test(panel.with_treatment(arms[30]), sc.Basic())
    assert (result.unit, result.p_value) == ("period", np.mean(statistics >= statistics[30]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws must be"),
        ({"seed": -1}, "seed must be"),
        ({"effect": np.nan}, "effect must be"),
        ({"effect": "5"}, "effect must be"),
        ({"method": "basic"}, "Give methods"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(sc.InputError, match=message):
        sc.randomisation_test(sc.simulate(sc.Design(clusters=3)).panel, **options)


def test_untreated_data_is_refused():
    with pytest.raises(sc.InputError, match="no treatment"):
        sc.randomisation_test(untreated(3, 4))
