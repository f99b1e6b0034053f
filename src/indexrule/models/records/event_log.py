"""The steps that cases went through."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from indexrule.models.checks import Immutable
from indexrule.runtime.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EventLog(Immutable):
    """The steps that cases went through, as `read_event_log` returns them.

    Each array has one entry for each step performed. The entries of a case are adjacent and in
    order of start, then of end, then of the file. Cases are numbered in order of their first start.

    Attributes
    ----------
    case, step : ndarray of int
        Positions in `cases` and in `steps`. `case` runs from 0 and never decreases.
    start, end : ndarray of float
        Times. They are equal in a log with one timestamp a step.
    service : ndarray of float or None
        The time worked: `end` less `start`, or the step's entry in `service_times` if that was
        given. None if the log has one timestamp a step and no service times were given.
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

    def __repr__(self) -> str:
        return (
            f"<EventLog: {len(self.cases):,} cases, {len(self.step):,} steps of "
            f"{len(self.steps):,} kinds, {sum(self.set_aside.values()):,} rows set aside>"
        )
