"""Break each formula that a chapter checks, and require that a check notices.

A chapter's wrong formulas are in ``mutants/NAME.toml``. There, ``quick = true`` says that its
checks are sharp enough at the quick settings, which saves minutes.
"""

import contextlib
import io
import tomllib
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

from switchback_cuped.book import page
from switchback_cuped.book.chapters import configure, load

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
FILES = {
    path.stem: tomllib.loads(path.read_text("utf-8"))
    for path in sorted(Path(__file__).with_name("mutants").glob("*.toml"))
}


@pytest.mark.parametrize(
    ("chapter", "right", "wrong"),
    [(name, m["right"], m["wrong"]) for name, file in FILES.items() for m in file["mutant"]],
)
def test_a_wrong_formula_fails_a_check(chapter, right, wrong, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.setattr(page, "figure", lambda fig, **_: plt.close(fig))  # drawing takes seconds
    (found,) = configure(load(ROOT, chapter), FILES[chapter].get("quick", False), {})
    source = "\n".join(cell.source for cell in found.notebook().cells if cell.cell_type == "code")
    assert right in source
    mutant = source.replace(right, wrong, 1)
    with contextlib.redirect_stdout(io.StringIO()), pytest.raises(AssertionError, match="Check"):
        exec(mutant, {"__name__": "__main__"})
