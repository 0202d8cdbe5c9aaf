"""Every page of the built site, as files and in Chromium."""

import functools
import http.server
import re
import threading
from pathlib import Path
from urllib.parse import unquote, urlsplit
from zipfile import ZipFile

import nbformat
import pytest
from bs4 import BeautifulSoup

from switchback_cuped.book.chapters import pages
from switchback_cuped.resources import book_root

pytestmark = pytest.mark.site

PAGES = [f"{path.parent.name}/{path.stem}.html" for path in pages(book_root())]
CHAPTERS = [path.stem for path in pages(book_root()) if path.suffix == ".py"]
MYST = re.compile(r"\{[\w:-]+\}`|(?:```|:::)\{|^\([\w-]+\)=|\$\$ *\([\w-]+\)", re.MULTILINE)

UNFOLD = """() => {
  document.querySelectorAll("details").forEach((node) => (node.open = true));
  document.querySelectorAll(".toggle-hidden").forEach((n) => n.classList.remove("toggle-hidden"));
}"""
BROKEN_MATHS = """() => [
  ...[...document.querySelectorAll(".math")].filter((n) => !n.querySelector("mjx-container")),
  ...document.querySelectorAll("mjx-merror, mjx-assistive-mml [mathcolor=red]"),
].map((node) => node.textContent)"""
PROSE = """() => {
  const article = document.querySelector(".bd-article").cloneNode(true);
  article.querySelectorAll("pre, code, script, mjx-container").forEach((node) => node.remove());
  return article.textContent;
}"""
BROKEN_IMAGES = """() => [...document.images]
  .filter((image) => !image.naturalWidth || image.alt.includes("_images/") || !image.alt)
  .map((image) => image.src)"""


@functools.cache
def parsed(path):
    return BeautifulSoup(path.read_text("utf-8"), "html.parser")


@pytest.mark.parametrize("name", [*PAGES, "genindex.html", "search.html"])
def test_a_page_works_on_a_phone(visit, site, name):
    page = visit((site / name).as_uri())
    page.evaluate(UNFOLD)
    assert page.evaluate(BROKEN_MATHS) == []
    assert page.evaluate(BROKEN_IMAGES) == []  # not loaded, or with no alt text
    if name in PAGES:
        raw = r"\$[^\s$\d][^$\n]*\$|\\[a-zA-Z]{2,}|\{(?:ref|eq|cite|glue)\b|np\.float64"
        raw += r"|\*\*\w[^*\n]*\S\*\*"
        assert re.findall(rf".{{0,40}}(?:{raw}).{{0,40}}", page.evaluate(PROSE)) == []
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


@pytest.mark.parametrize("name", PAGES)
def test_every_link_within_the_site_leads_somewhere(site, name):
    broken = []
    for link in parsed(site / name).select("a[href]"):
        url = urlsplit(link["href"])
        if url.scheme:
            continue
        target = ((site / name).parent / unquote(url.path or Path(name).name)).resolve()
        inside = target.is_file() and target.is_relative_to(site)
        if not inside or (url.fragment and not parsed(target).find(id=unquote(url.fragment))):
            broken.append(link["href"])
    assert broken == []


@pytest.mark.parametrize("name", CHAPTERS)
def test_a_chapter_shows_its_command_and_offers_a_plain_notebook(site, name):
    panel = parsed(site / "notebooks" / f"{name}.html").select_one(".sc-rerun")
    assert f"switchback-cuped run {name}" in panel.text
    notebook = nbformat.read(site / "notebooks" / panel.select_one("a[download]")["href"], 4)
    nbformat.validate(notebook)
    handout = site / "notebooks" / panel.select("a[download]")[1]["href"]
    with ZipFile(site / "course.zip") as course:
        if name == "capstone":  # the worked answer is the lecturer's
            assert "course/capstone.ipynb" not in course.namelist()
        else:
            assert course.read(f"course/{name}.ipynb") == handout.read_bytes()
    assert "**Solution**" not in handout.read_text("utf-8")
    texts = [cell.source for cell in notebook.cells if cell.cell_type == "markdown"]
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    texts += [data.get("text/markdown", "") for data in shown]
    assert [text for text in texts if MYST.search(text)] == []


def test_every_exercise_has_a_folded_solution(site):
    counts = {}
    for name in CHAPTERS:
        page = parsed(site / "notebooks" / f"{name}.html")
        counts[name] = len(page.select(".exercise.admonition"))
        assert len(page.select(".solution.dropdown")) == counts[name], name
    summaries = {"index", "conclusion", "scorecard", "capstone"}
    assert {name for name in CHAPTERS if counts[name] < 2} <= summaries
    assert sum(counts.values()) >= 24


def test_the_menu_and_search_work_from_a_subfolder_of_a_static_host(visit, site):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=site.parent)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            page = visit(f"http://127.0.0.1:{server.server_port}/html/search.html?q=ceiling")
            page.wait_for_selector("#search-results a[href*='notebooks/ceilings.html']")
            page.wait_for_load_state("networkidle")
            page.locator(".primary-toggle:visible").click()
            page.locator("a:visible", has_text="Rerunning chapters").first.click()
            page.wait_for_url("**/book/rerunning.html")
            page.wait_for_load_state("networkidle")
        finally:
            server.shutdown()
