"""An answer as CSV or JSON, in full precision, for other programs."""

import csv
import io
import json
import math
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from indexrule.report.answer import Answer, Cell, OutputTable

_ROWS_A_PIECE = 20_000
_LONGEST_INDENTED = 200_000
# What a spreadsheet would run. A signed number is harmless. Apostrophes already in front get one
# more, so that taking one off always gives the text back.
_FORMULA = re.compile(r"(?![+-]\d+(?:\.\d+)?\Z)'*[=+\-@\t\r]")


def csv_pieces(table: OutputTable) -> Iterator[str]:
    """Yield the table as CSV, some rows at a time. Text that looks like a formula gets a ``'``."""
    yield _csv_text([[name] for name in table.columns])
    for first in range(0, len(table.rows), _ROWS_A_PIECE):
        yield _csv_text(table.by_column(slice(first, first + _ROWS_A_PIECE)))


def _csv_text(columns: Sequence[Sequence[Cell]]) -> str:
    columns = [_guarded(column) for column in columns]
    text = _joined(columns, csv.QUOTE_MINIMAL)
    # Before Python 3.13 a carriage return is quoted only if it is part of the line ending.
    return _joined(columns, csv.QUOTE_NONNUMERIC) if "\r" in text else text


def _joined(columns: Sequence[Sequence[Cell]], quoting: Any) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n", quoting=quoting).writerows(zip(*columns, strict=True))
    return buffer.getvalue()


def _guarded(column: Sequence[Cell]) -> Sequence[Cell]:
    if not any(issubclass(kind, str) for kind in set(map(type, column))):
        return column
    return [f"'{x}" if isinstance(x, str) and _FORMULA.match(x) else x for x in column]


def to_json(answer: Answer) -> str:
    """Return strict JSON in ASCII. An infinity becomes the largest double, so that it sorts."""
    columns = {"columns": answer.columns} if answer.columns else {}
    data = {"advice": answer.advice, **answer.data, **columns, "notes": list(answer.notes)}
    try:
        text = json.dumps(data, allow_nan=False, default=_plain)
    except (ValueError, TypeError):  # rare, and the walk through every value is the slow part
        text = json.dumps(_strict(data), allow_nan=False)
    if len(text) <= _LONGEST_INDENTED:  # indenting is ten times slower, and is only for people
        text = json.dumps(json.loads(text), indent=2)
    return text + "\n"


def json_rows(table: OutputTable) -> str:
    """Return a table's rows as JSON objects with commas between, for a list written in parts."""
    return json.dumps(_plain(table), allow_nan=False)[1:-1]


def _plain(value: Any) -> Any:
    if isinstance(value, OutputTable):
        columns = (
            _strict(cells) if math.inf in cells or -math.inf in cells else cells
            for cells in value.by_column(slice(None))
        )
        return [dict(zip(value.columns, row, strict=True)) for row in zip(*columns, strict=True)]
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"JSON cannot hold a {type(value).__name__}")


def _strict(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else math.copysign(sys.float_info.max, value)
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return _strict(_plain(value))
