"""``indexrule queue``: the order in which to serve the steps of a process, and what it saves."""

from pathlib import Path
from typing import Annotated, Any

import typer

from indexrule.cli.cluster import executor_at
from indexrule.cli.options import (
    DATES,
    READING,
    Holdout,
    MaxMemory,
    Save,
    Scheduler,
    Seed,
    column_options,
    option,
    output_option,
    switch,
    with_options,
)
from indexrule.cli.output import answering, store_policy
from indexrule.cli.progress import notice, progress_bar
from indexrule.io.logs.columns import COLUMNS
from indexrule.models.errors import ModelError

_FOR_BOTH = {
    "load": option(
        float,
        "--load",
        "L",
        "Scale the arrivals so that a server is busy this share of the time, such as 0.9. "
        "By default a model is left as it is, and a log is replayed with its own workers, or at "
        "0.8 if it names none.",
    ),
    "servers": option(
        int,
        "--servers",
        "N",
        "How many servers share the work, such as 3. With several, the order is a heuristic.",
    ),
}
_FOR_A_MODEL = {
    "backlog": option(
        list[str],
        "--backlog",
        "STEP=N",
        "For a model: jobs waiting now, such as repair=5. Adds the cost of clearing them. "
        "May be repeated.",
    ),
    "services": option(
        float, "--services", "N", "For a model: services to simulate for each policy, such as 1e7."
    ),
    "replications": option(
        int,
        "--replications",
        "N",
        "For a model: independent runs that share those services, such as 32. Default: 16.",
    ),
    "seed": Seed,
}
_FOR_A_LOG = {
    **column_options(COLUMNS, "For a log: the"),
    "service_times": option(
        Path,
        "--service-times",
        "FILE",
        "For a log with one timestamp a step: a table of step and mean time, such as times.csv.",
    ),
    "working_hours": option(
        str,
        "--working-hours",
        "TEXT",
        "For a log: count work only in these hours, such as 'Mon-Fri 09:00-12:00, 13:00-17:00'.",
    ),
    "statuses": option(
        list[str],
        "--statuses",
        "NAME=MEANING",
        "For a log: what a status or lifecycle word means (work, waiting, done, aborted or "
        "ignore), such as 'In Review=work'. May be repeated.",
    ),
    "drop_open_cases": switch(
        "--drop-open-cases", "For a log: leave out the cases that look unfinished when it ends."
    ),
    "costs": option(
        Path,
        "--costs",
        "FILE",
        "For a log: a table of step and cost per unit of time, such as costs.csv.",
    ),
    "holdout": Holdout,
}
_SaveModel = Annotated[
    Path | None,
    output_option(
        "--save-model", "For a log: write the fitted network, such as model.toml.", document=True
    ),
]


@answering
@with_options(_FOR_BOTH, _FOR_A_MODEL, _FOR_A_LOG, READING, DATES, {"max_memory": MaxMemory})
def queue(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="MODEL-OR-EVENT-LOG",
            help="A TOML or JSON model file, a table of steps, or an event log.",
            readable=False,
        ),
    ],
    save: Save = None,
    save_model: _SaveModel = None,
    executor: Scheduler = None,
    **options: Any,
) -> object:
    """Order the steps of a process with rework, and show the saving.

    A table of steps has the columns step, arrival rate and mean (service time); perhaps sd and
    cost; and a column for each step with the chance of going there next. An event log has a row
    for each step of each case, with its times and its worker. For a log, the answer also shows
    where the time goes, and whether the order of work matters at all.
    """
    from indexrule.workflows.solve import solve

    with executor_at(executor) as cluster, progress_bar("Simulating") as progress:
        result = solve(source, kind="queue", executor=cluster, progress=progress, **options)
    if save is not None or save_model is not None:
        _store(result, source, save, save_model)
    return result


def _store(result: Any, source: Path, policy: Path | None, model: Path | None) -> None:
    from indexrule.fitting.logs.decision import LogComparison
    from indexrule.fitting.logs.process import ProcessSummary
    from indexrule.io.documents.model_files import save_model
    from indexrule.report.answers.logs.comparison import saved_policy_remark

    if isinstance(result, ProcessSummary):
        raise ModelError(
            f"{source} has one timestamp a step, so there is no order or model to save; give "
            "service_times= a table of step and mean time"
        )
    from_log = isinstance(result, LogComparison)
    if model is not None:
        if not from_log:
            raise ModelError(f"{source} is a model, not an event log; leave out save_model=")
        save_model(result.model, model)
        unit = "seconds" if result.process.in_seconds else "the log's unit"
        notice(f"Wrote the model to {str(model)!r}, with times in {unit}.")
    if policy is not None:
        store_policy(result.policy, policy, saved_policy_remark(result) if from_log else None)
