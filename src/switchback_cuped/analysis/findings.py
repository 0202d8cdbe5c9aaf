"""What an analysis found, and the wording that its terminal text and its report share."""

import math
from dataclasses import dataclass, replace

import pandas as pd

from switchback_cuped.analysis.checks import Check
from switchback_cuped.analysis.recommendation import describe
from switchback_cuped.arrays import Floats
from switchback_cuped.inference.results import Comparison, Estimate, basis, readable
from switchback_cuped.panel import Panel

QUESTIONS = {
    "result": "What changes in a treated cell, like for like?",
    "overall": "What changes in the metric, with shifts of volume?",
    "sustained": "What changes, like for like, if it stays on?",
}


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """The contents of an ``Analysis``, which describes them."""

    panel: Panel
    methods: Comparison
    recommended: str
    reason: str
    checks: tuple[Check, ...]
    overall: Estimate | None = None
    sustained: Estimate | None = None
    _adjusted: Floats | None = None  # the cells' outcomes, adjusted by the recommended method

    @property
    def result(self) -> Estimate:
        """The estimate to report."""
        return self.methods[self.recommended]

    def _design(self) -> str:
        return f"{describe(self.panel)} {basis(self.result)}"

    def _table(self) -> pd.DataFrame:
        return self.methods._table().rename(index={self.recommended: f"{self.recommended} *"})

    def _questions(self) -> pd.DataFrame:
        """The three effects, each with the question that it answers."""
        effects = {"result": self.result, "overall": self.overall, "sustained": self.sustained}
        known = [replace(e, method=k) for k, e in effects.items() if e and not math.isnan(e.se)]
        table = readable(known).iloc[:, :2]
        return table.assign(**{"the question": [QUESTIONS[name] for name in table.index]})

    def _advice(self) -> str:
        advice = f"* Report {self.recommended}. {self.reason} The choice ignores the results."
        warned = {check.name for check in self.checks if check.status == "warning"}
        for check, effect in (("carry-over", "sustained"), ("mix", "overall")):
            if check in warned:
                advice += f" But the {check} check warns: for a launch, see its {effect} effect."
        return advice
