"""The analysis in Python: what it recommends, and how it shows."""

import re
from dataclasses import replace
from html import escape

import numpy as np
import pandas as pd
import pytest

import switchback_cuped as sc
from switchback_cuped.analysis import analyze
from switchback_cuped.analysis.over_time import outcome_over_time
from switchback_cuped.model.decomposition import decompose

DESIGN = sc.Design(clusters=20, periods=12)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, "forecast"),
        ({"history_weeks": 0}, "forecast"),
        ({"periods": 1}, "forecast"),
        ({"history_weeks": 0, "periods": 1}, "unadjusted"),
    ],
)
def test_the_recommendation_follows_the_design_and_never_the_outcomes(changes, expected):
    panel = sc.simulate(replace(DESIGN, **changes)).panel
    noise = np.random.default_rng(0).normal(size=len(panel))
    variants = [panel, panel.with_treatment(~panel.treated, 5000), replace(panel, mean=noise)]
    found = [analyze(variant) for variant in variants]
    assert {(a.recommended, a.reason) for a in found} == {(expected, found[0].reason)}
    assert found[0].to_frame().query("recommended").index.tolist() == [expected]
    assert found[0].result is found[0].methods[expected]


def test_shuffles_add_the_randomisation_test_of_the_recommended_method():
    panel = sc.simulate(DESIGN).panel
    last = analyze(panel, shuffles=99, seed=4).checks[-1]
    assert last.p_value == sc.randomisation_test(panel, draws=99, seed=4).p_value


def test_a_notebook_shows_labels_as_text():
    panel = replace(sc.simulate(DESIGN).panel, outcome="<u>y", arms=("<u>a", "<u>b"))
    for result in (analyze(panel), sc.compare(panel)):
        assert result._repr_html_().count("&lt;u&gt;") >= 3
        assert "<u>" not in result._repr_html_()


def test_the_report_draws_the_panels_own_numbers_and_needs_no_other_file(tmp_path):
    panel = sc.simulate(DESIGN).panel
    analysis = analyze(panel)
    analysis.save_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert not re.search(r"https?:|<script|src=|url\(|\bnan\b", page)
    assert page.index(escape(analysis.verdict)) < page.index("<svg") < page.index("<table")
    by_arm, over_time, _ = re.findall("(?s)<svg.*?</svg>", page)
    for label in ("before the start", "arm control", "arm treated", "outcome"):
        assert f">{label}</text>" in by_arm
    assert ">Effect on outcome</text>" in over_time
    unfolded = re.sub("(?s)<details>.*?</details>", "", page)
    for folded in ("Split: passed", f"{decompose(panel).attainable_ceiling:.1%}</td>"):
        assert folded in page
        assert folded not in unfolded


def test_the_picture_has_each_days_means_of_the_history_and_of_both_arms(event_log, log_panel):
    log = event_log(layout="slots")
    analysis = analyze(log_panel(log, "slots"))
    drawn = outcome_over_time(analysis.panel, analysis._adjusted)
    day = (log["time"] - pd.Timestamp("2024-01-22")).dt.days
    expected = log.groupby([day, log["arm"].fillna(-1)])["y"].mean().unstack()
    np.testing.assert_allclose(drawn[["history", "raw control", "raw treated"]], expected)
    gap = (drawn["treated"] - drawn["control"]).mean()
    assert gap == pytest.approx(analysis.result.estimate, abs=analysis.result.se)


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"clusters": 60}, "480 of the 720 cells are shown"),
        ({"periods": 1}, "Cluster, largest first"),
        ({"history_weeks": 0}, "too little history"),
    ],
)
def test_the_report_says_what_it_cannot_show(changes, says):
    page = analyze(sc.simulate(replace(DESIGN, cv=0.5, **changes)).panel).to_html()
    assert says in page
    assert "nan%" not in page


def test_the_json_and_the_report_name_the_version():
    analysis = analyze(sc.simulate(DESIGN).panel)
    assert analysis.to_dict()["version"] == sc.__version__
    assert f"switchback-cuped {sc.__version__}" in analysis.to_html()
