"""What a lecturer downloads from the teaching page."""

import re

import pptx
import pytest

from switchback_cuped.resources import book_root

pytestmark = [pytest.mark.site, pytest.mark.usefixtures("pandoc")]

DECKS = sorted(path.stem for path in (book_root() / "book" / "slides").glob("*.md"))


def test_the_teaching_page_links_to_a_deck_for_each_lesson(site):
    page = (site / "book" / "teaching.html").read_text("utf-8")
    assert sorted(set(re.findall(r"slides/([\w-]+)\.pptx", page))) == DECKS
    assert len(DECKS) == 6


@pytest.mark.parametrize("name", DECKS)
def test_a_deck_has_figures_predictions_and_notes(site, name):
    _, *slides = pptx.Presentation(site / "slides" / f"{name}.pptx").slides
    titles = [slide.shapes.title and slide.shapes.title.text for slide in slides]
    assert all(titles)  # Pandoc moves what does not fit to a new slide, which has none
    assert sum(title.startswith("Predict") for title in titles) >= 3
    assert sum(bool(slide.element.xpath(".//p:pic")) for slide in slides) >= 5
    for title, slide in zip(titles, slides, strict=True):
        notes = slide.notes_slide.notes_text_frame.text
        assert len(re.sub("In the book: .*", "", notes).split()) >= 10, title
        assert "{{" not in " ".join([notes, *slide.element.xpath(".//a:t/text()")]), title
