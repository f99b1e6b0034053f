"""Finding dates that lie years from the rest. One of them is enough to ruin an arrival rate."""

import numpy as np

from indexrule.io.tables.cells import Problems
from indexrule.runtime.arrays import Bools, Floats

_DAY, _YEAR = 86400, 365.25
_LEAST_GAP = 330  # days: a year that is wrong by one, in data that covers a month
_NEVER_REAL = 30 * _YEAR
_PLACEHOLDERS = {
    "1970-01-01": "the zero of Unix time",
    "1900-01-01": "the zero of a spreadsheet or of SQL Server",
    "1899-12-30": "the zero of a spreadsheet",
    "1904-01-01": "the zero of a spreadsheet",
    "1753-01-01": "the earliest date of SQL Server",
    "1601-01-01": "the zero of Windows time",
    "2038-01-19": "the end of 32-bit Unix time",
    "2106-02-07": "the end of 32-bit Unix time",
    "2099-12-31": "a placeholder",
    "2999-12-31": "a placeholder",
}


def implausible_dates(seconds: Floats) -> tuple[Problems, Problems]:
    """Return the dates that are surely wrong, and those that may be a second period of the data.

    `seconds[k]` is a column of seconds since 1970; positions count through all the columns. A
    date is far from the rest if a gap lies between them of about a year or more, and of more
    than six times the range of the middle half of the dates. Far dates are surely wrong if they
    are few, or a well-known placeholder, or decades away.
    """
    wrong, doubtful = Problems(), Problems()
    earliest, latest = (end.reduce(seconds, None, initial=np.nan) for end in (np.fmin, np.fmax))
    sample = np.sort([earliest, latest, *seconds.ravel()[:: seconds.size // 1000 + 1]])
    if not (np.diff(sample) > (_LEAST_GAP - 2) * _DAY).any():  # then the whole has no such gap
        return wrong, doubtful
    days = np.floor(seconds.ravel() / _DAY)
    for date, meaning in _PLACEHOLDERS.items():
        day = np.datetime64(date).astype(np.int64)
        if earliest / _DAY - 2 <= day <= latest / _DAY + 2:
            distance = np.abs(days - day)
            if not ((distance > 1) & (distance < _LEAST_GAP)).any():
                problem = f"is {meaning}, which likely stands for no date; leave it blank"
                wrong.add(np.flatnonzero(distance <= 1), problem)
                days[distance <= 1] = np.nan
    if np.count_nonzero(~np.isnan(days)) < 4:
        return wrong, doubtful

    first, last = _main_period(np.sort(days[~np.isnan(days)]))
    distance = np.maximum(first - days, days - last)
    far = distance > 0
    if far.any():
        period = " to ".join(dict.fromkeys(_as_date(day) for day in (first, last)))
        problem = f"is far from the other dates ({period}); its year or unit is likely wrong"
        sure = far if _are_few(far.reshape(seconds.shape)) else distance > _NEVER_REAL
        wrong.add(np.flatnonzero(sure), problem)
        doubtful.add(np.flatnonzero(far & ~sure), f"is far from most dates ({period})")
    return wrong, doubtful


def _main_period(days: Floats) -> tuple[float, float]:
    """Return the ends of the run of sorted days, with no wide gap, that holds the middle one."""
    middle, quarter = len(days) // 2, max(len(days) // 4, 1)
    widest = max(_LEAST_GAP, 6 * (days[-1 - quarter] - days[quarter]))
    starts = np.concatenate([[0], np.flatnonzero(np.diff(days) > widest) + 1, [len(days)]])
    run = np.searchsorted(starts, middle, "right")
    return days[starts[run - 1]], days[starts[run] - 1]


def _are_few(far: Bools) -> bool:
    rows = far.shape[1]
    return bool(np.count_nonzero(far.any(axis=0)) <= max(rows // 20, min(rows // 4, 3)))


def _as_date(day: float) -> str:
    return str(np.datetime64(int(np.clip(day, -1e9, 1e9)), "D"))
