from nbformat.v4 import new_code_cell, new_markdown_cell

from switchback_cuped.book.reading_time import reading_time

FIVE_MINUTES = "word " * 750


def test_words_code_equations_and_figures_all_count():
    cells = [
        new_markdown_cell(FIVE_MINUTES),
        new_markdown_cell("$$\na + b\n$$\n" * 5),
        new_code_cell("x = 1\n\n" * 50),
        new_code_cell("page.figure(fig)\n" * 5 + "x = 1\n" * 99, metadata={"tags": ["hide-input"]}),
    ]
    assert reading_time(cells) == (20, 0)


def test_an_optional_part_is_timed_by_itself_and_the_exercises_not_at_all():
    headings = ["## First", "## Optional: more", "### Still optional", "## Second", "## Exercises"]
    text = "\n".join(f"{heading}\n{FIVE_MINUTES}" for heading in headings)
    assert reading_time([new_markdown_cell(text), new_code_cell("x = 1\n" * 99)]) == (10, 10)
