"""Judging what a column holds from its first cells, so that a large log is not read twice."""

from indexrule.io.tables.cells import MISSING
from indexrule.io.tables.grids import labels_of
from indexrule.io.tables.table import Table

_SAMPLE = 500  # rows


def first_cells(table: Table, column: str) -> list[str]:
    """Return the column's first cells, as texts."""
    codes, texts = labels_of(table.stored(column)[:_SAMPLE])
    return [texts[code] for code in codes.tolist()]


def sample_of(table: Table, column: str) -> list[str]:
    """Return the distinct texts among the column's first cells that are not missing."""
    for size in (_SAMPLE, len(table)):
        texts = labels_of(table.stored(column)[:size])[1]
        if present := [text for text in texts if text.lower() not in MISSING]:
            return present
    return []


def changes_within(table: Table, case: str, column: str) -> bool:
    """Say whether the column has several values in one of the first cases."""
    cases = first_cells(table, case)
    return len(set(zip(cases, first_cells(table, column), strict=True))) > len(set(cases))
