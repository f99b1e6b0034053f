"""JSON Lines, and a JSON list of objects: a row an object, a column a key."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from indexrule.io.files import MAX_NESTING, too_large
from indexrule.io.tables.cells import as_cells, as_text
from indexrule.io.tables.grids import Grid
from indexrule.models.errors import ModelError

_GAP = re.compile(r"(?:[\s\x1e\ufeff]++|(?://|#).*+)*+")  # comments are not JSON, but are met with


def is_json(head: bytes) -> bool:
    """Say whether UTF-8 text begins as an object or a list of objects does."""
    return re.match(rb'(?:[\s\x1e]++|(?://|#).*+)*+(\[\s*)?\{\s*["}]', head) is not None


def read_json_lines(text: str, name: str, limit: float) -> Grid:
    """Return the objects as rows. ``{"a": {"b": 1}}`` has a column ``a.b``; lists are left out."""
    numbers, rows = [], []
    listed = text.startswith("[", _past_gap(text, 0))
    for number, value in _values(text, name):
        for position, item in enumerate(value if listed and type(value) is list else [value], 1):
            numbers.append(position if listed else number)
            if type(item) is not dict:
                raise ModelError(
                    f"{name}, {'item' if listed else 'line'} {numbers[-1]} is not an object; "
                    'write each row as {"column": value, ...}'
                )
            nested = not {dict, list}.isdisjoint(map(type, item.values()))
            rows.append(dict(_flat(item, "", 0, f"{name}, line {number}")) if nested else item)
    keys = list(dict.fromkeys(chain.from_iterable(rows)))
    if 8 * len(keys) * len(rows) > limit:  # keys that differ from row to row
        size = f"has {len(keys):,} keys in {len(rows):,} rows, {8 * len(keys) * len(rows):,} bytes"
        raise too_large(name, f"{size} as a table", limit)
    cells = tuple(as_cells([row.get(key) for row in rows]) for key in keys)
    word = "item" if listed else "line"
    return Grid(name, tuple(map(as_text, keys)), cells, np.array(numbers), word)


def _past_gap(text: str, at: int) -> int:
    gap = _GAP.match(text, at)
    return gap.end() if gap else at


def _values(text: str, name: str) -> Iterator[tuple[int, Any]]:
    """Yield each top-level value with the line that it begins on."""
    decode = json.JSONDecoder().raw_decode
    line, begin, end = 1, 0, 0
    while (following := _past_gap(text, end)) < len(text):
        line += text.count("\n", begin, following)
        begin = following
        try:
            value, end = decode(text, begin)
        except RecursionError:
            raise _too_deep(f"{name}, line {line}") from None
        except ValueError as error:
            if isinstance(error, json.JSONDecodeError) and text[begin] == "[":
                line = error.lineno
            problem = getattr(error, "msg", "a number is too long")
            raise ModelError(
                f"{name}, line {line} is not valid JSON ({problem}); mend or remove that line"
            ) from None
        yield line, value


def _flat(item: dict[str, Any], prefix: str, depth: int, place: str) -> Iterator[tuple[str, Any]]:
    if depth > MAX_NESTING:
        raise _too_deep(place)
    for key, value in item.items():
        if type(value) is dict:
            yield from _flat(value, f"{prefix}{key}.", depth + 1, place)
        elif type(value) is not list:
            yield prefix + key, value


def _too_deep(place: str) -> ModelError:
    return ModelError(f"{place} is nested more than {MAX_NESTING} deep, the limit; flatten it")
