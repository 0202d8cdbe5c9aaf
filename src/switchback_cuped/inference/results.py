"""The results of an analysis, and how they show in a terminal or a notebook."""

import html
import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

COLUMNS = ["estimate", "se", "ci_low", "ci_high", "p_value", "se_reduction", "variance_reduction"]
WIDTH = 92


class Shown:
    """A result that displays as a table with remarks below it."""

    def _table(self) -> pd.DataFrame:
        raise NotImplementedError

    def _remarks(self) -> Sequence[str]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join([self._table().to_string(), "", *map(wrapped, self._remarks())])

    def _repr_html_(self) -> str:
        remarks = "<br>".join(map(html.escape, self._remarks()))
        return in_notebook(f"{html_table(self._table())}<p><small>{remarks}</small></p>")


@dataclass(frozen=True, repr=False)
class Estimate(Shown):
    """One method's estimate of the effect, in the outcome's units.

    Attributes:
        method: The method's name.
        estimate: Treated mean minus control mean, after adjustment.
        se: Its standard error.
        ci_low: The interval's lower end.
        ci_high: The interval's upper end.
        p_value: Two-sided, for no effect.
        se_reduction: 1 − SE / unadjusted SE, which the paper calls variance reduction.
        variance_reduction: 1 − (SE / unadjusted SE)².
        lift: The effect over the size of the control mean; NaN if that mean may be zero.
        lift_ci_low: The lower end of the lift's interval.
        lift_ci_high: Its upper end.
        slope: The CUPED coefficient.
        confidence: The level of the intervals.
        df: The degrees of freedom of the t reference.
        clustered_by: What the standard error treats as independent.
        groups: How many of those there are.
        correction: ``"CR1"`` or ``"jackknife"``.
        notes: What the method did about gaps in the data.
        warnings: Why the interval may not hold.
        control_mean: The metric without the treatment, after adjustment.
    """

    method: str
    estimate: float
    se: float
    ci_low: float
    ci_high: float
    p_value: float
    se_reduction: float
    variance_reduction: float
    lift: float
    lift_ci_low: float
    lift_ci_high: float
    slope: float
    confidence: float
    df: float
    clustered_by: str
    groups: int
    correction: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    control_mean: float = math.nan

    def _table(self) -> pd.DataFrame:
        return readable([self])

    def _remarks(self) -> list[str]:
        return _remarks([self])


@dataclass(frozen=True, repr=False)
class Comparison(Shown, Mapping[str, Estimate]):
    """Several methods' estimates on one panel: a mapping from name to :class:`Estimate`."""

    _estimates: Mapping[str, Estimate]
    _outcome: str
    _arms: tuple[str, str]
    _left_out: Mapping[str, int]
    _notes: tuple[str, ...]

    def __getitem__(self, name: str) -> Estimate:
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def to_frame(self) -> pd.DataFrame:
        """A row for each method. The two reductions are fractions."""
        rows = [[getattr(result, column) for column in COLUMNS] for result in self.values()]
        return pd.DataFrame(rows, index=pd.Index(list(self), name="method"), columns=COLUMNS)

    def _table(self) -> pd.DataFrame:
        return readable(list(self.values()))

    def _heading(self) -> str:
        control, treated = self._arms
        return f"Effect on {self._outcome}: {treated!r} minus {control!r}, the control arm."

    def _remarks(self) -> list[str]:
        return [
            self._heading(),
            *_remarks(list(self.values())),
            *(f"Note: {note}" for note in self._notes),
            *(f"Left out: {rows:,} rows ({why})." for why, rows in self._left_out.items()),
        ]


def decimals(se: float) -> int:
    """The decimal places that show a standard error to three figures."""
    return max(0, 2 - math.floor(math.log10(se))) if se > 0 else 3


def p_text(p: float) -> str:
    """A p-value to three places."""
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def in_words(items: Iterable[str]) -> str:
    """Items as text of the form "A, B and C"."""
    words = list(items)
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def wrapped(text: str, label: str = "") -> str:
    """A paragraph for a terminal, hanging from its label."""
    indent = " " * len(label)
    return textwrap.fill(
        text, WIDTH, initial_indent=label, subsequent_indent=indent, break_on_hyphens=False
    )


def html_table(frame: pd.DataFrame) -> str:
    """A table with its text escaped, which scrolls sideways on a narrow screen."""
    style = 'style="padding:.3em .55em;text-align:right;font-size:.875rem"'
    table = (
        frame.to_html(border=0).replace("<td>", f"<td {style}>").replace("<th>", f"<th {style}>")
    )
    return f'<div style="overflow-x:auto;white-space:nowrap;margin-bottom:1em">{table}</div>'


def in_notebook(markup: str) -> str:
    """Keep a notebook from reading a label's dollar signs as maths."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{markup}</div>'


def readable(results: Sequence[Estimate]) -> pd.DataFrame:
    """The estimates as rounded text, under human headings."""
    number = f"{{:z,.{decimals(min(result.se for result in results))}f}}".format
    rows = {
        r.method: {
            "effect": number(r.estimate),
            f"{100 * r.confidence:g}% interval": f"[{number(r.ci_low)}, {number(r.ci_high)}]",
            "p-value": p_text(r.p_value),
            "lift": "n/a"
            if math.isnan(r.lift)
            else f"{r.lift:+z.2%} [{r.lift_ci_low:+z.2%}, {r.lift_ci_high:+z.2%}]",
            "SE reduction": f"{r.se_reduction:z.1%}",
        }
        for r in results
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def basis(result: Estimate) -> str:
    """How the standard error was made."""
    return (
        f"Standard errors: {result.correction}, by {result.clustered_by} "
        f"({result.groups:,} groups, {result.df:,.0f} degrees of freedom)."
    )


def merged(texts: Mapping[str, Sequence[str]]) -> list[str]:
    """Each of the methods' remarks once, with the methods' names unless it concerns them all."""
    concerned: dict[str, list[str]] = {}
    for method, remarks in texts.items():
        for remark in remarks:
            concerned.setdefault(remark, []).append(method)
    return [
        remark if len(names) == len(texts) else f"({', '.join(names)}) {remark}"
        for remark, names in concerned.items()
    ]


def _remarks(results: Sequence[Estimate]) -> list[str]:
    return [
        basis(results[0]),
        *(f"Warning: {text}" for text in merged({r.method: r.warnings for r in results})),
        *(f"Note: {text}" for text in merged({r.method: r.notes for r in results})),
    ]
