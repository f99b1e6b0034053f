"""``indexrule queue``: the order in which to serve the steps of a process, and what it saves."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from indexrule.cli import queue_log as log
from indexrule.cli.options import (
    Csv,
    DateOrder,
    Decimal,
    Encoding,
    Json,
    MaxFileSize,
    MaxMemory,
    Report,
    Save,
    Sheet,
)
from indexrule.cli.output import emit
from indexrule.models.errors import ModelError

if TYPE_CHECKING:
    from indexrule.io.tables.table import Table
    from indexrule.models.model import Model


def _for_model(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"For a model: {help}")


def queue(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="MODEL-OR-EVENT-LOG",
            help="A TOML or JSON model file, a table of steps, or an event log.",
            readable=False,
        ),
    ],
    load: Annotated[
        float | None,
        typer.Option(
            "--load",
            metavar="L",
            help="Scale the arrivals so that a server is busy this share of the time. "
            "By default a model is left as it is, and a log is replayed at 0.8.",
        ),
    ] = None,
    servers: Annotated[
        int | None,
        typer.Option(
            "--servers",
            metavar="N",
            help="How many servers share the work. With several, the order is a heuristic.",
        ),
    ] = None,
    backlog: Annotated[
        list[str] | None,
        _for_model("--backlog", "STEP=N", "also cost the clearing of these jobs; repeat it."),
    ] = None,
    services: Annotated[
        float | None, _for_model("--services", "N", "services to simulate under each policy.")
    ] = None,
    replications: Annotated[
        int | None, _for_model("--replications", "N", "runs that share them; 16 by default.")
    ] = None,
    seed: Annotated[
        int | None, _for_model("--seed", "N", "seed of the random numbers; 0 by default.")
    ] = None,
    scheduler: Annotated[
        str | None, _for_model("--scheduler", "ADDRESS", "simulate on this Dask cluster.")
    ] = None,
    case: log.Case = None,
    activity: log.Activity = None,
    start: log.Start = None,
    end: log.End = None,
    lifecycle: log.Lifecycle = None,
    service_times: log.ServiceTimes = None,
    costs: Annotated[
        Path | None,
        typer.Option(
            "--costs",
            metavar="FILE",
            help="For a log: a table of step and cost of waiting.",
            readable=False,
        ),
    ] = None,
    holdout: log.Holdout = None,
    save_model: log.SaveModel = None,
    json: Json = False,
    csv: Csv = False,
    report: Report = None,
    save: Save = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    sheet: Sheet = None,
    max_file_size: MaxFileSize = None,
    max_memory: MaxMemory = None,
) -> None:
    """Order the steps of a process with rework, and show the saving.

    A table of steps has the columns step, arrival rate and mean (service time); perhaps sd and
    cost; and a column for each step with the chance of going there next. An event log has a row
    for each step of each case, with its times.
    """
    from indexrule.cli.queue_model import Request, answer_for
    from indexrule.models.model import Model

    of_log = log.Request(
        case=case,
        activity=activity,
        start=start,
        end=end,
        lifecycle=lifecycle,
        service_times=service_times,
        costs=costs,
        holdout=holdout,
        load=load,
        servers=servers,
        save=save,
        save_model=save_model,
        max_memory=max_memory,
        reading={
            "encoding": encoding,
            "decimal": decimal,
            "date_order": date_order,
            "sheet": sheet,
            "max_file_size": max_file_size,
        },
    )
    of_model = Request(
        load=load,
        servers=servers,
        backlog=backlog or None,
        services=services,
        replications=replications,
        seed=seed,
        scheduler=scheduler,
        save=save,
        max_memory=max_memory,
    )
    content = _read(source, of_log)
    if isinstance(content, Model):
        of_log.refuse_log_flags(str(source))
        if content.network is None:
            raise ModelError(f"{source} holds arms, not a network; use 'indexrule index' for it")
        answer = answer_for(
            content.network, of_model, source.name, content.notes, content.time_unit
        )
    else:
        of_model.refuse_model_flags(str(source))
        answer = log.answer_for(content, of_log)
    emit(answer, json=json, csv=csv, report=report)


def _read(source: Path, request: log.Request) -> "Model | Table":
    """Return the model that a file holds, or its table if that is an event log."""
    from indexrule.io.documents.reading import is_document

    limit = request.reading.get("max_file_size")
    if is_document(source, max_file_size=limit):
        from indexrule.io.documents.model_files import load_model

        encoding = request.reading.get("encoding")
        return load_model(
            source, encoding=encoding, max_file_size=limit, max_memory=request.max_memory
        )

    from indexrule.io.logs.reader import LOG_COLUMNS, is_event_log
    from indexrule.io.reading import read_table
    from indexrule.io.step_tables import STEP_COLUMNS, is_step_table, read_step_table

    expect = (*STEP_COLUMNS, *LOG_COLUMNS, *request.columns)
    table = read_table(source, expect=expect, **request.reading)
    if is_step_table(table) and not request.case:
        return read_step_table(table)
    if is_event_log(table, case=request.case, activity=request.activity):
        return table
    try:
        return read_step_table(table)
    except ModelError as error:
        raise ModelError(
            f"{error}. That is for a table of steps; if this is an event log, name its column of "
            "cases with case="
        ) from None
