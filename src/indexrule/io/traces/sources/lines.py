"""What the formats with one record a line share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from indexrule.io.files import too_large
from indexrule.io.tables.cells import as_cells
from indexrule.io.tables.grids import Grid, SkippedRow


def with_bad_lines(grid: Grid, bad: Mapping[int, str]) -> Grid:
    """Return the grid with a record of the lines left out, given the problem of each by number."""
    skipped = (
        SkippedRow("an unreadable line", f"{grid.name}, line {number} {problem}")
        for number, problem in bad.items()
    )
    return replace(grid, skipped=(*grid.skipped, *skipped))


def grid_of_records(
    name: str, kind: str, records: Sequence[Mapping[str, str]], lines: Sequence[int], limit: float
) -> Grid:
    """Return a row for each record, and a column for each key that any of them has."""
    keys = tuple(dict.fromkeys(chain.from_iterable(records)))
    if (size := 8 * len(keys) * len(records)) > limit:
        shape = f"has {len(keys):,} keys in {len(records):,} records, {size:,} bytes as a table"
        raise too_large(name, shape, limit)
    cells = tuple(as_cells([record.get(key, "") for record in records]) for key in keys)
    return Grid(name, keys, cells, np.array(lines, dtype=np.int64), "line", kind)
