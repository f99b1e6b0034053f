"""Tables of Bernoulli and normal indices as tidy rows, and their writing as CSV or JSON."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from indexrule.bayes.bernoulli import bernoulli_table
from indexrule.bayes.normal import normal_index
from indexrule.models.checks import as_count, check_memory
from indexrule.models.errors import ModelError
from indexrule.report.answer import OutputTable
from indexrule.report.render.export import csv_pieces, json_rows
from indexrule.runtime.arrays import Floats
from indexrule.runtime.threads import Progress

_NORMAL_ROW = 200  # bytes of working memory
_FORMATS = {"csv", "json", "tsv", "xlsx", "xls", "ods", "parquet", "html", "gz", "bz2", "xz", "zip"}


@dataclass(frozen=True)
class TidyTable:
    """A table with a row for each state. It comes in parts, since it may have millions of rows."""

    parts: Iterator[OutputTable]
    rows: int

    def write(self, file: TextIO, *, json: bool, progress: Progress | None = None) -> None:
        """Write the rows as CSV under one header, or in JSON as the one list ``"table"``."""
        done = 0
        for part in self.parts:
            if json:
                file.write((",\n" if done else '{"table": [\n') + json_rows(part))
            else:
                file.writelines(islice(csv_pieces(part), 1 if done else 0, None))
            done += len(part.rows)
            if progress is not None:
                progress(done, self.rows)
        if json:
            file.write("\n]}\n")


def tidy_bernoulli(pulls: int, *, prior: tuple[float, float] = (1, 1), **options: Any) -> TidyTable:
    """Return the rows of `bernoulli_table`, which takes the same arguments."""
    values = bernoulli_table(pulls, prior=prior, **options)
    return TidyTable(_bernoulli_parts(values, prior), pulls * (pulls + 1) // 2)


def tidy_normal(pulls: int, *, max_memory: float | None = None, **options: Any) -> TidyTable:
    """Return the rows of `normal_index` at mean 0, after 1 to `pulls` observations."""
    if options.keys() & {"prior", "horizon"}:
        raise ModelError("prior= and horizon= are for a bernoulli table; leave them out")
    if not options.keys() & {"discount", "discount_rate"}:
        raise ModelError("say how far to look ahead: give discount= A, below 1")
    size = _NORMAL_ROW * min(as_count(pulls, "pulls", at_least=1), 10**100)
    check_memory(size, f"a table for {pulls:,} pulls", max_memory)
    n = np.arange(1, pulls + 1)
    rows = OutputTable.from_columns("", {"n": n, "index": normal_index(0, n, **options)})
    return TidyTable(iter([rows]), pulls)


def check_table_name(output: Path, *, json: bool) -> None:
    """Refuse a file name that suggests another format than the one that is written."""
    written = "json" if json else "csv"
    if output.suffix.lower()[1:] in _FORMATS - {written}:
        raise ModelError(
            f"the table is plain {written.upper()}, which {output.name!r} does not suggest; end "
            "the name in .csv, or in .json with --json"
        )


def _bernoulli_parts(values: Floats, prior: tuple[float, float]) -> Iterator[OutputTable]:
    """Yield the rows of a table for each count of successes in turn."""
    alpha, beta = (int(x) if x % 1 == 0 and x < 1e15 else x for x in prior)
    for wins, row in enumerate(values):
        size = len(row) - wins
        columns = {"successes": [wins] * size, "failures": range(size)}
        posterior = {"alpha": [alpha + wins] * size, "beta": [beta + k for k in range(size)]}
        yield OutputTable.from_columns("", {**columns, **posterior, "index": row[:size]})
