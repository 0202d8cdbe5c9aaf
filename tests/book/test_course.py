"""What every chapter owes a student, read from its source."""

import re
from pathlib import Path

import jupytext
import pandas as pd
import pytest

from switchback_cuped.book import AS_WRITTEN, page
from switchback_cuped.paper import records

ROOT = Path(__file__).parents[2]
ORDER = re.findall(r"- file: (\S+)", (ROOT / "_toc.yml").read_text().partition("Appendices")[0])
ORDER.remove("book/get-started")  # it has no number
CHAPTERS = {
    number: jupytext.read(ROOT / f"{name}.py")
    for number, name in enumerate(ORDER, start=1)
    if name.startswith("notebooks/")
}


def text(notebook):
    return "\n".join(cell.source for cell in notebook.cells)


@pytest.mark.parametrize("number", CHAPTERS)
@pytest.mark.parametrize("kind", ["Figure", "Table"])
def test_captions_are_numbered_in_order(number, kind):
    found = re.findall(rf'"{kind} (\d+)\.(\d+)\. ', text(CHAPTERS[number]))
    assert found == [(str(number), str(k + 1)) for k in range(len(found))]
    assert len(found) >= text(CHAPTERS[number]).count("page.figure(") * (kind == "Figure")


@pytest.mark.parametrize("number", CHAPTERS)
def test_exercises_have_a_difficulty_and_a_solution_and_starters_check_themselves(number):
    titles = re.findall(r"\{exercise\}(.*)", text(CHAPTERS[number]))
    assert all(re.search(r" · (easy|medium|hard)$", title) for title in titles)
    assert len(titles) == text(CHAPTERS[number]).count("{solution-start}") > 0
    starters = [c for c in CHAPTERS[number].cells if "starter" in c.metadata.get("tags", ())]
    assert all("page.self_check(" in cell.source for cell in starters)


@pytest.mark.parametrize("number", CHAPTERS)
def test_a_folded_cell_fits_and_estimates_nothing(number):
    folded = [c for c in CHAPTERS[number].cells if "hide-input" in c.metadata.get("tags", ())]
    assert folded
    for cell in folded:
        statistics = r"sc\.(estimate|compare|backtest|analyze)\(|\b(run|replicate)\(|\.fit\("
        assert not re.search(statistics, cell.source), cell.source


@pytest.mark.parametrize(
    ("answer", "says"),
    [(..., "Not answered"), ([1, ...], "Not answered"), (2.01, "Correct"), (3, "Not yet")],
)
def test_a_self_check_marks_an_answer(capsys, answer, says):
    page.self_check(answer, 2)
    assert says in capsys.readouterr().out


def test_a_finding_binds_the_books_own_run_only(monkeypatch, capsys):
    monkeypatch.setattr(records, "UNSEEN", set())
    page.finding("The sky is blue", True)
    assert not capsys.readouterr().out
    page.finding("The sky is green", False)
    assert re.search("In this run.*The sky is green", capsys.readouterr().out)
    monkeypatch.setenv(AS_WRITTEN, "1")
    with pytest.raises(AssertionError, match="The sky is green"):
        page.finding("The sky is green", False)
    with pytest.raises(AssertionError, match="solution"):
        page.self_check(3, 2)


@pytest.mark.parametrize(
    ("answer", "says"), [(1.5, "Correct"), (False, "Not yet"), ([1.5], "Not yet")]
)
def test_a_self_check_accepts_a_range(capsys, answer, says):
    page.self_check(answer, pd.Interval(1, 2))
    assert says in capsys.readouterr().out


def visible_code(notebook):
    unseen = {"hide-input", "remove-cell", "parameters"}
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    return [cell.source for cell in code if not unseen & {*cell.metadata.get("tags", ())}]


@pytest.mark.parametrize("number", CHAPTERS)
def test_a_chapter_has_three_figures(number):
    assert len(re.findall(r"page\.(figure|explorer)\(", text(CHAPTERS[number]))) >= 3


@pytest.mark.parametrize("number", CHAPTERS)
def test_visible_cells_are_short_and_narrow_and_hold_no_guards(number):
    for source in visible_code(CHAPTERS[number]):
        lines = [line for line in source.splitlines() if line.strip()]
        assert len(lines) <= 15, source
        assert max(map(len, lines)) <= 84, source
        assert not re.search(r"page\.(start|finding|quote|source)\(", source), source
