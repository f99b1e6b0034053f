"""``indexrule table``: the indices of a Bernoulli or a normal arm, as tidy CSV."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from indexrule.cli.bayes_options import LIMITS, Horizon, Prior
from indexrule.cli.options import DISCOUNT, output_option, with_options
from indexrule.cli.progress import notice, progress_bar


class Kind(StrEnum):
    """The kinds of reward."""

    bernoulli = "bernoulli"
    normal = "normal"


@with_options(DISCOUNT, {"horizon": Horizon, "prior": Prior}, LIMITS)
def table(
    kind: Annotated[Kind, typer.Argument(metavar="KIND", help="The kind of reward.")],
    pulls: Annotated[
        int,
        typer.Option("--pulls", metavar="N", help="Pulls of one arm to cover, such as 100."),
    ],
    tol: Annotated[
        float, typer.Option("--tol", metavar="E", help="Largest error of an index, such as 1e-8.")
    ] = 1e-6,
    output: Annotated[
        Path | None,
        output_option("--output", "Write to a file, such as table.csv, not to standard output."),
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Write JSON, not CSV.")] = False,
    csv: Annotated[bool, typer.Option("--csv", help="Write CSV. This is the default.")] = False,
    **options: Any,
) -> None:
    """Write a table of indices as CSV, with a row for each state.

    bernoulli: every count of successes and failures that sums to less than N. The counts leave out
    the prior; the columns alpha and beta include it.

    normal: 1 to N observations, at mean 0 and standard deviation 1. An arm's index is its mean plus
    its standard deviation times the table's index.
    """
    from indexrule.io.files import atomic_write
    from indexrule.report.index_tables import check_table_name, tidy_bernoulli, tidy_normal

    if output is not None:
        check_table_name(output, json=json)
    with progress_bar("Computing the indices") as progress:
        tabulate = tidy_bernoulli if kind is Kind.bernoulli else tidy_normal
        tidy = tabulate(pulls, tol=tol, progress=progress, **options)
    if output is None:
        tidy.write(sys.stdout, json=json)
    else:
        with atomic_write(output) as file, progress_bar("Writing") as progress:
            tidy.write(file, json=json, progress=progress)
        notice(f"Wrote {tidy.rows:,} indices to {str(output)!r}, each within {tol:g}.")
    if "horizon" in options:
        notice("Note: with a horizon the index rule is a heuristic: it is not proven optimal.")
