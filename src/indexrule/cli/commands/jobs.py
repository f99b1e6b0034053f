"""``indexrule jobs``: fit a priority table to a trace, and test it on held-out jobs."""

from pathlib import Path
from typing import Annotated, Any

import typer

from indexrule.cli.held_out import Holdout, Load, Servers, warn_of_better_policy
from indexrule.cli.options import (
    Csv,
    DateOrder,
    Decimal,
    Encoding,
    Json,
    MaxFileSize,
    Report,
    Save,
    Seed,
    Sheet,
    column_option,
)
from indexrule.cli.output import emit
from indexrule.cli.progress import notice, progress_bar


def _option(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help)


def jobs(
    trace: Annotated[
        Path,
        typer.Argument(metavar="TRACE", help="A row for each finished job.", readable=False),
    ],
    size: Annotated[
        str | None, column_option("--size", "The column of sizes: run time, tokens, bytes.")
    ] = None,
    arrival: Annotated[str | None, column_option("--arrival", "The column of arrivals.")] = None,
    by: Annotated[
        str | None, column_option("--by", "A column known on arrival; each class gets a curve.")
    ] = None,
    classes: Annotated[
        int | None,
        _option("--classes", "N", "The most classes. [default: 8 of numbers, 100 of names]"),
    ] = None,
    quantum: Annotated[
        float | None, _option("--quantum", "Q", "Pause a job only after each Q of service.")
    ] = None,
    levels: Annotated[
        int | None, _option("--levels", "N", "Use at most N priorities, and show what that costs.")
    ] = None,
    holdout: Holdout = None,
    load: Load = None,
    servers: Servers = None,
    speed: Annotated[
        float | None,
        _option(
            "--speed",
            "RATE",
            "With --servers: what each does a second, such as 50 tokens. [default: 1]",
        ),
    ] = None,
    seed: Seed = 0,
    json: Json = False,
    csv: Csv = False,
    report: Report = None,
    save: Save = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    sheet: Sheet = None,
    max_file_size: MaxFileSize = None,
    max_turns: Annotated[
        int | None, _option("--max-turns", "N", "Limit on the quanta of service in a replay.")
    ] = None,
) -> None:
    """Fit and test a priority table for jobs of unknown size.

    TRACE is CSV, TSV, xlsx, JSON Lines, the Standard Workload Format or the output of
    'sacct --parsable2'. A job's priority depends on its age: the service that it has had so far.
    """
    from indexrule.fitting.comparison import HOLDOUT
    from indexrule.io.traces.reader import read_trace
    from indexrule.report.answers.trace import answer_for
    from indexrule.workflows.trace import compare_on_trace, fit_job_policy

    read = read_trace(
        trace,
        size=size,
        arrival=arrival,
        by=by,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        sheet=sheet,
        max_file_size=max_file_size,
    )
    fit: dict[str, Any] = {"classes": classes, "quantum": quantum, "levels": levels, "load": load}
    with progress_bar("Replaying") as progress:
        comparison = compare_on_trace(
            read,
            holdout=HOLDOUT if holdout is None else holdout,
            servers=servers,
            speed=speed,
            seed=seed or 0,
            max_turns=max_turns,
            progress=progress,
            **fit,
        )
    policy = fit_job_policy(read, **fit)
    answer = answer_for(trace.name, read, policy, comparison, load, servers is not None)
    if save is not None:
        from indexrule.io.documents.policy_files import save_policy

        save_policy(policy, save)
        notice(f"Wrote the policy to {str(save)!r}.")
        warn_of_better_policy(comparison)
    emit(answer, json=json, csv=csv, report=report)
