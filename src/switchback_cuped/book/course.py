"""``course.zip``: all that a student needs, with no clone."""

import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from hatchling.builders.wheel import WheelBuilder

from switchback_cuped import resources

SOURCES = ("notebooks", "book", "data")
FILES = ("_config.yml", "_toc.yml", "pyproject.toml", "README.md", "LICENSE")
START = """\
# CUPED for switchback experiments: the course

With Python 3.11 or later, in this folder:

    python -m venv .venv
    source .venv/bin/activate      # on Windows: .venv\\Scripts\\activate
    python -m pip install "./{wheel}[notebooks,lab]"
    jupyter lab

That also installs the command `switchback-cuped`. On Colab, upload a notebook and the .whl file:
each notebook's first cell installs the package if it is missing.

The notebooks have no solutions, which are on the book's site. In order: {names}.
"""


def write_course(path: Path, notebooks: Mapping[str, str]) -> None:
    """Pack the wheel, these notebooks by name, and a few lines on how to start."""
    with tempfile.TemporaryDirectory() as folder, ZipFile(path, "w", ZIP_DEFLATED) as course:
        wheel = _wheel(Path(folder))
        course.write(wheel, f"course/{wheel.name}")
        start = START.format(wheel=wheel.name, names=", ".join(notebooks))
        course.writestr("course/README.md", start)
        for name, text in notebooks.items():
            course.writestr(f"course/{name}.ipynb", text)


def _wheel(folder: Path) -> Path:
    """Lay the project out again, from a checkout or an install, and build it with no download."""
    root, package = resources.book_root(), Path(resources.__file__).parent
    unwanted = shutil.ignore_patterns("_sources", "__pycache__", ".*")
    shutil.copytree(package, folder / "src" / package.name, ignore=unwanted)
    for name in SOURCES:
        shutil.copytree(root / name, folder / name, ignore=unwanted)
    for name in FILES:
        shutil.copy(root / name, folder)
    (built,) = WheelBuilder(str(folder)).build(
        directory=str(folder / "dist"), versions=["standard"]
    )
    return Path(built)
