"""The options of ``build_panel``, checked before any data is read."""

import difflib
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, get_args

import pandas as pd

from switchback_cuped.assignment.design import Unit
from switchback_cuped.clock import (
    DAY,
    Length,
    Moment,
    parse_length,
    parse_moment,
    require_zone,
    show_length,
)
from switchback_cuped.errors import InputError, require_choice, require_whole
from switchback_cuped.panel import Lag, Layout

LagLength = Literal["auto"] | Lag
WashoutAfter = Literal["period", "switch"]
SAMPLE = 2000  # Rows that are looked at to learn how a column is written.
MOST_NUMBERS = 60  # Each has one bit of a 64-bit word for "missing".


@dataclass(frozen=True, kw_only=True)
class Settings:
    """See ``build_panel``. Lengths are in microseconds."""

    cluster: tuple[str, ...]
    times: tuple[str, ...]
    outcomes: tuple[str, ...]
    covariates: tuple[str, ...]
    start: pd.Timestamp | None
    end: pd.Timestamp | None
    period: int
    washout: int
    washout_end: int
    treatment: str | None = None
    count: str | None = None
    denominator: str | None = None
    layout: Layout = "slots"
    lags: int = 3
    lag_length: LagLength = "auto"
    total: bool = False
    scheduled: bool = False
    min_count: int = 0
    washout_after: WashoutAfter = "period"
    unit: Unit = "auto"
    control: object = None
    treated: object = None
    timezone: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    # No options, but set for and by a schedule.
    whole: bool = False  # the table is a schedule, so every column is kept
    grain: int = 0  # the step on which its rows begin and end, if that is finer than the period
    shortest_row: int = 0

    @classmethod
    def parse(
        cls,
        *,
        cluster: str | Sequence[str] | None,
        time: str | Sequence[str],
        outcomes: Sequence[str] | None,
        covariates: Sequence[str] = (),
        start: Moment | None = None,
        end: Moment | None = None,
        period: Length = "1h",
        washout: Length | None = None,
        washout_end: Length | None = None,
        **others: Any,
    ) -> "Settings":
        """Read the options that have several spellings, and take the others as they are."""
        return cls(
            cluster=_names(cluster),
            times=_names(time),
            outcomes=_names(outcomes),
            covariates=_names(covariates),
            start=None if start is None else parse_moment("start", start),
            end=None if end is None else parse_moment("end", end),
            period=parse_length("period", period),
            washout=parse_length("washout", washout or "0s"),
            washout_end=parse_length("washout_end", washout_end or "0s"),
            **others,
        )

    def __post_init__(self) -> None:
        require_choice("layout", self.layout, get_args(Layout))
        require_choice("lag_length", self.lag_length, ("auto", *get_args(Lag)))
        require_choice("total", self.total, (True, False))
        require_choice("unit", self.unit, get_args(Unit))
        require_choice("washout_after", self.washout_after, get_args(WashoutAfter))
        require_choice("dayfirst", self.dayfirst, (None, True, False))
        require_choice("decimal", self.decimal, (None, ".", ","))
        require_whole("lags", self.lags, 0)
        require_whole("min_count", self.min_count, 0)
        self._check_columns()
        self._check_design()
        require_zone(self.timezone)

    def _check_columns(self) -> None:
        if not (self.outcomes or self.total):
            raise InputError("Name an outcome or, to count the rows, set total (--total).")
        if len(self.numbers) > MOST_NUMBERS:
            raise InputError(f"Name at most {MOST_NUMBERS} numeric columns in all.")
        if not 1 <= len(self.times) <= 6:
            raise InputError("time must name a column, or a few such as a date and an hour.")
        roles: list[tuple[str, str | None]] = [("cluster", name) for name in self.cluster]
        roles += [("time", name) for name in self.times] + [("treatment", self.treatment)]
        roles += [("outcome", name) for name in self.outcomes]
        roles += [("count", self.count), ("denominator", self.denominator)]
        roles += [("covariate", name) for name in self.covariates]
        seen: dict[str, str] = {}
        for role, name in roles:
            if name is None and role in ("treatment", "count", "denominator"):
                continue
            if not isinstance(name, str):
                raise InputError(f"{role} must be the name of a column, not {name!r}.")
            if name in seen:
                why = " A covariate must be fixed before the experiment." * (role == "covariate")
                raise InputError(
                    f"Column {name!r} is given as the {seen[name]} and again as the {role}.{why} "
                    "Give each column one role."
                )
            seen[name] = role

    def _check_design(self) -> None:
        if self.period == 0:
            raise InputError("period must be at least a second long.")
        if self.layout == "hour-of-day" and self.period > DAY:
            raise InputError("The hour-of-day layout needs a period of at most a day: use 'slots'.")
        washed = self.washout + self.washout_end
        if washed and self.layout == "clusters":
            raise InputError("Nothing switches in the clusters layout, so leave out washout.")
        if washed >= (shortest := max(self.period, self.shortest_row)):
            raise InputError(
                f"A washout of {show_length(washed)} leaves nothing of a period of "
                f"{show_length(shortest)}. Shorten washout."
            )
        if self.washout_after == "switch" and (not self.has_arms or self.layout != "slots"):
            raise InputError("washout_after='switch' needs a treatment and the slots layout.")
        if not self.has_arms and not (self.control is None and self.treated is None):
            raise InputError("control and treated name arms, so name the treatment column too.")
        if self.total and (self.denominator or self.min_count or self.washout_after == "switch"):
            raise InputError(
                "A total counts every cell, each for the same time, so it cannot have a "
                "denominator, min_count or washout_after='switch'."
            )
        if self.scheduled and self.layout == "hour-of-day":
            raise InputError("A schedule gives each period its own arm, so use layout='slots'.")
        if self.lag_length == "day" and (self.layout == "hour-of-day" or self.period > DAY):
            raise InputError("Lags of a day need periods of at most a day, and not pooled ones.")

    def on_the_clock(self) -> "Settings":
        """The settings with ``start`` and ``end`` as their own clocks show them."""
        start, end = (at and at.tz_localize(None) for at in (self.start, self.end))
        return replace(self, start=start, end=end)

    @property
    def has_arms(self) -> bool:
        """Whether the log or a schedule gives arms."""
        return self.treatment is not None or self.scheduled

    @property
    def lag(self) -> Lag:
        """What a lag spans. ``place_pieces`` replaces ``"auto"`` unless that means a week."""
        return "week" if self.lag_length == "auto" else self.lag_length

    @property
    def numbers(self) -> tuple[str, ...]:
        """The columns whose values are summed, apart from the count."""
        extra = () if self.denominator is None else (self.denominator,)
        return (*self.outcomes, *extra, *self.covariates)

    @property
    def columns(self) -> dict[str, str]:
        """Every column to read, under the plain name that the engines give it."""
        named: dict[str, str | None] = {f"cluster{i}": n for i, n in enumerate(self.cluster)}
        named |= {f"time{i or ''}": name for i, name in enumerate(self.times)}
        named |= {"arm": self.treatment, "count": self.count}
        named |= {f"x{i}": name for i, name in enumerate(self.numbers)}
        return {alias: name for alias, name in named.items() if name is not None}

    @property
    def numeric(self) -> list[str]:
        """The plain names of the numeric columns."""
        return [alias for alias in self.columns if alias.startswith(("count", "x"))]

    @property
    def labels(self) -> list[str]:
        """The plain names of the columns of labels."""
        return [alias for alias in self.columns if alias.startswith(("cluster", "arm"))]

    @cached_property
    def wanted(self) -> set[str]:
        """The names of the columns to read, without regard to case or stray spaces."""
        return set(map(plain, self.columns.values()))

    def keeps(self, name: object) -> bool:
        """Whether the column of this name is to be read."""
        return self.whole or plain(name) in self.wanted


def _names(names: Any) -> tuple[str, ...]:
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return tuple(names) if several else () if names is None else (names,)


def plain(name: object) -> str:
    """A name without regard to case or stray spaces."""
    return " ".join(str(name).split()).casefold()


def find_columns(
    settings: Settings, header: Sequence[object], where: str, optional: Collection[str] = ()
) -> dict[str, int]:
    """The position in ``header`` of each column to read."""
    found: dict[str, int] = {}
    names = [str(name) for name in header]
    for alias, wanted in settings.columns.items():
        hits = [i for i, name in enumerate(names) if name == wanted]
        hits = hits or [i for i, name in enumerate(names) if plain(name) == plain(wanted)]
        if len(hits) > 1 or (hits and hits[0] in found.values()):
            raise InputError(f"In {where}, the name {wanted!r} is not unique. Rename a column.")
        if hits:
            found[alias] = hits[0]
        elif alias not in optional:
            spellings = {plain(name): name for name in names}
            near = difflib.get_close_matches(plain(wanted), spellings, n=1)
            hint = f" Did you mean {spellings[near[0]]!r}?" if near else ""
            if not found and any(re.match(r"\d+[-/.]\d", name) for name in names):
                hint += " If it has no header, export it with one."
            listed = ", ".join(repr(name[:40]) for name in names[:30]) + ", …" * (len(names) > 30)
            raise InputError(f"No column {wanted!r} in {where}.{hint} Its columns are {listed}.")
    return found
