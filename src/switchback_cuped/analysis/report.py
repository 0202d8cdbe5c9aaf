"""The report: one HTML page with no script and no outside request."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

import numpy as np

from switchback_cuped.analysis import charts
from switchback_cuped.analysis.checks import Check
from switchback_cuped.analysis.findings import Findings
from switchback_cuped.analysis.over_time import effect_over_time
from switchback_cuped.inference.results import html_table
from switchback_cuped.resources import VERSION

MARKS = {"ok": "passed", "note": "note", "warning": "warning"}
SEVERAL = "The intervals and p-values make no allowance for looking at several outcomes."


def page(analyses: Sequence[Findings], command: str = "") -> str:
    """A page with a part for each outcome. ``command`` is quoted at its foot."""
    title = escape(f"Experiment report: {', '.join(a.panel.outcome for a in analyses)}")
    style = (files(__package__) / "report.css").read_text("utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{title}</title><style>{style}</style></head>\n'
        f"<body><h1>Experiment report</h1>{_p(SEVERAL) * (len(analyses) > 1)}"
        f"{''.join(map(_part, analyses))}<footer>Made by switchback-cuped "
        f"{VERSION}. <code>{escape(command)}</code></footer></body></html>\n"
    )


def summary(analysis: Findings) -> str:
    """What was compared, the table of methods, and which to report."""
    heading = _p(f"{analysis.methods._heading()} {analysis._design()}")
    return (
        heading
        + html_table(analysis._table())
        + _p(analysis._advice())
        + html_table(analysis._questions())
    )


def check_list(checks: Iterable[Check]) -> str:
    """The checks, with the warnings first."""
    items = (
        f'<li class="{c.status}"><b>{c.name.capitalize()}: {MARKS[c.status]}.</b> '
        f"{escape(c.message)}</li>"
        for c in sorted(checks, key=lambda c: c.status != "warning")
    )
    return f'<ul class="checks">{"".join(items)}</ul>'


def _part(analysis: Findings) -> str:
    table = analysis._table()
    effect, interval, _, lift, _ = table.iloc[list(analysis.methods).index(analysis.recommended)]
    relative = "" if lift == "n/a" else f"; a lift of {lift}"
    warned = sum(check.status == "warning" for check in analysis.checks)
    verdict = (
        f"Warnings: {warned}. Read the checks first." if warned else "No check gave a warning."
    )
    return (
        f"\n<h2>{escape(analysis.panel.outcome)}</h2>"
        f'<p class="headline {"warning" if warned else "ok"}"><strong>{effect}</strong> with a '
        f"{table.columns[1]} of {interval}{relative}.<br>{verdict}</p>{summary(analysis)}"
        + _p(
            "The lift is the effect as a share of the control arm's mean. The SE reduction is the "
            "share of the unadjusted standard error that a method removes."
        )
        + f"\n<h3>Intervals</h3>{charts.intervals(analysis.methods, analysis.recommended)}"
        f"\n{_over_time(analysis)}"
        f"\n<h3>Checks</h3>{check_list(analysis.checks)}"
        f"\n<h3>Assignment</h3>{charts.assignment(analysis.panel)}\n{_variance(analysis)}"
    )


def _over_time(analysis: Findings) -> str:
    if analysis._adjusted is None:
        return ""
    effects = effect_over_time(analysis.panel, analysis._adjusted, analysis.result.confidence)
    if len(effects) < 2:
        return ""
    return (
        "<h3>The effect over time</h3>"
        + _p(
            "The result in each stretch of the experiment alone, with its interval. The dashed "
            "line is the result of the whole. A steady drift suggests an effect that grows or "
            "wears off."
        )
        + charts.over_time(effects, analysis.result.estimate, analysis.panel)
    )


def _variance(analysis: Findings) -> str:
    from switchback_cuped.model.decomposition import decompose  # slow to load

    found = decompose(analysis.panel)
    shares = {
        "between clusters": found.cluster,
        "between periods": found.time,
        "interaction and sampling noise": found.interaction,
    }
    cuts = {name: r.se_reduction for name, r in analysis.methods.items() if name != "unadjusted"}
    cuts |= {"attainable ceiling": found.attainable_ceiling, "maximum ceiling": found.max_ceiling}
    ceilings = (
        " The attainable ceiling is the reduction if only individual noise and each cell's "
        "changes from week to week remained, and the maximum ceiling if only the noise did. Both "
        "are estimated from this panel, so a method may pass one, above all if it learns a cell's "
        "change from its neighbours."
    ) * bool(np.isfinite(found.attainable_ceiling))
    return (
        "<h3>Where the variance lies</h3>"
        + _p("Shares of the variance of the cell means, after the effect is taken out.")
        + charts.bars("Shares of the variance", shares)
        + "<h3>How much could be removed</h3>"
        + _p(" ".join([f"Each method's SE reduction.{ceilings}", *found.notes]))
        + charts.bars("SE reductions", cuts, analysis.recommended)
    )


def _p(text: str) -> str:
    return f"<p>{escape(text)}</p>"
