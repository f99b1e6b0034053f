"""What an event log shows by itself: the routing, the rework, and where the time goes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar

import numpy as np

from indexrule.fitting.logs.timeline import Timeline, rest_of
from indexrule.models.checks import Immutable
from indexrule.models.errors import ModelError
from indexrule.models.notebook import ShownAsTable
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import kernel

if TYPE_CHECKING:
    import pandas as pd

_MOST_PAIRS = 4_000_000  # for which hand-overs are counted in a full table, without sorting


class StepTime(NamedTuple):
    """One kind of step; see `ProcessSummary`."""

    step: str
    done: int
    first: int
    last: int
    service: float | None
    wait: float
    queue: float | None
    outside: float | None
    share: float


class Handover(NamedTuple):
    """One kind of step directly after another; see `ProcessSummary`."""

    source: str
    target: str
    done: int
    chance: float
    delay: float
    share: float


class Loop(NamedTuple):
    """A return to a step that the case has done already; see `ProcessSummary`."""

    source: str
    target: str
    done: int
    time: float
    share: float


class WorkerTime(NamedTuple):
    """One worker; see `ProcessSummary`."""

    worker: str
    done: int
    busy: float | None
    load: float | None
    queue_share: float | None


Row = TypeVar("Row", StepTime, Handover, Loop, WorkerTime)
TABLES: dict[str, Any] = {
    "steps": StepTime,
    "handovers": Handover,
    "loops": Loop,
    "workers": WorkerTime,
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProcessSummary(Immutable, ShownAsTable):
    """Where the time of a process goes, over all the cases of its log.

    In every table, ``done`` counts occurrences, and ``share`` is a share of the elapsed time of all
    the cases. A figure that the log cannot give is None.

    Attributes
    ----------
    cases, elapsed
        How many cases there are, and their mean time from the first start to the last end.
    time_shares
        The shares of that time that were ``"service"``, ``"queue"`` (waiting while the worker did
        other steps) and ``"outside"`` (the rest). None unless the log has workers and service.
    steps
        For each kind of ``step``, in their usual order: how often it came ``first`` and ``last`` in
        a case, and its mean ``service`` and ``wait``. The wait is ``queue`` plus ``outside``. With
        one timestamp a step, it is the whole time since the previous step.
    handovers
        For each step ``target`` that came next after a step ``source``: the ``chance`` of that,
        and the mean ``delay`` between them, without the time in a known queue. The largest
        ``share`` comes first.
    loops
        For each return from a step ``source`` to a step ``target`` that the case had done: the
        mean ``time`` between the two ends of ``target``. A loop within a loop is counted apart, so
        the shares can be added. The largest comes first.
    workers
        For each ``worker``, the busiest first: the total time ``busy``; their ``load``, which is
        that as a share of the working time from their first step to their last; and the
        ``queue_share`` of all elapsed time that was spent in their queue.
    measured, in_seconds, columns, set_aside, notes
        As in `EventLog`.
    name
        The log's file name, if it came from a file.
    """

    cases: int
    elapsed: float
    time_shares: Mapping[str, float] | None
    steps: tuple[StepTime, ...]
    handovers: tuple[Handover, ...]
    loops: tuple[Loop, ...]
    workers: tuple[WorkerTime, ...]
    measured: bool
    in_seconds: bool
    columns: Mapping[str, str]
    set_aside: Mapping[str, int]
    notes: tuple[str, ...]
    name: str = ""

    def to_frame(
        self, table: Literal["steps", "handovers", "loops", "workers"] = "steps"
    ) -> "pd.DataFrame":
        """Return one of the tables."""
        import pandas as pd

        if table not in TABLES:
            raise ModelError(f"table is {table!r:.60}; it must be one of {list(TABLES)}")
        return pd.DataFrame(getattr(self, table), columns=list(TABLES[table]._fields))

    def __repr__(self) -> str:
        shares = "".join(f", {key} {each:.1%}" for key, each in (self.time_shares or {}).items())
        return f"<ProcessSummary: {self.cases:,} cases, {len(self.steps):,} kinds of step{shares}>"


def summarize(timeline: Timeline, name: str = "") -> ProcessSummary:
    """Sum up the times of a log by step, hand-over, loop and worker."""
    log, service, queue = timeline.log, timeline.service, timeline.queue
    total = float(timeline.elapsed.sum())
    scale = 1 / total if total else 0.0
    shares = None
    if service is not None and queue is not None and total:
        shares = {"service": float(service.sum()) / total, "queue": float(queue.sum()) / total}
        shares["outside"] = max(1 - shares["service"] - shares["queue"], 0.0)
    pairs = _Pairs(timeline)
    return ProcessSummary(
        cases=len(log.cases),
        elapsed=total / len(log.cases),
        time_shares=shares,
        steps=_steps(timeline, scale),
        handovers=_handovers(timeline, pairs, scale),
        loops=_loops(timeline, pairs, scale),
        workers=_workers(timeline, scale),
        measured=log.measured,
        in_seconds=log.in_seconds,
        columns=log.columns,
        set_aside=log.set_aside,
        notes=log.notes,
        name=name,
    )


def _rows(kind: type[Row], order: Ints, *columns: Any) -> tuple[Row, ...]:
    """Return the rows at the positions `order` of some columns, of which any may be None."""
    cells = ([None] * len(order) if each is None else each[order].tolist() for each in columns)
    return tuple(map(kind._make, zip(*cells, strict=True)))


def _largest_first(values: Floats | Ints) -> Ints:
    return np.argsort(-values, kind="stable")


def _steps(timeline: Timeline, scale: float) -> tuple[StepTime, ...]:
    log, bounds = timeline.log, timeline.bounds
    done = np.bincount(log.step)
    first, last = (
        np.bincount(log.step[at], minlength=len(done)) for at in (bounds[:-1], bounds[1:] - 1)
    )
    lengths = np.diff(bounds)
    progress = np.arange(0.5, len(log.step)) - bounds[:-1].repeat(lengths)
    progress /= lengths.repeat(lengths)  # how far through its case each step is
    elapsed = np.bincount(log.step, timeline.elapsed) / done
    service, queue = (
        None if each is None else np.bincount(log.step, each) / done
        for each in (timeline.service, timeline.queue)
    )
    wait = elapsed if service is None else rest_of(elapsed, service)
    outside = None if queue is None else rest_of(wait, queue)
    order = np.argsort(np.bincount(log.step, progress) / done, kind="stable")
    names, shares = np.array(log.steps, dtype=object), elapsed * done * scale
    return _rows(StepTime, order, names, done, first, last, service, wait, queue, outside, shares)


class _Pairs:
    """The steps that have a previous one in their case, grouped by the kinds of the two."""

    def __init__(self, timeline: Timeline) -> None:
        log, kinds = timeline.log, len(timeline.log.steps)
        self.later = np.flatnonzero(log.case[1:] == log.case[:-1]) + 1
        codes = log.step[self.later - 1] * kinds + log.step[self.later]
        if kinds**2 <= _MOST_PAIRS:
            occurs = np.bincount(codes) > 0
            found, self.pair = np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[codes]
        else:
            found, self.pair = np.unique(codes, return_inverse=True)
        self.source, target = np.divmod(found, kinds)
        self.names = np.array(log.steps, dtype=object)[np.stack([self.source, target])]

    def total(self, values: Any) -> Floats:
        """Return the sum for each pair of a value that every step has."""
        return np.bincount(self.pair, values[self.later]).astype(float, copy=False)


def _handovers(timeline: Timeline, pairs: _Pairs, scale: float) -> tuple[Handover, ...]:
    log, delay = timeline.log, timeline.elapsed
    if log.measured:
        delay = rest_of(delay, log.end - log.start)
    if timeline.queue is not None:
        delay = rest_of(delay, timeline.queue)
    done, total = np.bincount(pairs.pair), pairs.total(delay)
    chance = done / np.bincount(log.step)[pairs.source]
    order = np.lexsort((-done, -total))
    return _rows(Handover, order, *pairs.names, done, chance, total / done, total * scale)


def _loops(timeline: Timeline, pairs: _Pairs, scale: float) -> tuple[Loop, ...]:
    log = timeline.log
    times = _loop_times(timeline.bounds, log.step, timeline.elapsed, len(log.steps))
    done, total = pairs.total(times >= 0).astype(np.int64), pairs.total(np.maximum(times, 0))
    order = np.lexsort((-done, -total))[: np.count_nonzero(done)]
    return _rows(Loop, order, *pairs.names, done, total / np.maximum(done, 1), total * scale)


@kernel
def _loop_times(bounds: Ints, step: Ints, elapsed: Floats, kinds: int) -> Floats:
    """Return the time of the loop that each step closes, or -1 if it closes none.

    Each loop is erased from the case's path as it closes, so no time belongs to two loops.
    """
    times = np.full(len(step), -1.0)
    path, on_path = np.empty(kinds, np.int64), np.zeros(kinds, np.bool_)
    depth = 0
    for case in range(len(bounds) - 1):
        while depth:
            depth -= 1
            on_path[step[path[depth]]] = False
        for at in range(bounds[case], bounds[case + 1]):
            if on_path[step[at]]:
                times[at] = elapsed[at]
                while step[path[depth - 1]] != step[at]:
                    depth -= 1
                    on_path[step[path[depth]]] = False
                    times[at] += elapsed[path[depth]]
            else:
                path[depth], on_path[step[at]] = at, True
                depth += 1
    return times


def _workers(timeline: Timeline, scale: float) -> tuple[WorkerTime, ...]:
    log = timeline.log
    if log.worker is None:
        return ()
    names, done = np.array(log.workers, dtype=object), np.bincount(log.worker + 1)[1:]
    if timeline.workload is None:
        return _rows(WorkerTime, _largest_first(done), names, done, None, None, None)
    busy, load = timeline.workload.full, timeline.loads
    queue = np.bincount(log.worker + 1, timeline.queue)[1:] * scale
    return _rows(WorkerTime, _largest_first(busy), names, done, busy, load, queue)
