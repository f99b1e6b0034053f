"""Signs that a log was misread, or does not measure what it seems to. Each gives a note."""

import re
from collections.abc import Iterator

import numpy as np

from indexrule.io.logs.columns import DURATION
from indexrule.io.logs.shapes.steps import Rows, Steps, same_in_each_case
from indexrule.io.logs.shapes.words import is_usual
from indexrule.io.tables.cells import name_key, near_twins, words_in
from indexrule.io.tables.parse.durations import named_like, split_unit
from indexrule.models.errors import ModelError, some
from indexrule.models.notes import Caveat
from indexrule.models.records.event_log import EventLog
from indexrule.models.records.wall_clock import WallClock
from indexrule.models.records.working_hours import DAY, MONDAY, WEEK, WorkingHours
from indexrule.models.text.units import counted, duration, percent
from indexrule.runtime.arrays import Floats, Ints

MATERIAL = 0.05
"""The share of the cases, or of the work, from which a fault could change the decision."""

_HOUR = 3600
_SAMPLE = 20_000  # steps from which the hours of activity are judged
_SHORTEST_NIGHT = 6  # hours
_UNPAIRED = ("a start with no completion", "a completion with no start", "no end time")
_NOT_WORK = re.compile("wait|queue|idle|delay|pause|break|estim|plan|expect|target|sla|since")
_FAR_LONGER = 20  # times the next longest step
_FEWEST_PAIRS = 4
_NEARLY_ALL = 0.8


def note(text: str, share: float) -> str:
    """Return a note, as a `Caveat` if it concerns a large enough share of the log."""
    return Caveat(text) if share >= MATERIAL else text


def lost_work(rows: Rows, steps: Steps) -> Iterator[str]:
    """Count the cases with no row left, and warn if the others lost many of their steps."""
    reasons, rows_of_lost = rows.sieve.reasons, 0
    unused = np.flatnonzero(np.bincount(steps.pick(rows.case), minlength=len(rows.case_ids)) == 0)
    if lost := [rows.case_ids[at] for at in unused.tolist() if rows.case_ids[at]]:
        rows_of_lost = int(np.isin(rows.case, unused).sum())
        total = len(rows.case_ids) - ("" in rows.case_ids)
        yield note(
            f"{len(lost):,} of the file's {total:,} cases {'were' if lost[1:] else 'was'} lost "
            f"whole ({some(lost, 3)}), because none of the rows could be used as a step. The "
            "answer describes only the other cases.",
            len(lost) / total,
        )
    if (count := reasons["no case id"]) >= MATERIAL * len(rows.case):
        yield Caveat(
            f"Rows with no case id ({count:,}) were left out. If a blank in {rows.roles.case!r} "
            "means the case of the row above, as with merged cells, fill it in."
        )
    count = sum(reasons[reason] for reason in _UNPAIRED)
    if count - rows_of_lost >= 0.2 * (total := count + len(steps.first)):
        yield Caveat(
            f"{count:,} of {total:,} steps were left out because they lack a start or an end. "
            "The cases had more work than the answer counts."
        )


def times_of_cases(rows: Rows, steps: Steps) -> Iterator[str]:
    """Warn if one of the two times, or the only time, is the same on all steps of a case."""
    case, kind = steps.pick(rows.case), steps.pick(rows.kind)
    for column, times in ((rows.roles.start, steps.start), (rows.roles.end, steps.end)):
        if column and same_in_each_case(case, kind, times):
            effect = (
                "the steps look longer than they were"
                if steps.timed.any()
                else "the order of the steps comes only from the order of the rows"
            )
            yield Caveat(
                f"Column {column!r} has the same time on every step of a case, as at "
                f"{_place(rows, steps, 0)}. If it is a time of the whole case, {effect}."
            )
            return


def one_long_step(rows: Rows, steps: Steps, service: Floats, in_seconds: bool) -> Iterator[str]:
    """Name a step that is far longer than any other, and holds most of the work."""
    at = int(service.argmax())
    if len(service) >= 10 and 2 * service[at] > service.sum():
        next_longest = np.delete(service, at).max()
        if service[at] > _FAR_LONGER * next_longest > 0:
            yield Caveat(
                f"The step at {_place(rows, steps, at)} takes {duration(service[at], in_seconds)}, "
                f"and no other takes more than {duration(next_longest, in_seconds)}. Its date may "
                "be mistyped, or it was closed late; correct or remove the row."
            )


def nights(rows: Rows, steps: Steps, clock: WallClock) -> Iterator[str]:
    """Name the steps that run through the hours in which nothing else starts or ends."""
    spells = steps.spells
    long = np.flatnonzero(spells.end - spells.start > _SHORTEST_NIGHT * _HOUR)
    if not len(long):
        return
    every = slice(None, None, len(spells.step) // _SAMPLE + 1)
    starts, ends = clock.local(spells.start[every]), clock.local(spells.end[every])
    if not (np.append(starts, ends) % DAY).any():
        yield Caveat(
            "The log has dates but no times of day, so each step takes a whole number of days, "
            "and a step within one day takes no time."
        )
        return
    events = np.append(starts, ends - 1e-3)  # a step that ends at 17:00 is not active after it
    closes, hours = _quiet_hours(events)
    start, end = (clock.local(each[long]) - closes * _HOUR for each in (spells.start, spells.end))
    crossed = np.maximum((end - hours * _HOUR) // DAY - np.ceil(start / DAY) + 1, 0)
    if hours < _SHORTEST_NIGHT or not crossed.any():
        return
    spanning = np.unique(spells.step[long[crossed > 0]])
    kind = steps.pick(rows.kind)[spells.step]
    at_night = np.bincount(kind[long], crossed * hours * _HOUR, kind.max() + 1)
    work = np.bincount(kind, spells.end - spells.start)
    seen = f"{_days_seen(events)} {(closes + hours) % 24:02d}:00-{closes or 24:02d}:00"
    yield note(
        f"{len(spanning):,} of the {len(steps.first):,} steps span the night, such as the one at "
        f"{_place(rows, steps, spanning[0])}. Those nights were counted as work, and make up "
        f"{percent(at_night.sum() / work.sum())} of it. If nobody works at night, give the hours "
        f"with working_hours=; the log is active on {seen}.",
        max(at_night.sum() / work.sum(), (at_night / np.maximum(work, 1)).max() / 4),
    )


def outside_hours(rows: Rows, steps: Steps, hours: WorkingHours, service: Floats) -> Iterator[str]:
    """Say that service was counted in the working hours, and how many steps lie outside them."""
    text = f"Service was counted only in the working hours, {hours}."
    outside = np.flatnonzero((service == 0) & (steps.end > steps.start))
    if len(outside) and not service.any():
        raise ModelError(
            f"all the work in {rows.sieve.table.name} lies outside the working hours, {hours}; "
            "correct working_hours=, or end it with a time zone such as Europe/Paris"
        )
    if len(outside):
        text += (
            f" {counted(len(outside), 'step')} ({percent(len(outside) / len(service))}) took "
            f"place wholly outside them and count as no work, such as the one at "
            f"{_place(rows, steps, outside[0])}. Check the hours and their time zone."
        )
    yield note(text, len(outside) / len(service))


def other_times(rows: Rows) -> Iterator[str]:
    """Name a column of times that was not read, in a log that seems to have one time a step."""
    table, (column, *_) = rows.sieve.table, rows.roles.times
    if all(map(is_usual, rows.step_names)):
        yield Caveat(
            f"Column {rows.roles.activity!r} was read as the step, but it holds only "
            f"{some(rows.step_names)}. If another column names the step, give it with activity=."
        )
    elif not rows.roles.lifecycle:
        yield from _unknown_lifecycle(rows)
    for other in table.columns:
        if (
            (split_unit(other)[1] or name_key(other) in ("elapsed", "elapsedtime", "effort"))
            and other not in rows.roles.times
            and not any(map(_NOT_WORK.match, words_in(other)))
            and not named_like([other], ("", *DURATION.usual))
        ):
            yield Caveat(
                f"If column {other!r} is the time worked on each step, pass duration={other!r}."
            )
            break
    dated = table.dated_columns()
    for other in dated if column in dated else ():
        if other not in rows.roles.times and table.columns.count(other) == 1:
            codes = table.labels(other, blank=True)[0]
            if not same_in_each_case(rows.case, rows.kind, codes):
                yield Caveat(
                    f"Only {column!r} was read as a time; if {other!r} is when work on each step "
                    "began or ended, name both columns with start= and end=."
                )
                return


def _unknown_lifecycle(rows: Rows) -> Iterator[str]:
    """Name a column with two words, if the steps of the cases have a row with each of them."""
    step = rows.case[:_SAMPLE] * len(rows.step_names) + rows.kind[:_SAMPLE]
    _, step, counts = np.unique(step, return_inverse=True, return_counts=True)
    if len(counts) < _FEWEST_PAIRS or np.mean(counts % 2 == 0) < _NEARLY_ALL:
        return
    table = rows.sieve.table.take(np.arange(len(step)))
    for at, column in enumerate(table.columns):
        codes, words = table.labels(at, blank=True)
        if len(words) == 2 and np.mean(2 * np.bincount(step, codes) == counts) >= _NEARLY_ALL:
            yield Caveat(
                f"Each row was read as a step, but the rows come in pairs, with {words[0]!r} and "
                f"{words[1]!r} in column {column!r}. If these begin and end one step, pass "
                f"lifecycle={column!r}, and give statuses= 'WORD=work' and 'WORD=done'."
            )
            return


def doubles(log: EventLog) -> Iterator[str]:
    """Note steps that appear twice, and names that differ only in letter case."""
    yield from near_twins(log.steps, "steps") + near_twins(log.workers, "workers")
    same = [values[1:] == values[:-1] for values in (log.case, log.step, log.start, log.end)]
    if count := np.count_nonzero(np.logical_and.reduce(same)):
        text = f"Steps with the case, activity and times of the one before ({count:,}) were kept."
        yield note(text, count / len(log.case))


def _place(rows: Rows, steps: Steps, step: int) -> str:
    grid = rows.sieve.table.grid
    return f"{grid.row_word} {grid.rows[steps.first[step]]}"


def _quiet_hours(events: Floats) -> tuple[int, int]:
    """Return the first hour and the length of the longest part of the day with hardly an event."""
    counts = np.bincount(_hours(events) % 24, minlength=24)
    busy = np.flatnonzero(counts > 0.05 * counts.mean())
    lengths = np.diff(busy, append=busy[0] + 24) - 1
    return int(busy[lengths.argmax()] + 1) % 24, int(lengths.max())


def _days_seen(events: Floats) -> str:
    counts = np.bincount(_hours(events) // 24, minlength=7)
    saturday, sunday = counts[5:] > 0.05 * counts.mean()
    return "Mon-Sun" if sunday else "Mon-Sat" if saturday else "Mon-Fri"


def _hours(local: Floats) -> Ints:
    """Return the whole hours since Monday 00:00."""
    return ((local - MONDAY) // _HOUR % (WEEK // _HOUR)).astype(np.int64)
