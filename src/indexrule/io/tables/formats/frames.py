"""A DataFrame as a grid, so that it is checked exactly as a file is."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from indexrule.io.tables.cells import Cells, as_cells, as_text
from indexrule.io.tables.grids import Grid


def read_frame(frame: pd.DataFrame) -> Grid:
    """Return the frame's columns, after its index if that has a name or holds text."""
    named: list[tuple[Hashable, pd.Series]] = list(frame.items())
    index = frame.index
    for level in reversed(range(index.nlevels)):
        values, title = index.get_level_values(level), index.names[level]
        if title not in frame.columns and (title is not None or values.inferred_type == "string"):
            named.insert(0, (title, values.to_series()))
    naive = any(pd.api.types.is_datetime64_dtype(column) for _, column in named)
    names = tuple(as_text(title) for title, _ in named)
    cells = tuple(_cells(column, naive) for _, column in named)
    return Grid("the table", names, cells, index.to_numpy())


def _cells(column: pd.Series, naive: bool) -> Cells:
    # Beside times with no zone, those with one stay objects, so that the mixture is noticed.
    if isinstance(column.dtype, pd.DatetimeTZDtype) and not naive:
        return np.asarray(column.dt.tz_convert(None))
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufmM":
        return column.to_numpy()
    cells: Cells = np.where(column.isna(), np.array(None), column.to_numpy(dtype=object))
    if column.dtype == object and pd.api.types.infer_dtype(cells).startswith("mixed"):
        return as_cells(cell if isinstance(cell, Hashable) else str(cell) for cell in cells)
    return cells
