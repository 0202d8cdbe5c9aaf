"""Every page in Chromium: nothing is broken, and nothing that matters is out of view."""

import re

import pytest

from switchback_cuped.book.chapters import pages
from switchback_cuped.resources import book_root

pytestmark = pytest.mark.site

PAGES = [f"{path.parent.name}/{path.stem}.html" for path in pages(book_root())]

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
CUT_EQUATIONS = """() => [...document.querySelectorAll(".bd-article mjx-container")]
  .filter((node) => {
    const room = node.closest("div.math, p, td, li").getBoundingClientRect();
    const drawn = node.querySelector("mjx-math, svg").getBoundingClientRect();
    const scrolls = node.hasAttribute("display") && node.scrollWidth > node.clientWidth + 1;
    return scrolls || drawn.width > room.width + 1;
  })
  .map((node) => node.textContent.slice(0, 60))"""
# A table's main columns come first: its labels and two more.
CUT_TABLES = """() => [...document.querySelectorAll(".bd-article table")]
  .filter((table) => {
    const main = [...table.rows[0].cells].slice(0, 3).at(-1);
    return main.getBoundingClientRect().right > innerWidth - 8;
  })
  .map((table) => table.rows[0].innerText)"""
WRAPPED_CODE = """() => [...document.querySelectorAll(".cell_input pre, .cell_output pre")]
  .filter((node) => {
    node.style.whiteSpace = "pre";
    return !node.closest("details") && node.scrollWidth > node.clientWidth;
  })
  .map((node) => node.innerText.split("\\n").sort((a, b) => b.length - a.length)[0])"""


@pytest.mark.parametrize("name", [*PAGES, "genindex.html", "search.html"])
def test_a_page_is_whole_and_in_view(visit, site, name):
    page = visit((site / name).as_uri())
    page.evaluate(UNFOLD)
    assert page.evaluate(BROKEN_MATHS) == []
    assert page.evaluate(BROKEN_IMAGES) == []  # not loaded, or with no alt text
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    if name in PAGES:
        raw = r"\$[^\s$\d][^$\n]*\$|\\[a-zA-Z]{2,}|\{(?:ref|eq|cite|glue)\b|np\.float64"
        raw += r"|\*\*\w[^*\n]*\S\*\*"
        assert re.findall(rf".{{0,40}}(?:{raw}).{{0,40}}", page.evaluate(PROSE)) == []
    if name.startswith("notebooks/"):
        assert page.evaluate(CUT_EQUATIONS) == []
        assert page.evaluate(CUT_TABLES) == []
        page.set_viewport_size({"width": 1280, "height": 800})
        assert page.evaluate(WRAPPED_CODE) == []
