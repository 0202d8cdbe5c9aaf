"""The checks that say whether the result is the effect of a launch, and what to report if not."""

from dataclasses import replace

import numpy as np

from switchback_cuped.analysis.checks import CAUTION, Check, tested
from switchback_cuped.inference.contrast import Fit
from switchback_cuped.inference.estimation import Comparer
from switchback_cuped.inference.interference import carry_over, spillover
from switchback_cuped.inference.results import Estimate, decimals
from switchback_cuped.inference.volume import difference, overall_fit

TIED = 0.2  # a larger share of any carry-over in the result is worth a word


def overall_effect(comparer: Comparer, result: Estimate) -> tuple[Estimate, Check]:
    """The change in the metric itself, and the ``mix`` check."""
    covariate = comparer.covariates[result.method]
    fit = overall_fit(comparer, covariate)
    overall, mix = comparer.summarise("overall", fit), difference(fit, comparer.fit(covariate))
    if mix.se().item() <= 1e-9 * result.se:
        return overall, Check("mix", "ok", "The overall effect is the result itself.")
    return overall, tested(
        "mix",
        f"Shifts of volume between cells add {_signed(mix)} to the like-for-like result",
        mix.p_value(result.df),
        "The treatment changes where or when the observations occur, and the result leaves that "
        "out. For the change in the metric itself, report the overall effect.",
        CAUTION,
    )


def sustained_effect(comparer: Comparer, result: Estimate, periods: int) -> tuple[Estimate, Check]:
    """The effect with what carries into the next ``periods``, and the ``carry-over`` check."""
    panel = comparer.panel
    if not periods or panel.units.name == "cluster" or not np.ptp(panel.period):
        why = "A cluster keeps its arm" if periods else "No carry-over was allowed for"
        same = replace(result, method="sustained", notes=(), warnings=())
        return same, Check("carry-over", "ok", f"{why}, so the sustained effect is the result.")
    found = carry_over(comparer, periods)
    if found is None:
        nothing = np.full((1, 1), np.nan)
        unknown = comparer.summarise("sustained", Fit(nothing, nothing, nothing, nothing, 1.0))
        message = (
            "There are too few independent switches to tell a period's own arm from the earlier "
            "ones, so carry-over cannot be measured."
        )
        return unknown, Check("carry-over", "note", message)
    # Most carry-over falls in the next period, and the sum over several is much noisier. So both
    # are tested, each at half the level.
    tests = [found.nearest, found.indirect][:periods]
    check = tested(
        "carry-over",
        f"The arm of the period before adds {_signed(found.nearest)} to a cell"
        + f", and those of the {periods} before add {_signed(found.indirect)}" * (periods > 1),
        min(1.0, len(tests) * min(fit.p_value(found.df) for fit in tests)),
        "The effect outlasts its period, so the result is biased for the effect of a launch. "
        "Report the sustained effect, or use a washout (--washout) or longer periods.",
        CAUTION,
    )
    if check.status == "ok" and abs(found.tie) > TIED:
        message = (
            f"{check.message} But here an arm tends to {'repeat' if found.tie > 0 else 'reverse'} "
            f"the one before, so the result takes in {found.tie:+.0%} of any carry-over too small "
            "to see. The sustained effect allows for it."
        )
        check = replace(check, status="note", message=message)
    return comparer.summarise("sustained", found.total, found.df), check


def spillover_check(comparer: Comparer, result: Estimate) -> Check:
    """Whether the arms of the other places move a cell's outcome."""
    if comparer.panel.switches_together:
        return Check("spillover", "ok", "The whole market has one arm at a time.")
    found = spillover(comparer, comparer.covariates[result.method])
    if found is None:
        message = (
            "The treated share of the other places hardly changes in this design, so spillover "
            "cannot be seen. If places affect one another, this is not the effect of a launch."
        )
        return Check("spillover", "note", message)
    return tested(
        "spillover",
        f"Treating all the other places would add {_signed(found.indirect)} to a cell",
        found.indirect.p_value(found.df),
        "Places affect one another, so the result is not the effect of a launch, but of treating "
        "one place among the rest. To measure a launch, switch the whole market together "
        "(schedule --unit period), or switch groups of places that affect only one another.",
        CAUTION,
    )


def _signed(fit: Fit) -> str:
    return f"{fit.estimate.item():+z,.{decimals(fit.se().item())}f}"
