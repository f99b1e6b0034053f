"""A DataFrame as a grid, so that it is checked exactly as a file is."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from indexrule.io.tables.arrow_columns import StoredCells, TextCells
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
    names = tuple(as_text(title) for title, _ in named)
    types = {name: column.dtype for name, (_, column) in zip(names, named, strict=True)}
    zones = {name: each.tz for name, each in types.items() if isinstance(each, pd.DatetimeTZDtype)}
    cells = tuple(_cells(column) for _, column in named)
    return Grid("the table", names, cells, index.to_numpy(), zones=zones)


def _cells(column: pd.Series) -> StoredCells:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return np.asarray(column.dt.tz_convert(None))
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufmM":
        return column.to_numpy()
    if isinstance(column.dtype, pd.StringDtype) and column.dtype.storage == "pyarrow":
        import pyarrow as pa

        return TextCells(pa.array(column))
    cells: Cells = np.where(column.isna(), np.array(None), column.to_numpy(dtype=object))
    if column.dtype == object and pd.api.types.infer_dtype(cells).startswith("mixed"):
        return as_cells(cell if isinstance(cell, Hashable) else str(cell) for cell in cells)
    return cells
