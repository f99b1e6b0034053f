"""Setting rows aside, each counted under its reason."""

from collections import Counter

import numpy as np

from indexrule.io.tables.table import Table
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Bools


class Sieve:
    """Which rows of a table are still in use, and why the others are not."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.kept = np.ones(len(table), dtype=bool)
        self.reasons: Counter[str] = Counter()

    def set_aside(self, rows: Bools, reason: str) -> None:
        """Count those of the rows that are still in use under the reason, and drop them."""
        if count := int(np.count_nonzero(rows & self.kept)):
            self.reasons[reason] += count
            self.kept &= ~rows

    def shrink(self) -> Bools:
        """Cut `table` down to the rows in use, and return which those were.

        Raises
        ------
        ModelError
            If no row is left.
        """
        kept = self.kept
        if not kept.any():
            why = "; ".join(f"{count:,} for {reason}" for reason, count in self.reasons.items())
            raise ModelError(
                f"every row of {self.table.name} was set aside ({why}); check the columns named"
                if why
                else f"{self.table.name} has a header but no rows; add some"
            )
        if not kept.all():
            self.table = self.table.take(kept)
        self.kept = np.ones(len(self.table), dtype=bool)
        return kept
