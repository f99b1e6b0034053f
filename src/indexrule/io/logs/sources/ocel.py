"""Object-centric event logs (OCEL 1 and 2), which are recognised in order to say what to do.

An OCEL event belongs to several objects, such as an order and its items, and not to one case. Which
objects are the cases is the user's choice, and it changes the answer.
"""

import json
import re
from collections.abc import Iterable
from typing import NoReturn

from indexrule.io.logs.sources.xml_events import opening_text
from indexrule.io.tables.formats.source import Source
from indexrule.models.errors import ModelError, some

XML_SECTIONS = ("object-types", "event-types", "events", "objects")
"""The children of ``<log>`` that OCEL has and XES does not."""

_JSON_KEYS = re.compile(
    r'"ocel:(?:global-\w+|events|objects)"\s*:|"(?:object|event)Types"\s*:\s*\[\s*\{'
    r'|"relationships"\s*:\s*\[\s*\{[^{}]{0,500}"objectId"'
)
_JSON_TYPES = re.compile(r'"(ocel:object-types|objectTypes)"\s*:\s*\[')
_XML_TYPES = (
    r'<object-type\s+name="([^"]{1,60})"|key="(?:ocel:)?object-type"\s+value="([^"]{1,60})"'
)


def not_flat(name: str, object_types: Iterable[str] = ()) -> ModelError:
    """Return the error that names OCEL and says how to get an event log from it."""
    types = list(dict.fromkeys(object_types))
    choice = f" (it has {some(types)})" if types else ""
    example = repr(types[0]) if len(types) == 1 else "OBJECT_TYPE"
    return ModelError(
        f"{name} is an object-centric event log (OCEL), whose events belong to objects and not to "
        f"cases; flatten it on one object type{choice}, so that each object of that type is a "
        f"case. In pm4py that is ocel_flattening(ocel, {example}).to_csv('flat.csv')"
    )


def is_json(source: Source) -> bool:
    """Say whether the file is a JSON object with the keys of OCEL 1 or 2."""
    text = opening_text(source)
    return text.lstrip("\ufeff \t\r\n").startswith("{") and _JSON_KEYS.search(text) is not None


def refuse_json(source: Source) -> NoReturn:
    """Refuse OCEL in JSON, with its object types if the start of the file lists them."""
    text, types = opening_text(source), []
    if found := _JSON_TYPES.search(text):
        try:
            listed = json.JSONDecoder().raw_decode(text, found.end() - 1)[0]
        except (ValueError, RecursionError):
            listed = []
        types = [each.get("name") if isinstance(each, dict) else each for each in listed]
    raise not_flat(source.name, (_decoded(each) for each in types if isinstance(each, str)))


def xml_error(source: Source) -> ModelError:
    """Return the refusal of OCEL in XML."""
    found = re.findall(_XML_TYPES, opening_text(source))
    return not_flat(source.name, (_decoded("".join(groups)) for groups in found))


def is_sqlite(source: Source) -> bool:
    """Say whether the file is an SQLite database."""
    return source.head.startswith(b"SQLite format 3\0")


def refuse_sqlite(source: Source) -> NoReturn:
    """Refuse a database, which is OCEL if it has that standard's tables."""
    if re.search(rb"event_map_type|event_object|ocel[_:]", source.head):
        raise not_flat(source.name)
    raise ModelError(
        f"{source.name} is an SQLite database; export the table as CSV. If it is an object-centric "
        "event log (OCEL), flatten it on one object type first"
    )


def _decoded(name: str) -> str:
    """Return a name from `opening_text`, which reads UTF-8 as Latin-1, as it was written."""
    try:
        return name.encode("latin-1").decode()[:60]
    except UnicodeError:
        return name[:60]
