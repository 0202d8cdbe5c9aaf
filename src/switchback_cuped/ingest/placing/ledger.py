"""Account for every row that is left out, with its reason."""

import numpy as np

from switchback_cuped.arrays import Bools, Ints
from switchback_cuped.errors import InputError
from switchback_cuped.ingest.summing.pieces import Sums


class Ledger:
    """Which pieces are still in use, and how many rows have been left out for each reason."""

    def __init__(self, rows: Ints, left_out: dict[str, int]) -> None:
        self.rows, self.kept, self.left_out = rows, np.ones(len(rows), bool), dict(left_out)

    def drop(self, reason: str, marked: Bools) -> None:
        """Leave out the marked pieces, unless an earlier reason has."""
        if rows := int(self.rows[marked & self.kept].sum()):
            self.left_out[reason] = self.left_out.get(reason, 0) + rows
        self.kept = self.kept & ~marked

    def require_some(self, among: Bools) -> None:
        """Refuse to go on if none of these pieces is left."""
        if not (self.kept & among).any():
            reasons = "; ".join(f"{reason}: {rows:,}" for reason, rows in self.left_out.items())
            raise InputError(
                f"No row of the experiment is left. Rows left out, by reason: {reasons}. "
                "Check the columns and options that these name."
            )


def without(sums: Sums, marks: dict[str, Bools], left_out: dict[str, int]) -> Sums:
    """The unmarked pieces. The others' rows are added to ``left_out``, by reason."""
    ledger = Ledger(sums.rows, left_out)
    for reason, marked in marks.items():
        ledger.drop(reason, marked)
    ledger.require_some(ledger.kept)
    left_out |= ledger.left_out
    return sums.take(ledger.kept)
