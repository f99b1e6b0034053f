"""From dates as they were written to days since 1970. Each distinct date is worked out once."""

from typing import NamedTuple

import numpy as np

from indexrule.io.tables.cells import CellError, Cells, Problems
from indexrule.io.tables.parse.cycles import count_cycles
from indexrule.io.tables.parse.layouts import PLACES, Kind
from indexrule.runtime.arrays import Bools, Floats, Ints

_FIELDS = np.dtype(
    [(name, "?" if name in ("open", "dotted", "short") else "i8") for name in PLACES]
)
_LACKS = {
    Kind.LOCAL: "no UTC offset",
    Kind.ZONED: "a UTC offset",
    Kind.NO_DATE: "no date",
    Kind.NO_YEAR: "no year",
}
_LEAP_YEAR = 2004
_LEAP_NEW_YEAR, _LEAP_DAY = 12418, 59  # 2004-01-01 counted from 1970, and 29 February from that


class Days(NamedTuple):
    """The days since 1970, with NaN where a date is missing or bad."""

    days: Floats
    kind: Kind
    certain: bool
    """False if the weekdays are not known."""
    placeholders: Ints
    """The positions of dates in the years 0000, 0001 and 9999, a database's way to give none."""


def count_days(dates: Ints, date_order: str | None, problems: Problems) -> Days:
    """Return the day of each date. `dates[k]` is a column; positions count through all of them."""
    flat = dates.ravel()
    runs = np.flatnonzero(np.concatenate([flat[:1] >= 0, flat[1:] != flat[:-1]]))
    lengths, distinct = np.diff(runs, append=len(flat)), np.unique(flat[runs])
    codes = np.searchsorted(distinct, flat[runs])
    counts = np.bincount(codes, lengths)

    def positions(chosen: Bools) -> Ints:
        return np.flatnonzero(np.repeat(chosen[codes], lengths) if chosen.any() else [])

    fields = np.empty(len(distinct), _FIELDS)
    for name, place in PLACES.items():
        fields[name], distinct = np.divmod(distinct, place)
    with_year = np.isin(fields["kind"], (Kind.LOCAL, Kind.ZONED)) & ~fields["short"]
    placeholder = with_year & np.isin(fields["year"], (0, 1, 9999))
    present = (fields["kind"] != Kind.MISSING) & ~placeholder
    if not present.any():
        return Days(np.full(dates.shape, np.nan), Kind.MISSING, False, positions(placeholder))

    kind = _commonest(fields["kind"][codes][present[codes]], lengths[present[codes]])
    for other in set(fields["kind"][present].tolist()) - {kind}:
        problems.add(
            positions(present & (fields["kind"] == other)),
            f"has {_LACKS[other]}, unlike the other times, so they cannot be compared; "
            "write them all alike",
        )
    used = present & (fields["kind"] == kind)
    fields["year"][fields["kind"] == Kind.NO_YEAR] = _LEAP_YEAR
    readings = _best_readings(fields, used, counts, date_order)
    (order, days), *rivals = readings.items()
    for rival, others in rivals:
        # A log of a single day gives the same gaps between its times in either order.
        if len(set((days - others)[~np.isnan(days - others)].tolist())) > 1:
            position = int(positions(np.abs(days - others) > 0)[0])
            at = codes[np.searchsorted(runs, position, "right") - 1]
            one, another = (np.datetime64(int(each[at]), "D") for each in (days, others))
            raise CellError(
                position,
                f"could be {one} or {another}; pass date_order={order!r} for the first, "
                f"or date_order={rival!r} for the second",
            )
    invalid = used & np.isnan(days)
    problems.add(positions(invalid & ~fields["open"]), "is not a day of the calendar; correct it")
    problems.add(
        positions(invalid & fields["open"]),
        f"is not a date in the order {order}; correct it, or give date_order= another",
    )
    agreed = all(np.array_equal(days, others, equal_nan=True) for _, others in rivals)
    days = np.repeat(days[codes], lengths).reshape(dates.shape)
    if kind == Kind.NO_YEAR:
        days = _with_years(days - _LEAP_NEW_YEAR)
    return Days(days, kind, agreed and kind in (Kind.LOCAL, Kind.ZONED), positions(placeholder))


def _commonest(kinds: Ints, counts: Ints) -> Kind:
    """Return the kind that most rows have; of two as common, the one that comes first."""
    totals = np.bincount(kinds, counts)
    return Kind(kinds[np.argmax(totals[kinds])])


def _best_readings(
    fields: Cells, used: Bools, counts: Cells, date_order: str | None
) -> dict[str, Floats]:
    """Return the days under each order of day, month and year that fits the most rows."""
    orders = [date_order] if date_order else _orders(fields[used & fields["open"]])
    readings = {order: np.where(used, _days_if(fields, order), np.nan) for order in orders}
    fitting = {order: counts[~np.isnan(days)].sum() for order, days in readings.items()}
    best = {order: readings[order] for order in orders if fitting[order] == max(fitting.values())}
    if "dmy" in best and fields["dotted"][used & fields["open"]].all():
        best.pop("mdy", None)  # no country writes 01.02.2024 with the month first
    return best


def _orders(doubtful: Cells) -> list[str]:
    if not len(doubtful):
        return ["dmy"]
    # 24-01-31 could have its year first, if that number changes less than the last.
    first, last = (len(np.unique(doubtful[name])) for name in ("day", "year"))
    return ["dmy", "mdy", "ymd"] if doubtful["short"].all() and first < last else ["dmy", "mdy"]


def _days_if(fields: Cells, order: str) -> Floats:
    """Return the days since 1970 if the dates have this order, and NaN for an impossible one."""
    year, month, day = (fields[name] for name in ("year", "month", "day"))
    no_year = fields["kind"] == Kind.NO_YEAR
    month_first = fields["open"] & ((order == "mdy") | ((order == "ymd") & no_year))
    day, month = np.where(month_first, month, day), np.where(month_first, day, month)
    year_first = fields["open"] & (order == "ymd") & ~no_year
    day, year = np.where(year_first, year, day), np.where(year_first, day, year)
    year = year + fields["short"] * np.where(year < 69, 2000, 1900)  # the POSIX rule
    months = (year - 1970) * 12 + month - 1
    days = _first_days(months) + day - 1
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (days < _first_days(months + 1))
    return np.where(valid, days, np.nan)


def _first_days(months: Ints) -> Ints:
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)


def _with_years(day_of_leap_year: Floats) -> Floats:
    """Return days since 1970, in years that have a 29 February only where the data has one."""
    years = count_cycles(day_of_leap_year, 366)
    leap = years[day_of_leap_year == _LEAP_DAY]
    years += _LEAP_YEAR - (leap.min() if len(leap) else 3) - 1970
    new_year, march = (_first_days(12 * np.nan_to_num(years).astype(np.int64) + k) for k in (0, 2))
    late = day_of_leap_year > _LEAP_DAY
    return np.where(late, march - _LEAP_DAY - 1, new_year) + day_of_leap_year
