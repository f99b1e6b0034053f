"""Cases that had not finished when the log was written.

Taken as finished, they make the process look shorter than it is: a step seems to end cases that
were only waiting for their next step.
"""

import numpy as np

from indexrule.io.logs.checks import note
from indexrule.io.logs.columns import CASE_STATUS, FINISHED
from indexrule.io.logs.shapes.steps import Rows, Steps
from indexrule.io.logs.shapes.words import BEGINS, ENDS, PAUSES, Meaning, among, lifecycle_meaning
from indexrule.io.tables.cells import MISSING, TRUTH
from indexrule.models.errors import some
from indexrule.models.records.event_log import EventLog
from indexrule.runtime.arrays import Bools, Floats, Ints

_LIKELY = 0.75  # the chance of a further step above which a case looks open
_FEWEST = 3  # cases that must look open by their timing alone; fewer may be chance
_SAMPLE = 20_000  # steps from which the chances are estimated
_OF_STEPS, _OF_CASES = ("step", "task", "activity"), ("case", "ticket", "order", "process")
_FLAGS = {word: "closed" if true else "open" for word, true in TRUTH.items()}


def find_open_cases(rows: Rows, steps: Steps, log: EventLog) -> Bools:
    """Return which of ``rows.case_ids`` are open, by unfinished work or by their timing."""
    is_open = np.zeros(len(rows.case_ids), dtype=bool)
    if not rows.says_when_closed and (silent := look_open(log)).any():
        names = {log.cases[at] for at in np.flatnonzero(silent).tolist()}
        is_open[:] = list(map(names.__contains__, rows.case_ids))
    began = rows.unfinished
    if (status := _status(rows)) is not None:
        marked, began = among(status[1], BEGINS + PAUSES), began.copy()
        began[steps.last] = np.where(marked[steps.last], steps.start, began[steps.last])
    if len(unfinished := np.flatnonzero(~np.isnan(began))):
        # If another step began later, the case went on, and only a completion was lost.
        latest = np.full(len(is_open), np.nan)
        np.fmax.at(latest, steps.pick(rows.case), steps.start)
        case = rows.case[unfinished]
        is_open[case[began[unfinished] >= latest[case]]] = True
    return is_open


def without_running(rows: Rows, steps: Steps) -> Steps:
    """Set aside the steps that a column such as ``status`` shows to be running, or still to come.

    The column describes steps, and not cases, if it marks only the last steps of a case, and says
    something else of another step of some such case. Where that cannot be seen, it is believed of
    a running step that is alone in its case, and of a planned one that follows all finished work.
    """
    if not steps.timed.any() or (status := _status(rows)) is None:
        return steps
    column, meaning = status
    case, meaning = steps.pick(rows.case), meaning[steps.last]
    running = among(meaning, (*BEGINS, *PAUSES, Meaning.IGNORE))
    if not running.any():
        return steps
    latest = np.full(len(rows.case_ids), -np.inf)
    np.maximum.at(latest, case[~running], steps.start[~running])
    if (steps.start < latest[case])[running].any():
        return steps
    one_of = np.zeros(len(latest), dtype=meaning.dtype)
    one_of[case] = meaning
    varies = (meaning != one_of[case])[np.isin(case, case[running])].any()
    if not (varies or column.startswith(_OF_STEPS)):
        if column.startswith(_OF_CASES):
            return steps
        alone = np.bincount(case[running]).max() == 1
        future = steps.start > steps.end[~running].max(initial=-np.inf)
        running = (among(meaning, BEGINS) & alone) | ((meaning == Meaning.IGNORE) & future)
    rows.unfinished[steps.last[running]] = steps.start[running]
    return rows.without(steps, running, "a step that has not finished")


def _status(rows: Rows) -> tuple[str, Ints] | None:
    """Return the usual name of a column that calls some rows closed, and each row's meaning."""
    table = rows.sieve.table
    for usual in CASE_STATUS:
        if (column := table.find([usual])) and column not in rows.roles.used.values():
            codes, words = table.labels(column, blank=True)
            if usual in FINISHED:
                words = [_FLAGS.get(word.lower(), "unknown") for word in words]
            meanings = [
                Meaning.UNKNOWN if word.lower() in MISSING else lifecycle_meaning(word)
                for word in words
            ]
            if any(meaning in ENDS for meaning in meanings):
                return usual, np.array(meanings)[codes]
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
