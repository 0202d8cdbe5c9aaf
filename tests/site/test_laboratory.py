"""The laboratory in Chromium: its statistics against the package's, and its page as it is used."""

import functools
import http.server
import json
import threading
from dataclasses import asdict, replace
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import switchback_cuped as sc
from switchback_cuped.book.theme import COLOURS, LABELS
from switchback_cuped.model import theory
from switchback_cuped.model.simulation import REGIMES

pytestmark = pytest.mark.site

DEFAULT = sc.Design(time_drift=0.2, ar=(0.4, 0.25, 0.2), effect=30)
UNUSUAL = sc.Design(
    clusters=30,
    periods=30,
    mean_size=4,
    cv=0.8,
    cluster_share=0.2,
    time_share=0.1,
    interaction_share=0.4,
    residual_share=0.3,
    recurring=0.3,
    ar=DEFAULT.ar,
    history_weeks=5,
    history_rate=0.7,
    time_drift=0.6,
    cluster_drift=0.3,
    effect=-150,
)
METHODS = [sc.Unadjusted(), sc.Basic(), sc.Enriched()]
NAMES = [method.name for method in METHODS]
SMALL = "clusters=30&periods=12&replications=40"

REPLICATIONS = """([design, count]) => {
  const { replication } = labStudy();
  return Array.from({ length: count }, (_, number) => replication(design, 0, number));
}"""
# The rows behind the rectangles that a chart has drawn.
DRAWN = """async (chart) => {
  await chart.view.runAsync();
  const items = [...chart.querySelectorAll("g.mark-rect path")].map((path) => path.__data__);
  const x = chart.view.scale("x").invert;
  return items.map((item) => ({ ...item.datum, fill: item.fill, end: x(item.x + item.width) }));
}"""


@pytest.fixture
def lab(visit, site):
    def open_lab(query="", folder=None):
        page = visit(f"{folder or site.as_uri()}/book/laboratory.html?{query}")
        page.wait_for_selector("#sc-lab[data-state]")
        return page

    return open_lab


def wait_for(page, state):
    page.wait_for_selector(f"#sc-lab[data-state={state}]", timeout=180_000)


def run(page):
    page.get_by_role("button", name="Run", exact=True).click()
    wait_for(page, "done")
    return table(page)


def table(page):
    """The table's values as a reader sees them, by measure and method, then "value" or "margin"."""
    rows = {}
    for row in page.locator("#sc-lab tbody tr").all():
        for name, text in zip(NAMES, row.locator("td").all_text_contents(), strict=True):
            if text != "–":
                numbers = text.replace("−", "-").replace("%", "").split("±")
                rows[row.get_attribute("data-measure"), name] = [float(n) for n in numbers]
    return pd.DataFrame(rows, index=["value", "margin"]).T


def drawn(page, chart):
    return pd.DataFrame(page.locator(f".sc-lab-{chart}").evaluate(DRAWN))


def in_browser(page, design, count):
    results = page.evaluate(REPLICATIONS, [asdict(design), count])
    return {name: pd.DataFrame([each[name] for each in results]) for name in NAMES}


def in_package(design, count):
    panels = (sc.simulate(design, seed).panel for seed in range(count))
    results = [sc.compare(panel, METHODS, se="cluster") for panel in panels]
    return {name: pd.DataFrame([asdict(each[name]) for each in results]) for name in NAMES}


def measures(results, name, effect):
    """What each replication contributes to the rows of the table."""
    own = results[name]
    return pd.DataFrame(
        {
            "estimate": own.estimate,
            "se": own.se,
            "se_reduction": 100 * (1 - own.se / results["unadjusted"].se),
            "coverage": 100.0 * ((own.ci_low <= effect) & (effect <= own.ci_high)),
            "power": 100.0 * ((own.ci_low > 0) | (own.ci_high < 0)),
        }
    )


def assert_same_means(left, right):
    """Each column's mean agrees to four Monte Carlo standard errors of the difference."""
    gap, error = (left.mean() - right.mean()).abs(), np.hypot(left.sem(), right.sem())
    assert dict(gap[~(gap <= 4 * error)]) == {}


def as_script_panel(panel):
    history = panel.history
    cells = ("series", "cluster", "period", "count", "mean", "treated")
    weeks = zip(history.count.T.tolist(), history.mean.T.tolist(), strict=True)
    return {name: getattr(panel, name).tolist() for name in cells} | {
        "history": {
            "cluster": history.cluster.tolist(),
            "weeks": [{"count": count, "mean": mean} for count, mean in weeks],
        }
    }


def python_shown(page):
    return page.locator("#sc-lab-python pre").text_content()


def design_shown(page):
    namespace = {}
    exec(python_shown(page).partition("tables = []")[0], namespace)
    return namespace["design"]


def test_the_estimators_equal_the_packages_on_the_same_panel(lab):
    page = lab()
    small = replace(DEFAULT, clusters=25)
    designs = [
        DEFAULT,
        UNUSUAL,  # more than a day, and more weeks than lags
        *(replace(small, history_weeks=weeks) for weeks in (0, 1, 2)),
        *(replace(small, periods=periods) for periods in (1, 2, 13)),
        replace(small, mean_size=1, cv=6, periods=6),  # empty cells, and empty clusters
        replace(small, clusters=2, periods=168),
        replace(small, effect=10_000, mean_size=100_000),
    ]
    for seed, design in enumerate(designs):
        panel = sc.simulate(design, seed).panel
        fold = sc.Enriched().fold_numbers(panel).tolist()
        found = page.evaluate(
            "([panel, fold]) => labEstimators().compare(panel, fold)",
            [as_script_panel(panel), fold],
        )
        for name, result in sc.compare(panel, METHODS, se="cluster").items():
            expected = {k: getattr(result, k) for k in ("estimate", "se", "ci_low", "ci_high")}
            assert found[name] == pytest.approx(expected, rel=0, abs=1e-8), (design, name)


@pytest.mark.parametrize("design", [DEFAULT, UNUSUAL], ids=["default", "unusual"])
@pytest.mark.slow
def test_a_study_agrees_with_the_packages_within_monte_carlo_error(lab, design):
    studies = in_browser(lab(), design, 300), in_package(design, 300)
    for name in NAMES:
        assert_same_means(
            *(
                measures(study, name, design.effect).assign(
                    squared_error=(study[name].estimate - design.effect) ** 2
                )
                for study in studies
            )
        )


@pytest.mark.slow
def test_simulated_panels_have_the_packages_moments(lab):
    def moments(panel):
        cells, weeks = panel["series"], panel["history"]["weeks"]
        treated, count = np.array(panel["treated"]), np.array(panel["count"])
        now = np.array(panel["mean"]) - UNUSUAL.effect * treated - UNUSUAL.mean
        found = {"cells": len(cells), "treated": treated.mean(), "size": count.mean()}
        found |= {"cv": count.std() / count.mean(), "level": now.mean(), "variance": now.var()}
        for lag, week in enumerate(weeks):
            found[f"history size {lag}"] = np.mean(week["count"])
            found[f"change {lag}"] = np.var(now - np.array(week["mean"])[cells])
        last, before = (np.reshape(week["mean"], (-1, UNUSUAL.periods)) for week in weeks[:2])
        for axis, name in enumerate(["period", "cluster"]):
            found[name] = last.mean(axis).var()
            found[f"{name} drift"] = (last - before).mean(axis).var()
        return found

    script = """(design) => JSON.stringify(
      Array.from({ length: 200 }, (_, n) => labSimulator().simulate(design, labRandom(1, n))))"""
    ours = json.loads(lab().evaluate(script, asdict(UNUSUAL)))
    theirs = [as_script_panel(sc.simulate(UNUSUAL, seed).panel) for seed in range(200)]
    assert_same_means(*(pd.DataFrame(map(moments, panels)) for panels in (ours, theirs)))


def test_cell_sizes_are_poisson_at_small_and_large_rates(lab):
    page = lab()
    script = """(rate) => {
      const random = labRandom(1, 0);
      return Array.from({ length: 5000 }, () => random.poisson(rate));
    }"""
    for rate in (0.3, 3.6, 29.9, 30, 180.5, 100_000):
        draws = np.sort(page.evaluate(script, rate))
        share_below = np.searchsorted(draws, draws, side="right") / len(draws)
        distance = np.abs(share_below - stats.poisson.cdf(draws, rate)).max()
        assert distance < stats.kstwo.isf(0.001, len(draws)), rate


def test_the_ceilings_equal_the_packages(lab):
    page = lab()
    for design in (UNUSUAL, *map(DEFAULT.in_regime, REGIMES)):
        expected = {
            "maximum": theory.max_ceiling(design),
            "innovation": theory.innovation_ceiling(design),
            "attainable": theory.attainable_ceiling(design),
        }
        found = page.evaluate("(design) => labSimulator().ceilings(design)", asdict(design))
        assert found == pytest.approx(expected, abs=1e-10)


def test_the_table_and_the_charts_show_the_run(lab):
    page = lab(SMALL)
    shown, design = run(page), replace(DEFAULT, clusters=30, periods=12)
    results = in_browser(page, design, 40)
    piles, bars = drawn(page, "piles"), drawn(page, "bars").set_index("label")
    for name in NAMES:
        estimates, expected = results[name].estimate, measures(results, name, design.effect)
        assert shown.value["sd", name] == pytest.approx(estimates.std(), abs=0.051)
        for measure, values in expected.items():
            if (measure, name) != ("se_reduction", "unadjusted"):
                row = list(shown.loc[measure, name])
                assert row == pytest.approx([values.mean(), 2 * values.sem()], abs=0.051)
        pile = piles[piles.label == LABELS[name]]
        counts, _ = np.histogram(estimates, [*pile["from"], pile["to"].max()])
        assert list(pile["count"]) == list(counts)
        assert counts.sum() == 40
        assert set(pile.fill) == {COLOURS[name]}
        if name != "unadjusted":
            assert 100 * bars.end[LABELS[name]] == pytest.approx(expected.se_reduction.mean())
    assert bars.end["Maximum"] == pytest.approx(theory.max_ceiling(design))
    assert bars.end["Innovation"] == pytest.approx(theory.innovation_ceiling(design))
    assert bars.end["Attainable"] == pytest.approx(theory.attainable_ceiling(design))
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_the_page_opens_at_the_books_design_and_has_the_regimes(lab):
    page = lab()
    assert design_shown(page) == DEFAULT
    for regime in REGIMES:
        label = regime.replace("_", " ").capitalize()
        page.locator("#sc-lab").get_by_role("button", name=label).click()
        assert page.locator("#sc-lab [aria-pressed=true]").all_text_contents() == [label]
        shown, expected = asdict(design_shown(page)), asdict(DEFAULT.in_regime(regime))
        assert shown == expected | {"residual_share": pytest.approx(expected["residual_share"])}


def test_the_python_shown_runs_the_same_study(lab, capsys):
    fields = {**asdict(UNUSUAL), "replications": 60, "seed": 7}
    page = lab()
    page.get_by_text("More settings").click()
    for field in page.locator("#sc-lab input").all():
        field.fill(str(fields[field.get_attribute("name")]))
    shown, namespace = run(page), {}
    exec(python_shown(page), namespace)
    assert namespace["design"] == UNUSUAL
    assert len(namespace["tables"]) == 60
    assert "se_reduction" in capsys.readouterr().out
    summary = namespace["summary"]
    summary[["se_reduction", "coverage", "power"]] *= 100
    for (measure, name), (value, margin) in shown.iterrows():
        if measure in ("coverage", "power"):  # their margins vanish near 100%
            margin = 100 / np.sqrt(60)
        assert abs(summary.loc[name, measure] - value) < 2 * np.sqrt(2) * margin, (measure, name)


def test_the_code_stays_fresh_when_the_browser_refuses_to_change_the_address(lab):
    page = lab(SMALL)
    page.evaluate("() => { history.replaceState = () => { throw new Error('Safari'); }; }")
    page.get_by_label("Seed").fill("4321")
    assert "4321" in page.locator("#sc-lab-python pre").text_content()
    page.evaluate("() => { delete history.replaceState; }")
    page.wait_for_url("**seed=4321*")


def test_the_address_shares_a_run_from_a_static_host(lab, site):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=site.parent)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            page = lab(f"{SMALL}&recurring=0.5", f"http://127.0.0.1:{server.server_port}/html")
            assert page.get_by_label("Recurring share").is_visible()
            first = run(page)
            page.get_by_label("Seed").fill("5")
            assert "earlier settings" in page.locator(".sc-lab-status").text_content()
            second = run(page)
            page.wait_for_load_state("networkidle")
        finally:
            server.shutdown()
    query = urlsplit(page.url).query
    assert dict(parse_qsl(query)) == dict(parse_qsl(f"{SMALL}&recurring=0.5&seed=5"))
    assert not second.equals(first)
    assert run(lab(query)).equals(second)


@pytest.mark.parametrize(
    ("query", "place", "words"),
    [
        ("time_share=0.3", "shares", "must sum to 1. They sum to 1.2."),
        ("clusters=1", "clusters", "A standard error compares clusters."),
        ("periods=2.5", "periods", "whole number from 1 to 168"),
        ("cv=<b>high</b>", "cv", "The address has “<b>high</b>” here."),
        ("effect=1e999", "effect", "from −10,000 to 10,000"),
        ("seed=", "seed", "whole number from 0"),
        ("recurring=-1", "recurring", "from 0 to 1"),
        ("clusters=5000&periods=168", "size", "840,000 cells"),
        ("clusters=2000&replications=5000", "replications", "at most 1,041"),
        ("clusters=2&periods=1", "size", "fewer than two clusters"),
    ],
)
def test_an_impossible_setting_is_explained_beside_its_control(lab, query, place, words):
    page = lab(query)
    page.get_by_role("button", name="Run", exact=True).click()
    wait_for(page, "impossible")
    message = page.locator(f"#sc-lab-{place}-problem")
    assert message.is_visible()
    assert words in message.text_content()
    assert f"sc-lab-{place}-problem" in page.locator(":focus").get_attribute("aria-describedby")
    assert "NaN" not in page.locator(".bd-article").inner_text()


def test_a_misspelt_name_is_reported_and_a_setting_can_be_corrected(lab):
    page = lab("clustrs=9&clusters=one&replications=2")
    assert "“clustrs”" in page.locator(".sc-lab-address").text_content()
    page.get_by_label("Clusters", exact=True).fill("20")
    assert page.locator(".sc-lab-problem:not(:empty)").count() == 0
    assert np.isfinite(run(page)).all(axis=None)
    assert urlsplit(page.url).query == "clusters=20&replications=2"


def test_a_run_is_started_and_stopped_by_keyboard(lab):
    page = lab("replications=10000")
    page.get_by_label("Seed").press("Enter")
    page.wait_for_function("document.querySelector('.sc-lab-progress').value >= 5")
    for key in ("Tab", "Tab", "Space"):  # past the folded settings, to Stop
        page.keyboard.press(key)
    wait_for(page, "stopped")
    done = page.locator(".sc-lab-progress").evaluate("(bar) => bar.value")
    assert f"Stopped after {done} of 10000" in page.locator(".sc-lab-status").text_content()
    assert list(drawn(page, "piles").groupby("label")["count"].sum()) == [done] * 3


def test_in_print_a_sentence_replaces_the_controls(lab):
    page = lab()
    live = page.locator(".sc-lab-app, .sc-lab-try, #sc-lab-python").all()
    still = page.locator(".sc-lab-still").all()
    for media in ("screen", "print"):
        page.emulate_media(media=media)
        assert {part.is_visible() for part in live} == {media == "screen"}
        assert {part.is_visible() for part in still} == {media == "print"}


@pytest.mark.slow
def test_the_things_to_try_come_out_as_the_text_says(lab):
    page = lab()

    def tried(label):
        page.locator(".sc-lab-try", has_text=label).click()
        wait_for(page, "done")
        return table(page).value

    def lead(values):
        return values["se_reduction", "enriched"] - values["se_reduction", "basic"]

    default = run(page).value
    assert lead(tried("Main effects")) == pytest.approx(30, abs=2)
    assert lead(tried("Interaction")) < 20

    full = tried("Full history")["se_reduction", "enriched"]
    assert [default["se_reduction", "enriched"], full] == pytest.approx([62, 80], abs=1)
    assert theory.attainable_ceiling(DEFAULT) < full / 100 < theory.innovation_ceiling(DEFAULT)

    larger, more = tried("Cells of 720"), tried("800 clusters")
    assert [v["se", "unadjusted"] for v in (default, larger)] == pytest.approx([28, 28], abs=1)
    assert 0.5 < more["se", "unadjusted"] / default["se", "unadjusted"] < 0.56
    assert (larger["se_reduction"] > default["se_reduction"] + 5).all()

    few = tried("Ten unequal clusters")
    assert (few["coverage"] < 90).all()
    assert (few["se"] < 0.85 * few["sd"]).all()
    assert page.locator("[data-measure=power] th").text_content() == "False positives"
