"""Telling a table of counts from a table of subjects, where the names alone would mislead."""

import re

import numpy as np

from indexrule.io.tables.cells import name_key
from indexrule.io.tables.table import Table
from indexrule.io.trials.columns import BY_ARM, COUNTED, GOOD_EVENTS
from indexrule.io.trials.rows import first_repeat

_NUMBER_OF = re.compile(r"^(?:total|numberof|num|n|of)|(?:count|total)$")


def loosely_named(table: Table, taken: set[str | None]) -> dict[str, str]:
    """Return the columns of counts with names such as ``n_users`` or ``Total Orders``, by role."""
    found: dict[str, str] = {}
    for column in BY_ARM:
        usual = set(map(name_key, (*column.usual, *COUNTED.get(column.keyword, ()))))
        for name in table.columns:
            keys = {name_key(name), _NUMBER_OF.sub("", name_key(name), count=1)}
            if keys & usual and name not in taken:
                found.setdefault(column.keyword, name)
    return found


def regrouped(table: Table, found: dict[str, str]) -> dict[str, str] | None:
    """Return the roles, if an outcome stands beside a number of subjects and depends on it.

    With one row for each arm, ``converted`` counts the successes. With one row for each outcome
    of an arm, the number says how many subjects had that outcome.
    """
    arm, outcome, size = found["arm"], found.get("outcome"), found.get("trials")
    if not (outcome and size and table.is_numeric(size)) or found.keys() & {"subject", "count"}:
        return None
    if found.get("successes", outcome) != outcome or "failures" in found:
        return None
    arms, sizes = table.labels(arm, blank=True)[0], table.numbers(size, blank=0)
    numbered = (sizes == np.arange(len(sizes)) + min(sizes[0], 1)).all()
    if numbered or (sizes <= 1).all() or (sizes % 1).any():
        return None
    codes, values = table.labels(outcome, blank=True)
    one_row_each = first_repeat(arms) is None
    wins = table.numbers(outcome, blank=0) if table.is_numeric(outcome) else None
    crossed = (
        len(values) == 2
        and (np.bincount(2 * arms + codes, minlength=2 * arms.max() + 2) == 1).all()
    )
    if crossed and (wins is None or np.isin(wins, (0, 1)).all()):
        return {"arm": arm, "outcome": outcome, "count": size}
    is_good = name_key(outcome) in GOOD_EVENTS
    if wins is None or (wins % 1).any() or (wins > sizes).any():
        return None
    if (is_good or name_key(outcome) == "response") if one_row_each else is_good and wins.max() > 1:
        return {"arm": arm, "successes": outcome, "trials": size}
    return None
