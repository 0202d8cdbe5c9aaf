import base64
import io
import shutil
from pathlib import Path

import pptx
import pytest
from nbformat.v4 import new_code_cell, new_notebook, new_output
from PIL import Image

from switchback_cuped.book import BuildError, outputs
from switchback_cuped.book.slides import write_decks
from switchback_cuped.cli import main

OUTLINE = """
## It is {{lines:slope}} steep

![](lines "The second")

::: notes
Point at it.
:::
"""


def picture(colour):
    buffer = io.BytesIO()
    Image.new("RGB", (40, 20), colour).save(buffer, "png")
    return buffer.getvalue()


@pytest.fixture
def build(pandoc, tiny, tmp_path, monkeypatch):
    """Make a deck from a chapter that has quoted a number and shown two figures."""
    shown = []

    def show(data, metadata=None):
        shown.append(new_output("display_data", data, metadata=metadata or {}))

    monkeypatch.setattr(outputs, "show", show)
    monkeypatch.setattr(outputs, "_png", lambda colour: base64.b64encode(picture(colour)).decode())
    outputs.glue("slope", -2.5)
    outputs.figure("red", caption="Figure 1.1. The first line.", alt="Red.")
    outputs.figure("blue", caption="Figure 1.2. The second line.", alt='A "blue" one.')
    runs = {"lines": new_notebook(cells=[new_code_cell(outputs=shown)])}

    def deck(outline):
        (tiny / "book" / "slides").mkdir()
        (tiny / "book" / "slides" / "talk.md").write_text(outline, "utf-8")
        write_decks(tiny, runs, tmp_path / "slides")
        return pptx.Presentation(tmp_path / "slides" / "talk.pptx")

    return deck


def test_a_slide_takes_its_number_its_figure_and_its_caption_from_the_chapter(build):
    front, slide = build(OUTLINE).slides
    assert "Pankratev and Arora" in front.placeholders[1].text
    title, figure = slide.shapes
    assert title.text == "It is −2.5 steep"
    assert figure.image.blob == picture("blue")
    assert "blue" in figure.element.xpath(".//@descr")[0]
    notes = slide.notes_slide.notes_text_frame.text
    assert "Figure 1.2. The second line." in notes
    assert "Point at it." in notes


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("lines:slope", "lines:height", "quotes no number 'height'"),
        ("lines:slope", "curves:slope", "no chapter 'curves'"),
        ("The second", "The third", "0 captions"),
        ("The second", "The", "2 captions"),
    ],
)
def test_an_outline_that_the_chapters_no_longer_fit_stops_the_build(build, right, wrong, message):
    with pytest.raises(BuildError, match=f"talk.md: .*{message}"):
        build(OUTLINE.replace(right, wrong))


@pytest.mark.slow
def test_without_pandoc_the_book_is_built_and_says_that_it_has_no_slides(
    tiny, edit, monkeypatch, capsys
):
    link = '<a href="../slides/talk.pptx" download>the talk</a>'
    edit("book/manual.md", "# The manual", f"# The manual\n\nDownload {link}.")
    (tiny / "book" / "slides").mkdir()
    (tiny / "book" / "slides" / "talk.md").write_text("## A title", "utf-8")
    monkeypatch.setenv("PATH", str(tiny))
    assert not shutil.which("pandoc")
    assert main(["book", "--quick"]) == 0
    assert "Install Pandoc" in capsys.readouterr().err
    page = Path("_build/html/book/manual.html").read_text("utf-8")
    assert "Download the talk." in page
    assert "Install Pandoc" in page
