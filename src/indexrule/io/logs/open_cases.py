"""Cases that had not finished when the log was written.

Taken as finished, they make the process look shorter than it is: a step seems to end cases that
were only waiting for their next step.
"""

import numpy as np

from indexrule.io.logs.checks import note
from indexrule.io.logs.columns import CASE_STATUS, FINISHED
from indexrule.io.logs.shapes.steps import Rows, Steps
from indexrule.io.logs.shapes.words import BEGINS, ENDS, PAUSES, lifecycle_meaning
from indexrule.io.tables.cells import TRUTH
from indexrule.models.errors import some
from indexrule.models.records.event_log import EventLog
from indexrule.runtime.arrays import Bools, Floats

_LIKELY = 0.75  # the chance of a further step above which a case looks open
_FEWEST = 3  # cases that must look open by their timing alone; fewer may be chance
_SAMPLE = 20_000  # steps from which the chances are estimated
_FLAGS = {word: "closed" if true else "open" for word, true in TRUTH.items()}


def find_open_cases(rows: Rows, steps: Steps, log: EventLog) -> Bools:
    """Return which of ``rows.case_ids`` are open, by unfinished work or by their timing."""
    is_open = np.zeros(len(rows.case_ids), dtype=bool)
    if not rows.says_when_closed and (silent := look_open(log)).any():
        names = {log.cases[at] for at in np.flatnonzero(silent).tolist()}
        is_open[:] = list(map(names.__contains__, rows.case_ids))
    began = rows.unfinished
    if (marked := _marked_open(rows)) is not None:
        began = began.copy()
        began[steps.last] = np.where(marked[steps.last], steps.start, began[steps.last])
    if len(unfinished := np.flatnonzero(~np.isnan(began))):
        # If another step began later, the case went on, and only a completion was lost.
        latest = np.full(len(is_open), np.nan)
        np.fmax.at(latest, steps.pick(rows.case), steps.start)
        case = rows.case[unfinished]
        is_open[case[began[unfinished] >= latest[case]]] = True
    return is_open


def without_running(rows: Rows, steps: Steps) -> Steps:
    """Set aside the steps that a column such as ``status`` shows to have only their time so far.

    The column describes steps, and not cases, if it marks only the last step of a case, and
    calls the earlier steps of some such case finished.
    """
    if not steps.timed.any() or (marked := _marked_open(rows)) is None:
        return steps
    case, running = steps.pick(rows.case), marked[steps.last]
    latest = np.full(len(rows.case_ids), -np.inf)
    np.maximum.at(latest, case, steps.start)
    is_last = steps.start == latest[case]
    if (running & ~is_last).any() or not np.isin(case[running], case[~running]).any():
        return steps
    rows.unfinished[steps.last[running]] = steps.start[running]
    return rows.without(steps, running, "a step that has not finished")


def _marked_open(rows: Rows) -> Bools | None:
    """Return the rows that a column such as ``status`` calls open, if it calls others closed."""
    table = rows.sieve.table
    for usual in CASE_STATUS:
        if (column := table.find([usual])) and column not in rows.roles.used.values():
            codes, words = table.labels(column, blank=True)
            if usual in FINISHED:
                words = [_FLAGS.get(word.lower(), "unknown") for word in words]
            meanings = [lifecycle_meaning(word) for word in words]
            if any(word and meaning in ENDS for word, meaning in zip(words, meanings, strict=True)):
                return np.isin(meanings, BEGINS + PAUSES)[codes]
    return None


def open_cases_note(rows: Rows, is_open: Bools, cases: int, dropped: bool) -> list[str]:
    """Return a note on the open cases, if there are any."""
    if not (count := int(np.count_nonzero(is_open))):
        return []
    text = (
        f"{count:,} of the {cases:,} cases {'looks' if count == 1 else 'look'} open "
        f"({some((rows.case_ids[at] for at in np.flatnonzero(is_open)), 3)}): the log ends before "
        "the work does."
    )
    if dropped:
        return [f"{text} Such cases were left out."]
    text += " Such cases were counted as finished; to leave them out, pass drop_open_cases=True."
    return [note(text, count / cases)]


def look_open(log: EventLog) -> Bools:
    """Return which cases are likely to have had another step after the end of the log.

    A case has been silent since its last step ended. Let ``S(t)`` be the chance that this kind of
    step is followed by no other within a time ``t``. The chance that the case is open after a
    silence of ``t`` is then ``1 - S(inf) / S(t)``.
    """
    is_last = np.append(log.case[1:] != log.case[:-1], True)
    lasts = np.flatnonzero(is_last)
    ending = np.bincount(log.step[lasts], minlength=len(log.steps))
    if not (ending * (np.bincount(log.step) - ending)).any():  # each kind always or never ends one
        return np.zeros(len(lasts), dtype=bool)
    # A case is active until the latest of its ends, which its last step to start may not have.
    latest = np.full(len(lasts), -np.inf)
    np.maximum.at(latest, log.case, log.end)  # quicker than `reduceat` on many short runs
    silence = latest.max() - latest
    # Whole cases, evenly spread, give each kind of step its share.
    sample = np.flatnonzero((np.arange(len(lasts)) % (len(is_last) // _SAMPLE + 1) == 0)[log.case])
    sample = sample[np.argsort(log.step[sample], kind="stable")]
    bounds = np.searchsorted(log.step[sample], np.arange(len(log.steps) + 1))
    followed = ~is_last[sample]
    gaps = np.maximum(log.start[sample + followed] - log.end[sample], 0)
    waits = np.where(followed, gaps, silence[log.case[sample]])

    longest_open = np.zeros(len(log.steps))
    for kind in np.flatnonzero(ending).tolist():
        part = slice(bounds[kind], bounds[kind + 1])
        longest_open[kind] = _longest_open_silence(waits[part], followed[part])
    found: Bools = silence < longest_open[log.step[lasts]]
    return found & (np.count_nonzero(found) >= _FEWEST)


def _longest_open_silence(waits: Floats, followed: Bools) -> float:
    """Return the silence below which a case is likely to be open.

    ``S`` is the estimate of Kaplan and Meier, in which a silence is a censored wait. One more case
    is imagined that never goes on, so that a few long waits cannot make ``S(inf)`` zero.
    """
    order = np.argsort(waits, kind="stable")[::-1]
    at_risk = np.arange(2, len(order) + 2)
    never_after = np.cumprod(1 - followed[order] / at_risk)
    likely = never_after < 1 - _LIKELY
    return float(waits[order[likely.argmax()]]) if likely.any() else 0.0
