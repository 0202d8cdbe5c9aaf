"""The PDF: a real one of the tiny book, and the choice among browsers that are stand-ins."""

import os
import sys
from pathlib import Path

import pytest
from pypdf import PdfReader

from switchback_cuped.book import BuildError, pdf
from switchback_cuped.cli import main
from switchback_cuped.errors import InputError

PRINTS = 'for a; do case "$a" in --print-to-pdf=*) echo "{}" > "${{a#*=}}";; esac; done'
WORKS, CUTS_SHORT = PRINTS.format("%PDF whole %%EOF"), PRINTS.format("%PDF half")
NO_SANDBOX = 'echo "[FATAL:zygote_host_impl_linux.cc] No usable sandbox!" >&2; exit 133'


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put a shell script on the path, as a browser. No real browser is then found."""
    if sys.platform == "win32":
        pytest.skip("The stand-ins are shell scripts.")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CHROMIUM", raising=False)
    monkeypatch.setattr(pdf, "BROWSERS", [name for name in pdf.BROWSERS if "/" not in name])

    def write(name, script, shell="/bin/sh"):
        (tmp_path / name).write_text(f"#!{shell}\n{script}\n")
        (tmp_path / name).chmod(0o755)
        return str(tmp_path / name)

    return write


def print_a_page(folder):
    (folder / "whole.html").write_text("<p>A page</p>")
    return pdf.print_pdf(pdf.find_browsers(), folder / "whole.html", folder)


@pytest.mark.slow
def test_the_printed_book_has_its_prose_numbers_maths_and_figure(tiny):
    try:
        pdf.find_browsers()
    except InputError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"No PDF was printed. {error}")
    assert main(["book", "--pdf"]) == 0
    book = PdfReader(Path("_build/switchback-cuped.pdf"))
    text = " ".join(" ".join(page.extract_text() for page in book.pages).split())
    for expected in (
        "A tiny book",
        "Twice the replications is 600",
        "≥ 0",
        "A line and a parabola",
        "The secret is division.",
        "Improving the Sensitivity",
    ):
        assert expected.lower() in text.lower()
    for unwanted in ("x^p", "$y", "{glue", "import pandas"):  # raw maths, roles and folded code
        assert unwanted not in text
    assert sum(len(page.images) for page in book.pages) == 1
    assert book.outline


def test_chrome_is_preferred_and_each_program_is_tried_once(install, tmp_path):
    chromium, chrome = install("chromium", WORKS), install("google-chrome", WORKS)
    (tmp_path / "google-chrome-stable").symlink_to(chrome)
    assert pdf.find_browsers() == [chrome, chromium]


def test_the_variable_names_the_only_browser_to_try(install, monkeypatch):
    install("google-chrome", WORKS)
    monkeypatch.setenv("CHROMIUM", mine := install("mine", WORKS))
    assert pdf.find_browsers() == [mine]
    monkeypatch.setenv("CHROMIUM", "misspelt")
    with pytest.raises(InputError, match="CHROMIUM is set to misspelt"):
        pdf.find_browsers()


@pytest.mark.parametrize("broken", [(NO_SANDBOX,), (CUTS_SHORT,), ("", "/no/such/shell")])
def test_the_next_browser_prints_when_one_fails(install, tmp_path, broken):
    install("google-chrome", *broken)
    install("chromium", WORKS)
    assert "whole" in print_a_page(tmp_path).read_text()


def test_when_all_fail_each_reason_and_a_remedy_are_given(install, tmp_path):
    install("google-chrome", CUTS_SHORT)
    install("chromium", NO_SANDBOX)
    reasons = "(?s)google-chrome: .*no whole PDF.*chromium: .*No usable sandbox.*set CHROMIUM"
    with pytest.raises(BuildError, match=reasons):
        print_a_page(tmp_path)


def test_without_a_browser_the_command_stops_before_any_work(tiny, install, capsys):
    assert main(["book", "--pdf"]) == 2
    assert "Neither Chrome nor Chromium was found" in capsys.readouterr().err
    assert not Path("_build").exists()
