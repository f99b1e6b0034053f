"""Whether each job has finished, from a column of states or of true and false."""

import re
from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum

import numpy as np

from indexrule.io.tables.cells import MISSING, name_key
from indexrule.io.tables.table import Table
from indexrule.runtime.arrays import Ints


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
        "bootfail deadline preempted evicted revoked exit unstable pass",
        State.RUNNING: "running inprogress executing processing started active ongoing open "
        "working suspended paused stopped unfinished notfinished incomplete notcompleted notdone "
        "stillrunning inflight censored requeued resizing signaling stageout retry retrying "
        "terminating crashloopbackoff",
        State.WAITING: "pending queued waiting submitted scheduled new created requested received "
        "held onhold enqueued notstarted configuring containercreating requeuehold requeuefed "
        "resvdelhold specialexit pend runnable podinitializing imagepullbackoff errimagepull",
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
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), True)
_TRUTH |= dict.fromkeys(("false", "f", "no", "n", "0", "0.0"), False)
_MEANS_FINISHED = re.compile(r"(is|has|job|task)?(finished|completed?|done|ended)(flag)?")
_MEANS_RUNNING = re.compile(r"(is|still|right)?(running|censored|unfinished|inprogress|incomplete)")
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
    return _WORDS.get(word, State.UNKNOWN)


def are_flags(labels: Iterable[str]) -> bool:
    """Say whether the labels are all true, false or missing."""
    present = {label.lower() for label in labels} - MISSING
    return bool(present) and present <= _TRUTH.keys()


def are_states(labels: Iterable[str]) -> bool:
    """Say whether the labels tell how far jobs have come."""
    words = set(map(_word, labels))
    return bool(words & _PLAINLY_UNFINISHED) or State.FINISHED in map(_WORDS.get, words)


def _are_codes(labels: Iterable[str]) -> bool:
    """Say whether the labels are those of Slurm, PBS or LSF for running and for completed jobs."""
    words = {label.lower() for label in labels if label}
    both = words & {"r", "run"} and words & {"cd", "c", "f", "done"}
    return bool(both) and words <= _CODES.keys()


def shows_progress(labels: Sequence[str]) -> bool:
    """Say whether the labels have finished jobs beside running ones, or beside blanks."""
    words = set(map(_word, labels[:_MOST_STATES]))
    running = not words.isdisjoint(("running", "inprogress", "executing", ""))
    return _are_codes(labels) or (running and State.FINISHED in map(_WORDS.get, words))


def read_states(
    table: Table, column: str, own: Mapping[str, State], *, certain: bool
) -> Ints | None:
    """Return each row's `State`, or None if the column does not hold states.

    Unless it is `certain` to be the column of states, true and false need a name that says what
    they mean: a ``status`` of 0 may be an exit code.
    """
    codes, labels = table.labels(column, blank=True)
    key = name_key(column.rpartition(".")[2])
    inverted = bool(_MEANS_RUNNING.fullmatch(key))
    if not own and are_flags(labels):
        if not (certain or inverted or _MEANS_FINISHED.fullmatch(key)):
            return None
        running = (_TRUTH.get(label.lower(), False) == inverted for label in labels)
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
