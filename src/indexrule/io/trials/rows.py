"""Which rows of a trial's table are used: those that were asked for, and no totals."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from indexrule.io.tables.cells import as_text, is_total, name_key
from indexrule.io.tables.table import Table
from indexrule.models.errors import ModelError, some
from indexrule.models.notes import Caveat
from indexrule.models.records.trial import LARGEST_COUNT
from indexrule.runtime.arrays import Bools, Floats, Ints

_TOTAL_WORDS = re.compile(
    r"\b((sub|grand)?totals?|sum|all|overall|combined|pooled|gesamt\w*|insgesamt|summe|totale|"
    r"totaal|totalt|suma|soma|somme|razem|итого|всего)\b|合計|合计|总计|総計|합계",
    re.IGNORECASE,
)


def value_key(value: object) -> str:
    """Return what is compared of a value, so that Yes is yes, and 1.0 and 1,0 are 1."""
    text = as_text(value).casefold()
    whole, mark, part = text.replace(",", ".").partition(".")
    return whole if mark and whole.lstrip("-").isdecimal() and part in ("0", "00") else text


def as_values(values: Any) -> list[str]:
    """Return one value, or several, as a list of texts."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return [as_text(value) for value in (values if several else [values])]


def as_conditions(where: Any) -> list[tuple[str, str]]:
    """Return pairs (column, value), from a dict or from texts of the form COLUMN=VALUE."""
    if isinstance(where, Mapping):
        return [(column, x) for column, values in where.items() for x in as_values(values)]
    conditions = []
    for text in as_values(() if where is None else where):
        column, equals, value = text.partition("=")
        if not equals or not column.strip() or column.endswith(("!", "<", ">")):
            raise ModelError(f"where= is {text!r}; write it as COLUMN=VALUE")
        conditions.append((column, value))
    return conditions


def selected(table: Table, where: Sequence[tuple[str, str]], notes: list[str]) -> Table:
    """Return the rows that, in each column named, have one of the values named."""
    if not len(table):
        raise ModelError(f"{table.name} has no rows below its header; add one for each arm")
    if not where:
        return table
    wanted: dict[str, list[str]] = {}
    for name, value in where:
        wanted.setdefault(table.require([], name, "where="), []).append(value)
    keep = np.ones(len(table), dtype=bool)
    for column, values in wanted.items():
        codes, texts = table.labels(column, blank=True)
        keep &= among(table, column, texts, values, "where=")[codes]
    terms = " and ".join(
        f"{column!r} is {' or '.join(map(repr, values))}" for column, values in wanted.items()
    )
    if not keep.any():
        raise ModelError(f"{table.name} has no row where {terms}; change where=")
    notes.append(f"Kept the {keep.sum():,} of {len(table):,} rows where {terms}.")
    return table.take(keep)


def among(table: Table, column: str, texts: list[str], values: Sequence[str], flag: str) -> Bools:
    """Return which of a column's distinct `texts` are among `values`, all of which must occur."""
    keys = [value_key(text) for text in texts]
    if absent := [value for value in values if value_key(value) not in keys]:
        raise ModelError(
            f"column {column!r} of {table.name} is never {absent[0]!r}; "
            f"give {flag} one of its values: {some(texts)}"
        )
    return np.isin(keys, [value_key(value) for value in values])


def first_repeat(codes: Ints) -> int | None:
    """Return the first row that repeats an earlier row's code."""
    _, firsts, places = np.unique(codes, return_index=True, return_inverse=True)
    again = np.flatnonzero(firsts[places] != np.arange(len(codes)))
    return int(again[0]) if len(again) else None


def read_counts(table: Table, column: str, blank: str | None) -> Ints:
    """Return a column of counts. Its blank cells are refused, unless `blank` says what they are."""
    if blank is None and (empty := table.blank(column)).any():
        raise ModelError(
            f"{table.where(int(empty.argmax()))}: column {column!r} is blank; fill it in, or give "
            "blank=0 if a blank cell means 0"
        )
    if blank is not None and not value_key(blank).isdecimal():
        raise ModelError(f"blank is {blank!r}, but {column!r} holds counts; give blank=0")
    numbers, filled = np.full(len(table), float(value_key(blank or 0))), ~table.blank(column)
    if filled.any():
        numbers[filled] = table.take(filled).numbers(column)
    if (bad := (numbers < 0) | (numbers % 1 != 0) | (numbers > LARGEST_COUNT)).any():
        problem = "is not a count; give whole numbers from 0, without the prior"
        raise table.error(int(bad.argmax()), column, problem)
    return numbers.astype(np.int64)


def without_arm_totals(table: Table, arm: str, counts: Sequence[str], notes: list[str]) -> Table:
    """Leave out the rows of totals, wherever they stand, from a table with a row for each arm.

    The evidence is a row's name, and whether its `counts` are the sums of the other rows'.
    """
    names = table.text(arm, blank=True)
    sizes = np.column_stack([table.numbers(column, blank=0) for column in counts])
    if (at := _derived_row(names, sizes)) is not None:
        which = f"{names[at]!r} ({table.where(at)})"
        notes.append(Caveat(f"Left out {which}, which is calculated from the other rows."))
        return without_arm_totals(table.take(np.arange(len(names)) != at), arm, counts, notes)
    named = np.array([is_total(name) or "subtotal" in name_key(name) for name in names])
    possible = named | [not name or bool(_TOTAL_WORDS.search(name)) for name in names]
    if named.all():
        return table
    others = sizes[~named].sum(axis=0) - sizes * ~named[:, None]
    sums = (sizes == others).all(axis=1) & (named | ((~named).sum() > 2))
    # A total that does not add up still covers more than any one arm, unless it is a subtotal.
    large = (sizes >= sizes[~named].max(axis=0)).all(axis=1) | ~sizes.any(axis=1)
    dropped = (possible & sums & (named | sizes.any(axis=1))) | (
        named & (large | (named.sum() > 1))
    )
    if dropped.all():
        return table
    for row in np.flatnonzero(dropped | named | (sums & sizes.any(axis=1))):
        which = f"{names[row]!r} ({table.where(int(row))})"
        if not dropped[row]:
            why = "is the sum of the other rows" if sums[row] else "has the name of a total"
            note = f"Ranked {which} as an arm, although it {why}. If it is a total, delete it."
        elif sums[row]:
            note = f"Left out {which}, which is the sum of the other rows."
        else:
            note = f"Left out {which} as a total, although it is not the sum of the other rows."
        notes.append(Caveat(note))
    return table.take(~dropped)


def _derived_row(names: list[str], sizes: Floats) -> int | None:
    """Return a row that is called the average or the difference of the arms, and is that."""
    for row, key in enumerate(map(name_key, names)):
        if key not in ("average", "avg", "mean", "difference", "diff", "change"):
            continue
        arms = sizes[[at != row and not is_total(name) for at, name in enumerate(names)]]
        if len(arms) > 1 and any(
            (abs(abs(sizes[row]) - derived) <= 0.5).all()
            for derived in (arms.mean(axis=0), np.ptp(arms, axis=0))
        ):
            return row
    return None


def without_subject_totals(table: Table, arm: str, subject: str | None, notes: list[str]) -> Table:
    """Leave out the rows of totals from a table with a row for each subject."""
    codes, names = table.labels(arm, blank=True)
    once = np.bincount(codes) == 1
    totals = (once & [is_total(name) for name in names])[codes]
    unnamed = np.flatnonzero(table.blank(arm))
    for position, column in enumerate(table.columns):
        rows = np.arange(len(table)) if column == subject else unnamed
        if len(rows):
            codes, texts = table.take(rows).labels(position, blank=True)
            totals[rows] |= np.array([x[:1].isalpha() and is_total(x) for x in texts])[codes]
    if not totals.any() or totals.all():
        return table
    more = f" and {totals.sum() - 1:,} more" * int(totals.sum() > 1)
    notes.append(Caveat(f"Left out a row of totals ({table.where(int(totals.argmax()))}){more}."))
    return table.take(~totals)
