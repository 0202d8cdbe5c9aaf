"""Run the functions that a chapter defines, so that a recorded result has no second copy of them.

They are in the cells tagged ``study``, where readers can see and change them.
"""

from typing import Any

from switchback_cuped.resources import study_code


def defined_in(chapter: str) -> dict[str, Any]:
    """The names that those cells define."""
    names: dict[str, Any] = {}
    exec(compile(study_code(chapter), f"notebooks/{chapter}.py", "exec"), names)
    return names


def school_trial(source: str, month: str) -> dict[str, Any]:
    """The function of this name in the chapter on design."""
    return dict(defined_in("designing")["school_trial"](source, month))
