"""What the clock on the wall showed at each time of a log, across changes of the UTC offset."""

from dataclasses import dataclass

import numpy as np

from indexrule.models.records.working_hours import MONDAY, WEEK, WorkingHours
from indexrule.runtime.arrays import Floats, Ints


@dataclass(frozen=True)
class WallClock:
    """Local time as a function of a log's time, which counts real seconds from the log's start.

    Attributes
    ----------
    origin : float
        The local time at the log's time 0, in seconds from 1970-01-01 00:00.
    changes : tuple of (float, float)
        In order, each time at which the clocks were changed, and the seconds that they moved ahead.
    """

    origin: float
    changes: tuple[tuple[float, float], ...] = ()

    def local(self, times: Floats) -> Floats:
        """Return the local times, in seconds from 1970-01-01 00:00."""
        at, ahead = self._periods()
        return times + (self.origin + ahead[_period(at, times)])

    def to_working_time(self, times: Floats, hours: WorkingHours) -> Floats:
        """Return the real seconds within the working hours, from the log's time 0 to each time."""
        at, shift, base = self._working_periods(hours)
        period = _period(at, times)
        return hours.worked_by(times + shift[period]) + base[period]

    def from_working_time(
        self, worked: Floats, hours: WorkingHours, *, starting: bool = False
    ) -> Floats:
        """Invert `to_working_time`; `starting` is as for `WorkingHours.time_of`."""
        at, shift, base = self._working_periods(hours)
        reached = self.to_working_time(at, hours)
        period = np.searchsorted(reached, worked, side="right" if starting else "left")
        return hours.time_of(worked - base[period], starting=starting) - shift[period]

    def _periods(self) -> tuple[Floats, Floats]:
        """Return the times of the changes, and how far ahead the clocks are between them."""
        at, moved = np.array(self.changes, dtype=float).reshape(-1, 2).T
        return at, np.cumsum(np.append(0.0, moved))

    def _working_periods(self, hours: WorkingHours) -> tuple[Floats, Floats, Floats]:
        """Return the changes and, for each period, the shift to a Monday and the working time's 0.

        The latter keeps working time continuous, so a night shift is an hour longer in the night
        when the clocks go back.
        """
        at, ahead = self._periods()
        shift = (self.origin - MONDAY) % WEEK + ahead
        jumps = hours.worked_by(at + shift[:-1]) - hours.worked_by(at + shift[1:])
        return at, shift, np.cumsum(np.append(-hours.worked_by(shift[:1]), jumps))


def _period(changes: Floats, times: Floats) -> Ints | int:
    return np.searchsorted(changes, times, side="right") if len(changes) else 0
