"""Which label is the control arm, and which the treated."""

import re

import numpy as np

from switchback_cuped.arrays import Bools, Ints
from switchback_cuped.clock import show
from switchback_cuped.errors import InputError
from switchback_cuped.ingest.settings import Settings
from switchback_cuped.ingest.summing.pieces import GAPS, Sums, group, label_text

CONTROL, TREATED, NO_ARM, OTHER_ARM = 0, 1, -1, -2
PAIRS = [
    ("0", "1"),
    ("a", "b"),
    ("off", "on"),
    ("no", "yes"),
    ("f", "t"),
    ("n", "y"),
    *(("control", name) for name in ("treatment", "treated", "test", "variant")),
]


def read_arms(sums: Sums, inside: Bools, settings: Settings) -> tuple[Ints, tuple[str, str]]:
    """The arm of each label, with a last entry for no label, and the names of the two arms.

    Only the pieces marked ``inside`` have a say, since history may be labelled anyhow.
    """
    used = group(sums.arm[inside] + 1)[0] - 1
    texts = [label_text(label) for label in sums.arm_labels.tolist()]
    keys = [_key(text) for text in texts]
    given = [None if arm is None else _key(arm) for arm in (settings.control, settings.treated)]
    blank = set(GAPS) - {"none", *given}
    spelling: dict[str, str] = {}
    for text in sorted(texts[i] for i in used if i >= 0 and keys[i] not in blank):
        spelling.setdefault(_key(text), _spell(text))
    if len(spelling) > 2 and "none" not in given:  # Python's word for a gap, or else an arm.
        spelling.pop("none", None)
        blank.add("none")
    usual = next((set(p) for p in PAIRS if set(p) < spelling.keys()), None)
    if usual and given == [None, None]:  # A label such as "pre" may mark the history.
        arm_times, other_times = (
            sums.time[inside & np.array([*(key in among for key in keys), False])[sums.arm]]
            for among in (usual, spelling.keys() - usual)
        )
        if other_times.max() < arm_times.min():
            spelling = {key: spelling[key] for key in usual}
    if len(spelling) == 1 and not settings.scheduled:
        labelled = np.array([*(key in spelling for key in keys), False])[sums.arm] & inside
        _require_a_control(
            spelling, given, sums.time[inside & ~labelled], sums.time[labelled], settings
        )
    pair = _choose(spelling, given, settings)
    arm = {pair[0]: CONTROL, pair[1]: TREATED} | dict.fromkeys(blank, NO_ARM)
    codes = np.array([*(arm.get(key, OTHER_ARM) for key in keys), NO_ARM])
    return codes, (spelling.get(pair[0], pair[0]), spelling.get(pair[1], pair[1]))


def _require_a_control(
    spelling: dict[str, str], given: list[str | None], blank: Ints, used: Ints, settings: Settings
) -> None:
    """Refuse a lone treated label among blanks, which is how some flags log their control arm."""
    ((key, label),) = spelling.items()
    during = blank[(blank >= used.min()) & (blank <= used.max())]
    if len(during) and key not in (given[0], *(control for control, _ in PAIRS)):
        raise InputError(
            f"Column {settings.treatment!r} has one label, {label!r}, and is blank in the "
            f"experiment's other rows, as at {show(during.min())}. A blank is not taken for "
            "control, since it may be a fault in the logging. Write the control arm's label there, "
            "or give the schedule (--schedule)."
        )


def _spell(text: str) -> str:
    if text.casefold() in ("true", "false"):
        return text.casefold()
    return re.sub(r"^(-?\d+)[.,](0{1,2}|0{4,})$|^([01])\.000$", r"\1\3", text)


def _key(label: object) -> str:
    key = _spell(label_text(label)).casefold()
    return {"false": "0", "true": "1"}.get(key, key)


def _choose(
    spelling: dict[str, str], given: list[str | None], settings: Settings
) -> tuple[str, str]:
    if not spelling:
        raise InputError(
            f"Column {settings.treatment!r} gives no arm for any row of the experiment. Check "
            "start and end, or leave out treatment if the data is untreated."
        )
    listed = ", ".join(map(repr, list(spelling.values())[:8])) + ", …" * (len(spelling) > 8)
    found = f"Column {settings.treatment!r} has the labels {listed}"
    for key, name in zip(given, (settings.control, settings.treated), strict=True):
        if key is not None and key not in spelling:
            raise InputError(f"{found}, but not {name!r}. Correct --control or --treated.")
    control, treated = given
    if control is None and treated is None:
        control, treated = next((p for p in PAIRS if spelling.keys() <= set(p)), (None, None))
    elif control == treated:
        raise InputError("control and treated must be different labels.")
    elif len(others := spelling.keys() - set(given)) == 1 and None in given:
        control, treated = control or min(others), treated or min(others)
    if control is None or treated is None:
        raise InputError(
            f"{found}{', which is one arm only' * (len(spelling) == 1)}. Say which two arms to "
            "compare with control= and treated= (--control and --treated)."
        )
    return control, treated
