"""The one effect to report, and that effect in two or three plain sentences."""

import math
from collections.abc import Mapping, Sequence

from switchback_cuped.analysis.checks import Check
from switchback_cuped.inference.results import Estimate, decimals, in_words
from switchback_cuped.panel import Panel

# The effect to report in place of the result, by the check that warns.
REMEDIES = {"carry-over": "sustained", "mix": "overall"}
# Warnings that qualify the answer. Any other means that the analysis cannot be trusted.
CAVEATS = {
    "interim": "that this is an early look, for which the interval is widened",
    "interval": "that the interval may be too narrow",
    "dominance": "that one unit weighs heavily",
    "history": "that there is little history to adjust with",
    "allocation": "that the treated share varied, which is allowed for",
}
WHY_DIFFERENT = {
    "overall": "It adds any shift of volume between cells, and with that much more noise",
    "sustained": "It adds what the earlier periods' arms seem to leave behind, and their noise",
}


def _named(checks: Sequence[Check], status: str) -> list[str]:
    return list(dict.fromkeys(check.name for check in checks if check.status == status))


def headline(effects: Mapping[str, Estimate], checks: Sequence[Check]) -> str:
    """The name of the effect to report. If two checks warn, it is the one that adds more."""
    asked = [REMEDIES[name] for name in _named(checks, "warning") if name in REMEDIES]
    result = effects["result"].estimate
    return max(asked, key=lambda name: abs(effects[name].estimate - result), default="result")


def verdict(panel: Panel, name: str, effect: Estimate, checks: Sequence[Check]) -> str:
    """Any reason to distrust the analysis, then the numbers, then what they are the effect of."""
    warned = _named(checks, "warning")
    qualified = set(CAVEATS) - (set() if panel.assignment.stratified else {"allocation"})
    faults = [check for check in warned if check not in {*qualified, *REMEDIES, "spillover"}]
    left_out = [check for check in (*REMEDIES, "spillover") if check in warned]
    left_out = [check for check in left_out if REMEDIES.get(check) != name]
    opening = ""
    if faults:
        opening = f"Do not rely on this analysis yet: {_warn(faults)} of a possible fault. "
    elif left_out:
        opening = f"This is not the effect of a launch: {_warn(left_out)} of what it leaves out. "
    remarks = [
        f"the {check} check warns {CAVEATS[check]}" for check in warned if check in qualified
    ]
    if faults and left_out:
        remarks.append(f"{_warn(left_out)} that a launch would differ")
    if unseen := [c for c in ("carry-over", "spillover") if c in _named(checks, "note")]:
        remarks.append(f"this design cannot rule out {' or '.join(unseen)}")
    elif not warned:
        remarks.append("no check suggests that a launch would differ")
    scope = "; ".join([f"That is the effect of {_scope(panel, name)}", *remarks])
    return f"{opening}{_numbers(panel, effect)} {scope}."


def _warn(names: list[str]) -> str:
    return f"the {in_words(names)} {'checks warn' if len(names) > 1 else 'check warns'}"


def _scope(panel: Panel, name: str) -> str:
    if name == "sustained":
        return "keeping the treatment on, since the carry-over check warns that it lingers"
    if name == "overall":
        return "the treatment and of the volume that it moves between cells, as the mix check warns"
    if panel.units.name == "cluster" or panel.layout == "clusters":
        return "treating one cluster throughout, like for like"
    where = "the whole market" if panel.switches_together else "one place"
    return f"treating {where} for one period, like for like"


def _numbers(panel: Panel, effect: Estimate) -> str:
    """The estimate, rounded to two figures of its margin of error."""
    margin = effect.ci_high - effect.estimate
    places = 1 - math.floor(math.log10(margin)) if margin > 0 else 3

    def text(value: float) -> str:
        return f"{round(value, places):z,.{max(places, 0)}f}"

    metric = f"a cell's total {panel.outcome}" if panel.total else f"mean {panel.outcome}"
    metric = panel.outcome if " / " in panel.outcome else metric
    without, change = round(effect.control_mean, places), round(effect.estimate, places)
    low, high = text(effect.ci_low), text(effect.ci_high)
    found = (
        f"{text(change)} ({100 * effect.confidence:g}% interval {low} to {high}), from "
        f"{text(without)} without it to {text(without + change)} with it"
    )
    if effect.ci_low > 0 or effect.ci_high < 0:
        return f"The treatment changes {metric} by {found}."
    return (
        f"The treatment has no clear effect on {metric}: the estimate is {found}, which rules out "
        f"a fall of more than {text(-effect.ci_low)} and a rise of more than {high}."
    )


def disagreements(effects: Mapping[str, Estimate], checks: Sequence[Check]) -> list[str]:
    """A sentence for each effect that lies outside the result's interval, or that a check chose."""
    result, warned, sentences = effects["result"], _named(checks, "warning"), []
    for check, name in REMEDIES.items():
        gap = effects[name].estimate - result.estimate if name in effects else math.nan
        if abs(gap) > result.ci_high - result.estimate or check in warned:
            ending = (
                f"The {check} check warns that this is beyond chance."
                if check in warned
                else f"The {check} check puts the gap down to chance."
            )
            sentences.append(
                f"The {name} effect differs from the result by {gap:+,.{decimals(result.se)}f}. "
                f"{WHY_DIFFERENT[name]}. {ending}"
            )
    return sentences
