"""The Sphinx extension that ``_config.yml`` loads, under the runner or plain Jupyter Book."""

import atexit
import html
import os
import re
import tempfile
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinxcontrib.bibtex.plugin import register_plugin
from sphinxcontrib.bibtex.style.referencing import BracketStyle
from sphinxcontrib.bibtex.style.referencing.author_year import AuthorYearReferenceStyle

from switchback_cuped.book import ON_SITE
from switchback_cuped.book.plain import bibliographies

_SCRIPTS = {  # by a mark in the page's HTML
    'class="sc-explorer"': ["explorer.js"],
    'id="sc-lab"': [
        *("lab/maths.js", "lab/random.js", "lab/simulator.js", "lab/estimators.js", "lab/study.js"),
        *("lab/settings.js", "lab/form.js", "lab/results.js", "lab/page.js", "lab/lab.css"),
    ],
}


def _round_brackets() -> BracketStyle:
    return BracketStyle(left="(", right=")", sep="; ", sep2=None, last_sep=None)


@dataclass
class _RoundStyle(AuthorYearReferenceStyle):
    bracket_parenthetical: BracketStyle = field(default_factory=_round_brackets)
    bracket_textual: BracketStyle = field(default_factory=_round_brackets)


def setup(app: Sphinx) -> dict[str, Any]:
    """Register the citation style, alt text for figures, and the scripts behind the sliders."""
    os.environ[ON_SITE] = "1"  # for the kernels of a plain build
    # They share their studies too, for the length of this build.
    studies = tempfile.TemporaryDirectory(prefix="switchback-cuped-")
    os.environ.setdefault("SWITCHBACK_CUPED_CACHE", studies.name)
    atexit.register(studies.cleanup)
    register_plugin("sphinxcontrib.bibtex.style.referencing", "author_year_round", _RoundStyle)
    app.connect("config-inited", _find_bibliographies)
    app.connect("doctree-read", _describe_figures)
    app.connect("html-page-context", _add_scripts)
    return {"parallel_read_safe": True}


def _find_bibliographies(app: Sphinx, config: Any) -> None:
    config.bibtex_bibfiles = [str(path) for path in bibliographies(Path(app.srcdir))]


def _describe_figures(app: Sphinx, doctree: nodes.document) -> None:
    """MyST-NB drops an output's alt text, so ``figure`` also puts it on the caption."""
    image = None
    for node in doctree.findall(lambda node: isinstance(node, nodes.image | nodes.raw)):
        if isinstance(node, nodes.image):
            image = node
        elif image is not None and (found := re.search(r'data-alt="([^"]*)"', node.astext())):
            image["alt"] = html.unescape(found[1])


@cache
def vega() -> str:
    """The script that draws the figures with sliders. It takes seconds to put together."""
    import vl_convert

    # The function keeps the bundle's short names from clashing with the theme's.
    return f"(() => {{{vl_convert.javascript_bundle()}\n}})();"  # type: ignore[call-arg]


def _add_scripts(app: Sphinx, page: str, template: str, context: Any, doctree: Any) -> None:
    """Load Vega, which is large, and our own scripts only on the pages that use them."""
    body = context.get("body", "")
    wanted = [name for mark, names in _SCRIPTS.items() if mark in body for name in names]
    if not wanted:
        return
    bundle = Path(app.outdir) / "_static" / "vega.js"
    if not bundle.is_file():
        bundle.parent.mkdir(parents=True, exist_ok=True)
        bundle.write_text(vega(), "utf-8")
    for name in ("vega.js", *wanted):
        if name.endswith(".css"):
            app.add_css_file(name)
        else:
            app.add_js_file(name, loading_method="defer")
