"""What a reader would have to scroll sideways for, on a phone and on a laptop."""

import pytest

from switchback_cuped.book.chapters import pages
from switchback_cuped.resources import book_root

pytestmark = pytest.mark.site

CHAPTERS = [path.stem for path in pages(book_root()) if path.suffix == ".py"]

OPEN_SOLUTIONS = """() => document.querySelectorAll(".toggle-hidden")
  .forEach((node) => node.classList.remove("toggle-hidden"))"""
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


@pytest.mark.parametrize("name", CHAPTERS)
def test_nothing_that_matters_is_out_of_view(visit, site, name):
    page = visit((site / "notebooks" / f"{name}.html").as_uri())
    page.evaluate(OPEN_SOLUTIONS)
    assert page.evaluate(CUT_EQUATIONS) == []
    assert page.evaluate(CUT_TABLES) == []
    page.set_viewport_size({"width": 1280, "height": 800})
    assert page.evaluate(WRAPPED_CODE) == []
