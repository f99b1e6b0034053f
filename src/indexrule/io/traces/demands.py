"""What each job asks of a system: its processors, its time limit and the tokens of its prompt."""

import numpy as np

from indexrule.io.tables.parse.durations import split_unit
from indexrule.io.tables.skipped_rows import Sieve
from indexrule.io.traces.dialect import distinct_rows
from indexrule.io.traces.roles import Roles
from indexrule.io.traces.timing import Timing
from indexrule.models.errors import ModelError
from indexrule.models.notes import Caveat
from indexrule.runtime.arrays import Floats


def read_demands(sieve: Sieve, roles: Roles, timing: Timing) -> dict[str, Floats]:
    """Return the widths, limits and prompts that the table has, by role, and note their columns.

    A column that the user named must be right. One that was only guessed is left out if it is not.
    """
    demands: dict[str, Floats] = {}
    for role in ("width", "limit", "prompt"):
        for column in roles.candidates(role):
            values = _read(sieve, roles, role, column, timing)
            if values is None:
                continue
            if role in demands:  # a job that never ran has requested processors, but no others
                values = np.where(np.isnan(demands[role]), values, demands[role])
            demands[role] = values
            timing.columns.setdefault(role, column)
            if role not in roles.dialect.usual or not np.isnan(values).any():
                break
    return demands


def _read(sieve: Sieve, roles: Roles, role: str, column: str, timing: Timing) -> Floats | None:
    table, given = sieve.table, role in roles.given
    if role == "width" and not given and table.find(["height"]):
        return None
    try:
        if role == "limit":
            values = _limits(sieve, roles, column, timing)
        elif given:
            values = sieve.numbers(column, blank=np.nan)
        else:
            values = table.lenient(lambda each: each.numbers(column, blank=np.nan))[0]
    except ModelError:
        if given:
            raise
        return None
    if values is None:
        return None
    if given:
        problem = "is negative; correct it, or leave it blank if it is not known"
        sieve.reject((values < 0) & (values != -1), column, problem, f"a negative {role}")
    values = np.where(values >= 0 if role == "prompt" else values > 0, values, np.nan)
    return values if given or not np.isnan(values).all() else None


def _limits(sieve: Sieve, roles: Roles, column: str, timing: Timing) -> Floats | None:
    given = "limit" in roles.given
    table, codes = sieve.table, np.arange(len(sieve.table))
    if not table.is_numeric(column):  # there are few different limits
        table, codes = distinct_rows(table, column)
    (limits, timed), bad = table.lenient(
        lambda each: each.durations(column, blank=np.nan, minutes_first=True, unlimited=np.inf)
    )
    for cells in bad if given else ():
        sieve.reject(np.isin(codes, cells.rows), column, cells.problem, "an unreadable value")
    if not timed and (unit := roles.dialect.unit(column)):
        limits, timed = limits * unit, True
    limits = np.where(np.isinf(limits), np.nan, limits)[codes]
    over = np.count_nonzero(timing.sizes > 2 * limits) > np.count_nonzero(
        timing.sizes <= 2 * limits
    )
    doubtful = over or (not timed and split_unit(timing.size_column)[1] not in (None, 1))
    if doubtful and given:
        note = (
            f"The limits in {column!r} may not be in the unit of the sizes"
            f"{', which is seconds' * timing.sizes_in_seconds}; if they are not, end the column's "
            "name with their unit, such as (min)."
        )
        sieve.notes.append(Caveat(note))
    return limits if given or not doubtful else None
