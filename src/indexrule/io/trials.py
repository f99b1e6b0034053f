"""The results of a trial, from a row per arm or a row per subject."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias, Unpack

import numpy as np

from indexrule.io.reading import ReadOptions, TableSource, read_table
from indexrule.io.tables.cells import MISSING, as_text, is_total, name_key
from indexrule.io.tables.table import Table
from indexrule.models.errors import ModelError, some
from indexrule.runtime.arrays import Bools, Ints

_Names: TypeAlias = tuple[str, ...]

_ARM = ("arm", "treatment", "variant", "variation", "group", "rx", "trt", "option", "name")
_SUCCESSES = ("successes", "wins", "conversions", "clicks", "responders", "success")
_FAILURES = ("failures", "losses", "non responders", "failure")
_TRIALS: _Names = ("trials", "n", "pulls", "attempts", "views", "impressions", "visitors")
_TRIALS += ("total", "patients", "subjects", "users")
_SUBJECT: _Names = ("subject", "subject id", "usubjid", "patient", "patient id", "participant")
_SUBJECT += ("participant id", "user", "user id", "visitor id", "id")
# In these columns 1 is taken to be good. In any other, such as 'status', it is as often a death.
_GOOD_OUTCOME: _Names = ("success", "converted", "conversion", "clicked", "click", "won", "win")
_GOOD_OUTCOME += ("cured", "responded", "reward", "outcome", "result", "response")
_OTHER_OUTCOME = ("status", "event", "failure", "death", "died")

_NAMED = {"success": True, "succeeded": True, "win": True, "won": True}
_NAMED |= {"failure": False, "fail": False, "failed": False, "loss": False, "lost": False}
_YES_OR_NO = dict.fromkeys(("1", "true", "t", "yes", "y"), True)
_YES_OR_NO |= dict.fromkeys(("0", "false", "f", "no", "n"), False)
_PENDING = (MISSING | {"pending"}) - {"none", "-"}  # those two are outcomes: no response, negative
_LARGEST_COUNT = 2**53


@dataclass(frozen=True, eq=False)
class TrialResults:
    """Plain counts for each arm, with a sentence on each thing that was assumed or set aside."""

    arms: Sequence[str]
    successes: Ints
    failures: Ints
    notes: Sequence[str]


def read_trial(
    source: TableSource,
    *,
    arm: str | None = None,
    successes: str | None = None,
    failures: str | None = None,
    trials: str | None = None,
    outcome: str | None = None,
    success: Sequence[str] = (),
    subject: str | None = None,
    where: Sequence[tuple[str, str]] = (),
    repeats: bool = False,
    **options: Unpack[ReadOptions],
) -> TrialResults:
    """Count each arm's successes and failures.

    Parameters
    ----------
    arm, successes, failures, trials, outcome, subject
        The columns, where they lack the usual names. A row per arm has two of `successes`,
        `failures` and `trials`; a row per subject has `outcome`.
    success
        The values of `outcome` that are successes.
    where
        Pairs (column, value). A row is kept if, in each column named, it has one of the values.
    repeats
        Add up the rows of a subject, or of an arm, instead of refusing them.
    """
    given = [arm, successes, failures, trials, outcome, subject, *(name for name, _ in where)]
    usual = [*_ARM, *_SUCCESSES, *_FAILURES, *_TRIALS, *_GOOD_OUTCOME, *_OTHER_OUTCOME]
    table, notes = _selected(read_table(source, expect=[*given, *usual], **options), where)
    arm = table.require(_ARM, arm, "arm=")
    counts = {
        "successes": table.find(_SUCCESSES, successes, "successes="),
        "failures": table.find(_FAILURES, failures, "failures="),
        "trials": table.find(_TRIALS, trials, "trials="),
    }
    found = {role: column for role, column in counts.items() if column is not None}
    by_subject = outcome is not None or bool(success) or subject is not None
    by_arm = any(column is not None for column in (successes, failures, trials))
    if by_subject and by_arm:
        raise ModelError(
            "successes=, failures= and trials= are for a row per arm, and outcome=, success= and "
            "subject= for a row per subject; give one kind only"
        )
    if not by_subject and len(found) >= 2:
        results = _by_arm(table, arm, found, repeats)
    elif by_arm or not (by_subject or table.find([*_GOOD_OUTCOME, *_OTHER_OUTCOME])):
        raise ModelError(
            f"{table.name} needs two of the columns 'successes', 'failures' and 'trials' (a row "
            "per arm), or a column 'outcome' (a row per subject), but has "
            f"{some(table.columns, 20)}; name them with successes=, failures=, trials= or outcome="
        )
    else:
        outcome = table.require([*_GOOD_OUTCOME, *_OTHER_OUTCOME], outcome, "outcome=")
        counted = _check_subjects(table, table.find(_SUBJECT, subject, "subject="), repeats)
        results = _by_subject(table, arm, outcome, success)
        notes += counted
    return replace(results, notes=[*table.notes, *notes, *results.notes, *_alike(results.arms)])


def _alike(arms: Sequence[str]) -> list[str]:
    """Point out arms that may be one arm, typed in two ways."""
    spellings: dict[str, list[str]] = {}
    for arm in arms:
        spellings.setdefault("".join(arm.casefold().split()), []).append(arm)
    alike = [arm for group in spellings.values() if len(group) > 1 for arm in group]
    if not alike:
        return []
    return [f"Counted {some(alike)} as separate arms; if some are the same, spell them alike."]


def _key(value: str) -> str:
    """Return what is compared of a value, so that Yes is yes, and 1.0 and 1,0 are 1."""
    text = as_text(value).casefold()
    whole, mark, part = text.replace(",", ".").partition(".")
    return whole if mark and whole.lstrip("-").isdecimal() and part in ("0", "00") else text


def _selected(table: Table, where: Sequence[tuple[str, str]]) -> tuple[Table, list[str]]:
    if not len(table):
        raise ModelError(f"{table.name} has no rows below its header; add one for each arm")
    if not where:
        return table, []
    wanted: dict[str, list[str]] = {}
    for name, value in where:
        wanted.setdefault(table.require([], name, "where="), []).append(value)
    keep = np.ones(len(table), dtype=bool)
    for column, values in wanted.items():
        codes, texts = table.labels(column, blank=True)
        keep &= _among(table, column, texts, values, "where=")[codes]
    terms = " and ".join(
        f"{column!r} is {' or '.join(map(repr, values))}" for column, values in wanted.items()
    )
    if not keep.any():
        raise ModelError(f"{table.name} has no row where {terms}; change where=")
    return table.take(keep), [f"Kept the {keep.sum():,} of {len(table):,} rows where {terms}."]


def _among(table: Table, column: str, texts: list[str], values: Sequence[str], flag: str) -> Bools:
    """Return which of a column's distinct `texts` are among `values`, all of which must occur."""
    keys = [_key(text) for text in texts]
    if absent := [value for value in values if _key(value) not in keys]:
        raise ModelError(
            f"column {column!r} of {table.name} is never {absent[0]!r}; "
            f"give {flag} one of its values: {some(texts)}"
        )
    return np.isin(keys, [_key(value) for value in values])


def _first_repeat(codes: Ints) -> tuple[int, int] | None:
    """Return the first row that repeats a code, after the row that had it first."""
    _, firsts, places = np.unique(codes, return_index=True, return_inverse=True)
    again = np.flatnonzero(firsts[places] != np.arange(len(codes)))
    return (int(firsts[places[again[0]]]), int(again[0])) if len(again) else None


def _counts(table: Table, column: str) -> Ints:
    numbers = table.numbers(column)
    if (bad := (numbers < 0) | (numbers % 1 != 0) | (numbers > _LARGEST_COUNT)).any():
        problem = "is not a count; give whole numbers from 0, without the prior"
        raise table.error(int(bad.argmax()), column, problem)
    return numbers.astype(np.int64)


def _outcome_counts(table: Table, columns: dict[str, str]) -> tuple[Ints, Ints]:
    """Return each row's successes and failures, from two or three columns of counts."""
    if len(set(columns.values())) < len(columns):
        raise ModelError("successes=, failures= and trials= must name different columns")
    counts = {role: _counts(table, column) for role, column in columns.items()}
    if "trials" not in counts:
        return counts["successes"], counts["failures"]
    trials, part = counts["trials"], "successes" if "successes" in counts else "failures"
    rest = trials - counts[part]
    if (rest < 0).any():
        row = int(np.argmax(rest < 0))
        problem = f"is more {part} than the {trials[row]:,} trials in {columns['trials']!r}"
        raise table.error(row, columns[part], f"{problem}; mend one of them")
    if len(counts) == 3 and (wrong := rest != counts["failures"]).any():
        row = int(wrong.argmax())
        total = counts["successes"][row] + counts["failures"][row]
        problem = f"is not the {total:,} successes and failures; mend it, or remove that column"
        raise table.error(row, columns["trials"], problem)
    return (counts[part], rest) if part == "successes" else (rest, counts[part])


def _by_arm(table: Table, arm: str, columns: dict[str, str], repeats: bool) -> TrialResults:
    codes, arms = table.labels(arm)
    notes = []
    if repeat := _first_repeat(codes):
        if not repeats:
            raise table.error(
                repeat[1],
                arm,
                "has a row already, and running totals would be counted twice; choose rows with "
                "where=, or add them up with repeats=True",
            )
        notes.append(f"Added up {len(codes):,} rows for {len(arms):,} arms.")
    wins, losses = (np.bincount(codes, x).astype(np.int64) for x in _outcome_counts(table, columns))
    sums = 2 * wins[-1] == wins.sum() and 2 * losses[-1] == losses.sum()
    if sums and len(arms) > 1 and (is_total(arms[-1]) or name_key(arms[-1]) in ("all", "overall")):
        notes.append(f"Left out {arms[-1]!r}, which is the sum of the other rows.")
        arms, wins, losses = arms[:-1], wins[:-1], losses[:-1]
    if tuple(map(name_key, columns.values())) != tuple(columns):
        taken = ", ".join(f"{column!r} as {role}" for role, column in columns.items())
        notes.append(f"Read {taken}.")
    return TrialResults(arms, wins, losses, notes)


def _check_subjects(table: Table, subject: str | None, repeats: bool) -> list[str]:
    """Refuse to count a subject twice unasked; return what to tell the user otherwise."""
    if subject is None:
        return ["Each row counts as a new subject; to check that, name their column with subject=."]
    codes, names = table.labels(subject)
    if (repeat := _first_repeat(codes)) is None:
        return []
    sizes = f"{len(codes):,} rows for {len(names):,} values of {subject!r}"
    if repeats:
        return [f"Counted all {sizes}, as independent outcomes."]
    raise table.error(
        repeat[1],
        subject,
        f"has a row already ({sizes}), so subjects would be counted more than once; keep one row "
        f"each with {_separating(table, codes)}, or count them all with repeats=True",
    )


def _separating(table: Table, subjects: Ints) -> str:
    """Suggest the column, of fewest values, that tells a subject's rows apart."""
    most = np.bincount(subjects).max()
    for position, column in enumerate(table.columns):
        codes, values = table.labels(position, blank=True)
        if column and len(values) == most and not _first_repeat(subjects * most + codes):
            return f"where= {column}=VALUE (its values are {some(sorted(values))})"
    return "where= COLUMN=VALUE"


def _by_subject(table: Table, arm: str, outcome: str, success: Sequence[str]) -> TrialResults:
    codes, values = table.labels(outcome, blank=True)
    named = {_key(value) for value in success}
    known = np.array([key in named or key not in _PENDING for key in map(_key, values)])
    good = _good_values(table, outcome, values, known, success)
    arms, names = table.labels(arm)
    wins = np.bincount(arms[good[codes]], minlength=len(names))
    losses = np.bincount(arms[(known & ~good)[codes]], minlength=len(names))
    sides = [
        f"{some(values[k] for k in np.flatnonzero(which))} as {side}"
        for side, which in (("success", good), ("failure", known & ~good))
        if which.any()
    ]
    notes = []
    if sides:
        cure = "" if success else "; if that is wrong, give success="
        notes.append(f"In column {outcome!r}, counted {' and '.join(sides)}{cure}.")
    if unknown := int((~known)[codes].sum()):
        notes.append(f"Left out {unknown:,} of {len(codes):,} rows, which have no outcome yet.")
    return TrialResults(names, wins, losses, notes)


def _good_values(
    table: Table, outcome: str, values: list[str], known: Bools, success: Sequence[str]
) -> Bools:
    """Return which of the outcome's distinct `values` are successes, without guessing."""
    keys = [_key(value) for value in values]
    seen = {key for key, counted in zip(keys, known, strict=True) if counted}
    if success:
        if len(seen) > 1:  # early in a trial there may have been no success yet
            return _among(table, outcome, values, success, "success=")
        return np.isin(keys, [_key(value) for value in success])
    positive = name_key(outcome) in map(name_key, _GOOD_OUTCOME)
    meanings = _NAMED | _YES_OR_NO if positive else _NAMED
    if not seen <= meanings.keys():
        raise ModelError(
            f"column {outcome!r} of {table.name} does not say which of its values "
            f"({some(values[k] for k in np.flatnonzero(known))}) is the good outcome; "
            "name it with success= VALUE"
        )
    return np.array([meanings.get(key, False) for key in keys])
