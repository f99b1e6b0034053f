"""``indexrule table``: the indices of a Bernoulli or a normal arm, as tidy CSV."""

import sys
from collections.abc import Callable, Iterator
from enum import StrEnum
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from indexrule.cli.bayes_options import UNIFORM, Horizon, Prior, Tol
from indexrule.cli.options import Discount, DiscountRate, MaxMemory, MaxStates, output_option
from indexrule.cli.progress import notice, progress_bar
from indexrule.models.errors import ModelError
from indexrule.report.answer import OutputTable
from indexrule.report.render.export import csv_pieces, json_rows

if TYPE_CHECKING:
    from indexrule.runtime.arrays import Floats

_NORMAL_ROW = 200  # bytes of working memory
_FORMATS = {"csv", "json", "tsv", "xlsx", "xls", "ods", "parquet", "html", "gz", "bz2", "xz", "zip"}


class Kind(StrEnum):
    """The kinds of reward."""

    bernoulli = "bernoulli"
    normal = "normal"


def table(
    kind: Annotated[Kind, typer.Argument(metavar="KIND", help="The kind of reward.")],
    pulls: Annotated[
        int, typer.Option("--pulls", metavar="N", help="How many pulls of an arm to cover.")
    ],
    discount: Discount = None,
    discount_rate: DiscountRate = None,
    horizon: Horizon = None,
    prior: Prior = None,
    tol: Tol = 1e-6,
    output: Annotated[
        Path | None, output_option("--output", "Write here, not to standard output.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Write JSON, not CSV.")] = False,
    csv: Annotated[bool, typer.Option("--csv", help="Write CSV, as is the default.")] = False,
    max_states: MaxStates = None,
    max_memory: MaxMemory = None,
) -> None:
    """Write a table of indices as CSV, a row for each state.

    bernoulli: every count of successes and failures that sums to less than N. The counts leave out
    the prior; the columns alpha and beta include it.

    normal: 1 to N observations, at mean 0 and standard deviation 1. An arm's index is its mean plus
    its standard deviation times the table's.
    """
    import numpy as np

    from indexrule.bayes.bernoulli import bernoulli_table
    from indexrule.bayes.normal import normal_index
    from indexrule.io.files import atomic_write
    from indexrule.models.checks import as_count, check_memory
    from indexrule.models.discount import as_discount

    if output is not None:
        _check_name(output, json=json)
    with progress_bar("Computing the indices") as progress:
        if kind is Kind.bernoulli:
            values = bernoulli_table(
                pulls,
                discount,
                discount_rate=discount_rate,
                prior=prior or UNIFORM,
                horizon=horizon,
                tol=tol,
                max_states=max_states,
                max_memory=max_memory,
                progress=progress,
            )
            parts, rows = _bernoulli_parts(values, prior or UNIFORM), pulls * (pulls + 1) // 2
        else:
            if prior is not None or horizon is not None:
                raise ModelError("prior= and horizon= are for a bernoulli table; leave them out")
            if discount is None and discount_rate is None:
                raise ModelError("say how much the future counts: discount= A, below 1")
            factor, rows = as_discount(discount, discount_rate).factor, pulls
            size = _NORMAL_ROW * min(as_count(pulls, "pulls", at_least=1), 10**100)
            check_memory(size, f"a table for {pulls:,} pulls", max_memory)
            n = np.arange(1, pulls + 1)
            values = normal_index(0, n, factor, tol=tol, max_states=max_states, progress=progress)
            parts = iter([OutputTable.from_columns("", {"n": n, "index": values})])

    write = _write_json if json else _write_csv
    if output is not None:
        with atomic_write(output) as file, progress_bar("Writing") as progress:
            write(parts, file, lambda done: progress(done, rows))
        notice(f"Wrote {rows:,} indices to {str(output)!r}, each within {tol:g}.")
    else:
        write(parts, sys.stdout, lambda done: None)
    if horizon is not None:
        notice("Note: with a horizon the index rule is a heuristic: it is not proven optimal.")


def _check_name(output: Path, *, json: bool) -> None:
    """Refuse a name that promises another format than the one written."""
    written = "json" if json else "csv"
    if output.suffix.lower()[1:] in _FORMATS - {written}:
        raise ModelError(
            f"the table is plain {written.upper()}, which {output.name!r} does not suggest; end "
            "the name in .csv, or in .json with --json"
        )


def _bernoulli_parts(values: "Floats", prior: tuple[float, float]) -> Iterator[OutputTable]:
    """Yield the rows of a table for each count of successes in turn."""
    alpha, beta = (int(x) if x % 1 == 0 and x < 1e15 else x for x in prior)
    for wins, row in enumerate(values):
        size = len(row) - wins
        columns = {"successes": [wins] * size, "failures": range(size)}
        posterior = {"alpha": [alpha + wins] * size, "beta": [beta + k for k in range(size)]}
        yield OutputTable.from_columns("", {**columns, **posterior, "index": row[:size]})


def _write_csv(parts: Iterator[OutputTable], file: TextIO, progress: Callable[[int], None]) -> None:
    """Write tables with the same columns under one header."""
    done = 0
    for part in parts:
        file.writelines(islice(csv_pieces(part), 1 if done else 0, None))
        done += len(part.rows)
        progress(done)


def _write_json(
    parts: Iterator[OutputTable], file: TextIO, progress: Callable[[int], None]
) -> None:
    """Write the rows of all the tables as the one list ``"table"``."""
    done = 0
    for part in parts:
        file.write((",\n" if done else '{"table": [\n') + json_rows(part))
        done += len(part.rows)
        progress(done)
    file.write("\n]}\n")
