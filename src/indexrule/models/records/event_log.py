"""The steps that cases went through."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from indexrule.models.checks import Immutable, as_floats, frozen, settle
from indexrule.models.errors import ModelError
from indexrule.models.records.sorting import order_by
from indexrule.models.records.wall_clock import WallClock
from indexrule.models.records.working_hours import WorkingHours, as_working_hours
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.cores import map_on_cores, together

_LARGEST_TIME = 1e100  # so that sums and squares of times stay finite


class DistinctNames(tuple[str, ...]):
    """Texts that a reader knows to be distinct. Checking a million case ids again would be slow."""

    __slots__ = ()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EventLog(Immutable):
    """The steps that cases went through, as `read_event_log` returns them.

    Each array has one entry for each step performed. The entries of a case are adjacent and in
    order of start, then of end, then of the file. Cases are numbered in order of their first start.

    A log can also be built from lists, in any order. It is then checked, sorted and numbered in
    the same way, and names that no step uses are dropped.

    Attributes
    ----------
    case, step : ndarray of int
        Positions in `cases` and in `steps`. `case` runs from 0 and never decreases.
    start, end : ndarray of float
        Times. They are equal in a log with one timestamp a step.
    service : ndarray of float or None
        The time worked: `end` less `start`, without any time that was suspended or outside the
        working hours. It is the step's entry in `service_times` if that was given. None if the log
        has one timestamp a step and no service times were given.
    cases, steps : tuple of str
        The case ids, and the names of the steps in alphabetical order.
    measured : bool
        Whether `service` was measured in the log.
    in_seconds : bool
        Whether times are known to be seconds. If not, they are in the log's own unit.
    set_aside : mapping of str to int
        How many rows were not used, by reason.
    notes : tuple of str
        What was assumed in reading, a sentence each.
    worker : ndarray of int or None
        Positions in `workers`, or -1 for a step with no worker. None if no step has one.
    workers : tuple of str
        The people or machines that did the steps, in alphabetical order.
    columns : mapping of str to str
        The column that was read for each role, such as ``{"case": "Case ID"}``.
    working_hours : WorkingHours or None
        The hours in which service was counted, if they were given.
    clock : WallClock or None
        The local date and time that belongs to each of the log's times, if the log has dates.

    Raises
    ------
    ModelError
        If the arrays differ in length, a position is out of range, a time is not a finite number,
        or a step ends before it starts.

    Examples
    --------
    >>> log = ir.EventLog(
    ...     case=[0, 0], step=[0, 1], start=[5, 0], end=[9, 2], service=[4, 2],
    ...     cases=["C1"], steps=["pay", "check"],
    ... )
    >>> [log.steps[step] for step in log.step], log.service.tolist()
    (['check', 'pay'], [2.0, 4.0])
    """

    case: Ints
    step: Ints
    start: Floats
    end: Floats
    service: Floats | None
    cases: tuple[str, ...]
    steps: tuple[str, ...]
    measured: bool = True
    in_seconds: bool = True
    set_aside: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    worker: Ints | None = None
    workers: tuple[str, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    working_hours: WorkingHours | None = None
    clock: WallClock | None = None

    def __post_init__(self) -> None:
        names = {key: _names(getattr(self, key), key) for key in ("cases", "steps", "workers")}
        arrays = _checked_arrays(self, names)
        case, start = arrays["case"], arrays["start"]
        numbered = together(
            partial(_by_first_start, case, names["cases"], start),
            partial(_by_name, arrays["step"], names["steps"]),
            partial(_by_name, arrays.pop("worker", case[:0]), names["workers"]),
            rows=len(case),
        )
        (arrays["case"], arrays["step"], worker), used = zip(*numbered, strict=True)
        names = dict(zip(names, used, strict=True))
        if names["workers"]:
            arrays["worker"] = worker
        order = order_by(arrays["case"], start, arrays["end"])
        in_order = map_on_cores(lambda each: frozen(each[order]), arrays.values(), len(order))
        fields = {"worker": None} | dict(zip(arrays, in_order, strict=True))
        settle(
            self,
            **fields,
            **names,
            measured=bool(self.measured) and self.service is not None,
            set_aside=dict(self.set_aside),
            notes=(self.notes,) if isinstance(self.notes, str) else tuple(self.notes),
            columns=dict(self.columns),
            working_hours=_checked_hours(self),
        )

    def __repr__(self) -> str:
        return (
            f"<EventLog: {len(self.cases):,} cases, {len(self.step):,} steps of "
            f"{len(self.steps):,} kinds, {sum(self.set_aside.values()):,} rows set aside>"
        )

    def to_working_time(self, times: Floats) -> Floats:
        """Return the time within the working hours from the log's time 0 to each of the times.

        Without working hours, the times are returned as they are.
        """
        if self.working_hours is None or self.clock is None:
            return times
        return self.clock.to_working_time(np.asarray(times, dtype=float), self.working_hours)

    def from_working_time(self, worked: Floats, *, starting: bool = False) -> Floats:
        """Return the log's times at which so much working time has passed.

        Working time stands still during a break. The result is then the start of the break, which
        is right for the end of a step. With ``starting=True`` it is the end of the break.
        """
        if self.working_hours is None or self.clock is None:
            return worked
        worked = np.asarray(worked, dtype=float)
        return self.clock.from_working_time(worked, self.working_hours, starting=starting)


def _names(given: Any, what: str) -> tuple[str, ...]:
    if isinstance(given, DistinctNames):
        return given
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise ModelError(f"{what} is {given!r:.60}; it must be a list of names")
    names = tuple(map(str, given))
    if len(set(names)) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        raise ModelError(f"{what} has {twice!r} more than once; list each name once")
    return names


def _checked_arrays(log: EventLog, names: dict[str, tuple[str, ...]]) -> dict[str, Any]:
    """Return the arrays that the log has, as integers and doubles of one length."""
    arrays: dict[str, Any] = {key: _times(getattr(log, key), key) for key in ("start", "end")}
    if log.service is not None:
        arrays["service"] = _times(log.service, "service", lowest=0)
    for key in ("case", "step"):
        arrays[key] = _positions(getattr(log, key), key, len(names[key + "s"]), lowest=0)
    if log.worker is not None:
        arrays["worker"] = _positions(log.worker, "worker", len(names["workers"]), lowest=-1)
    start, end = arrays["start"], arrays["end"]
    for key, values in arrays.items():
        if len(values) != len(start):
            raise ModelError(
                f"{key} has {len(values):,} entries, but start has {len(start):,}; "
                "give one entry for each step performed"
            )
    if not len(start):
        raise ModelError("the log has no steps; give at least one")
    if (end < start).any():
        at = int(np.argmax(end < start))
        raise ModelError(
            f"entry {at} of end is {end[at]:g}, which is before its start, {start[at]:g}; "
            "correct or remove that step"
        )
    return arrays


def _vector(values: Any, what: str) -> Any:
    whole = isinstance(values, np.ndarray) and values.dtype.kind == "i"
    array = np.asarray(values) if whole else as_floats(values, what, copy=False)
    if array.ndim != 1:
        raise ModelError(f"{what} has shape {array.shape}; give one entry for each step performed")
    return array


def _times(values: Any, what: str, lowest: float = -_LARGEST_TIME) -> Floats:
    times: Floats = _vector(values, what).astype(float, copy=False)
    if not (good := (times >= lowest) & (times <= _LARGEST_TIME)).all():
        at = int(good.argmin())
        raise ModelError(
            f"entry {at} of {what} is {times[at]:g}; "
            f"it must be a number from {lowest:g} to {_LARGEST_TIME:g}"
        )
    return times


def _positions(values: Any, what: str, count: int, lowest: int) -> Ints:
    codes = _vector(values, what)
    good = (codes >= lowest) & (codes < count)
    if codes.dtype.kind == "f":
        good &= codes == codes.round()
    if not good.all():
        at = int(good.argmin())
        raise ModelError(
            f"entry {at} of {what} is {codes[at]:g}; it must be the position, from 0, of one of "
            f"the {count:,} names in {what}s" + ", or -1 for none" * (lowest < 0)
        )
    return np.asarray(codes, dtype=np.int64)


def _by_first_start(case: Ints, ids: tuple[str, ...], start: Floats) -> tuple[Ints, Any]:
    first = np.full(len(ids), np.inf)
    np.minimum.at(first, case, start)
    return _renumbered(case, ids, np.argsort(first, kind="stable")[: np.isfinite(first).sum()])


def _by_name(codes: Ints, names: tuple[str, ...]) -> tuple[Ints, Any]:
    used = np.flatnonzero(np.bincount(codes + 1)[1:]).tolist()
    return _renumbered(codes, names, np.array(sorted(used, key=names.__getitem__), dtype=np.int64))


def _renumbered(codes: Ints, names: tuple[str, ...], order: Ints) -> tuple[Ints, Any]:
    """Keep the names at the positions `order`, and number them in that order. -1 stays -1."""
    if np.array_equal(order, np.arange(len(names))):
        return codes, tuple(names)
    position = np.full(len(names) + 1, -1)
    position[order] = np.arange(len(order))
    return position[codes], tuple(np.array(names, dtype=object)[order].tolist())


def _checked_hours(log: EventLog) -> WorkingHours | None:
    hours = log.working_hours
    if hours is not None and log.clock is None:
        raise ModelError(
            "working_hours= needs the dates of the steps; pass it to read_event_log, with a log "
            "whose times have dates"
        )
    return as_working_hours(hours)
