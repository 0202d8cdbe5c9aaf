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
from switchback_cuped.book.execute import SELDOM_COLLECT, progress

_WAITING = f"""
{SELDOM_COLLECT}
import json, sys
import jupyter_book.sphinx, myst_nb.sphinx_ext, sphinx_book_theme, sphinx.builders.html
import IPython.lib.lexers, jupytext, sphinx.ext.autodoc, sphinx_design, sphinx_exercise
from switchback_cuped.book import extension, layout
from jupyter_book.cli.main import main
if "sliders" in sys.argv:
    extension.vega()
main(json.load(sys.stdin))
"""


@contextmanager
def renderer(builder: str, sliders: bool = False) -> Iterator[Callable[[Path], Path]]:
    """Start the process. The function, called once, renders a folder and returns the result's.

    With ``sliders`` it also prepares their script while it waits.
    """
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _WAITING, *["sliders"] * sliders],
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
