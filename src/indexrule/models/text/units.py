"""Numbers in the units that a person would use."""

import math

_UNITS = (("days", 86400.0), ("h", 3600.0), ("min", 60.0), ("s", 1.0), ("ms", 1e-3), ("µs", 1e-6))
_FEWEST = 2  # of a unit, before it is used: 90 min, but 2.5 h
_FAR_APART = 20


def rounded(number: float, digits: int = 3) -> str:
    """Return a number to about so many significant digits, with no exponent if that is readable."""
    if not number or not math.isfinite(number) or not 1e-4 <= abs(number) < 1e12:
        return f"{number + 0.0:.{digits}g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(number))))
    text = f"{number:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def time_unit(typical: float, in_seconds: bool = True, unit: str = "") -> tuple[str, float]:
    """Return the unit in which to show times of about this size, and its length.

    Times that are not `in_seconds` stay in their own `unit`.
    """
    if not in_seconds:
        return unit, 1.0
    if not typical:
        return "s", 1.0
    return next((each for each in _UNITS if abs(typical) >= _FEWEST * each[1]), _UNITS[-1])


def duration(time: float, in_seconds: bool = True, unit: str = "") -> str:
    """Return a length of time such as ``41 min``; see `time_unit`."""
    name, length = time_unit(time, in_seconds, unit)
    return f"{rounded(time / length)} {name}".rstrip()


def durations(*times: float, in_seconds: bool = True, unit: str = "") -> list[str]:
    """Return lengths of time that will be compared, in one unit unless they are far apart."""
    if not in_seconds:  # a column's name is long, so it is said once
        return [*map(rounded, times[:-1]), duration(times[-1], False, unit)]
    if max(times) > _FAR_APART * min(times):
        return [duration(time, in_seconds, unit) for time in times]
    name, length = time_unit(max(times), in_seconds, unit)
    return [f"{rounded(time / length)} {name}".rstrip() for time in times]


def percent_range(low: float, high: float) -> str:
    """Return an interval of savings as ``31% to 48%``, with decimals if it is narrow."""
    if 0 < low < high == 1:  # no saving can be more, so the data sets no upper end
        return f"{percent(low)} or more"
    if high - low < 0.03:
        return " to ".join(f"{round(share, 3) + 0.0:.1%}" for share in (low, high))
    return f"{percent(low)} to {percent(high)}"


def percent(share: float) -> str:
    """Return a share as ``45%``, with a decimal where it is near 0% or 100%."""
    if 0.095 <= abs(share) < 0.99 or abs(share) > 1.1 or share == 1:
        return f"{share:,.0%}"
    return f"{round(share, 3) + 0.0:.1%}"


def counted(count: int, noun: str, plural: str = "") -> str:
    """Return ``1 job`` or ``2,000 jobs``."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
