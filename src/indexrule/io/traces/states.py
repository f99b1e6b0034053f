"""Whether each job has finished, from a column of states or of true and false."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from enum import IntEnum
from itertools import pairwise

import numpy as np

from indexrule.io.tables.cells import MISSING, TRUTH, as_text, name_key, words_in
from indexrule.io.tables.table import Table
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Bools, Ints


class State(IntEnum):
    """What a row says of its job. A job that failed or timed out has finished: it did its work."""

    UNKNOWN = 0
    FINISHED = 1
    RUNNING = 2
    WAITING = 3
    STOPPED = 4  # interrupted from outside, so that its size is only a lower bound
    SKIPPED = 5


_WORDS = {
    word: state
    for state, words in {
        State.FINISHED: "completed complete completing succeeded success successful done finished "
        "ended exited ok passed closed resolved failed failure fail error errored cancelled "
        "canceled killed terminated aborted timeout timedout outofmemory oomkilled nodefail "
        "bootfail deadline preempted evicted revoked exit unstable pass exceeded exhausted",
        State.RUNNING: "running inprogress executing processing started active ongoing open "
        "working suspended paused stopped unfinished notfinished incomplete notcompleted notdone "
        "notcomplete notended "
        "stillrunning inflight censored requeued resizing signaling stageout retry retrying "
        "terminating crashloopbackoff doing underway wip inprocess building deferred reschedule "
        "starting initializing provisioning",
        State.WAITING: "pending queued waiting submitted scheduled new created requested received "
        "held onhold enqueued notstarted configuring containercreating requeuehold requeuefed "
        "resvdelhold specialexit pend runnable podinitializing imagepullbackoff errimagepull "
        "todo",
        State.SKIPPED: "skipped refused",
    }.items()
    for word in words.split()
}
SHORT_STATES = {
    word: state
    for state, words in {
        State.WAITING: "pd cf rd rf rh rq se",
        State.RUNNING: "r s st rs si so",
        State.FINISHED: "cg cd ca f to nf oom pr bf dl rv",
    }.items()
    for word in words.split()
}
"""Slurm's abbreviations, as in the column ``ST`` of squeue."""

# Too short to mean anything alone, these count only in a column that has no other values.
_CODES = SHORT_STATES | {
    **dict.fromkeys(("c", "e", "done", "exit"), State.FINISHED),
    **dict.fromkeys(("run", "ssusp", "ususp"), State.RUNNING),
    **dict.fromkeys(("q", "h", "pend", "psusp"), State.WAITING),
}
# Outside a known source these may as well name a kind of job, or say that it was stopped for good.
_DOUBTFUL = frozenset({"stopped", "new", "created", "requested", "received", "scheduled"})
_PLAINLY_UNFINISHED = frozenset({"running", "inprogress", "pending", "queued", "unfinished"})
_PLAINLY_FINISHED = frozenset({"completed", "finished", "succeeded", "done"})
_WHOSE = "(job|task|run|build|request|)(is|has|was|still|right|)"
_FINISHED = "(finished|completed?|done|ended)"
_MEANS_FINISHED = re.compile(f"{_WHOSE}{_FINISHED}(flag|yn)?")
_MEANS_RUNNING = re.compile(
    f"{_WHOSE}(running|censor(ed)?|unfinished|inprogress|incomplete|ongoing|not{_FINISHED})(flag)?"
    "|(is)?inflight|(is|still)(open|building)|stillactive"
)
# These may as well describe a user or a shop, so they count only in a column that the user names.
_MAY_MEAN_FINISHED = re.compile(f"{_WHOSE}(terminated|closed|resolved|event|(event)?observed)")
_MAY_MEAN_RUNNING = re.compile(f"{_WHOSE}(active|open|alive|building|pending)")
_EXIT_CODE = re.compile(f"{_WHOSE}((exit|return)(code|status|value)|rc)")
_SHARE_DONE = re.compile(
    f"{_WHOSE}(progress(pct|percent)?|(pct|percent)(completed?|done)|completion(s|pct|percent))"
)
_MOST_STATES = 1000


def _word(label: str) -> str:
    """Return a state alone: ``CANCELLED by 501`` and ``JOB_STATE_CANCELLED`` are one."""
    return name_key(re.sub(r"(?i)^\w{0,30}(state|status)[._]| by\b.*| ?[(:].*", "", label))


def state_of(label: str, own: Mapping[str, State]) -> State:
    """Return what a word means, given a source's `own` words."""
    word = _word(label)
    if word in own:
        return own[word]
    if label.endswith("+") and len(word) > 3:  # cut short to fit a column
        word = next((whole for whole in _WORDS if whole.startswith(word)), word)
    return _WORDS.get(word) or _by_its_words(label)


def is_unfinished(cell: object) -> bool:
    """Say whether a cell is a word for a job that is running or waiting."""
    return state_of(as_text(cell), {}) in (State.RUNNING, State.WAITING)


def _by_its_words(phrase: str) -> State:
    """Return what a phrase such as ``up_for_retry`` means, if its words do not disagree."""
    words = words_in(phrase)
    if not {"not", "never"}.isdisjoint(words):
        return _WORDS.get(f"not{words[-1]}", State.UNKNOWN)
    parts = {*words, *map("".join, pairwise(words))} - _DOUBTFUL
    states = {_WORDS[part] for part in parts if part in _WORDS}
    if states == {State.WAITING}:  # "waiting for input" may have run, so its time so far is kept
        return State.RUNNING
    return states.pop() if len(states) == 1 else State.UNKNOWN


def says_how_far(column: str) -> bool:
    """Say whether true and false under this name tell which jobs have finished."""
    return any(each.fullmatch(_key(column)) for each in (_MEANS_FINISHED, _MEANS_RUNNING))


def may_say_how_far(column: str) -> bool:
    """Say whether true and false under this name could tell that, as under ``active``."""
    return any(each.fullmatch(_key(column)) for each in (_MAY_MEAN_FINISHED, _MAY_MEAN_RUNNING))


def unfinished_by_numbers(table: Table, column: str) -> Bools | None:
    """Return which rows have no exit code, or a progress below 100%; None for any other column."""
    if _EXIT_CODE.fullmatch(_key(column)):
        codes, labels = table.labels(column, blank=True)
        return np.array([label.lower() in MISSING for label in labels], dtype=bool)[codes]
    if _SHARE_DONE.fullmatch(_key(column)):
        with suppress(ModelError):
            shares = table.numbers(column, blank=0)
            if (whole := shares.max(initial=0)) in (1, 100):
                return np.array(shares < whole, dtype=bool)
    return None


def _key(column: str) -> str:
    return name_key(column.rpartition(".")[2])


def are_flags(labels: Iterable[str]) -> bool:
    """Say whether the labels are all true, false or missing."""
    present = {label.lower() for label in labels} - MISSING
    return bool(present) and present <= TRUTH.keys()


def are_states(labels: Sequence[str]) -> bool:
    """Say whether the labels tell how far jobs have come."""
    words = set(map(_word, labels))
    return bool(words & _PLAINLY_UNFINISHED) or _has_finished(labels)


def _has_finished(labels: Iterable[str]) -> bool:
    """Say whether a label means finished. In a phrase, a word such as "exit" is too weak a sign."""
    return any(
        _WORDS.get(_word(label)) == State.FINISHED or _PLAINLY_FINISHED & set(words_in(label))
        for label in labels
    )


def _are_codes(labels: Iterable[str]) -> bool:
    """Say whether the labels are those of Slurm, PBS or LSF for running and for completed jobs."""
    words = {label.lower() for label in labels if label}
    both = words & {"r", "run"} and words & {"cd", "c", "f", "done"}
    return bool(both) and words <= _CODES.keys()


def shows_progress(labels: Sequence[str]) -> bool:
    """Say whether the labels have finished jobs beside running ones, or beside blanks."""
    words = set(map(_word, labels[:_MOST_STATES]))
    running = not words.isdisjoint(("running", "inprogress", "executing", "incomplete", ""))
    return _are_codes(labels) or (running and State.FINISHED in map(_WORDS.get, words))


def read_states(
    table: Table, column: str, own: Mapping[str, State], *, certain: bool
) -> Ints | None:
    """Return each row's `State`, or None if the column does not hold states.

    Unless it is `certain` to be the column of states, true and false need a name that says what
    they mean: a ``status`` of 0 may be an exit code.
    """
    if certain and (unfinished := unfinished_by_numbers(table, column)) is not None:
        return np.where(unfinished, State.RUNNING, State.FINISHED).astype(np.int64)
    codes, labels = table.labels(column, blank=True)
    if not own and are_flags(labels):
        if not (certain or says_how_far(column)):
            return None
        inverted = any(x.fullmatch(_key(column)) for x in (_MEANS_RUNNING, _MAY_MEAN_RUNNING))
        running = (TRUTH.get(label.lower(), False) == inverted for label in labels)
        states = [State.RUNNING if each else State.FINISHED for each in running]
    elif not own and _are_codes(labels):
        states = [_CODES.get(label.lower(), State.UNKNOWN) for label in labels]
    elif own or are_states(labels[:_MOST_STATES]):
        doubtful = {} if certain or own else dict.fromkeys(_DOUBTFUL, State.UNKNOWN)
        words = {**doubtful, **own}
        states = [state_of(label, words) for label in labels]
    else:
        return None
    return np.array(states, dtype=np.int64)[codes]
