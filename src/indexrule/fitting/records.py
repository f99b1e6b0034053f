"""What was observed, once read and checked: the steps of cases, and jobs."""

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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trace(Immutable):
    """Finished jobs, as `read_trace` returns them: in order of arrival, then of the file.

    Attributes
    ----------
    sizes : ndarray of float
        The work that each job needed; positive.
    arrivals : ndarray of float or None
        When each job arrived, the first at 0. None if the trace does not say.
    by : ndarray of float, tuple of str, or None
        What was known of each job on arrival: numbers if the whole column is numeric, else text.
        A blank is NaN or the empty text.
    size_column, arrival_column, by_column : str or None
        The columns that these came from, as the file spells them.
    sizes_in_seconds, arrivals_in_seconds : bool
        Whether each is known to be seconds. If not, it is in its column's own unit.
    set_aside : mapping of str to int
        How many rows were not used, by reason.
    notes : tuple of str
        What was assumed in reading, a sentence each.
    """

    sizes: Floats
    arrivals: Floats | None = None
    by: Floats | tuple[str, ...] | None = None
    size_column: str = "size"
    arrival_column: str | None = None
    by_column: str | None = None
    sizes_in_seconds: bool = False
    arrivals_in_seconds: bool = False
    set_aside: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return (
            f"<Trace: {len(self.sizes):,} jobs sized by {self.size_column!r}, "
            f"{sum(self.set_aside.values()):,} rows set aside>"
        )
