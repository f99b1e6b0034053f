"""Writing TOML and JSON documents laid out for people: a row of a matrix on each line."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

from indexrule.io.documents.reading import BARE_KEY, check_name, suffix
from indexrule.io.files import FilePath, atomic_write
from indexrule.models.errors import ModelError

_WIDTH = 100
_quote = json.JSONEncoder(ensure_ascii=False).encode


class Inline(dict[str, Any]):
    """A table that TOML writes between braces, and not under a heading of its own."""


def write_document(document: Mapping[str, Any], path: FilePath, *, format_number: int = 1) -> None:
    """Write JSON if the file's name ends in ``.json``, and otherwise TOML; omit keys set to None.

    Numbers are written with the digits that read back as the same double. Give the lowest
    `format_number` that can express the document, so that older releases can still open it.
    """
    check_name(path)
    keys = {"format": format_number, **document}
    pieces = [_json(keys, ""), "\n"] if suffix(path) == ".json" else _toml_section(keys, ())
    try:
        with atomic_write(path) as file:
            file.writelines(pieces)
    except UnicodeEncodeError as error:
        half = error.object[error.start]
        raise ModelError(f"a label holds {half!r}, which is not valid text; rename it") from None


def _scalar(value: Any) -> str:
    if isinstance(value, str):
        # JSON's escapes are TOML's too, but TOML also forbids a raw DEL.
        return _quote(value).replace("\x7f", r"\u007f")
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else f'"{value}"'  # JSON has no inf
    return str(int(value))


def _is_nested(values: Any) -> bool:
    return any(issubclass(kind, list | tuple | dict) for kind in set(map(type, values)))


def _list(items: list[str], indent: str, *, nested: bool) -> str:
    """Put a short list on one line; otherwise an inner list on each line, or as many as fit."""
    if not nested and sum(map(len, items)) + 2 * len(items) < _WIDTH - 20:
        return f"[{', '.join(items)}]"
    step = 1 if nested else max(1, (_WIDTH - 2 - len(indent)) // (max(map(len, items)) + 2))
    lines = (", ".join(items[first : first + step]) for first in range(0, len(items), step))
    return f"[\n{indent}  " + f",\n{indent}  ".join(lines) + f"\n{indent}]"


def _json(value: Any, indent: str) -> str:
    inner = indent + "  "
    if isinstance(value, list | tuple):
        return _list([_json(item, inner) for item in value], indent, nested=_is_nested(value))
    if not isinstance(value, dict):
        return _scalar(value)
    pairs = [f"{_scalar(k)}: {_json(v, inner)}" for k, v in value.items() if v is not None]
    if isinstance(value, Inline) or not pairs:
        return f"{{{', '.join(pairs)}}}"
    return f"{{\n{inner}" + f",\n{inner}".join(pairs) + f"\n{indent}}}"


def _toml_key(key: str) -> str:
    return key if BARE_KEY.fullmatch(key) else _scalar(key)


def _toml_pairs(table: Mapping[str, Any], indent: str) -> Iterator[str]:
    return (f"{_toml_key(k)} = {_toml(v, indent)}" for k, v in table.items() if v is not None)


def _toml(value: Any, indent: str) -> str:
    if isinstance(value, list | tuple):
        items = [_toml(item, indent + "  ") for item in value]
        return _list(items, indent, nested=_is_nested(value))
    if isinstance(value, dict):
        return f"{{{', '.join(_toml_pairs(value, indent))}}}"
    return _scalar(value)


def _has_heading(value: Any) -> bool:
    """Tell whether a value is a table, or a list of tables, that is not `Inline`."""
    return type(value[0] if isinstance(value, list) and value else value) is dict


def _toml_section(
    table: Mapping[str, Any], keys: tuple[str, ...], *, listed: bool = False
) -> Iterator[str]:
    sections = {key: value for key, value in table.items() if _has_heading(value)}
    plain = {key: value for key, value in table.items() if key not in sections}
    heading = ".".join(map(_toml_key, keys))
    if listed or (keys and (plain or not sections)):
        yield f"\n[[{heading}]]\n" if listed else f"\n[{heading}]\n"
    yield from (f"{pair}\n" for pair in _toml_pairs(plain, ""))
    for key, value in sections.items():
        for section in value if isinstance(value, list) else [value]:
            yield from _toml_section(section, (*keys, key), listed=isinstance(value, list))
