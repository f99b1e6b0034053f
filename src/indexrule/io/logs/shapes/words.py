"""What a lifecycle word or a status means: the standards' words, usual ones, and the user's."""

import re
from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import TypeAlias

import numpy as np

from indexrule.io.tables.cells import as_text, name_key, words_in
from indexrule.models.errors import ModelError, some
from indexrule.runtime.arrays import Bools, Ints

Statuses: TypeAlias = Mapping[str, str] | Iterable[str] | str


class Meaning(IntEnum):
    """What a row says about the work. Rows with the same time are taken in this order."""

    WAITING = 0  # work has not begun, or has stopped for now
    START = 1  # work begins, or begins again
    WORK = 2  # work is going on; unlike START, saying it twice does not begin a second step
    SUSPEND = 3
    DONE = 4
    ABORTED = 5
    IGNORE = 6
    UNKNOWN = 7


BEGINS = (Meaning.START, Meaning.WORK)
PAUSES = (Meaning.WAITING, Meaning.SUSPEND)
ENDS = (Meaning.DONE, Meaning.ABORTED)

# Each list has the XES standard's transitions first, then its BPAF states, then usual words.
_WORDS = {
    Meaning.START: "start resume started begin began begun resumed restart restarted pickedup "
    "enter entered activated elementactivated checkin checkedin",
    Meaning.WORK: "openrunning openrunninginprogress inprogress running working active processing "
    "executing ongoing doing wip workinprogress inprocess inwork underway",
    Meaning.SUSPEND: "suspend openrunningsuspended opennotrunningsuspended "
    "opennotrunningsuspendedassigned opennotrunningsuspendedreserved "
    "suspended pause paused hold onhold interrupted blocked",
    Meaning.WAITING: "open opennotrunning opennotrunningready opennotrunningassigned "
    "opennotrunningreserved queued inqueue waiting wait pending ready todo notstarted",
    Meaning.DONE: "complete closed closedcompleted closedcompletedsuccess completedsuccess "
    "completed completion end ended finish finished done stop stopped success succeeded resolved "
    "exit exited elementcompleted checkout checkedout",
    Meaning.ABORTED: "ateabort piabort abortactivity abortcase closedcancelled "
    "closedcancelledaborted closedcancellederror closedcancelledexited closedcancelledobsolete "
    "closedcancelledterminated closedcompletedfailed completedfailed "
    "abort aborted cancel cancelled canceled fail failed failure error terminated abandoned",
    Meaning.IGNORE: "schedule assign reassign withdraw autoskip manualskip unknown scheduled "
    "assigned reassigned withdrawn skip skipped new create created offered allocated enabled "
    "planned",
}
_LIFECYCLE = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}

# A phrase is judged by its words, and the first pattern that matches decides.
_PHRASES = {
    Meaning.WAITING: r"a?wait\w*|pending|hold|queued?|blocked|paused?|suspend(ed)?|ready|new|"
    r"(re)?open(ed)?|to ?do|backlog|needs?|not|to be|idle|inbox|parked|"
    r"for (review|approval|test\w*|qa|development)",
    Meaning.DONE: r"closed?|done|(re)?solved|completed?|finish(ed)?|end(ed)?|cancell?ed|rejected|"
    r"declined|withdrawn|archived|duplicate|abandoned|aborted|won ?t (fix|do)",
    Meaning.WORK: r"in|under|being|start(ed)?|begin|resumed?",
}
_SKIPPED = {
    *("skip", "skipped", "autoskip", "manualskip", "bypassed", "omitted", "notrun"),
    *("notexecuted", "upstreamfailed"),
}
_GIVEN = {
    **dict.fromkeys(("work", "working"), Meaning.WORK),
    **dict.fromkeys(("waiting", "wait"), Meaning.WAITING),
    **dict.fromkeys(("done", "closed", "closing", "complete"), Meaning.DONE),
    "start": Meaning.START,
    "aborted": Meaning.ABORTED,
    "ignore": Meaning.IGNORE,
}
_CHOICES = "work, waiting, done, aborted or ignore"


def among(meaning: Ints, wanted: tuple[Meaning, ...]) -> Bools:
    """Return which rows have one of the meanings, faster than `numpy.isin` does."""
    return np.array([each in wanted for each in Meaning])[meaning]


def is_usual(word: str) -> bool:
    """Say whether a lifecycle word is listed here, so that its meaning is not a guess."""
    return not word or name_key(word) in _LIFECYCLE


def is_skipped(word: str) -> bool:
    """Say whether a word means that the step was passed over, with no work done."""
    return name_key(word) in _SKIPPED


def lifecycle_meaning(word: str) -> Meaning:
    """Return what a lifecycle word means. A row with no word is a completion, as in XES."""
    if not word:
        return Meaning.DONE
    return _LIFECYCLE[name_key(word)] if is_usual(word) else _by_its_words(word)


def status_meaning(status: str) -> Meaning:
    """Guess what a status means.

    One that ends in "ed", such as "Approved", reports a past event, so the case is waiting.
    """
    if (meaning := _by_its_words(status)) != Meaning.UNKNOWN:
        return meaning
    if lifecycle_meaning(status) in BEGINS:
        return Meaning.WORK
    return Meaning.WAITING if status.lower().endswith("ed") else Meaning.UNKNOWN


def is_past_event(status: str) -> bool:
    """Say whether a status, such as "Shipped", tells only what has happened to the case."""
    known = _by_its_words(status) != Meaning.UNKNOWN or is_usual(status)
    return status.lower().endswith("ed") and not known


def _by_its_words(phrase: str) -> Meaning:
    words = " ".join(words_in(phrase))
    found = (meaning for meaning, each in _PHRASES.items() if re.search(rf"\b(?:{each})\b", words))
    return next(found, Meaning.UNKNOWN)


def read_statuses(statuses: Statuses | None) -> dict[str, Meaning]:
    """Return the meanings that the user gave, as a mapping or as ``"NAME=MEANING"`` texts."""
    if statuses is None:
        return {}
    if isinstance(statuses, Mapping):
        pairs = list(statuses.items())
    else:
        listed = isinstance(statuses, Iterable) and not isinstance(statuses, str)
        pairs = [pair for text in (statuses if listed else [statuses]) for pair in _pairs(text)]
    for name, meaning in pairs:
        if name_key(str(meaning)) not in _GIVEN:
            raise ModelError(f"statuses= gives {name!r} the meaning {meaning!r}; use {_CHOICES}")
    return {as_text(name): _GIVEN[name_key(meaning)] for name, meaning in pairs}


def _pairs(text: object) -> list[tuple[str, str]]:
    pair = r"([^=]+)=\s*(\w+)\s*(?:[,;]\s*+|$)"
    if not isinstance(text, str) or not re.fullmatch(f"(?:{pair})+", text):
        raise ModelError(
            f"statuses= has {text!r:.80}; write a name and its meaning ({_CHOICES}), "
            "such as 'In Review=work'"
        )
    return re.findall(pair, text)


def given_meanings(given: dict[str, Meaning], words: list[str], column: str) -> dict[str, Meaning]:
    """Return the user's meanings by the words as the column spells them. All must be there."""
    keys = set(map(name_key, words))
    if unknown := [name for name in given if name_key(name) not in keys]:
        raise ModelError(
            f"statuses= names {some(unknown)}, which column {column!r} does not have; "
            f"it has {some(words, 20)}"
        )
    by_key = {name_key(name): meaning for name, meaning in given.items()}
    return {word: by_key[name_key(word)] for word in words if name_key(word) in by_key}
