"""The analysis in Python: what it recommends, and how it shows."""

import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

import switchback_cuped as sc
from switchback_cuped.analysis import analyze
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
        assert result._repr_html_().count("&lt;u&gt;") == 3


def test_the_report_draws_the_panels_own_numbers_and_needs_no_other_file(tmp_path):
    panel = sc.simulate(DESIGN).panel
    analysis = analyze(panel)
    analysis.save_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert not re.search(r"https?:|<script|src=|url\(|\bnan\b", page)
    charts = [ElementTree.fromstring(svg) for svg in re.findall("<svg.*?</svg>", page)]
    intervals, over_time, grid, shares, cuts = charts
    assert len(over_time.findall(".//circle")) >= 3
    drawn = {path.get("class"): path.get("d").count("M") for path in grid}
    assert drawn == {"treated": panel.treated.sum(), "control": (~panel.treated).sum()}
    lines = intervals.findall("g/line")
    widths = np.array([float(line.get("x2")[:-1]) - float(line.get("x1")[:-1]) for line in lines])
    np.testing.assert_allclose(1 - widths / widths[0], analysis.to_frame().se_reduction, atol=1e-3)
    found = decompose(panel)
    assert f"between clusters: {found.cluster:.1%}" in "".join(shares.itertext())
    assert f"attainable ceiling: {found.attainable_ceiling:.1%}" in "".join(cuts.itertext())


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"clusters": 60}, "480 of the 720 cells are shown"),
        ({"periods": 1}, "Clusters run from left to right"),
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
