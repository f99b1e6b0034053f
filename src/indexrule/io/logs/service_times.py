"""The mean service time of each step, for an event log that does not measure it."""

from collections.abc import Mapping
from typing import TypeAlias, Unpack

from indexrule.io.logs.step_values import STEP_NAMES, by_step, step_and_value
from indexrule.io.reading import ReadOptions, TableSource, read_table
from indexrule.io.tables.cells import as_cells, as_text
from indexrule.io.tables.grids import Grid
from indexrule.io.tables.parse.durations import named_like
from indexrule.io.tables.table import Table
from indexrule.models.checks import is_pandas

ServiceTimes: TypeAlias = "TableSource | Mapping[str, object]"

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
        table = read_table(source, expect=STEP_NAMES + _TIME, **options)
    with_unit = named_like(filter(None, table.columns), ("", *_TIME))  # "minutes" alone will do
    step, time = step_and_value(table, [*_TIME, *with_unit])
    values, in_seconds = table.durations(time)
    return by_step(table, step, time, values, "time"), in_seconds, table.notes
