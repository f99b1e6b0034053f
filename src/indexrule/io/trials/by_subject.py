"""A table with a row for each subject, whose outcome is a success, a failure or a measurement."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from indexrule.io.tables.cells import MISSING, name_key
from indexrule.io.tables.parse.numbers import is_number
from indexrule.io.tables.table import Table
from indexrule.io.trials.by_arm import pooled
from indexrule.io.trials.columns import ANY_OUTCOMES, GOOD_EVENTS, OTHER_EVENTS
from indexrule.io.trials.rows import among, first_repeat, read_counts, value_key
from indexrule.models.errors import ModelError, some
from indexrule.models.notes import Caveat
from indexrule.runtime.arrays import Bools, Floats, Ints

_WORDS = {"success": True, "succeeded": True, "win": True, "won": True}
_WORDS |= {"failure": False, "fail": False, "failed": False, "loss": False, "lost": False}
_YES_OR_NO = dict.fromkeys(("1", "true", "t", "yes", "y"), True)
_YES_OR_NO |= dict.fromkeys(("0", "false", "f", "no", "n"), False)
_PENDING = MISSING - {"none", "-"}  # those two are outcomes: no response, negative
_PENDING |= {"pending", "ongoing", "in progress", "tbd", "missing", "?", "."}
_FEW_CODES = 5  # so few distinct whole numbers may be codes for categories
_MANY_MISSING = 0.2  # of the subjects


@dataclass(frozen=True)
class _Outcomes:
    """A column of outcomes: its distinct values, and each row's value and subjects."""

    table: Table
    column: str
    codes: Ints
    values: list[str]
    keys: list[str]
    known: Bools
    subjects: Ints

    @property
    def seen(self) -> set[str]:
        return {key for key, known in zip(self.keys, self.known, strict=True) if known}

    def listed(self, which: Bools) -> str:
        return some(self.values[place] for place in np.flatnonzero(which))


def read_subjects(
    table: Table,
    columns: Mapping[str, str],
    success: Sequence[str],
    blank: str | None,
    repeats: bool,
    notes: list[str],
) -> dict[str, Any]:
    """Return each arm's statistics, as `TrialResults` takes them."""
    arms, names = table.labels(columns["arm"])
    if "count" in columns:
        subjects = read_counts(table, columns["count"], blank)
    else:
        subjects = np.ones(len(table), np.int64)
    if "subject" in columns or "count" not in columns:
        notes += _check_subjects(table, columns.get("subject"), repeats)
    column = columns.get("measurement") or columns["outcome"]
    codes, values = table.labels(column, blank=True)
    keys = [value_key(value or blank or "") for value in values]
    named = set(map(value_key, success))
    known = np.array([key in named or key not in _PENDING for key in keys])
    outcomes = _Outcomes(table, column, codes, values, keys, known, subjects)
    if "measurement" in columns or (not success and _is_measured(outcomes)):
        numbers = _measurements(outcomes, blank, "measurement" in columns, notes)
        notes += _left_out(outcomes, no_zeros=not (numbers[known[codes]] == 0).any())
        return pooled(arms, len(names), subjects * known[codes], numbers, 0.0)
    good = _named(outcomes, success, notes) if success else _understood(outcomes)
    sides = {"success": good, "failure": known & ~good}
    if said := [f"{outcomes.listed(x)} as {side}" for side, x in sides.items() if x.any()]:
        hint = "" if success else "; if that is wrong, give success="
        notes.append(f"In column {column!r}, counted {' and '.join(said)}{hint}.")
    notes += _left_out(outcomes, no_zeros=len(outcomes.seen) < 2 or not sides["failure"].any())
    wins, losses = (np.bincount(arms, subjects * x[codes], len(names)) for x in sides.values())
    return {"successes": wins, "failures": losses}


def _is_one_of(column: str, names: Iterable[str]) -> bool:
    return name_key(column) in map(name_key, names)


def _is_measured(outcomes: _Outcomes) -> bool:
    """Say whether the outcomes are numbers on a scale. Two whole numbers are codes."""
    if _is_one_of(outcomes.column, (*GOOD_EVENTS, *OTHER_EVENTS)):
        return False
    seen = outcomes.seen
    numbers = [key for key in seen if is_number(key)]
    fractions = any(not key.lstrip("+-").isdecimal() for key in numbers)
    return 2 * len(numbers) > len(seen) and (len(numbers) > 2 or fractions)


def _measurements(outcomes: _Outcomes, blank: str | None, sure: bool, notes: list[str]) -> Floats:
    """Return each row's measurement, or 0 where it has none."""
    table, column = outcomes.table, outcomes.column
    numbers, empty = np.zeros(len(table)), table.blank(column)
    if (filled := outcomes.known[outcomes.codes] & ~empty).any():
        numbers[filled] = table.take(filled).numbers(column)
    if blank is not None:
        try:
            numbers[empty] = float(blank)
        except ValueError:
            raise ModelError(
                f"blank is {blank!r}, but {column!r} holds numbers; give one, such as blank=0"
            ) from None
    if not sure and len(outcomes.seen) <= _FEW_CODES and not (numbers % 1).any():
        notes.append(
            Caveat(
                f"Read {column!r} as a measurement, but it holds only "
                f"{outcomes.listed(outcomes.known)}. If these are codes, name the good ones with "
                "success= VALUE."
            )
        )
    return numbers


def _named(outcomes: _Outcomes, success: Sequence[str], notes: list[str]) -> Bools:
    """Return which of the distinct values are among those that the user calls a success."""
    texts = [x or key for x, key in zip(outcomes.values, outcomes.keys, strict=True)]
    if len(outcomes.seen) > 1:
        return among(outcomes.table, outcomes.column, texts, success, "success=")
    # Early in a trial there may have been no success yet, so this is no error.
    if absent := [value for value in success if value_key(value) not in outcomes.keys]:
        fix = "Check the spelling of success=."
        if "" in outcomes.keys:
            fix = 'If a blank cell is the good outcome, give success= "".'
        holds = outcomes.listed(outcomes.known | [not key for key in outcomes.keys])
        notes.append(
            Caveat(
                f"{absent[0]!r} never occurs in column {outcomes.column!r}, which holds only "
                f"{holds or 'unknown outcomes'}, so it counts no success. {fix}"
            )
        )
    return np.isin(outcomes.keys, [value_key(value) for value in success])


def _understood(outcomes: _Outcomes) -> Bools:
    """Return which of the distinct values are successes, if the table itself makes that clear."""
    positive = _is_one_of(outcomes.column, (*GOOD_EVENTS, *ANY_OUTCOMES))
    meanings = _WORDS | _YES_OR_NO if positive else _WORDS
    if not outcomes.seen <= meanings.keys():
        numeric = all(map(is_number, outcomes.seen))
        raise ModelError(
            f"column {outcomes.column!r} of {outcomes.table.name} does not say which of its values "
            f"({outcomes.listed(outcomes.known)}) is the good outcome; name it with success= VALUE"
            + ", or name the column with measurement= if it is a number on a scale"
            * numeric
        )
    return np.array([meanings.get(key, False) for key in outcomes.keys])


def _left_out(outcomes: _Outcomes, *, no_zeros: bool) -> list[str]:
    """Count the rows without an outcome. If no row has the other outcome, blanks may be that."""
    rows = ~outcomes.known[outcomes.codes]
    if not rows.any():
        return []
    note = f"Left out {rows.sum():,} of {len(rows):,} rows, which have no outcome yet."
    if no_zeros and "" in outcomes.keys:
        return [Caveat(f"{note} If a blank in {outcomes.column!r} means 0 or no, give blank=0.")]
    many = outcomes.subjects[rows].sum() >= _MANY_MISSING * outcomes.subjects.sum()
    return [Caveat(note) if many else note]


def _check_subjects(table: Table, subject: str | None, repeats: bool) -> list[str]:
    """Refuse to count a subject twice unless asked to, and return what to tell the user."""
    if subject is None:
        return ["Each row counts as a new subject; to check that, name their column with subject=."]
    codes, names = table.labels(subject)
    if (repeat := first_repeat(codes)) is None:
        return []
    sizes = f"{len(codes):,} rows for {len(names):,} values of {subject!r}"
    if repeats:
        return [f"Counted all {sizes}, as independent outcomes."]
    raise table.error(
        repeat,
        subject,
        f"has a row already ({sizes}), so subjects would be counted more than once; keep one row "
        f"each with {_separating(table, codes)}, or count them all with repeats=True",
    )


def _separating(table: Table, subjects: Ints) -> str:
    """Suggest the column, of fewest values, that tells a subject's rows apart."""
    most = np.bincount(subjects).max()
    for position, column in enumerate(table.columns):
        codes, values = table.labels(position, blank=True)
        if column and len(values) == most and first_repeat(subjects * most + codes) is None:
            return f"where= {column}=VALUE (its values are {some(sorted(values))})"
    return "where= COLUMN=VALUE"
