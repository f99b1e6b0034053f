"""Parquet files. A struct's fields become columns such as ``usage.tokens``; lists are left out."""

import datetime as dt
import re
import zoneinfo
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from indexrule.io.files import too_large
from indexrule.io.tables.arrow_columns import StoredCells, TextCells, nulls_in, to_numpy
from indexrule.io.tables.cells import as_cells, as_text
from indexrule.io.tables.formats.parquet_pages import page_sizes
from indexrule.io.tables.grids import Grid
from indexrule.models.errors import ModelError

_BATCH = 2**18
_CELL = 8  # the least bytes that a cell takes in a table


def is_parquet(head: bytes) -> bool:
    """Say whether a file begins as Parquet does, and is not text that starts with ``PAR1``."""
    return head.startswith(b"PAR1") and re.search(rb"[\0-\x08\x15]", head[:64]) is not None


def read_parquet(data: bytes, name: str, limit: float) -> Grid:
    """Return the columns with their own types. The size is checked before any is unpacked."""
    import pyarrow as pa

    try:
        table = _within_limit(data, name, limit)
        columns = [(as_text(title), column) for title, column in _flattened(table)]
        cells = tuple(_cells(column) for _, column in columns)
        zones = {
            title: _zone(tz) for title, each in columns if (tz := getattr(each.type, "tz", ""))
        }
    except ModelError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        reason = str(error).strip().partition("\n")[0].rpartition("': ")[2]
        raise ModelError(
            f"{name} is a Parquet file that is damaged or cut short ({reason:.200}); "
            "download or write it again"
        ) from None
    titles = tuple(title for title, _ in columns)
    return Grid(name, titles, cells, np.arange(1, len(table) + 1), zones=zones)


def _within_limit(data: bytes, name: str, limit: float) -> Any:
    """Return the Arrow table. The footer may be wrong, so pages and rows are counted too."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    def check(size: float) -> None:
        if size > limit:
            raise too_large(name, f"comes to at least {size:,.0f} bytes when unpacked", limit)

    footer = pq.read_metadata(pa.BufferReader(data))
    leaves = {at: footer.schema.column(at) for at in range(footer.num_columns)}
    leaves = {at: leaf for at, leaf in leaves.items() if not leaf.max_repetition_level}
    if not leaves:
        raise ModelError(f"{name} has no column of single values; write it with a row for each")
    row = sum(max(_CELL, leaf.length) for leaf in leaves.values())
    check(row * footer.num_rows)
    groups = [footer.row_group(at) for at in range(footer.num_row_groups)]
    check(row * sum(max(group.num_rows, 0) for group in groups))

    unpacked, longest = 0, Counter[int]()
    for at, chunk in ((at, group.column(at)) for group in groups for at in leaves):
        begin = min(filter(None, (chunk.dictionary_page_offset, chunk.data_page_offset)), default=0)
        sizes = list(page_sizes(data, begin, begin + chunk.total_compressed_size))
        check(unpacked := unpacked + sum(sizes))
        if any(encoding.startswith("DELTA_") for encoding in chunk.encodings):
            longest[at] = max(longest[at], *sizes, 0)  # each value may repeat the one before
    # Text is read as a dictionary, so a long text in many rows is measured before it is copied.
    texts = [at for at, leaf in leaves.items() if leaf.physical_type == "BYTE_ARRAY"]
    file = pq.ParquetFile(
        pa.BufferReader(data),
        metadata=footer,
        read_dictionary=[at for at in texts if at not in longest],
        coerce_int96_timestamp_unit="us",
    )
    paths = list(dict.fromkeys(leaf.path for leaf in leaves.values()))
    rows = np.clip(limit / (row + sum(longest[at] for at in texts)), 1, _BATCH)
    batches, size = [], 0
    for batch in file.iter_batches(int(rows), columns=paths, use_threads=False):
        batch.validate(full=True)
        columns = (column for _, column in _flattened(pa.Table.from_batches([batch])))
        check(size := size + sum(_size(column.chunk(0)) for column in columns if len(column)))
        batches.append(batch)
    return pa.Table.from_batches(batches, None if batches else file.schema_arrow)


def _size(array: Any) -> int:
    """Return about how many bytes an array takes, once any dictionary is written out."""
    import pyarrow.compute as pc

    if hasattr(array, "dictionary") and _is_bytes(array.type.value_type):
        lengths = pc.binary_length(array.dictionary).take(array.indices)
        return _CELL * len(array) + int(pc.sum(lengths).as_py() or 0)
    return max(_CELL * len(array), int(array.nbytes))


def _flattened(table: Any) -> Iterator[tuple[str, Any]]:
    import pyarrow as pa

    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    for title, column in zip(table.column_names, table.columns, strict=True):
        if not pa.types.is_nested(getattr(column.type, "storage_type", column.type)):
            yield title, column


def _is_bytes(kind: Any) -> bool:
    return "string" in str(kind) or "binary" in str(kind)


def _cells(column: Any) -> StoredCells:
    import pyarrow as pa

    kind = getattr(column.type, "storage_type", column.type)
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    if "string" in str(kind) or pa.types.is_null(kind):
        return TextCells(column)
    array = column.cast(kind).combine_chunks()
    if "binary" in str(kind):
        with suppress(pa.ArrowInvalid):
            return TextCells(array.cast("large_string"))
        return as_cells(cell and cell.hex() for cell in array.to_pylist())  # such as a UUID
    if pa.types.is_date(kind):
        array, kind = array.cast("timestamp[s]"), pa.timestamp("s")
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        ticks = np.where(nulls_in(array), np.iinfo(np.int64).min, to_numpy(array, np.int64))
        return ticks.view(f"{'M' if pa.types.is_timestamp(kind) else 'm'}8[{kind.unit}]")
    if pa.types.is_integer(kind) and not array.null_count:
        return to_numpy(array, str(kind))
    if pa.types.is_boolean(kind):
        truths = to_numpy(array.cast("uint8"), np.bool_)
        return np.where(nulls_in(array), np.array(None), truths) if array.null_count else truths
    if pa.types.is_floating(kind) or (pa.types.is_decimal(kind) and kind.scale > 0):
        exact = array if pa.types.is_floating(kind) else array.cast("string")
        return np.where(nulls_in(array), np.nan, to_numpy(exact.cast("float64"), np.float64))
    return TextCells(array.cast("large_string"))  # a time of day, or an id that a float would round


def _zone(name: str) -> dt.tzinfo:
    if offset := re.fullmatch(r"([-+])(\d\d):?(\d\d)", name):
        minutes = int(offset[1] + "1") * (int(offset[2]) * 60 + int(offset[3]))
        return dt.timezone(dt.timedelta(minutes=minutes))
    try:
        return zoneinfo.ZoneInfo(name)
    except (LookupError, OSError, ValueError):  # the moments are stored in UTC, whatever the zone
        return dt.UTC
