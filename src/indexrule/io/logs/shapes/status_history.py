"""Logs with a row for each change of status, as ticket systems write them.

A status lasts until the next row of its case. The statuses in which someone works are the steps.
"""

import numpy as np

from indexrule.io.logs.columns import STATUS
from indexrule.io.logs.shapes.steps import Rows, Steps
from indexrule.io.logs.shapes.words import (
    BEGINS,
    ENDS,
    Meaning,
    given_meanings,
    is_past_event,
    lifecycle_meaning,
    status_meaning,
)
from indexrule.io.tables.cells import name_key
from indexrule.models.errors import ModelError, some
from indexrule.models.notes import Caveat
from indexrule.models.records.sorting import order_by
from indexrule.models.text.units import duration
from indexrule.runtime.arrays import Floats, Ints

_SHOWN = 8  # statuses of each meaning, in the note
_WORKING = ("working", "doing", "wip", "inprocess", "inwork")  # other names for "In Progress"


def is_status_history(rows: Rows) -> bool:
    """Say whether activities with one time each are statuses, by their column or their names."""
    closing = Meaning.DONE in map(lifecycle_meaning, filter(None, rows.step_names))
    return _named_status(rows) or (_has_in_progress(rows) and closing)


def has_timed_statuses(rows: Rows) -> bool:
    """Say whether activities with a start and an end are statuses. That needs both signs."""
    return _named_status(rows) and _has_in_progress(rows)


def _named_status(rows: Rows) -> bool:
    return name_key(rows.roles.activity) in map(name_key, STATUS)


def _has_in_progress(rows: Rows) -> bool:
    return any(
        key.endswith("inprogress") or key in _WORKING for key in map(name_key, rows.step_names)
    )


def from_status_history(rows: Rows, start: Floats, end: Floats | None, in_seconds: bool) -> Steps:
    """Return a step for each stay in a status that is work. `end` is None if the log has none."""
    sieve, names = rows.sieve, rows.step_names
    given = given_meanings(rows.given, names, rows.roles.activity)
    meanings = np.array([given.get(name, status_meaning(name)) for name in names])
    sieve.set_aside((meanings == Meaning.IGNORE)[rows.kind], "an ignored status")
    order = _in_order(rows, start)
    if end is None:
        order, end = _until_next_change(rows, order, start)
    ended = sieve.kept & ~np.isnan(end)

    stays = np.bincount(rows.kind[ended], minlength=len(names))
    means = np.bincount(rows.kind[ended], (end - start)[ended], len(names)) / np.maximum(stays, 1)
    guesses = np.where(stays > 0, Meaning.WORK, Meaning.DONE)  # one that no case leaves closes it
    past = np.array([name not in given and is_past_event(name) for name in names])
    meanings = np.where((meanings == Meaning.UNKNOWN) | (past & (stays == 0)), guesses, meanings)
    meanings[np.bincount(rows.kind[order], minlength=len(names)) == 0] = Meaning.IGNORE
    is_work, closes = np.isin(meanings, BEGINS), np.isin(meanings, ENDS)
    if not stays[is_work].any():
        raise ModelError(
            f"{sieve.table.name} is a history of statuses, but none of them is known to be work "
            f"that has ended: {some(filter(None, names), 20)}; name those that are work with "
            "statuses=, such as 'In Review=work'"
        )
    rows.notes.append(_assumptions(names, meanings, means, given, in_seconds))

    if closes.any():
        latest = order[np.diff(rows.case[order], append=-1) != 0]
        rows.unfinished[latest] = np.where(closes[rows.kind[latest]], np.nan, start[latest])
        rows.says_when_closed = True
    sieve.set_aside(closes[rows.kind], "a closing status")
    sieve.set_aside(~is_work[rows.kind], "a waiting status")
    rows.set_aside_unfinished(~ended, start, "a status that has not ended")
    kept = order[sieve.kept[order]]
    return Steps(kept, kept, start[kept], end[kept], np.ones(len(kept), dtype=bool))


def _in_order(rows: Rows, time: Floats) -> Ints:
    """Return the rows by case and time. The order of the file settles ties."""
    kept = np.flatnonzero(rows.sieve.kept)
    by_case = kept[np.argsort(rows.case[kept], kind="stable")]
    gaps = np.diff(time[by_case])[np.diff(rows.case[by_case]) == 0]
    if np.sign(gaps).sum() < 0:  # the file has the newest row first
        kept = kept[::-1]
    return kept[order_by(rows.case[kept], time[kept])]


def _until_next_change(rows: Rows, order: Ints, time: Floats) -> tuple[Ints, Floats]:
    """Return the ordered rows that change a status, and for each the time of the next, or NaN."""
    repeated = np.zeros(len(time), dtype=bool)
    repeated[order[1:]] = (np.diff(rows.case[order]) == 0) & (np.diff(rows.kind[order]) == 0)
    rows.sieve.set_aside(repeated, "no change of status")
    order = order[~repeated[order]]
    end = np.full(len(time), np.nan)
    end[order[:-1]] = np.where(np.diff(rows.case[order]) == 0, time[order[1:]], np.nan)
    return order, end


def _assumptions(
    names: list[str], meanings: Ints, means: Floats, given: dict[str, Meaning], in_seconds: bool
) -> str:
    """Return a note on what each status was taken to be, with the mean time spent in it."""
    text = "The log was read as a history of statuses."
    for title, kinds in (("Work", BEGINS), ("Waiting", (Meaning.WAITING,)), ("Closing", ENDS)):
        shown = [
            repr(names[at]) + f" ({duration(means[at], in_seconds)})" * bool(means[at])
            for at in np.flatnonzero(np.isin(meanings, kinds))[: _SHOWN + 1].tolist()
        ]
        if shown:
            text += f" {title}: {', '.join(shown[:_SHOWN])}{' and more' * (len(shown) > _SHOWN)}."
    if all(names[at] in given for at in np.flatnonzero(meanings != Meaning.IGNORE)):
        return text
    return Caveat(f"{text} Correct this with statuses=, such as 'NAME=waiting' or 'NAME=work'.")
