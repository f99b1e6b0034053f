"""A table that gives one value, such as a time or a cost, for each step of an event log."""

from collections.abc import Iterable

import numpy as np

from indexrule.io.tables.table import Table
from indexrule.runtime.arrays import Floats

STEP_NAMES = ("step", "activity", "concept:name", "task", "name", "class", "state")
"""The usual names of the column of steps."""


def step_and_value(table: Table, usual: Iterable[str]) -> tuple[str, str]:
    """Return the column of steps, and that of values: a `usual` one, or else the only other."""
    step = table.require(STEP_NAMES)
    others = [column for column in table.columns if column and column != step]
    return step, table.require([*usual, *(others if len(others) == 1 else ())])


def by_step(table: Table, step: str, column: str, values: Floats, what: str) -> dict[str, float]:
    """Return the values read from `column` by step, refusing a negative one or two that differ."""
    if (values < 0).any():
        problem = f"is negative; give a {what} of 0 or more"
        raise table.error(int(np.argmax(values < 0)), column, problem)
    found: dict[str, float] = {}
    for row, (name, value) in enumerate(zip(table.text(step), values.tolist(), strict=True)):
        if found.setdefault(name, value) != value:
            raise table.error(row, step, f"already has another {what}; keep one row for each step")
    return found
