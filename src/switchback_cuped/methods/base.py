"""What a method is: a way to make one covariate a cell, and the slope to subtract it with."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from switchback_cuped.arrays import Bools, Floats, ratio
from switchback_cuped.panel import Panel

Slope = Literal["rows", "squared-sizes"]


@dataclass(frozen=True, eq=False)
class Covariate:
    """Covariate values (cells × draws, or one column for all draws) and each draw's CUPED slope.

    ``present`` is the part of Forecast's values that comes from other places in the same period.
    """

    values: Floats
    slope: Floats
    present: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Prepared:
    """A method set up for one panel, ready for any number of assignments.

    Attributes:
        fit: Takes the arms and an amount added to the panel's outcomes, both cells × draws.
        notes: What the method had to do about gaps in the data.
        warnings: Why its intervals may not hold.
        ignores_effect: Whether adding a constant effect to the data leaves the covariate as it is.
    """

    fit: Callable[[Bools, Floats], Covariate]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    ignores_effect: bool = False


class Method(ABC):
    """A way to make the covariate. Methods only store settings, and can be reused."""

    @property
    def name(self) -> str:
        """The method's row label in a comparison."""
        return type(self).__name__.lower()

    @abstractmethod
    def _prepare(self, panel: Panel) -> Prepared:
        """Do all the work that does not depend on the assignment."""

    def covariate(self, panel: Panel) -> Floats:
        """The covariate of each cell of ``panel``."""
        return self._prepare(panel).fit(*as_observed(panel)).values[:, 0]


def no_covariate(panel: Panel) -> Covariate:
    """The covariate that changes nothing."""
    return Covariate(np.zeros((len(panel), 1)), np.zeros(1))


def as_observed(panel: Panel) -> tuple[Bools, Floats]:
    """The panel's own arms, and no shift of its outcomes, as a batch of one draw."""
    treated = np.zeros(len(panel), dtype=bool) if panel.treated is None else panel.treated
    return treated[:, None], np.zeros((len(panel), 1))


def pooled_slope(
    count: Floats, covariate: Floats, outcome: Floats, slope: Slope = "rows"
) -> Floats:
    """The slope of outcome on covariate over both arms, column by column.

    ``"rows"`` is the regression on individual observations, which weights a cell by its size n.
    ``"squared-sizes"`` weights it by n², as the variance of the estimate does, and so minimises
    that variance (Su and Ding, 2021). Either way the centres are the means over observations.
    """
    share = count / count.sum()
    level = share @ covariate
    centred = covariate - level
    centred -= share @ centred
    weight = share
    if slope == "squared-sizes":
        weight, outcome = share**2 / (share @ share), outcome - share @ outcome
    variance = weight @ centred**2
    return ratio(weight @ (centred * outcome), variance * (variance > (1e-14 * level) ** 2))
