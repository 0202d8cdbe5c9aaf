"""A simulated experiment for students to analyse, with a concealed effect and one planted flaw."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from switchback_cuped.errors import require_whole

ZONES, PAST, NOW = 16, 3 * 84, 2 * 84  # periods of two hours
FIRST = pd.Timestamp("2025-03-03")

BRIEF = """\
These are SIMULATED deliveries in {zones} zones. From {start:%d %B %Y}, a new
dispatch rule was switched on or off at random in each zone, every two
hours. By how much would launching it change the mean delivery time, in
minutes? One thing went wrong. Find it, and allow for it.

The file has a row for each delivery, and these columns:

  zone     where it was ordered: a label from 0 to {last}
  ordered  when, in local time; periods begin on the even hours
  arm      treatment (the new rule) or control; empty in the history
  minutes  the time from order to delivery, in minutes

Hand in one page. Each of these five parts has 4 marks.

1. The estimand: what exactly you are estimating.
2. A figure that shows the flaw, made without the package's checks. Say
   what a sound log would show.
3. An estimate that allows for the flaw. Say what goes wrong without that.
4. Its 95% interval, and what that means in words.
5. The design that you would run next time, and what it would cost."""

FLAWS = {
    "carry-over": (
        "Only half of the effect comes at once, and the rest in the next period. The plain "
        "result is too small; report the sustained effect."
    ),
    "allocation": (
        "The treated share rose from 20% to 60% in the second week, when deliveries were also "
        "slower. A pooled difference in means is biased; compare within each week."
    ),
    "outliers": (
        "A few timers were left running for days. They swamp the result; drop deliveries of over "
        "four hours, in both arms and in the history."
    ),
    "mix": (
        "Part of the effect comes from drawing orders to the quick zones and away from the slow "
        "ones. Like-for-like CUPED removes that part; report the overall effect."
    ),
}


@dataclass(frozen=True, eq=False)
class Capstone:
    """The ``log`` to hand out, the true ``effect`` of a launch, and the name of the ``flaw``."""

    log: pd.DataFrame
    effect: float
    flaw: str

    @property
    def brief(self) -> str:
        """What the students are told."""
        return BRIEF.format(zones=ZONES, last=ZONES - 1, start=FIRST + pd.Timedelta(hours=2 * PAST))

    @property
    def answer(self) -> str:
        """What they are not."""
        return (
            f"A launch would change the mean by {self.effect:+.2f} minutes.\n"
            f"The flaw: {self.flaw}. {FLAWS[self.flaw]}"
        )


def make_capstone(seed: int) -> Capstone:
    """The experiment that this seed stands for."""
    require_whole("seed", seed, 0)
    rng, shape = np.random.default_rng(seed), (ZONES, PAST + NOW)
    flaw, effect = str(rng.choice(list(FLAWS))), -rng.uniform(1.5, 4)
    period = np.arange(PAST + NOW)
    late, daily = period >= PAST + NOW // 2, np.sin(2 * np.pi * period / 12)

    level = rng.permutation(np.linspace(20, 50, ZONES))[:, None]
    weather = lfilter([1], [1, -0.9], rng.normal(0, 0.8, len(period)))
    mean = level + 3 * daily + weather + lfilter([1], [1, -0.6], rng.normal(0, 0.8, shape))
    rate = rng.lognormal(3.2, 0.3, (ZONES, 1)) * (1 + 0.4 * daily)
    share = np.where(late, 0.6, 0.2) if flaw == "allocation" else 0.5
    treated = (rng.random(shape) < share) & (period >= PAST)

    dose = lfilter([0.5, 0.5], [1], treated) if flaw == "carry-over" else treated
    if flaw == "allocation":
        mean += 6 * late
    launch = effect
    if flaw == "mix":
        moved = rate * np.where(level < 35, 1.2, 0.8)
        on, off = (np.average(mean[:, PAST:], weights=r[:, PAST:]) for r in (moved, rate))
        rate, launch = np.where(treated, moved, rate), effect + on - off

    zone, step = np.divmod(np.repeat(np.arange(mean.size), rng.poisson(rate).ravel()), len(period))
    minutes = (mean + effect * dose)[zone, step] * rng.gamma(25, 1 / 25, len(zone))
    if flaw == "outliers":
        minutes[rng.choice(np.flatnonzero(step >= PAST), 5)] = rng.uniform(3000, 9000, 5)
    arm = pd.Series(np.where(treated[zone, step], "treatment", "control")).where(step >= PAST)
    ordered = FIRST + pd.to_timedelta(7200 * step + rng.integers(0, 7200, len(step)), "s")
    log = pd.DataFrame({"zone": zone, "ordered": ordered, "arm": arm, "minutes": minutes.round(1)})
    return Capstone(log.sort_values("ordered", kind="stable", ignore_index=True), launch, flaw)
