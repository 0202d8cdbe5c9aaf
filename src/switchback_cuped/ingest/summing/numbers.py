"""What a number is: plain, money, a percentage, true or false, or a duration in seconds."""

import re
from collections import Counter

from duckdb import DuckDBPyRelation

from switchback_cuped.errors import InputError
from switchback_cuped.ingest.opening.formats import quote
from switchback_cuped.ingest.settings import Settings
from switchback_cuped.ingest.summing.text import converted, or_refuse, sample_of

IN_SECONDS = "Column {!r} holds durations, which are read as seconds."
TRUTHS = {"true": 1, "false": 0, "yes": 1, "no": 0}
SHORT_TRUTHS = {"t": 1, "f": 0, "y": 1, "n": 0, "on": 1, "off": 0, "1": 1, "0": 0}
_CODES = "USD|EUR|GBP|JPY|CNY|INR|CHF|CAD|AUD|NZD|SGD|HKD|BRL|MXN|ZAR|SEK|NOK|DKK|PLN|CZK"
_UNIT = rf"%|[A-Z]{{0,2}}[$£€¥￥₹₩₽₺₪₫฿₱₦₴]|{_CODES}|kr|zł|Kč|Rs|Rp"
_SPACES = " '’"
_DURATION = (
    r"(0-0 |INTERVAL ')?([-+]?\d+( days?,? |[ .]))?[-+]?\d+:\d\d?:\d\d?(\.\d+)?(' DAY TO SECOND)?"
    r"|P(-?\d+D)?(T(-?[\d.]+[HMS])+)?"
    r"|([\d.]+ ?(d|days?|h|hrs?|hours?|m|mins?|minutes?|s|secs?|seconds?|ms) ?)+"
)


def read_numbers(
    rows: DuckDBPyRelation, settings: Settings, comma_likely: bool, notes: list[str]
) -> DuckDBPyRelation:
    """Turn the numeric columns into numbers. Those of text share one decimal mark."""
    amounts = {}
    for alias in settings.numeric:
        name, kind = settings.columns[alias], str(rows.types[rows.columns.index(alias)])
        if re.fullmatch(r"\w*INT|U?INTEGER|DOUBLE|FLOAT|DECIMAL.*|BOOLEAN", kind):
            continue
        if kind in ("INTERVAL", "TIME"):
            rows = rows.project(f"* REPLACE (epoch({alias}) AS {alias})")
        elif _are_durations(sample := sample_of(rows, alias)):
            rows = converted(rows, alias, "NULL::DOUBLE", _seconds(name))
        else:
            amounts[alias] = sample
            continue
        notes.append(IN_SECONDS.format(name))
    evidence = amounts
    if comma_likely:  # Such a file may use decimal commas, so search all of it.
        evidence = {a: sample_of(rows, a, f"{a}::VARCHAR GLOB '*[.,]*'") for a in amounts}
    decimal = settings.decimal or _find_decimal(evidence, settings, comma_likely)
    for alias, sample in amounts.items():
        units = Counter(found[0] for found in map(re.compile(_UNIT).search, sample) if found)
        name, unit = settings.columns[alias], max(units, key=lambda u: units[u], default="")
        if unit == "%":
            notes.append(
                f"Column {name!r} holds percentages, which are read as shares: 5% is 0.05."
            )
        slow = or_refuse(_amount(sample, unit, decimal), name, _problem(unit, decimal, settings))
        rows = converted(rows, alias, _plain_amount(alias, unit, decimal), slow)
    return rows


def _are_durations(sample: list[str]) -> bool:
    """Whether most values are. By itself, 5m may be metres or millions."""
    found = list(filter(re.compile(_DURATION).fullmatch, sample))
    bare = all(re.fullmatch(r"[\d.]+ ?m", value) for value in found)
    return 2 * len(found) > len(sample) - sample.count("0") and not bare


def _seconds(name: str) -> str:
    """SQL that rewrites ``text`` as DuckDB writes intervals, and gives its seconds."""
    bare = "translate(regexp_replace(text, '^0-0 |INTERVAL ''|'' DAY.*', '', 'g'), 'PT+,', '')"
    interval = rf"regexp_replace({bare}, '^(-?)(\d+)[ .](-?\d+:)', '\1\2 days \1\3')"
    value = (
        f"CASE WHEN text = '0' THEN 0 WHEN regexp_full_match(text, {quote(_DURATION)}) "
        f"THEN epoch(try_cast({interval} AS INTERVAL)) END"
    )
    return or_refuse(value, name, quote("is not a duration like the others. Write all alike."))


def _pattern(decimal: str, unit: str = _UNIT) -> str:
    """A number with its unit (U) on either side, and negative as in -5, 5-, (5) or <5>."""
    marks = ("." if decimal == "," else ",") + _SPACES
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{marks}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}|\d*)"
    digits = rf"{whole}(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?"
    signed = rf"[-+−]?U{digits}U|U[-+−] *{digits}|U{digits}U-U|U\(U{digits}U\)U|<U{digits}>"
    return signed.replace("U", rf" *(?:{unit})? *")


def _find_decimal(samples: dict[str, list[str]], settings: Settings, likely: bool) -> str | None:
    """The mark that more of the values fit, or None if no value has a mark."""
    marked = {v: alias for alias in samples for v in samples[alias] if "," in v or "." in v}
    marked = {re.sub(_UNIT, "", value): alias for value, alias in marked.items()}
    point, comma = (set(filter(re.compile(_pattern(m, "")).fullmatch, marked)) for m in ".,")
    if comma and point == comma and (likely or "," in "".join(comma)):
        raise InputError(
            f"In column {settings.columns[marked[min(comma)]]!r}, the mark in {min(comma)!r} may "
            "be a decimal or may group thousands. Say which is the decimal mark with "
            "decimal='.' or decimal=',' (--decimal)."
        )
    return None if not marked else "," if len(comma) > len(point) else "."


def _plain_amount(alias: str, unit: str, decimal: str | None) -> str:
    """SQL for the quick reading: digits, a decimal mark, and perhaps a sign such as £."""
    text = f"{alias}::VARCHAR"
    bare = f"trim({text}, {quote(unit)})" if len(unit) == 1 else text
    bare = f"replace(replace({bare}, '.', '?'), ',', '.')" if decimal == "," else bare
    value = f"try_cast({bare} AS DOUBLE)"
    return f"CASE WHEN contains({text}, '%') THEN {value} / 100 END" if unit == "%" else value


def _amount(sample: list[str], unit: str, decimal: str | None) -> str:
    """SQL for the full reading of ``text``. Beside 12%, a bare 0.5 could mean two things."""
    truths, mark = TRUTHS | SHORT_TRUTHS, decimal or "."
    truths = truths if {value.lower() for value in sample} <= truths.keys() else TRUTHS | {"0": 0}
    spare = quote(f"{mark}−{'.,'.replace(mark, '')}()<>{_SPACES}")
    digits = f"translate(replace(text, {quote(unit)}, ''), {spare}, '.-')"
    cases = [f"lower(text) = '{word}' THEN {value}" for word, value in truths.items()]
    cases += [
        f"{unit == '%'} AND NOT contains(text, '%') THEN NULL",
        f"{decimal is None} AND contains(text, ',') THEN NULL",
        f"{digits} = '-' AND {unit not in ('', '%')} THEN 0",  # An accountant's zero.
        f"regexp_full_match(text, {quote(_pattern(mark, re.escape(unit)))}) "
        f"THEN try_cast(rtrim({digits}, '-') AS DOUBLE) / {100 if unit == '%' else 1} "
        r"* CASE WHEN regexp_matches(text, '[(<]|\d\D*-\D*$') THEN -1 ELSE 1 END",
    ]
    return f"CASE WHEN {' WHEN '.join(cases)} END"


def _problem(unit: str, decimal: str | None, settings: Settings) -> str:
    """SQL for why ``text`` could not be read, with the remedy for that cause."""
    either = f"{_pattern('.', re.escape(unit))}|{_pattern(',', re.escape(unit))}"
    remedy = "Write all alike" if decimal and not settings.decimal else "Set decimal (--decimal)"
    problems = {
        r"\D*": "is not a number. Correct or blank it, or name another column.",
        r"[^%]*" if unit == "%" else "": "is not a percentage like the others. Write all alike.",
        either: f"may not have {decimal or '.'!r} as its decimal mark. {remedy}.",
        _pattern(decimal or "."): f"is not in the others' unit ({unit or 'none'}). Convert it.",
        r"\d+:\d\d": "may be in hours or in minutes. Write it as 1:02:03, or in seconds.",
        "(?s).*": "is not a number. Correct or blank it, or export the values unformatted.",
    }
    cases = (f"regexp_full_match(text, {quote(p)}) THEN {quote(m)}" for p, m in problems.items())
    return f"CASE WHEN {' WHEN '.join(cases)} END"
