"""Run Jupyter Book in a process of its own, which loads its libraries while the chapters run."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from switchback_cuped.book import BuildError
from switchback_cuped.book.execute import progress

_WAITING = """
import json, sys
import jupyter_book.sphinx, myst_nb.sphinx_ext, sphinx_book_theme, sphinx.builders.html
import switchback_cuped.book.extension, switchback_cuped.book.layout
from jupyter_book.cli.main import main
main(json.load(sys.stdin))
"""


@contextmanager
def renderer(builder: str) -> Iterator[Callable[[Path], Path]]:
    """Start the process. The function, called once, renders a folder and returns the result's."""
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _WAITING],
        env={**os.environ, "PYTHONUTF8": "1", "NO_COLOR": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        encoding="utf-8",
    ) as process:

        def render(source: Path) -> Path:
            progress("Rendering the pages." if builder == "html" else "Printing the PDF.")
            arguments = ["build", str(source), "--builder", builder, "-W", "--keep-going", "-q"]
            _, log = process.communicate(json.dumps(arguments))
            if process.returncode:
                log = log.replace(f"{source}{os.sep}", "")
                if re.search(r"WARNING|ERROR|CRITICAL", log):  # the traceback then adds nothing
                    log = log.partition("Traceback (most recent call last)")[0]
                raise BuildError(
                    f"{log.strip()}\n\nThe pages did not render. Warnings count as errors."
                )
            return source / "_build" / builder

        try:
            yield render
        finally:
            process.kill()  # it is still waiting if a chapter failed
