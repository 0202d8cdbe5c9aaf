"""Print, as JSON, what a program can rely on in whichever version of the package is imported."""

import contextlib
import dataclasses
import inspect
import io
import json
import re

import pandas as pd

import switchback_cuped as sc
from switchback_cuped.cli import main

COLUMNS = ["--cluster", "destination", "--time", "scheduled", "--outcome", "staged_air_time"]
METHODS = {
    "unadjusted": sc.Unadjusted(),
    "basic": sc.Basic(),
    "enriched": sc.Enriched(),
    "every option": sc.Enriched(cluster_effects=True, weekday_effects=True, weighted=True, seed=3),
}


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main(words)
    return out.getvalue()


def arguments(thing):
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return {}
    return {
        name: {"kind": p.kind.name, "default": None if p.default is p.empty else repr(p.default)}
        for name, p in inspect.signature(thing).parameters.items()
    }


def members(thing):
    if not inspect.isclass(thing):
        return []
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else []
    return [name for name in [*dir(thing), *(f.name for f in fields)] if name[0] != "_"]


def keys(value, path=""):
    if isinstance(value, dict):
        return [found for key, item in value.items() for found in keys(item, f"{path}/{key}")]
    return [path, *(keys(value[0], path) if isinstance(value, list) and value else [])]


def numbers():
    columns = {"cluster": "destination", "time": "scheduled", "outcome": "staged_air_time"}
    panels = {
        "simulated": sc.simulate(seed=1).panel,
        "small": sc.simulate(sc.Design(clusters=9, effect=50, treated_share=0.3), 2).panel,
        "flights": sc.build_panel("flights.csv", **columns, treatment="made_up_arm"),
    }
    found = {
        f"{name}, {se}": sc.compare(panel, METHODS, se=se).to_frame().to_numpy().ravel().tolist()
        for name, panel in panels.items()
        for se in ("auto", "cell", "cluster")
    }
    history = sc.build_panel("flights.csv", **columns, end="2013-04-29", layout="hour-of-day")
    found["backtest"] = sc.backtest(history, METHODS, draws=20).estimates.stack().tolist()
    found["test"] = [sc.randomisation_test(panels["small"], sc.Basic(), draws=99).p_value]
    return found


def numbers_since_0_2():
    """Shrinkage, which release 0.2 rebuilt, and what that release added."""
    columns = {"cluster": "destination", "time": "scheduled", "outcome": "staged_air_time"}
    panels = {
        "simulated": sc.simulate(seed=1).panel,
        "flights": sc.build_panel("flights.csv", **columns, treatment="made_up_arm"),
    }
    found = {
        f"shrinkage, {name}": sc.compare(panel, [sc.Shrinkage()]).to_frame().iloc[0].tolist()
        for name, panel in panels.items()
    }
    history = sc.build_panel("flights.csv", **columns, end="2013-04-29")
    redrawn = sc.backtest(history, [sc.Shrinkage()], draws=20, effect=1)
    found["shrinkage, backtest"] = redrawn.estimates["shrinkage"].tolist()
    for scheme in ("coin", "balanced", "paired"):
        plan = sc.make_schedule(["a", "b"], start="2024-01-01", end="2024-01-03", scheme=scheme)
        found[f"schedule, {scheme}"] = [int(arm == "treatment") for arm in plan["arm"]]
    printed("capstone", "capstone.csv", "--seed", "3")
    found["capstone"] = pd.read_csv("capstone.csv")["minutes"].head(50).tolist()
    return found


if __name__ == "__main__":
    printed("example", "flights.csv")
    commands = re.findall(r"(?m)^    (\w+) ", printed("--help"))
    runs = {
        "analyze": ["--treatment", "made_up_arm"],
        "backtest": ["--end", "2013-04-29", "--draws", "5", "--effect", "1"],
    }
    facts = {
        "source": sc.__file__,
        "arguments": {name: arguments(getattr(sc, name)) for name in sc.__all__},
        "members": {name: members(getattr(sc, name)) for name in sc.__all__},
        "flags": {c: re.findall(r"(?<![\w-])--?[a-z][\w-]*", printed(c, "-h")) for c in commands},
        "json": {
            name: keys(json.loads(printed(name, "flights.csv", *COLUMNS, *words, "--json")))
            for name, words in runs.items()
        },
        "numbers": numbers(),
        "numbers since 0.2": numbers_since_0_2() if hasattr(sc, "make_schedule") else {},
    }
    print(json.dumps(facts))
