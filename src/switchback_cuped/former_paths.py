"""Keep the import paths of earlier releases working, since downloaded chapters use them."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType

MOVED = {
    "backtesting": "inference.backtesting",
    "cautions": "inference.cautions",
    "datasets.contest": "paper.legacy.contest",
    "datasets.many_months": "paper.many_months",
    "datasets.records": "paper.records",
    "datasets.remake": "paper.remake",
    "decomposition": "model.decomposition",
    "enriched": "methods.enriched",
    "estimation": "inference.estimation",
    "inference.carry_over": "inference.interference",
    "ingest.clock": "clock",
    "oracles": "model.oracles",
    "paper.nyc": "paper.legacy.nyc",
    "randomisation": "inference.randomisation",
    "redraws": "inference.redraws",
    "replication": "model.replication",
    "results": "inference.results",
    "shrinkage": "methods.shrinkage",
    "simulation": "model.simulation",
    "theory": "model.theory",
}
_INGEST = {
    "opening": "files formats delimited workbook reader",
    "summing": "text numbers times columns arms pieces in_memory lazy spark sources",
    "placing": "schedule schedule_table window placement grid zeros cells checks ledger",
}
MOVED |= {f"ingest.{m}": f"ingest.{job}.{m}" for job in _INGEST for m in _INGEST[job].split()}
COMMANDS = {"datasets.records": "paper.remake"}  # what ``python -m`` runs
_PREFIX = "switchback_cuped."


class Redirect:
    """An import hook that answers to a former path with the module that is now its home."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Claim the paths in ``MOVED``, and no others."""
        if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED:
            return ModuleSpec(name, self, origin=__file__)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make an empty module, which ``exec_module`` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        """Make both paths name one module, so that their classes are the same classes."""
        home = MOVED[module.__name__.removeprefix(_PREFIX)]
        sys.modules[module.__name__] = import_module(_PREFIX + home)

    def get_code(self, name: str) -> CodeType | None:
        """What ``python -m`` runs under a former path."""
        if (home := COMMANDS.get(name.removeprefix(_PREFIX))) is None:
            return None
        code = f"from {_PREFIX}{home} import main; raise SystemExit(main())"
        return compile(code, __file__, "exec")
