"""Chapters as notebooks that stand alone: downloads, and copies for a class."""

import ast
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
import yaml

from switchback_cuped.book.chapters import Chapter, Notebook
from switchback_cuped.book.plain import plain, plain_roles, reference_list

_ROLE_IN_CODE = re.compile(r"\{\{?(ref|eq|cite:[tp])\}\}?(`[^`{}\"\n]+`)")  # also in an f-string
_INSTALL = """\
# This installs the book's package, if it is missing, from the wheel in course.zip. Download that
# from the book's front page, unpack it, and keep the .whl file in this notebook's folder.
import glob
import importlib.util

if importlib.util.find_spec("switchback_cuped") is None:
    wheels = [f"./{{name}}[notebooks]" for name in sorted(glob.glob("switchback_cuped-*.whl"))]
    if not (sources := {repository} + wheels):
        raise ModuleNotFoundError("Put the .whl file from the book's course.zip in this folder.")
    get_ipython().run_line_magic("pip", f'install -q "{{sources[-1]}}"')
    importlib.invalidate_caches()"""


def outputs(notebook: Notebook) -> Iterator[Any]:
    """Every output that displays something."""
    return (out for cell in notebook.cells for out in cell.get("outputs", []) if "data" in out)


def prose(notebook: Notebook) -> str:
    """All of a notebook's Markdown, written and computed."""
    written = [cell.source for cell in notebook.cells if cell.cell_type == "markdown"]
    return "\n".join(written + [out.data.get("text/markdown", "") for out in outputs(notebook)])


def glued(notebook: Notebook) -> dict[str, str]:
    """The values that ``glue`` stored, by name."""
    stored = [(out.metadata.get("scrapbook"), out.data) for out in outputs(notebook)]
    return {
        mark["name"]: ast.literal_eval(data[mark["mime_prefix"] + "text/plain"])
        for mark, data in stored
        if mark
    }


def repository(root: Path) -> str:
    """The book's public address, if it has one."""
    config = yaml.safe_load((root / "_config.yml").read_text("utf-8"))
    return os.environ.get("SWITCHBACK_CUPED_REPOSITORY") or str(config["repository"]["url"])


def standalone(
    chapter: Chapter,
    executed: Notebook,
    root: Path,
    *,
    solutions: bool = True,
) -> str:
    """The text of an ``.ipynb`` that needs only the installed package, and no MyST to read."""
    notebook = chapter.notebook(executed)
    values = glued(notebook)
    if not solutions:
        notebook.cells = list(_without_solutions(notebook.cells))
    references = reference_list(prose(notebook), root)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = plain(cell.source, root, values)
            continue
        cell.outputs = [
            out
            for out in cell.outputs
            if not {"scrapbook", "site_only"} & {*out.get("metadata", ())}
        ]
        cell.source = _ROLE_IN_CODE.sub(
            lambda role: plain_roles(f"{{{role[1]}}}{role[2]}", root).replace("'", "’"), cell.source
        )
        if {"hide-input", "remove-cell"} & {*cell.metadata.get("tags", ())}:
            cell.metadata["jupyter"] = {"source_hidden": True}
    for out in outputs(notebook):
        for mime in {"text/markdown", "text/plain"} & set(out.data):
            out.data[mime] = plain_roles(out.data[mime], root, values)

    note = (
        f"*The numbers in the text are those of `{chapter.command}`. If you rerun with other "
        "parameters, the cells print the new values by name.*"
    )
    cells = [cell for cell in notebook.cells if cell.source or cell.cell_type == "code"]
    cells[1:1] = [nbformat.v4.new_markdown_cell(note)] if values else []
    online = [f"switchback-cuped[notebooks] @ git+{url}"] if (url := repository(root)) else []
    cells.insert(0, nbformat.v4.new_code_cell(_INSTALL.format(repository=online)))
    cells += [nbformat.v4.new_markdown_cell(references)] if references else []
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    notebook.cells = cells
    notebook.metadata["papermill"] = {"parameters": chapter.values}
    return str(nbformat.writes(notebook)) + "\n"


def _without_solutions(cells: list[Any]) -> Iterator[Any]:
    """Leave a text cell where each solution stood. A solution may start or end within a cell."""
    inside = False
    for cell in cells:
        if cell.cell_type != "markdown":
            yield from [] if inside else [cell]
            continue
        gates = r"(?ms)^(?:`{3,}|:{3,})\{solution-(start|end)\}.*?^(?:`{3,}|:{3,}) *$"
        for position, part in enumerate(re.split(gates, cell.source)):
            if position % 2:
                inside = part == "start"
                yield from [nbformat.v4.new_markdown_cell("*Your answer.*")] if inside else []
            elif not inside:
                yield nbformat.v4.new_markdown_cell(part)
