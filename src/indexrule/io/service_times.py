"""The mean service time of each step, for an event log that does not measure it."""

from collections.abc import Mapping
from typing import TypeAlias, Unpack

import numpy as np

from indexrule.io.cells import as_cells, as_text, name_key
from indexrule.io.grids import Grid
from indexrule.io.spans import split_unit
from indexrule.io.tables import ReadOptions, Table, TableSource, read_table
from indexrule.models.checks import is_pandas

ServiceTimes: TypeAlias = "TableSource | Mapping[str, object]"

_STEP = ("step", "activity", "concept:name", "task", "name", "class", "state")
_TIME = ("service time", "service", "mean service time", "mean", "duration", "time")


def read_service_times(
    source: ServiceTimes, **options: Unpack[ReadOptions]
) -> tuple[dict[str, float], bool, tuple[str, ...]]:
    """Return the time of each step, whether those are known to be seconds, and any notes."""
    if isinstance(source, Mapping) or is_pandas(source, "Series"):
        given = dict(source)  # type: ignore[arg-type]
        cells = as_cells(given), as_cells(map(as_text, given.values()))
        table = Table(Grid("service_times", ("step", "service time"), cells, cells[0], "step"))
    else:
        table = read_table(source, expect=_STEP + _TIME, **options)
    step = table.require(_STEP)
    others = [column for column in table.columns if column and column != step]
    stems = {"", *map(name_key, _TIME)}
    with_unit = [column for column in others if name_key(split_unit(column)[0]) in stems]
    time = table.require([*_TIME, *with_unit, *(others if len(others) == 1 else ())])
    values, in_seconds = table.durations(time)
    if (values < 0).any():
        raise table.error(int(np.argmax(values < 0)), time, "is negative; give a time of 0 or more")
    times: dict[str, float] = {}
    for row, (name, value) in enumerate(zip(table.text(step), values.tolist(), strict=True)):
        if times.setdefault(name, value) != value:
            raise table.error(row, step, "already has another time; keep one row for each step")
    return times, in_seconds, table.notes
