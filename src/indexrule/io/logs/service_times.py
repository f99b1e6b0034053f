"""The service time of each step: measured in the log, or given by the user as a mean."""

from collections.abc import Mapping
from typing import TypeAlias, Unpack

import numpy as np

from indexrule.io.logs.shapes.steps import Rows, Steps
from indexrule.io.logs.step_values import STEP_NAMES, by_step, step_and_value
from indexrule.io.reading import ReadOptions, TableSource, read_table
from indexrule.io.tables.cells import as_cells, as_text
from indexrule.io.tables.grids import Grid
from indexrule.io.tables.parse.durations import named_like
from indexrule.io.tables.table import Table
from indexrule.models.checks import is_pandas
from indexrule.models.errors import ModelError, some
from indexrule.models.notes import Caveat
from indexrule.models.records.wall_clock import WallClock
from indexrule.models.records.working_hours import WorkingHours
from indexrule.runtime.arrays import Floats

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
        table = read_table(source, expect=STEP_NAMES + _TIME, every_row=True, **options)
    with_unit = named_like(filter(None, table.columns), ("", *_TIME))  # "minutes" alone will do
    step, time = step_and_value(table, [*_TIME, *with_unit])
    values, in_seconds = table.durations(time)
    return by_step(table, step, time, values, "time"), in_seconds, table.notes


def given_times(
    rows: Rows, source: "ServiceTimes | None", in_seconds: bool, options: ReadOptions
) -> Floats:
    """Return the time that the user gave for each of the log's kinds of step, or NaN."""
    if source is None:
        return np.full(len(rows.step_names), np.nan)
    options = options.copy()
    options["sheet"] = None  # that is the log's
    given, has_unit, assumed = read_service_times(source, **options)
    rows.notes += assumed
    if in_seconds != has_unit:
        bare = "The service times that were given" if in_seconds else "The times in the log"
        rows.notes.append(Caveat(f"{bare} have no unit; they were taken as seconds."))
    if given.keys().isdisjoint(rows.step_names):
        raise _unlisted(rows, sorted(filter(None, rows.step_names)))
    return np.array([given.get(name, np.nan) for name in rows.step_names])


def measured_service(
    steps: Steps, clock: WallClock | None, hours: WorkingHours | None, in_seconds: bool
) -> Floats | None:
    """Return the time worked on each step, or None if the log has one timestamp a step."""
    if steps.recorded is not None or not steps.timed.any():
        return steps.recorded
    worked = steps.paused or steps
    start, end = worked.start, worked.end
    if clock and hours:
        start = clock.to_working_time(start, hours)
        end = np.maximum(clock.to_working_time(end, hours), start)  # in case of rounding
    service: Floats = end - start
    if steps.paused:
        service = np.bincount(steps.paused.step, service).astype(float)
    # Equal lengths must be equal, whatever the subtraction rounded.
    return service.round(6, out=service) if in_seconds else service


def with_given_times(
    rows: Rows, steps: Steps, measured: Floats | None, given: Floats
) -> Floats | None:
    """Return the measured times, each replaced by the given time of its kind if there is one."""
    if np.isnan(given).all():
        return measured
    kind = steps.pick(rows.kind)
    service = given[kind]
    if measured is not None:
        return np.where(np.isnan(service), measured, service)
    if len(unlisted := np.unique(kind[np.isnan(service)])):
        raise _unlisted(rows, sorted(rows.step_names[at] for at in unlisted))
    return service


def _unlisted(rows: Rows, names: list[str]) -> ModelError:
    table = rows.sieve.table
    guesses = (f". {note[:-1]}" for note in (*table.notes, *rows.notes) if "encoding=" in note)
    return ModelError(
        f"the service times have no row for these steps of {table.name}: {some(names)}; add them"
        + "".join(guesses)
    )
