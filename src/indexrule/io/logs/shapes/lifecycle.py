"""Logs with a row for each event in the life of a step: start, suspend, resume, complete, abort.

Each row that begins work is paired with one that stops it, which gives a *spell* of work. A step
is the spells up to a completion or an abort. So an aborted attempt is a step, and a pause is not
part of any service.
"""

from dataclasses import replace

import numpy as np

from indexrule.io.logs.columns import PERHAPS_LIFECYCLE
from indexrule.io.logs.samples import sample_of
from indexrule.io.logs.shapes.pairing import pair_by_worker, pair_events, subgroups
from indexrule.io.logs.shapes.steps import Rows, Spells, Steps
from indexrule.io.logs.shapes.words import (
    BEGINS,
    ENDS,
    PAUSES,
    Meaning,
    among,
    given_meanings,
    is_usual,
    lifecycle_meaning,
)
from indexrule.io.tables.cells import name_key
from indexrule.models.errors import some
from indexrule.models.notes import Caveat
from indexrule.models.records.sorting import order_by, order_of_rows
from indexrule.runtime.arrays import Bools, Floats, Ints

_MOST_WORDS = 12  # that are counted one by one when set aside; XES has 13 in all
_HOW = "Say what each means with statuses=, such as 'WORD=work' and 'WORD=done'"


class Lifecycle:
    """The lifecycle column: each row's word, and what that means."""

    def __init__(self, rows: Rows, column: str) -> None:
        self.rows, self.column = rows, column
        self.codes, self.words = rows.sieve.table.labels(column, blank=True)
        given = {name_key(word): meaning for word, meaning in rows.given.items()}
        self.meanings = [given.get(name_key(word), lifecycle_meaning(word)) for word in self.words]
        self.meaning: Ints = np.array(self.meanings)[self.codes]

    def words_for(self, *meanings: Meaning) -> list[str]:
        """Return the column's words that have one of these meanings."""
        pairs = zip(self.words, self.meanings, strict=True)
        return [word for word, meaning in pairs if word and meaning in meanings]

    def has_pairs(self) -> bool:
        """Say whether most completions have a start in the same case and kind of step."""
        if not (self.words_for(*BEGINS) and self.words_for(*ENDS)):
            return False
        group = subgroups(self.rows.case, self.rows.kind)
        begun, ended = (group[among(self.meaning, each)] for each in (BEGINS, ENDS))
        return bool(max(np.isin(ended, begun).mean(), np.isin(begun, ended).mean()) >= 0.5)

    def check_words(self) -> None:
        """Refuse a column with no word that is understood, and warn of any such word."""
        given_meanings(self.rows.given, self.words, self.column)
        if not np.isin(self.meanings, BEGINS + ENDS).any():
            problem = f"is not a known word for the start or the end of a step. {_HOW}"
            raise self.rows.sieve.table.error(0, self.column, problem)
        if unknown := self.words_for(Meaning.UNKNOWN):
            self.rows.notes.append(
                Caveat(
                    f"Rows with {some(unknown)} in column {self.column!r} were set aside, "
                    f"because these words are not known. {_HOW}."
                )
            )

    def set_aside(self, which: Bools) -> None:
        """Set the rows aside, counted under their words."""
        sieve = self.rows.sieve
        for code in np.flatnonzero(np.bincount(self.codes[which]))[:_MOST_WORDS].tolist():
            reason = f"lifecycle {self.words[code].casefold()!r}"
            sieve.set_aside(which & (self.codes == code), reason)
        sieve.set_aside(which, "another lifecycle stage")


def find_lifecycle(rows: Rows) -> Lifecycle | None:
    """Return the lifecycle of a log with one time a row. Any column may be it, by its words."""
    roles, table = rows.roles, rows.sieve.table
    if roles.lifecycle:
        return Lifecycle(rows, roles.lifecycle)
    usual = filter(None, (table.find([name]) for name in PERHAPS_LIFECYCLE))
    others = (name for name in table.columns if name and table.columns.count(name) == 1)
    explained = set(map(name_key, rows.given))
    for column in dict.fromkeys([*usual, *others]):
        words = sample_of(table, column) if column not in roles.used.values() else []
        likely = len(words) <= 2 * _MOST_WORDS and any(
            lifecycle_meaning(word) in BEGINS or name_key(word) in explained for word in words
        )
        if likely and (found := Lifecycle(rows, column)).has_pairs():
            rows.roles = replace(roles, lifecycle=column)
            return found
    return None


def keep_completions(rows: Rows) -> None:
    """Where each row is a whole step, keep only the completed and the aborted ones."""
    if rows.roles.lifecycle:
        lifecycle = Lifecycle(rows, rows.roles.lifecycle)
        if lifecycle.words_for(Meaning.DONE):
            lifecycle.check_words()
            lifecycle.set_aside(~among(lifecycle.meaning, ENDS))


def from_lifecycle(rows: Rows, lifecycle: Lifecycle, time: Floats) -> Steps:
    """Return the steps that the events make up."""
    lifecycle.check_words()
    sieve, meaning = rows.sieve, lifecycle.meaning
    begins, ends = among(meaning, BEGINS), among(meaning, ENDS)
    if not (begins.any() and ends.any()):  # the log has one timestamp a step
        done = meaning == Meaning.DONE
        lifecycle.set_aside(~(done if done.any() else begins | ends))
        return Steps.at_one_time(np.flatnonzero(sieve.kept), time)

    lifecycle.set_aside(meaning >= Meaning.IGNORE)
    group, first, last = _spells(rows, time, meaning)
    lone = sieve.kept.copy()
    lone[first] = lone[last] = False
    repeated, following = _repeats(group, time, meaning, lone, sieve.kept)
    closing = np.flatnonzero(lone & ends)
    first, last = np.r_[first, repeated, closing], np.r_[last, following, closing]
    steps, used = _joined(group, time, ends, first, last)

    nothing_done = ~steps.timed & (meaning[steps.last] == Meaning.ABORTED)
    used[steps.last[nothing_done]] = False
    rows.set_aside_unfinished(~used & begins, time, "a start with no completion")
    lifecycle.set_aside(~used & sieve.kept)
    order = order_of_rows(steps.first)
    steps = steps.take(order[~nothing_done[order]])
    rows.notes += _assumptions(lifecycle, steps)
    return steps


def _spells(rows: Rows, time: Floats, meaning: Ints) -> tuple[Ints, Ints, Ints]:
    """Return each row's group, and the rows that begin and stop each spell of work.

    A group is a case and a kind of step, and an instance too if all its rows name one.
    """
    worker = rows.worker
    group, kept = subgroups(rows.case, rows.kind), np.flatnonzero(rows.sieve.kept)

    used = kept if len(kept) < len(group) else slice(None)

    def pairs(group: Ints) -> tuple[Ints, Ints, Ints]:
        events = group[used], time[used], meaning[used]
        first, last = (
            pair_events(*events) if worker is None else pair_by_worker(*events, worker[used])
        )
        return group, kept[first], kept[last]

    if column := rows.roles.instance:
        instance, ids = rows.sieve.table.labels(column, blank=True)
        if "" in ids:
            unnamed = group[rows.sieve.kept & (instance == ids.index(""))]
            instance = np.where(np.isin(group, unnamed), -1, instance)
        if len((found := pairs(subgroups(group, instance)))[1]):
            return found
        rows.roles = replace(rows.roles, instance=None)
        rows.notes.append(f"Column {column!r} joins no start to a completion, so it was not used.")
    return pairs(group)


def _repeats(
    group: Ints, time: Floats, meaning: Ints, lone: Bools, kept: Bools
) -> tuple[Ints, Ints]:
    """Return each unpaired "in progress" that another follows, and that other. Work went on."""
    going_on = lone & (meaning == Meaning.WORK)
    rows = np.flatnonzero(kept & np.isin(group, group[going_on]))
    rows = rows[order_by(group[rows], time[rows], meaning[rows])]
    this, following = rows[:-1], rows[1:]
    same = (group[this] == group[following]) & (meaning[following] == Meaning.WORK)
    return this[going_on[this] & same], following[going_on[this] & same]


def _joined(group: Ints, time: Floats, ends: Bools, first: Ints, last: Ints) -> tuple[Steps, Bools]:
    """Join each spell that does not end its step to the next. Return the steps and their rows."""
    used = np.zeros(len(time), dtype=bool)
    if ends[last].all():
        used[first] = used[last] = True
        return Steps(first, last, time[first], time[last], first != last), used
    order = order_by(group[last], time[last], time[first], ends[last])
    first, last = first[order], last[order]
    breaks = ends[last] | np.append(np.diff(group[last]) != 0, True)
    finished = ends[last[breaks]][np.cumsum(breaks) - breaks]
    first, last = first[finished], last[finished]
    used[first] = used[last] = True

    final = ends[last]
    step = np.cumsum(final) - final
    spells = Spells(step, time[first], time[last])
    heads = np.flatnonzero(np.diff(step, prepend=-1))
    start = np.minimum.reduceat(spells.start, heads)
    first, last = first[heads], last[final]
    return Steps(first, last, start, time[last], first != last, spells), used


def _assumptions(lifecycle: Lifecycle, steps: Steps) -> list[str]:
    notes: list[str] = []
    begins, ends = lifecycle.words_for(*BEGINS), lifecycle.words_for(*ENDS)
    pauses = lifecycle.words_for(*PAUSES)
    explained = set(map(name_key, lifecycle.rows.given))
    guessed = any(not is_usual(w) and name_key(w) not in explained for w in begins + ends + pauses)
    if guessed or not {"start", "complete"} <= set(map(name_key, begins + ends)):
        waiting = f"; the case waits at {some(pauses)}" * bool(pauses)
        text = (
            f"In column {lifecycle.column!r}, work begins at {some(begins)} and ends at "
            f"{some(ends or [''])}{waiting}. If that is wrong, correct it with statuses=."
        )
        notes.append(Caveat(text) if guessed else text)
    if aborted := np.count_nonzero(lifecycle.meaning[steps.last] == Meaning.ABORTED):
        notes.append(f"Aborted attempts ({aborted:,}) took work, so each was counted as a step.")
    if steps.paused is not None and pauses:
        notes.append(f"The time that a step spent at {some(pauses)} was not counted as service.")
    return notes
