"""Telling a table of counts from a table of subjects, where the names alone would mislead."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from indexrule.io.tables.cells import name_key
from indexrule.io.tables.table import Table
from indexrule.io.trials.columns import BY_ARM, COUNTED, GOOD_EVENTS
from indexrule.io.trials.rows import first_repeat

_NUMBER_OF = re.compile(r"^(?:total|numberof|num|n|of)|(?:count|total)$")
_PARTS = ("successes", "failures")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?!\.000)(?P<mark>[.,])\d{3}")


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
    if not (outcome and size) or found.keys() & {"subject", "count", "failures"}:
        return None
    if found.get("successes", outcome) != outcome:
        return None
    arms, (codes, values) = table.labels(arm, blank=True)[0], table.labels(outcome, blank=True)
    one_row_each, is_good = first_repeat(arms) is None, name_key(outcome) in GOOD_EVENTS
    wins = table.numbers(outcome, blank=0) if table.is_numeric(outcome) else None
    as_counts = {"arm": arm, "successes": outcome, "trials": size}
    if is_good and wins is not None and wins.max() > 2 and not (wins % 1).any():
        return as_counts
    if not table.is_numeric(size):
        return None
    sizes = table.numbers(size, blank=0)
    numbered = (sizes == np.arange(len(sizes)) + min(sizes[0], 1)).all()
    if numbered or (sizes <= 1).all() or (sizes % 1).any():
        return None
    pairs = np.bincount(2 * arms + codes, minlength=2 * arms.max() + 2)
    if len(values) == 2 and (pairs == 1).all() and (wins is None or np.isin(wins, (0, 1)).all()):
        return {"arm": arm, "outcome": outcome, "count": size}
    whole = wins is not None and not (wins % 1).any() and (wins <= sizes).all()
    is_named = is_good or name_key(outcome) == "response"
    return as_counts if one_row_each and whole and is_named else None


def with_marks_of_counts(table: Table, given: Mapping[str, str]) -> Table:
    """Settle the decimal mark if a count, such as ``1,250``, is whole only as thousands."""
    named = {**loosely_named(table, set()), **given}
    if table.decimal or "trials" not in named or named.keys().isdisjoint(_PARTS):
        return table
    for column in filter(None, (table.find([named[x]]) for x in ("trials", *_PARTS) if x in named)):
        for text in table.labels(column, blank=True)[1]:
            if grouped := _THOUSANDS.fullmatch(text):
                return replace(table, decimal="," if grouped["mark"] == "." else ".")
    return table
