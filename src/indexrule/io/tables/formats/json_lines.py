"""Records in JSON: a line each, in a list, or in a list inside an object. A key is a column."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Set
from contextlib import suppress
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from indexrule.io.files import MAX_NESTING, too_large
from indexrule.io.tables.cells import as_cells, as_text, name_key
from indexrule.io.tables.grids import SAMPLE_ROWS, Grid, SkippedRow
from indexrule.models.errors import ModelError, some
from indexrule.models.notes import Caveat

_Record: TypeAlias = dict[str, Any]
_Adapt: TypeAlias = Callable[[_Record], _Record] | None

_GAP = re.compile(r"(?:[\s\x1e\ufeff]++|(?://|#).*+)*+")  # not JSON, but files do have comments
_NEXT_RECORD = re.compile(r"\n(?=\x1e?\{)|\Z")
_NAMES_A_GROUP = re.compile("(id|key|name|number|no|case|ticket|issue|status|state)$")
_SEVERAL = "(several values)"


def is_json(head: bytes) -> bool:
    """Say whether UTF-8 text begins as an object or a list of objects does."""
    return re.match(rb'(?:[\s\x1e]++|(?://|#).*+)*+(\[\s*)?\{\s*["}]', head) is not None


def read_json_lines(
    text: str, name: str, limit: float, expect: Set[str] = frozenset(), adapt: _Adapt = None
) -> Grid:
    """Return the records as rows. ``{"a": {"b": 1}}`` has a column ``a.b``.

    If `adapt` is given, each object in the text is replaced by what it returns.
    """
    skipped: list[SkippedRow] = []
    notes: list[str] = []
    numbered, word = list(_values(text, name, skipped, adapt)), "line"
    if text.startswith("[", _past_gap(text, 0)):
        items = (value if type(value) is list else [value] for _, value in numbered)
        numbered, word = list(enumerate(chain.from_iterable(items), 1)), "item"
    values = [value for _, value in numbered]
    inner = _inner_list(values, name, expect, notes)
    if inner is None and len(values) == 1 and type(values[0]) is dict:
        inner = _rows_of_object(values[0], expect)
    inner = _ungrouped(values if inner is None else inner, name, expect, limit, notes) or inner
    if inner is not None:
        numbered, word = list(enumerate(inner, 1)), "item"

    numbers, rows, crowded = [], [], set[str]()
    for number, item in numbered:
        if type(item) is not dict:
            problem = 'is not an object; write each row as {"column": value, ...}'
            skipped.append(SkippedRow("not an object", f"{name}, {word} {number} {problem}"))
            continue
        if not {dict, list}.isdisjoint(map(type, item.values())):
            item = dict(_flat(item, f"{name}, {word} {number}", crowded))
        numbers.append(number)
        rows.append(item)
    keys = [key for key in dict.fromkeys(chain.from_iterable(rows)) if key not in crowded]
    if not keys and not skipped:
        raise ModelError(f"{name} holds no records; each row must be an object with some values")
    if 8 * len(keys) * len(rows) > limit:  # keys that differ from row to row
        size = f"has {len(keys):,} keys in {len(rows):,} rows, {8 * len(keys) * len(rows):,} bytes"
        raise too_large(name, f"{size} as a table", limit)
    cells = tuple(as_cells(_column(rows, key, crowded)) for key in keys)
    titles, places = tuple(map(as_text, keys)), np.array(numbers, np.int64)
    return Grid(name, titles, cells, places, word, notes=tuple(notes), skipped=tuple(skipped))


def _past_gap(text: str, at: int) -> int:
    gap = _GAP.match(text, at)
    return gap.end() if gap else at


def _values(
    text: str, name: str, skipped: list[SkippedRow], adapt: _Adapt
) -> Iterator[tuple[int, Any]]:
    """Yield each top-level value with the line that it begins on, passing over broken ones."""
    decode = json.JSONDecoder(object_hook=adapt).raw_decode
    line, begin, end = 1, 0, 0
    while (following := _past_gap(text, end)) < len(text):
        line += text.count("\n", begin, following)
        begin = following
        try:
            if skipped:  # each error counts the lines above it, so hand over only this record
                value, length = decode(text[begin : _next_record(text, begin)])
                end = begin + length
            else:
                value, end = decode(text, begin)
        except RecursionError:
            raise _too_deep(f"{name}, line {line}") from None
        except ValueError as error:
            end = _next_record(text, begin)
            within = getattr(error, "lineno", line) if not skipped else line
            shown = within if within <= line + text.count("\n", begin, end - 1) else line
            problem = getattr(error, "msg", "a number is too long").removesuffix(" starting at")
            message = f"{name}, line {shown} is not valid JSON ({problem}); correct or remove it"
            if text[begin] == "[" and begin == _past_gap(text, 0):  # the whole file is this list
                raise ModelError(message) from None
            skipped.append(SkippedRow("a line that is not JSON", message))
        else:
            yield line, value


def _next_record(text: str, begin: int) -> int:
    """Return the end of the record at `begin`: the last line end before another ``{``."""
    found = _NEXT_RECORD.search(text, begin)
    return found.start() if found else len(text)


def _inner_list(
    values: list[Any], name: str, expect: Set[str], notes: list[str]
) -> list[Any] | None:
    """Return the records inside an API's answer or its pages, or None if `values` are records."""
    if not values or type(values[0]) is not dict:
        return None
    lists = dict(_lists_in(values[0]))
    named = {path: _expected_in(items, expect, name) for path, items in lists.items()}
    path = max(lists, key=lambda each: (named[each], len(lists[each])), default=None)
    if path is None:
        return None
    outer = len({name_key(key) for key in values[0]} & expect)
    if not ((named[path] or not outer) if len(values) == 1 else (named[path] and not outer)):
        return None
    others = [".".join(each) for each in lists if each != path and named[each] >= named[path]]
    note = f"The rows of {name} are the items of {'.'.join(path)!r}"
    notes.append(Caveat(f"{note}, not those of {some(others)}.") if others else f"{note}.")
    return [item for page in values for item in _items_at(page, path)]


def _ungrouped(
    records: list[Any], name: str, expect: Set[str], limit: float, notes: list[str]
) -> list[Any] | None:
    """Return the rows inside records that only name a group of them, as a case does its events."""
    paths: list[str] = []
    while path := _list_of_members(records, name, expect, several=not paths):
        records = _members(records, path, name, limit)
        paths += path
    if not paths:
        return None
    note = f"Each item of {'.'.join(paths)!r} was read as a row, with the values of its parent."
    notes.append(Caveat(note))
    return records


def _list_of_members(
    records: list[Any], name: str, expect: Set[str], *, several: bool
) -> tuple[str, ...]:
    """Return the path to a list with expected names, if the records have no times of their own.

    If `several`, the lists must hold more than one item a record.
    """
    sample = [each for each in records[:SAMPLE_ROWS] if type(each) is dict]
    lists: dict[tuple[str, ...], list[Any]] = {}
    for path, items in chain.from_iterable(map(_lists_in, sample)):
        lists.setdefault(path, []).extend(items[:SAMPLE_ROWS])
    long = (path for path, items in lists.items() if len(items) > several * len(sample))
    named = {path: _expected_in(lists[path], expect, name) for path in long}
    if not any(named.values()):
        return ()
    measures = {key for key in expect if not _NAMES_A_GROUP.search(key)}
    own = [_without_lists(record) for record in sample]
    top = {name_key(key) for record in own for key, x in record.items() if type(x) is not dict}
    if top & measures or _expected_in(own, measures, name) > 1:
        return ()
    return max(named, key=named.__getitem__)


def _members(records: list[Any], path: tuple[str, ...], name: str, limit: float) -> list[Any]:
    """Return the items of each record's list, with the record's own values added to each."""
    rows: list[Any] = []
    size = 0
    for record in records:
        items = _items_at(record, path)
        shared = _without_lists(record) if type(record) is dict else {}
        if (size := size + 8 * len(items) * len(dict(_flat(shared, name, set())))) > limit:
            raise too_large(name, f"takes over {size:,} bytes as a table", limit)
        rows += (shared | item if type(item) is dict else item for item in items)
    return rows


def _without_lists(record: _Record, depth: int = 0) -> _Record:
    return {
        key: _without_lists(x, depth + 1) if type(x) is dict and depth <= MAX_NESTING else x
        for key, x in record.items()
        if type(x) is not list
    }


def _rows_of_object(whole: _Record, expect: Set[str]) -> list[Any] | None:
    """Return the records of one object that is a whole table, as pandas' ``to_json`` writes."""
    names, data, parts = (
        whole.get("columns"),
        whole.get("data", whole.get("rows")),
        list(whole.values()),
    )
    if type(names) is list and type(data) is list:
        titles = list(map(as_text, names))
        fits = (type(row) is list and len(row) == len(titles) for row in data)
        pairs = zip(data, fits, strict=True)
        return [dict(zip(titles, row, strict=True)) if fit else None for row, fit in pairs]
    kinds = set(map(type, parts))
    if not expect.isdisjoint(map(name_key, whole)):  # each key is a column
        if kinds == {list} and len(set(map(len, parts))) == 1:
            return [dict(zip(whole, row, strict=True)) for row in zip(*parts, strict=True)]
        if kinds == {dict} and all(part.keys() == parts[0].keys() for part in parts):
            return [{key: part[row] for key, part in whole.items()} for row in parts[0]]
    elif kinds == {dict} and all(not expect.isdisjoint(map(name_key, part)) for part in parts):
        return [{"id": key, **part} for key, part in whole.items()]
    return None


def _items_at(page: Any, path: tuple[str, ...]) -> list[Any]:
    """Return the list at this path, or else one item that is no record, and so is reported."""
    with suppress(LookupError, TypeError):
        for key in path:
            page = page[key]
        if type(page) is list:
            return page
    return [None]


def _lists_in(item: _Record, *path: str) -> Iterator[tuple[tuple[str, ...], list[Any]]]:
    for key, value in item.items():
        if type(value) is list and value and type(value[0]) is dict:
            yield (*path, key), value
        elif type(value) is dict and len(path) < MAX_NESTING:
            yield from _lists_in(value, *path, key)


def _expected_in(items: list[Any], expect: Set[str], place: str) -> int:
    records = (item for item in items[:SAMPLE_ROWS] if type(item) is dict)
    keys = {key for record in records for key, _ in _flat(record, place, set())}
    return len({name_key(part) for key in keys for part in (key, key.split(".")[-1])} & expect)


def _flat(item: _Record, place: str, crowded: set[str], *path: str) -> Iterator[tuple[str, Any]]:
    """Yield the single values in a record. A list of one object counts as that object.

    A list of several objects yields its prefix, which is also added to `crowded`.
    """
    if len(path) > MAX_NESTING:
        raise _too_deep(place)
    prefix = "".join(f"{key}." for key in path)
    for key, value in item.items():
        if type(value) is dict:
            yield from _flat(value, place, crowded, *path, key)
        elif type(value) is not list:
            yield prefix + key, value
        elif len(value) == 1 and type(value[0]) is dict:
            yield from _flat(value[0], place, crowded, *path, key)
        elif value and type(value[0]) is dict:
            crowded.add(f"{prefix}{key}.")
            yield f"{prefix}{key}.", _SEVERAL


def _column(rows: list[_Record], key: str, crowded: set[str]) -> Iterable[Any]:
    """Return a key's values. A row with several objects where others have one is not blank."""
    prefixes = {key[: at + 1] for at, letter in enumerate(key) if letter == "."} & crowded
    if not prefixes:
        return [row.get(key) for row in rows]
    return (row.get(key) if prefixes.isdisjoint(row) else _SEVERAL for row in rows)


def _too_deep(place: str) -> ModelError:
    return ModelError(f"{place} is nested more than {MAX_NESTING} deep, the limit; flatten it")
