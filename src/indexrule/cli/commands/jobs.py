"""``indexrule jobs``: fit a policy to a trace, and test it on held-out jobs."""

from pathlib import Path
from typing import Annotated, Any

import typer

from indexrule.cli.options import (
    DATES,
    READING,
    Holdout,
    Save,
    Seed,
    column_options,
    option,
    with_options,
)
from indexrule.cli.output import answering, store_policy
from indexrule.cli.progress import progress_bar
from indexrule.io.traces.columns import COLUMNS


def _three_times(text: str) -> list[float]:
    try:
        a, b, c = map(float, text.split(","))
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not three numbers like 0.008,6e-5,7e-8") from None
    return [a, b, c]


_SYSTEM = {
    "system": option(
        str,
        "--system",
        "NAME",
        "What runs the jobs: workers, cluster (with backfilling), llm (with continuous batching), "
        "or pausing (servers that can pause a job for free). Default: pausing.",
    ),
    "servers": option(
        int, "--servers", "N", "The number of servers, workers or LLM replicas, such as 8."
    ),
    "load": option(
        float,
        "--load",
        "L",
        "Scale the arrivals so that the system is busy this share of the time, such as 0.9. "
        "Default: the trace's own pace if the size of the system is known, and otherwise 0.8.",
    ),
    "speed": option(
        float, "--speed", "RATE", "Work that one server completes per second, such as 50 (tokens)."
    ),
    "processors": option(
        int, "--processors", "N", "For a cluster: the number of processors, such as 512."
    ),
    "slots": option(
        int, "--slots", "N", "For llm: the most requests that run at once. Default: 128."
    ),
    "kv_tokens": option(
        int, "--kv-tokens", "N", "For llm: the tokens that the KV cache holds. Default: 400000."
    ),
    "batch_tokens": option(
        int, "--batch-tokens", "N", "For llm: the most tokens in one step. Default: 8192."
    ),
    "step_time": Annotated[
        object,
        typer.Option(
            "--step-time",
            metavar="A,B,C",
            parser=_three_times,
            help="For llm: a step takes A seconds, plus B for each prompt token that it reads and "
            "C for each cached token. Default: 0.008,6e-5,7e-8.",
        ),
    ],
}
_POLICY = {
    "patience": option(
        str,
        "--patience",
        "TIME|auto|none",
        "The guard against starving, such as 10min or 90 (seconds). A shorter time is closer to "
        "first-come-first-served. Default: auto, but none on pausing.",
    ),
    "classes": option(
        int,
        "--classes",
        "N",
        "The most classes of jobs, such as 12. Default: 48; with one --by on pausing, 8 for "
        "numbers and 100 for labels.",
    ),
    "levels": option(
        int,
        "--levels",
        "N",
        "For pausing and workers: use at most N fixed priorities, such as 4, with no guard. "
        "Shows what that costs.",
    ),
    "quantum": option(
        float,
        "--quantum",
        "Q",
        "For pausing: pause a job only after each Q of service, in the unit of the sizes, "
        "such as 10.",
    ),
}
_TEST = {
    "holdout": Holdout,
    "seed": Seed,
    "max_turns": option(
        int, "--max-turns", "N", "The most quanta of service in a replay, such as 5000000000."
    ),
}


@answering
@with_options(_SYSTEM, column_options(COLUMNS), _POLICY, _TEST, READING, DATES)
def jobs(
    trace: Annotated[
        Path, typer.Argument(metavar="TRACE", help="A row for each job.", readable=False)
    ],
    save: Save = None,
    **options: Any,
) -> object:
    """Find a better order for jobs of unknown size, and test it.

    TRACE is a table (CSV, xlsx, JSON Lines, Parquet), the Standard Workload Format, Slurm's sacct,
    PBS records or vLLM's results. The policy is fitted on the earlier jobs. The later ones are then
    replayed under it on a model of your system.
    """
    from indexrule.report.answers.held_out import saved_rule_warning
    from indexrule.workflows.trace import compare_on_trace

    with progress_bar("Fitting and replaying") as progress:
        result = compare_on_trace(trace, progress=progress, **options)
    if save is not None:
        store_policy(result.policy, save, saved_rule_warning(result))
    return result
